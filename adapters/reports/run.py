"""A finished backtest, with all that its outputs must say about how it came about."""

from dataclasses import dataclass
from pathlib import Path

from basin.plant.plant import Plant
from basin.time.calendar import Period
from controller.studies.trace import Trace
from planners.plan import Plan

FORESIGHT = "perfect foresight of the whole period"
"""What the outputs give as the forecast of the `foresight` bound."""


@dataclass(frozen=True, eq=False)
class Run:
    trace: Trace
    plan: Plan
    plan_file: Path
    controller: str
    forecast: str
    seed: int = 0
    description: str = ""
    synthetic: bool = False  # some series are made up
    notes: tuple[str, ...] = ()

    @property
    def plant(self) -> Plant:
        return self.trace.model.plant

    @property
    def period(self) -> Period:
        return Period(float(self.trace.time_grid[0]), float(self.trace.time_grid[-1]))


def overlap(one: Period, other: Period) -> Period | None:
    start, end = max(one.start, other.start), min(one.end, other.end)
    return Period(start, end) if start < end else None
