"""Backward sweeps over dated stages, which end in a plan's value. The online layers share them.

The plan's value is only evaluated at some storages, so it may be on any surface.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from basin.arrays import Floats
from basin.physics.model import Model
from basin.physics.terms import RANK_FACTORS, Scales
from basin.plant.machines import FlowTurbine
from basin.plant.plant import Plant
from planners.dp.bellman import SearchBackup, Stages, sweep
from planners.dp.one_reservoir import backup_for
from planners.dp.search import Search
from planners.plan import Options, Plan
from planners.value.fitting import MOST_ON_A_GRID, choose_grid, grid_of, sample_fills, staged_value
from planners.value.function import StagedValue, StateWeights, ValueFunction
from planners.value.neural import shared_hidden_layer
from planners.value.spline import Spline

_MOST_POINTS = 1500


def own_grid(plan: Plan) -> Spline | None:
    """The seasonal plan's grid, if it has one small enough to sweep between two forecasts."""
    grid = grid_of(plan.value.surface)
    return grid if grid and len(grid.grid) <= _MOST_POINTS else None


class Sweeper:
    """Sweeps on the plan's own grid, or else on the default grid, or else on a scatter."""

    def __init__(self, plant: Plant, plan: Plan) -> None:
        self._plant, self._plan, self._grid = plant, plan, own_grid(plan)
        if not self._grid and len(plant.reservoirs) <= MOST_ON_A_GRID:
            self._grid = choose_grid(plant, Options())
        if self._grid and _has_kinks(plant):
            self._grid = replace(self._grid, degree=1)
        self.fills = self._grid.grid if self._grid else sample_fills(plant, plan.options)
        self.search = _search(plant, plan.scales)
        self.rng = np.random.default_rng(plan.options.seed)

    def terminal(self, value: ValueFunction, coefficients: Floats) -> Floats:
        """The terminal value as [state, point], from a row of `value`'s for each state."""
        return np.array([value.surface.value(row, self.fills) for row in coefficients])

    def values(self, stages: Stages, last: Floats) -> Floats:
        """V as [boundary, state, point], back from the terminal value `last`."""
        if not self._grid:
            network, fit = self._neural = shared_hidden_layer(
                self.fills, last.mean(axis=0), self.rng
            )
            return sweep(
                SearchBackup(self.search, stages, network, self.fills, fit), len(stages), last
            )
        values = sweep(backup_for(self.search, self._grid, stages), len(stages), last)
        if self._grid.degree > 1 and not np.ptp(values, axis=-1).max() < self._widest(last):
            self._grid = replace(self._grid, degree=1)
            return self.values(stages, last)
        return values

    def fitted(self, time_grid: Floats, values: Floats, hydrology: StateWeights) -> StagedValue:
        """On the surface that the last `values` were swept on."""
        if self._grid:
            return staged_value(self._grid, time_grid, values, hydrology)
        network, fit = self._neural
        return StagedValue(network, time_grid, fit(values), hydrology)

    def _widest(self, last: Floats) -> float:
        """Values that differ by more than this from empty to full come of a spline's ringing."""
        factor = max((RANK_FACTORS[limit.rank] for limit in self._plant.limits), default=1.0)
        worth = factor * self._plan.scales.steepest * self.search.model.usable.sum()
        return float(10 * (np.ptp(last, axis=-1).max() + worth))


@lru_cache(maxsize=2)
def _search(plant: Plant, scales: Scales) -> Search:
    """The same one each week, so that what is tabulated for it is kept."""
    return Search(Model.memoryless(plant, scales), scales)


def _has_kinks(plant: Plant) -> bool:
    """Units and tables of power put kinks in the values. In short steps a cubic spline would ring
    beside them: more with each backup, until it is nonsense."""
    return any(one.unit or isinstance(one.power, FlowTurbine) for _, one in plant.outlets)
