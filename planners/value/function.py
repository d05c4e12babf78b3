"""What every planner yields, and all that the controller needs of it.

A new method supplies a `ValueFunction`. It may reuse a `Surface` and a `Hydrology`, as
`StagedValue` does, or bring its own.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from basin.arrays import Floats, Symbol
from basin.hydrology.inflows import ExogenousState
from basin.time.calendar import Calendar
from planners.value.compiled import Shape


class Surface(Protocol):
    """A family of functions of the reservoirs' fills (0 empty, 1 full), set by coefficients."""

    @property
    def size(self) -> int:
        """The number of coefficients."""

    @property
    def shape(self) -> Shape:
        """Its compiled form."""

    def value(self, coefficients: Floats, fills: Floats) -> Floats: ...

    def gradient(self, coefficients: Floats, fill: Floats) -> Floats: ...

    def normalised(self, coefficients: Floats, unit: float) -> Floats:
        """Rows for the same surfaces in another unit, each shifted by a constant to about zero."""

    def symbolic(self, coefficients: Symbol, fill: Symbol) -> Symbol:
        """Its CasADi form. The coefficients are parameters, so a new plan needs no rebuild."""


class ValueFunction(Protocol):
    @property
    def surface(self) -> Surface: ...

    def coefficients(self, time: float, state: ExogenousState) -> Floats:
        """The expected value of storage at `time`, as [member, coefficient], in objective units.

        Only differences between storages have a meaning.
        """


class Hydrology(Protocol):
    """Reads a plan's own hydrologic state."""

    def weights(self, stage: int, state: ExogenousState) -> Floats:
        """How much each state counts at the start of a stage, as [member, state]."""


@dataclass(frozen=True, eq=False)
class StagedValue:
    """Coefficients at the edges of some stages, for each hydrologic state; linear in between."""

    surface: Surface
    time_grid: Floats  # times; or, with a calendar, days of a year that repeats
    table: Floats  # [edge, state, coefficient]
    hydrology: Hydrology
    calendar: Calendar | None = None

    def coefficients(self, time: float, state: ExogenousState) -> Floats:
        parts = (
            share * self.hydrology.weights(edge, state) @ self.table[edge]
            for edge, share in self._around(time)
        )
        return np.asarray(sum(parts))

    def by_state(self, time: float) -> Floats:
        """The coefficients of each hydrologic state."""
        return np.asarray(sum(share * self.table[edge] for edge, share in self._around(time)))

    def _around(self, time: float) -> list[tuple[int, float]]:
        at = float(self.calendar.day_of_year(time)) if self.calendar else time
        position = float(np.interp(at, self.time_grid, np.arange(len(self.time_grid))))
        edge = int(position + 1e-6)
        late = position - edge
        return [(edge, 1.0)] if late < 1e-6 else [(edge, 1 - late), (edge + 1, late)]
