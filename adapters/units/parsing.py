"""From a unit's text to its size and dimension.

The usual units are in a table here, and only other names are looked up in pint. It would read Mm3
as cubic megametres and cms as centimetres, and is slow to start.
"""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, Literal, TypeAlias

Dimension: TypeAlias = Literal[
    "flow", "level", "volume", "area", "power", "energy", "duration", "speed", "price"
]

_REWRITES = (
    (r"\b10(?:\^|\*\*)(\d{1,2})", r"1e\1 "),
    (r"\bper\b", "/"),
    (r"(/ *\d+) +(?=(?:s|min|h|d|hours|days)\b)", r"\1"),
    (r"\b(?:cubic|cu\.?) +([a-z]+)", r"\g<1>3"),
    (r"\b(?:square|sq\.?) *([a-z]+)", r"\g<1>2"),
    (r"(?<=[a-z]) +(?:a\.?m?\.?s\.?l\.?|msl|ngvd ?(?:29)?|navd ?(?:88)?)$", ""),
    (r"^[x×] ?(?=\d)|\^|\*\*", ""),
    (r"(?<=[a-z])[-_](?=[a-z])|(?<=[a-z])(?=-\d\w)|[*·×]|\.(?!\d)", " "),
    (r"(?<=[a-z]\d)(?=s-1)", " "),
)
_TERM = re.compile(r"(?P<name>[^\d\s()+-]+)(?P<exponent>-1|-?[23])?")
# Not "106" or "10e6": either may be a mangled 10⁶.
_MULTIPLE = re.compile(r"10{0,12}|1[eE]\d{1,2}")


@dataclass(frozen=True)
class Measure:
    """A size in base units, and its powers of metre, second, kilogram and money."""

    size: Fraction
    powers: tuple[int, ...] = (0, 0, 0, 0)

    def __mul__(self, other: "Measure") -> "Measure":
        powers = tuple(a + b for a, b in zip(self.powers, other.powers, strict=True))
        return Measure(self.size * other.size, powers)

    def __rmul__(self, number: float) -> "Measure":
        return Measure(self.size * Fraction(str(number)), self.powers)

    def __pow__(self, exponent: int) -> "Measure":
        return Measure(self.size**exponent, tuple(exponent * power for power in self.powers))

    def __truediv__(self, other: "Measure") -> "Measure":
        return self * other**-1


ONE = Measure(Fraction(1))
_METRE = Measure(Fraction(1), (1, 0, 0, 0))
SECOND = Measure(Fraction(1), (0, 1, 0, 0))
_WATT = Measure(Fraction(1), (2, -3, 1, 0))
MONEY = Measure(Fraction(1), (0, 0, 0, 1))
_FOOT, _HOUR, _DAY = 0.3048 * _METRE, 3600 * SECOND, 86400 * SECOND
_M3, _CFS, _ACRE, _MWH = _METRE**3, _FOOT**3 / SECOND, 43560 * _FOOT**2, 1e6 * _WATT * _HOUR

_SPELLINGS = {
    "m meter meters metre metres masl mamsl": _METRE,
    "mm": 0.001 * _METRE,
    "cm": 0.01 * _METRE,
    "hm": 100 * _METRE,
    "km": 1000 * _METRE,
    "ft foot feet": _FOOT,
    "in inch inches": 0.0254 * _METRE,
    "mi mile miles": 5280 * _FOOT,
    "ha hectare hectares": 1e4 * _METRE**2,
    "ac acre acres": _ACRE,
    "l liter liters litre litres": 0.001 * _M3,
    "ml": 1000 * _M3,
    "mcm mm3 gl": 1e6 * _M3,
    "bcm gm3": 1e9 * _M3,
    "af acft": _ACRE * _FOOT,
    "taf kaf": 1000 * _ACRE * _FOOT,
    "maf": 1e6 * _ACRE * _FOOT,
    "cfsd sfd": _CFS * _DAY,
    "cmsd": _M3 / SECOND * _DAY,
    "ksfd kcfsd": 1000 * _CFS * _DAY,
    "m3s cms cumec cumecs": _M3 / SECOND,
    "cfs ft3s cusec cusecs": _CFS,
    "kcfs": 1000 * _CFS,
    "mgd": 3785.411784 * _M3 / _DAY,
    "s sec secs second seconds": SECOND,
    "min mins minute minutes": 60 * SECOND,
    "h hr hrs hour hours": _HOUR,
    "d day days": _DAY,
    "wk week weeks": 7 * _DAY,
    "mo month months": 730 * _HOUR,
    "yr year years": 365 * _DAY,
    "kw": 1000 * _WATT,
    "mw": 1e6 * _WATT,
    "gw": 1e9 * _WATT,
    "kwh": 0.001 * _MWH,
    "mwh": _MWH,
    "gwh": 1000 * _MWH,
    "twh": 1e6 * _MWH,
    "$ € £ ¥ usd eur gbp chf cad aud nzd nok sek dkk brl cny inr jpy vnd": MONEY,
    "¢ ct cent cents øre öre pence": 0.01 * MONEY,
    "thousand thousands": 1000 * ONE,
    "million millions mio mill": 1e6 * ONE,
    "billion": 1e9 * ONE,
}
FAMILIAR = {name: measure for names, measure in _SPELLINGS.items() for name in names.split()}

SI: dict[Dimension, Measure] = {
    "flow": _M3 / SECOND,
    "level": _METRE,
    "volume": _M3,
    "area": _METRE**2,
    "power": 1e6 * _WATT,
    "energy": _MWH,
    "duration": SECOND,
    "speed": _METRE / SECOND,
    "price": MONEY / _MWH,
}


def dimension_measured(measure: Measure | None) -> Dimension | None:
    return next((name for name, si in SI.items() if measure and si.powers == measure.powers), None)


@lru_cache(maxsize=1024)
def parse_unit(unit: str, familiar_only: bool = False) -> Measure | None:
    if len(unit) > 60:
        return None
    text = re.sub(r"\b10([⁰¹²³⁴-⁹]+)", r"10^\1", unit.strip())  # or NFKC would make 10⁶ into 106
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    text = re.sub(r"^\(([^()]*)\)(?= */)", r"\1", text)
    above, *below = text.split("/")
    divisors = [_product(part, familiar_only) for part in below]
    per_energy = len(divisors) == 1 and dimension_measured(divisors[0]) == "energy"
    measure = _currency(above) if per_energy else _product(above, familiar_only)
    for divisor in divisors:
        measure = measure / divisor if measure and divisor else None
    return measure if measure and 1e-30 < measure.size < 1e30 else None


def _currency(text: str) -> Measure | None:
    """Any name will do, since a price keeps its currency. Cents become whole units."""
    name = text.strip()
    if name in ("c", "p"):
        return FAMILIAR["cent"]
    known = _product(name, familiar_only=True)
    return known or (None if re.search(r"[\d\s]", name) else MONEY)


def _product(text: str, familiar_only: bool) -> Measure | None:
    words = text.split()
    product = ONE
    for place, word in enumerate(words):
        if word.lower() in FAMILIAR:
            product *= FAMILIAR[word.lower()]
        elif place == 0 and len(words) > 1 and _MULTIPLE.fullmatch(word):
            product = float(word) * product
        elif span := re.fullmatch(r"([1-9]\d{0,3})(s|min|h|d|hours|days)", word):
            product *= int(span[1]) * FAMILIAR[span[2]]
        elif term := _TERM.fullmatch(word):
            name = term["name"]
            base = FAMILIAR.get(name.lower()) or (None if familiar_only else _from_pint(name))
            if base is None:
                return None
            product *= base ** int(term["exponent"] or 1)
        else:
            return None
    return product if words else None


def _from_pint(name: str) -> Measure | None:
    if not name.isalpha():
        return None
    import pint

    try:
        base = _registry().Quantity(1.0, _registry().get_name(name)).to_base_units()
    except (pint.PintError, ValueError, KeyError):
        return None
    found = dict(base.dimensionality)
    powers = [found.pop(axis, 0) for axis in ("[length]", "[time]", "[mass]")]
    if found or not any(powers) or any(power % 1 for power in powers):
        return None
    return Measure(Fraction(float(base.magnitude)), (*map(int, powers), 0))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
