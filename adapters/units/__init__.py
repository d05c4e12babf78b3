"""Units and quantities as water engineers write them, converted to SI."""

import math
import re

from adapters.units.parsing import SECOND, SI, dimension_measured, parse_unit
from adapters.units.parsing import Dimension as Dimension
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


def money_per_m3(text: str) -> float:
    """A value of water, such as "0.02 $/m3"."""
    amount, volume_m3 = _per_volume(text, "0.02 $/m3")
    try:
        # A price of energy is read with any currency, and with cents as whole
        return quantity(f"{amount}/MWh", "price") / volume_m3
    except InputError:
        raise InputError(f'"{text}" is not money for a volume, such as "0.02 $/m3".') from None


def mwh_per_m3(text: str) -> float:
    """An energy equivalent of water, such as "0.2 kWh/m3"."""
    amount, volume_m3 = _per_volume(text, "0.2 kWh/m3")
    try:
        return quantity(amount, "energy") / volume_m3
    except InputError:
        raise InputError(f'"{text}" is not energy for a volume, such as "0.2 kWh/m3".') from None


def cost(text: str) -> tuple[float, bool]:
    """Money such as "300 EUR", or energy such as "5 MWh"; and whether it is energy."""
    number, unit = _split(text, "300 EUR")
    if dimension_of(unit) == "energy":
        return number * factor(unit, "energy"), True
    if dimension_of(f"{unit}/MWh") != "price":
        raise InputError(f'"{text}" is neither money nor energy, such as "300 EUR" or "5 MWh".')
    return number * factor(f"{unit}/MWh", "price"), False


def cost_per_s(text: str) -> tuple[float, bool]:
    """The same for a time, such as "200 EUR/h" or "50 EUR per 15 min"."""
    amount, *time = (part.strip() for part in _split_at_per(text))
    seconds = time and quantity(time[0] if time[0][:1].isdigit() else f"1 {time[0]}", "duration")
    if not seconds:
        raise InputError(f'"{text}" names no time. Write it as "200 EUR/h".')
    value, is_energy = cost(amount)
    return value / seconds, is_energy


def currency(text: str) -> str:
    """The currency of a price, as a label. It is "money" for cents, or if none is named."""
    name = re.sub(r"[-+]?[\d.,_]+([eE][-+]?\d+)?", "", _split_at_per(text)[0]).strip()
    unit = f"{name}/MWh"
    whole = dimension_of(unit) == "price" and factor(unit, "price") == 1
    return name if name and whole else "money"


def _per_volume(text: str, example: str) -> tuple[str, float]:
    amount, *volume = _split_at_per(text)
    if not volume:
        raise InputError(f'"{text}" names no volume. Write it as "{example}".')
    return amount, factor(volume[0].strip(), "volume")


def _split_at_per(text: str) -> list[str]:
    return re.split(r"/|\bper\b", text, maxsplit=1)
