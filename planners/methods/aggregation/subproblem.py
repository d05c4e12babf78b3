"""One reservoir's SDP, on its own storage and the totals upstream and downstream.

A total is disaggregated by giving every reservoir in it the same fill.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from basin.arrays import Floats
from basin.hydrology.scenarios import stratum_means
from basin.physics.conditions import Conditions
from planners.dp.bellman import Convergence, Stages, successive_approximation
from planners.dp.search import Search
from planners.parallel import Progress
from planners.value.compiled import Packed, evaluator
from planners.value.spline import BASIS_REALS, Spline, spline_at

POINTS = (4, 9, 4)
_SAMPLES, _TOLERANCE, _MOST_SWEEPS = 6, 0.005, 12


def stages_of(when: Conditions, flows: Floats, shares: Floats) -> Stages:
    """A few inflows for each stage, from generated years [time, river, path]."""
    count = len(when.seconds)
    by_stage = flows.reshape(-1, count, *flows.shape[1:]).transpose(1, 0, 3, 2)
    samples = by_stage.reshape(count, -1, flows.shape[1])
    probability, (means,) = stratum_means(samples @ shares, _SAMPLES, samples)
    one_state = np.ones((count, 1, len(probability), 1))
    return Stages(when, means[:, None], np.tile(probability, (count, 1, 1)), one_state)


def _value_at(packed: Packed, coefficients: Floats, fill: Floats) -> float:
    """A spline of the three aggregate fills, whose weights follow the spline's own reals."""
    totals = packed.scratch[len(packed.scratch) - 3 :]
    for axis in range(3):
        totals[axis] = 0.0
        for i in range(len(fill)):
            totals[axis] += packed.reals[BASIS_REALS + axis * len(fill) + i] * fill[i]
    return spline_at(packed, coefficients, totals)


@dataclass(frozen=True, eq=False)
class Subproblem:
    """It is both the Bellman backup, and the surface that its release search evaluates."""

    search: Search
    stages: Stages
    aggregation: Floats  # [3, reservoir]
    _releases: dict[int, Floats] = field(default_factory=dict)

    compiled = evaluator(_value_at)

    @property
    def packed(self) -> Packed:
        integers, reals, scratch, _ = self._grid.packed
        return Packed(integers, np.append(reals, self.aggregation), np.zeros(len(scratch) + 3))

    def solve(self, progress: Progress) -> tuple[Floats, Convergence]:
        """The releases as [stage, outlet, upstream, own, downstream]."""
        zero = np.zeros((1, len(self._grid.grid)))
        _, convergence = successive_approximation(
            self, len(self.stages), zero, progress, tolerance=_TOLERANCE, most_sweeps=_MOST_SWEEPS
        )
        releases = np.array([self._releases[t].T for t in range(len(self.stages))])
        releases = releases.reshape(*releases.shape[:2], *self._grid.points)
        for axis in np.flatnonzero(~self.aggregation.any(axis=1)).tolist():
            releases = np.repeat(releases.take([0], 2 + axis), POINTS[axis], 2 + axis)
        return releases, convergence

    def __call__(self, t: int, later: Floats) -> Floats:
        model, grid = self.search.model, self._grid
        fills, back = np.unique(grid.grid @ (self.aggregation > 0), axis=0, return_inverse=True)
        first = np.unique(back, return_index=True)[1]
        guess = self._releases[t][first] if t in self._releases else None
        when, ahead = self.stages.conditions(t), self.stages.realisations(t, grid.fit(later))
        storages, states = model.empty + fills * model.usable, np.zeros(len(fills), dtype=np.int64)
        values, releases, _ = self.search.best(self, when, ahead, states, storages, guess=guess)
        self._releases[t] = releases[back]
        return np.asarray(values[None, back])

    @cached_property
    def _grid(self) -> Spline:
        """An aggregate with no reservoir in it gets the least that a spline allows: two points."""
        return Spline(tuple(np.where(self.aggregation.any(axis=1), POINTS, 2).tolist()), 1)
