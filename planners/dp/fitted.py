"""Bellman's backup at a scatter of storages, for methods that fit a surface in place of a grid."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from planners.dp.bellman import Convergence, Stages, successive_approximation, sweep, values_on
from planners.dp.flow_classes import FlowClasses
from planners.dp.search import Search
from planners.parallel import Progress
from planners.training import Training
from planners.value.function import Surface

Fit = TypeVar("Fit", bound=Surface)

_RUNS, _YEARS = 24, 5
_TOLERANCE, _MOST_SWEEPS = 0.02, 8
"""A fitted surface's own error keeps its sweeps from ever agreeing as closely as a grid's."""
_WIDTHS = (0.25, 0.15)
_NARROWER = (0.15, 0.1, 0.1)
"""From a known start the lakes keep close to one path, so the points can close in further."""


@dataclass(frozen=True, eq=False)
class Course:
    """A problem in stages, with no hydrologic state. With `start`, it is run once and ends."""

    search: Search
    stages: Stages
    start: Floats | None = None  # storages

    @property
    def reservoirs(self) -> int:
        return len(self.search.model.empty)

    def trust(self, values: Floats, near: Floats) -> Floats:
        """How much the error at each point counts in a fit, given its `nearness`.

        Where a limit must break, values fall off a cliff. Fitted as closely as the rest, it would
        take up the whole surface, though all that a decision needs of it is that it is low.
        """
        ordinary = self.search.scales.steepest * self.search.model.usable.mean() / 4
        good = np.quantile(values[near >= np.quantile(near, 0.75)], 0.75)
        return np.asarray(near / (1 + np.maximum(good - values, 0.0) / ordinary))


def yearly_course(training: Training, seed: int) -> Course:
    year, rng = training.coarse_year, np.random.default_rng(seed)
    classes = FlowClasses.fit(
        training.inflows, 1, 6 if len(training.plant.reservoirs) <= 5 else 3, rng
    )
    return Course(
        training.search,
        classes.chain(training.inflows, year.time_grid, training.conditions(year), rng)[0],
    )


@dataclass(frozen=True, eq=False)
class FittedBackup:
    """`fit` is given an edge's number and its values at `fills`, and returns coefficients."""

    course: Course
    surface: Surface
    fills: Floats  # [edge, point, reservoir]
    fit: Callable[[int, Floats], Floats]
    table: dict[int, Floats] = field(default_factory=dict)
    _releases: dict[int, Floats] = field(default_factory=dict)

    def __call__(self, t: int, later: Floats) -> Floats:
        self.table[t + 1], stages = self.fit(t + 1, later[0]), self.course.stages
        when = stages.when.during(slice(t, t + 1))
        futures = stages.futures(t, self.table[t + 1][None])
        guess = self._releases.get(t)
        values, self._releases[t] = values_on(
            self.course.search, self.surface, self.fills[t], when, futures, guess
        )
        return values

    def solve(self, progress: Progress, last: Floats | None = None) -> tuple[Floats, Convergence]:
        """The coefficients at every edge. `last` is a first guess at the year's end values."""
        count = len(self.course.stages)
        last = (
            np.zeros((1, self.fills.shape[1]))
            if last is None or self.course.start is not None
            else last[None]
        )
        if self.course.start is None:
            values, convergence = successive_approximation(
                self, count, last, progress, tolerance=_TOLERANCE, most_sweeps=_MOST_SWEEPS
            )
        else:
            values, convergence = sweep(self, count, last), Convergence(1, 0.0)
        self.table[0] = self.fit(0, values[0, 0])
        return np.array([self.table[edge] for edge in range(count + 1)]), convergence


@dataclass(frozen=True, eq=False)
class Fitted(Generic[Fit]):
    surface: Fit
    table: Floats  # [edge, coefficient]
    convergence: Convergence


@dataclass(frozen=True, eq=False)
class Visit:
    fills: Floats  # [edge, run, reservoir]
    releases: Floats  # [stage, run, outlet]
    reward: float  # the mean of a run


def refined(
    course: Course,
    first: Fitted[Fit],
    again: Callable[[Fitted[Fit], Floats, float], Fitted[Fit]],
    seed: int,
) -> Fitted[Fit]:
    """Solve `again`, within a shrinking width of the fills that the best solution so far visits.

    A closer fit is not always a better policy, so each is judged by what it earns.
    """
    best, visit = first, visited(course, first, seed)
    for width in _WIDTHS if course.start is None else _WIDTHS + _NARROWER:
        try:
            fitted = again(best, visit.fills, width)
        except InputError:  # this pass diverged, and a sound one is in hand
            continue
        if (tried := visited(course, fitted, seed)).reward >= visit.reward:
            best, visit = fitted, tried
    return best


def nearness(fills: Floats, seen: Floats, width: float) -> Floats:
    """For `fills` [edge, point, reservoir]: 1 where that edge was visited, and less further off."""
    apart = np.linalg.norm(fills[:, :, None] - seen[:, None], axis=-1).min(axis=2)
    return np.asarray(1 / (1 + apart / (2 * width)))


def visited(course: Course, fitted: Fitted[Fit], seed: int) -> Visit:
    """Follow a value function. A year is run several times: the first only forgets the start,
    and the last gives the fills."""
    model, stages, rng = course.search.model, course.stages, np.random.default_rng(seed)
    runs = _RUNS if stages.probability.shape[2] > 1 else 1
    start = model.empty + model.usable / 2 if course.start is None else course.start
    storage, states = np.tile(start, (runs, 1)), np.zeros(runs, dtype=np.int64)
    rewards = np.zeros(_YEARS if course.start is None else 1)
    for year in range(len(rewards)):
        fills, releases = [model.fill(storage)], []
        for t in range(len(stages)):
            when = stages.when.during(slice(t, t + 1))
            futures = stages.futures(t, fitted.table[t + 1][None])
            shape, probability = fitted.surface.shape, futures.probability[0]
            chosen = course.search.best(shape, when, futures, states, storage, halvings=8)[1]
            came = futures.rivers[0, rng.choice(len(probability), runs, p=probability)]
            steps = [
                model.roll_out(model.at_rest(s), when, q[None, None], u, by_route=True)
                for s, q, u in zip(storage, came, chosen, strict=True)
            ]
            storage = np.array([step.left[0] for step in steps])
            rewards[year] += np.mean([step.reward[0] for step in steps])
            fills.append(model.fill(storage))
            releases.append(chosen)
    return Visit(np.array(fills), np.array(releases), float(rewards[1 - _YEARS :].mean()))
