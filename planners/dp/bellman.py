"""Bellman's recursion, shared by every planner that works backwards in time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.physics.conditions import Conditions
from basin.time.calendar import DAY
from planners.dp.search import Futures, Search
from planners.parallel import Progress
from planners.value.function import Surface
from planners.value.spline import Spline

TOLERANCE = 1e-3
MOST_SWEEPS = 100
_DIVERGED = 3.0
"""An exact sweep never changes the values by more than the first did."""


@dataclass(frozen=True, eq=False)
class Stages:
    """The inflows of some stages, and how the hydrologic state moves between them."""

    when: Conditions
    rivers: Floats  # [stage, state, sample, river]
    probability: Floats  # [stage, state, sample]
    decide: Floats  # [stage, state, sample, next state]: the weights that a release is chosen by
    evaluate: Floats | None = None  # the weights that it is credited with, where they differ

    def __len__(self) -> int:
        return len(self.rivers)

    def futures(self, t: int, later: Floats) -> Futures:
        """Stage `t`, ending in `later` [next state, coefficient]."""
        evaluate = np.empty((0, 0, 0)) if self.evaluate is None else self.evaluate[t] @ later
        return Futures(self.rivers[t], self.probability[t], self.decide[t] @ later, evaluate)


class Backup(Protocol):
    def __call__(self, t: int, later: Floats) -> Floats:
        """Stage `t`'s values [state, point], from the next stage's."""


@dataclass(frozen=True, eq=False)
class GridBackup:
    """Searches for the best releases at each point of a grid. It serves any network."""

    search: Search
    spline: Spline
    stages: Stages
    _releases: dict[int, Floats] = field(default_factory=dict)

    def __call__(self, t: int, later: Floats) -> Floats:
        """A search starts from the last sweep's releases, or else from the next stage's."""
        futures = self.stages.futures(t, self.spline.fit(later))
        when = self.stages.when.during(slice(t, t + 1))
        guess = self._releases.get(t, self._releases.get(t + 1) if when.seconds[0] <= DAY else None)
        values, self._releases[t] = values_on(
            self.search, self.spline, self.spline.grid, when, futures, guess
        )
        return values


def values_on(
    search: Search,
    surface: Surface,
    fills: Floats,
    when: Conditions,
    futures: Futures,
    guess: Floats | None = None,
) -> tuple[Floats, Floats]:
    """One backup at `fills` [point, reservoir]. Returns values [state, point], and the releases."""
    count = len(futures.rivers)
    storages = np.tile(search.model.empty + fills * search.model.usable, (count, 1))
    # One route is cheap to search finely and afresh, and then inherits no stage's error.
    halvings, guess = (10, None) if len(search.model.routes) == 1 else (6, guess)
    states = np.repeat(np.arange(count), len(fills))
    values, releases, _ = search.best(
        surface.shape, when, futures, states, storages, guess=guess, halvings=halvings
    )
    return values.reshape(count, -1), releases


def sweep(
    backup: Backup, count: int, last: Floats, done: Callable[[float], None] | None = None
) -> Floats:
    """Work back through `count` stages from `last`. Returns the values at all their edges."""
    values = np.empty((count + 1, *last.shape))
    values[count] = last
    for t in reversed(range(count)):
        values[t] = backup(t, values[t + 1])
        if done:
            done(1 - t / count)
    return values


@dataclass(frozen=True)
class Convergence:
    sweeps: int
    change: float  # in the last sweep, as a share of the range of values
    tolerance: float = TOLERANCE

    @property
    def reached(self) -> bool:
        return self.change <= self.tolerance


def successive_approximation(
    backup: Backup,
    count: int,
    first: Floats,
    progress: Progress,
    carry: Callable[[Floats], Floats] = lambda values: values,
    tolerance: float = TOLERANCE,
    most_sweeps: int | None = None,
) -> tuple[Floats, Convergence]:
    """Sweep the year until it repeats: each sweep ends in the values that the last began with.

    Nothing is discounted, so the values grow by a year's reward with each sweep. It is their
    differences between storages that converge, and that are all a decision depends on.
    """
    last, changes = first, list[float]()
    while True:
        number = len(changes) + 1
        label = f"Sweep {number}"
        values = sweep(backup, count, last, lambda share: progress(label, share))  # noqa: B023
        start = carry(values[0])
        spread = max(float(np.ptp(start, axis=1).mean()), 1e-9 * float(np.abs(start).max()), 1e-300)
        changes.append(float(np.ptp(start - last, axis=1).max()))
        convergence = Convergence(number, changes[-1] / spread, tolerance)
        if not np.isfinite(start).all() or changes[-1] > _DIVERGED * changes[0] > 0:
            raise InputError(
                f"The value of water diverged in sweep {number}: its errors grow from stage to "
                "stage. Plan with more --samples or --points, another --seed, or another --method."
            )
        if convergence.reached or number == (most_sweeps or MOST_SWEEPS):
            return values, convergence
        last = start - start.mean()
