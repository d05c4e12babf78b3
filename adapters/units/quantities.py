"""Units and quantities, as numbers in SI."""

import math
import re

from adapters.units.measures import SECOND, SI, Dimension, dimension_measured
from adapters.units.parsing import parse_unit
from basin.errors import InputError

EXAMPLES: dict[Dimension, tuple[str, ...]] = {
    "flow": ("m3/s", "cfs", "hm3/day"),
    "level": ("m", "cm", "ft"),
    "volume": ("hm3", "m3", "af"),
    "area": ("km2", "ha", "acre"),
    "power": ("MW", "kW", "GW"),
    "energy": ("MWh", "kWh", "GWh"),
    "duration": ("h", "min", "d"),
    "speed": ("mm/day", "m/s", "in/day"),
    "price": ("$/MWh", "EUR/MWh", "EUR/kWh"),
}

_QUANTITY = re.compile(
    r"(?P<currency>[$€£¥])? *"
    r"(?P<number>[-+]?(?:\d{1,3}(?:[ _,]\d{3})+(?!\d)|\d+|(?=\.\d))(?:[.,]\d+)?(?:[eE][-+]?\d+)?)"
    r"\s*(?P<unit>.*)"
)


def factor(unit: str, dimension: Dimension) -> float:
    """What to multiply a value in `unit` by to get SI."""
    found = dimension_of(unit)
    measure = parse_unit(unit)
    if measure is None or found != dimension:
        problem = f"is a unit of {found}" if found else "is not a known unit"
        first, second, third = EXAMPLES[dimension]
        raise InputError(
            f'"{unit}" {problem}. Expected a unit of {dimension}, '
            f"such as {first}, {second} or {third}."
        )
    return float(measure.size / SI[dimension].size)


def quantity(text: str, dimension: Dimension) -> float:
    """A number with its unit, such as "215 m3/s" or "6h", in SI."""
    number, unit = _split(text, f"12 {EXAMPLES[dimension][0]}")
    return number * factor(unit, dimension)


def rate(text: str, dimension: Dimension) -> float:
    """A change over time, such as "50 m3/s per h" or "0.3 m/day", in SI per second."""
    example = f"2 {EXAMPLES[dimension][0]} per h"
    number, unit = _split(text, example)
    measure, target = parse_unit(unit), SI[dimension] / SECOND
    if measure is None or measure.powers != target.powers:
        raise InputError(f'"{text}" is not a change of {dimension} over time, such as "{example}".')
    return number * float(measure.size / target.size)


def dimension_of(unit: str) -> Dimension | None:
    """What a unit measures, or None if it is unknown or of no use to a plant."""
    return dimension_measured(parse_unit(unit))


def familiar_dimension(unit: str) -> Dimension | None:
    """The same without pint, for text that may be no unit: pint knows "dam" and "point"."""
    return dimension_measured(parse_unit(unit, familiar_only=True))


def is_per_month(unit: str) -> bool:
    """Whether `factor` had to assume a month of mean length."""
    return re.search(r"(?i)(/|\bper) *mo(nth)?$|\bmo(nth)?\^?-1$", unit.strip()) is not None


def is_day_of_flow(unit: str) -> bool:
    """Whether this volume is what a flow gives in a day, as agencies write daily mean flows."""
    return unit.strip().lower() in ("cfsd", "sfd", "kcfsd", "ksfd", "cmsd")


def _split(text: str, example: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(re.sub(r"\s+", " ", text.replace("−", "-")).strip())
    if not match:
        raise InputError(f'"{text}" is not a number with a unit, such as "{example}".')
    if not match["unit"]:
        raise InputError(f'"{text}" has no unit. Write it with one, such as "{example}".')
    digits = re.sub("[ _]", "", match["number"])
    if "," in digits and "." not in digits and digits.count(",") == 1:
        raise InputError(
            f'"{text}" has a comma that could mark decimals or thousands. '
            'Write decimals with a point and thousands with nothing, such as "1250.5".'
        )
    number = float(digits.replace(",", ""))
    if not math.isfinite(number):
        raise InputError(f'"{text}" is too large. Expected something like "{example}".')
    return number, (match["currency"] or "") + match["unit"]
