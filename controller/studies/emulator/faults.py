"""What is wrong with an emulated plant: its standing imperfections, and its timed faults."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Literal, TypeAlias, get_args

from basin.plant.plant import Plant, signal_kinds

Kind: TypeAlias = Literal[
    "trip", "stuck", "local", "flood", "dead", "frozen", "spike", "nan", "bad-quality", "stale",
    "future-dated", "duplicate", "out-of-order", "retained",
]  # fmt: skip
KINDS: tuple[Kind, ...] = get_args(Kind)
_OF_FORECASTS = ("dead", "nan", "stale", "future-dated")


log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Gate:
    lag_s: float = 0.0
    rate_limit: float = inf  # m³/s per second
    dead_band_m3s: float = 0.0
    bias: float = 0.0  # a share of what is asked


@dataclass(frozen=True)
class Sensor:
    """Sizes are in the signal's SI unit."""

    noise: float = 0.0  # a standard deviation
    wave_height: float = 0.0  # from trough to crest
    wave_period_s: float = inf
    resolution: float = 0.0
    absent: bool = False


@dataclass(frozen=True)
class Fault:
    """It holds for the ticks that start from `start` up to `end`, in the record's time."""

    kind: Kind
    at: str  # an outlet, a reservoir, a river or a signal
    start: float
    end: float = inf
    size: float | None = None  # in SI; None leaves it to the kind
    foreseen_from: float = inf  # forecasts hold a flood from this time on

    def __str__(self) -> str:
        return f"{self.kind} at {self.at}"


@dataclass(frozen=True)
class Script:
    """By default, a perfect plant."""

    gates: Mapping[str, Gate] = field(default_factory=dict)  # by `<reservoir>/<outlet>`
    sensors: Mapping[str, Sensor] = field(default_factory=dict)  # by signal
    faults: tuple[Fault, ...] = ()


def targets(plant: Plant, kind: Kind) -> list[str]:
    """The places at which a kind of fault can strike."""
    if kind == "trip":
        return [f"{node.name}/{outlet.name}" for node, outlet in plant.outlets]
    if kind == "stuck":
        return [f"{r.name}/{outlet.name}" for r in plant.reservoirs for outlet in r.outlets]
    if kind == "local":
        return [reservoir.name for reservoir in plant.reservoirs]
    if kind == "flood":
        return list(plant.rivers)
    unsent = ("driver",) if kind in _OF_FORECASTS else ("driver", "forecast")
    levels = [f"{reservoir.name}/level" for reservoir in plant.reservoirs]
    others = [name for name, holds in signal_kinds(plant).items() if holds not in unsent]
    return list(dict.fromkeys(levels + others))


def on_ticks(plant: Plant, start: float, duration_s: float) -> tuple[float, float]:
    """A fault's start and end, put off to the next tick so that no short one falls between two."""
    first, second = plant.calendar.time_grid_from(start - 1e-3, 2, plant.tick)[1:]
    return float(first), float(max(first + duration_s, second))


class Faults:
    def __init__(self, scripted: Iterable[Fault]) -> None:
        self._pending = list(scripted)
        self._active: list[Fault] = []
        self.begun = 0

    def add(self, fault: Fault) -> None:
        self._pending.append(fault)

    def end(self, fault: Fault | None = None) -> None:
        """One fault, or all of them, whether begun or not."""
        self._pending = [other for other in self._pending if fault not in (None, other)]

    def not_over(self, time: float) -> list[Fault]:
        return [fault for fault in self._pending if time < fault.end]

    def during(self, time: float) -> list[Fault]:
        """Those of the tick that starts at `time`. Time never goes back."""
        self._pending = [fault for fault in self._pending if time < fault.end]
        active = [fault for fault in self._pending if fault.start <= time]
        before, self._active = self._active, active
        for fault in (fault for fault in before if fault not in active):
            log.info("a fault ends: %s", fault)
        for fault in (fault for fault in active if fault not in before):
            self.begun += 1
            log.info("a fault begins: %s", fault)
        return active
