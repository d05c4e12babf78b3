"""Figures as an operator reads them, in the site's units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from basin.plant.plant import Plant
from basin.time.calendar import DAY

FOOT_M = 0.3048
_US = {"m3/s": ("cfs", FOOT_M**-3), "m": ("ft", 1 / FOOT_M), "m3": ("acre-ft", FOOT_M**-3 / 43560)}
_METRIC = {"m3/s": ("m³/s", 1.0), "m": ("m", 1.0), "m3": ("hm³", 1e-6)}


def figure(value: float) -> str:
    """About three significant digits, and never an exponent."""
    size = abs(value)
    decimals = 0 if size >= 100 or size == 0 else 1 if size >= 10 else 2 if size >= 0.1 else 4
    return f"{value:,.{decimals}f}"


@dataclass(frozen=True)
class Words:
    plant: Plant

    def unit(self, si: str) -> tuple[str, float]:
        """The site's name for an SI unit, and the factor to it."""
        return (_US if self.plant.units == "us" else _METRIC).get(si, (si, 1.0))

    def amount(self, value: float, si: str) -> str:
        name, factor = self.unit(si)
        return f"{value * factor:,.2f} {name}" if si == "m" else f"{figure(value * factor)} {name}"

    def flow(self, m3s: float) -> str:
        return self.amount(m3s, "m3/s")

    def when(self, time: float, now: float) -> str:
        local = self.plant.calendar.local(time)
        day = f"{local:%A}" if time - now < 6 * DAY else f"{local.day} {local:%B}"
        return f"{day} {local:%H:%M}" if self.plant.step_s < DAY else day


T = TypeVar("T")


def first_few(items: Sequence[T], most: int, show: Callable[[T], str] = str) -> str:
    """As in `a, b and 3 more`."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + more
