"""Bellman's recursion, shared by every planner that works backwards in time.

    V_t(s, h) = max over r of Σ_k p_k [reward(s, r, q_k) + Σ_j P(j | h, k) V_t+1(s', j)]

V is the cost-to-go (as a reward), s the storages, h and j hydrologic states, r the releases, and
q_k an inflow sample of probability p_k. A backup is this equation for one stage, and a sweep is the
backups of all the stages, from the last to the first. `later` always stands for V_t+1.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.physics.conditions import Conditions
from basin.time.calendar import DAY
from planners.dp.search import Realisations, Search
from planners.parallel import Progress
from planners.value.compiled import Compiled

TOLERANCE = 1e-3
MOST_SWEEPS = 100
_DIVERGED = 3.0
"""A change this many times the first sweep's is divergence: exact sweeps never exceed it."""


@dataclass(frozen=True, eq=False)
class Stages:
    """Each stage's inflow samples, and the transition probabilities of the hydrologic state."""

    when: Conditions
    rivers: Floats  # [stage, state, sample, river]
    probability: Floats  # [stage, state, sample]
    decide: Floats  # [stage, state, sample, next state]: P, as used to choose the release
    evaluate: Floats | None = None  # P, as used to value that release, if different (SSDP)

    def __len__(self) -> int:
        return len(self.rivers)

    def conditions(self, t: int) -> Conditions:
        return self.when.during(slice(t, t + 1))

    def realisations(self, t: int, later: Floats) -> Realisations:
        """Stage `t`'s inflows, each with its expectation of `later` [next state, coefficient]."""
        evaluate = np.empty((0, 0, 0)) if self.evaluate is None else self.evaluate[t] @ later
        return Realisations(self.rivers[t], self.probability[t], self.decide[t] @ later, evaluate)


class Backup(Protocol):
    def __call__(self, t: int, later: Floats) -> Floats:
        """Stage `t`'s values [state, point], from the next stage's."""


@dataclass(frozen=True, eq=False)
class SearchBackup:
    """The general backup: a release search at each of some fixed storages, on any river network."""

    search: Search
    stages: Stages
    surface: Compiled
    fills: Floats  # [point, reservoir]
    fit: Callable[[Floats], Floats]  # from values at `fills` to coefficients, for each state
    _releases: dict[int, Floats] = field(default_factory=dict)

    def __call__(self, t: int, later: Floats) -> Floats:
        """A search starts from the last sweep's releases, or else from the next stage's."""
        ahead, when = self.stages.realisations(t, self.fit(later)), self.stages.conditions(t)
        guess = self._releases.get(t, self._releases.get(t + 1) if when.seconds[0] <= DAY else None)
        values, self._releases[t] = values_on(
            self.search, self.surface, self.fills, when, ahead, guess
        )
        return values


def values_on(
    search: Search,
    surface: Compiled,
    fills: Floats,
    when: Conditions,
    ahead: Realisations,
    guess: Floats | None = None,
) -> tuple[Floats, Floats]:
    """One backup at `fills` [point, reservoir]. Returns values [state, point], and the releases."""
    count = len(ahead.rivers)
    storages = np.tile(search.model.empty + fills * search.model.usable, (count, 1))
    # A single route is cheap to search finely with no guess, so it inherits no stage's error.
    halvings, guess = (10, None) if len(search.model.routes) == 1 else (6, guess)
    states = np.repeat(np.arange(count), len(fills))
    values, releases, _ = search.best(
        surface, when, ahead, states, storages, guess=guess, halvings=halvings
    )
    return values.reshape(count, -1), releases


def sweep(
    backup: Backup, count: int, last: Floats, done: Callable[[float], None] | None = None
) -> Floats:
    """Work back through `count` stages from `last`. Returns V as [boundary, state, point]."""
    values = np.empty((count + 1, *last.shape))
    values[count] = last
    for t in reversed(range(count)):
        values[t] = backup(t, values[t + 1])
        if done:
            done(1 - t / count)
    return values


@dataclass(frozen=True)
class Convergence:
    sweeps: int  # or restarts or episodes, for a method that does not sweep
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
    """Relative value iteration over a year: each sweep ends in the values that the last began with.

    Nothing is discounted, so the values grow by a year's reward with each sweep. What converges is
    their differences between storages, the water values, and decisions depend only on those.
    `carry` maps the values at the start of a year to the terminal values of the year before.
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
