"""One reservoir's SDP, on its own storage and two totals. A total is spread evenly by capacity."""

from dataclasses import dataclass, field

import numpy as np

from basin.arrays import Floats
from basin.hydrology.scenarios import stratum_means
from basin.physics.conditions import Conditions
from planners.dp.bellman import Convergence, Stages, successive_approximation
from planners.dp.search import Search
from planners.parallel import Progress
from planners.value.compiled import AGGREGATE
from planners.value.spline import Spline

POINTS = (4, 9, 4)
_SAMPLES, _TOLERANCE, _MOST_SWEEPS = 6, 0.005, 12


def stages_of(when: Conditions, flows: Floats, shares: Floats) -> Stages:
    """A few inflows for each stage, from generated years [time, river, lane]."""
    count = len(when.seconds)
    samples = (
        flows.reshape(-1, count, *flows.shape[1:])
        .transpose(1, 0, 3, 2)
        .reshape(count, -1, flows.shape[1])
    )
    probability, (means,) = stratum_means(samples @ shares, _SAMPLES, samples)
    return Stages(
        when,
        means[:, None],
        np.tile(probability, (count, 1, 1)),
        np.ones((count, 1, len(probability), 1)),
    )


@dataclass(frozen=True, eq=False)
class Subproblem:
    search: Search
    stages: Stages
    view: Floats  # [3, reservoir]
    _releases: dict[int, Floats] = field(default_factory=dict)

    def solve(self, progress: Progress) -> tuple[Floats, Convergence]:
        """The releases as [stage, outlet, upstream, own, downstream]."""
        nothing = np.zeros((1, len(self._grid.grid)))
        _, convergence = successive_approximation(
            self,
            len(self.stages),
            nothing,
            progress,
            tolerance=_TOLERANCE,
            most_sweeps=_MOST_SWEEPS,
        )
        releases = np.array([self._releases[t].T for t in range(len(self.stages))])
        releases = releases.reshape(*releases.shape[:2], *self._grid.points)
        for axis in np.flatnonzero(~self.view.any(axis=1)).tolist():
            releases = np.repeat(releases.take([0], 2 + axis), POINTS[axis], 2 + axis)
        return releases, convergence

    def __call__(self, t: int, later: Floats) -> Floats:
        model, grid = self.search.model, self._grid
        spline = grid.shape
        shape = spline._replace(
            kind=AGGREGATE,
            reals=np.append(spline.reals, self.view),
            scratch=np.zeros(len(spline.scratch) + 3),
        )
        fills, back = np.unique(grid.grid @ (self.view > 0), axis=0, return_inverse=True)
        first = np.unique(back, return_index=True)[1]
        guess = self._releases[t][first] if t in self._releases else None
        when = self.stages.when.during(slice(t, t + 1))
        futures = self.stages.futures(t, grid.fit(later))
        storages, states = model.empty + fills * model.usable, np.zeros(len(fills), dtype=np.int64)
        values, releases, _ = self.search.best(shape, when, futures, states, storages, guess=guess)
        self._releases[t] = releases[back]
        return np.asarray(values[None, back])

    @property
    def _grid(self) -> Spline:
        return Spline(
            tuple(n if used else 2 for n, used in zip(POINTS, self.view.sum(axis=1), strict=True)),
            1,
        )
