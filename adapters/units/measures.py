"""The usual units, by name in lower case, and what each measures.

They are not left to pint, which would read Mm3 as cubic megametres and cms as centimetres, and is
slow to start.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, TypeAlias

Dimension: TypeAlias = Literal[
    "flow", "level", "volume", "area", "power", "energy", "duration", "speed", "price"
]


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
