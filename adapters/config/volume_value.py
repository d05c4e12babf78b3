"""What a volume of water is worth: "0.02 $/m3", or "0.2 kWh/m3"."""

import re

from adapters import units
from basin.errors import InputError


def money_per_m3(text: str) -> float:
    amount, volume_m3 = _split(text, "0.02 $/m3")
    try:
        # A price of energy is read with any currency, and with cents as whole units.
        return units.quantity(f"{amount}/MWh", "price") / volume_m3
    except InputError:
        raise InputError(f'"{text}" is not money for a volume, such as "0.02 $/m3".') from None


def mwh_per_m3(text: str) -> float:
    amount, volume_m3 = _split(text, "0.2 kWh/m3")
    try:
        return units.quantity(amount, "energy") / volume_m3
    except InputError:
        raise InputError(f'"{text}" is not energy for a volume, such as "0.2 kWh/m3".') from None


def currency(text: str) -> str:
    """The label for sums of a price or its unit. Cents are summed in a currency not named."""
    name = re.sub(r"[-+]?[\d.,_]+([eE][-+]?\d+)?", "", _parts(text)[0]).strip()
    unit = f"{name}/MWh"
    whole = units.dimension_of(unit) == "price" and units.factor(unit, "price") == 1
    return name if name and whole else "money"


def _split(text: str, example: str) -> tuple[str, float]:
    amount, *volume = _parts(text)
    if not volume:
        raise InputError(f'"{text}" names no volume. Write it as "{example}".')
    return amount, units.factor(volume[0].strip(), "volume")


def _parts(text: str) -> list[str]:
    return re.split(r"/|\bper\b", text, maxsplit=1)
