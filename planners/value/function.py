"""The water value: what every planner yields, and all that the controller needs of a plan.

The value function V(t, s, h) is the expected reward from time t on, with storages s and hydrologic
state h, if the plant is run well. The level of prices may be part of h too. V is dynamic
programming's cost-to-go with the sign turned, as Forebay maximises. The MPC takes it as its
terminal value.

The water value of a reservoir is the slope ∂V/∂s: what one more m³ stored there will earn. Water is
released until its immediate benefit falls to that. V is held as a surface over the reservoirs'
fills, from 0, empty, to 1, full. So the water value is `Surface.gradient` over the usable volume.

A `ValueFunction` turns t and h into coefficients, and its `Surface` turns those and s into V. A new
method may reuse `StagedValue` and an existing surface, or bring its own. A new surface is one
class, with its compiled evaluator beside it (see `compiled`), and a record in
`adapters/storage/formats.py` so that plans can hold it.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from basin.arrays import Floats, Symbol
from basin.hydrology.inflows import ExogenousState
from basin.prices import USUAL, Persistence, PriceLevel
from basin.time.calendar import Calendar
from planners.value.by_price import ByPrice
from planners.value.compiled import Compiled


class Surface(Compiled, Protocol):
    """A family of functions of the reservoirs' fills (0 empty, 1 full), set by coefficients.

    It is hashable, as the MPC keeps a program for each surface.
    """

    @property
    def size(self) -> int:
        """The number of coefficients."""

    def value(self, coefficients: Floats, fills: Floats) -> Floats:
        """V at `fills` [point, reservoir], with one row of coefficients or one a point."""

    def gradient(self, coefficients: Floats, fill: Floats) -> Floats:
        """∂V/∂fill: each reservoir's water value, times its usable volume."""

    def normalised(self, coefficients: Floats, unit: float) -> Floats:
        """The coefficients of V / `unit`, less a constant, so that the MPC is well scaled."""

    def symbolic(self, coefficients: Symbol, fill: Symbol) -> Symbol:
        """Its CasADi form. The coefficients are parameters, so a new plan needs no rebuild."""


class ValueFunction(Protocol):
    @property
    def surface(self) -> Surface: ...

    @property
    def table(self) -> Floats:
        """All its coefficients, in any layout. A replan is refused unless they are finite."""

    def coefficients(self, time: float, state: ExogenousState) -> Floats:
        """The cost-to-go at `time` for each member of `state`, as [member, coefficient].

        It is in the objectives' units. Only differences between storages have a meaning.
        """


class StateWeights(Protocol):
    """Maps the observed state of the rivers onto a plan's discrete hydrologic states."""

    def weights(self, stage: int, state: ExogenousState) -> Floats:
        """Each state's probability at the start of a stage, as [member, state]."""


@dataclass(frozen=True, eq=False)
class StagedValue:
    """A value function tabulated by stage boundary and hydrologic state, and linear in time.

    It interpolates between rows of coefficients. That interpolates the values too for a spline,
    but not for a neural network, whose inner weights must then be the same in every row.
    """

    surface: Surface
    time_grid: Floats  # times; or, with a calendar, days of a year that repeats
    table: Floats  # [boundary, state, coefficient]
    hydrology: StateWeights
    calendar: Calendar | None = None
    by_price: ByPrice | None = None  # without it, prices are taken as usual

    @property
    def persistence(self) -> Persistence | None:
        return self.by_price.persistence if self.by_price else None

    def coefficients(self, time: float, state: ExogenousState) -> Floats:
        rows = (
            share * self.hydrology.weights(t, state) @ self._at(t, state.prices)
            for t, share in self._around(time)
        )
        return np.asarray(sum(rows))

    def by_state(self, time: float, prices: PriceLevel = USUAL) -> Floats:
        """The coefficients of each hydrologic state."""
        return np.asarray(sum(share * self._at(t, prices) for t, share in self._around(time)))

    def _at(self, boundary: int, prices: PriceLevel) -> Floats:
        usual: Floats = self.table[boundary]
        return self.by_price.adjusted(usual, boundary, prices) if self.by_price else usual

    def _around(self, time: float) -> list[tuple[int, float]]:
        """The stage boundaries on either side of `time`, with their interpolation weights."""
        at = float(self.calendar.day_of_year(time)) if self.calendar else time
        position = float(np.interp(at, self.time_grid, np.arange(len(self.time_grid))))
        t = int(position + 1e-6)
        late = position - t
        return [(t, 1.0)] if late < 1e-6 else [(t, 1 - late), (t + 1, late)]
