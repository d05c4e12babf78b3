"""From a unit's text to its measure. A name that is not a usual one is looked up in pint."""

import re
import unicodedata
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from adapters.units.measures import FAMILIAR, MONEY, ONE, Measure, dimension_measured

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
