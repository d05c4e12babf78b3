"""Fitted value iteration: backups at sampled storages, and a surface fitted to them.

Corridor DP and neuro-DP share it. Both solve once over all storages, simulate that solution in a
forward pass, and solve again with their samples concentrated where it went.
"""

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
"""Each pass samples within a width, in fill, of the last forward pass. From a known start the
storages keep close to one trajectory, so these narrower passes follow."""


@dataclass(frozen=True, eq=False)
class Multistage:
    """A multistage problem with no hydrologic state: periodic, or with `start` a finite horizon."""

    search: Search
    stages: Stages
    start: Floats | None = None  # storages

    @property
    def dimensions(self) -> int:
        return len(self.search.model.empty)

    def fit_weights(self, values: Floats, near: Floats) -> Floats:
        """Each point's weight in a fit: its `proximity`, and less where its value is very low.

        Where a limit must be broken, penalties make the values fall steeply. Fitting those closely
        would use up the surface's freedom, though a decision only needs to know that they are low.
        """
        ordinary = self.search.scales.steepest * self.search.model.usable.mean() / 4
        good = np.quantile(values[near >= np.quantile(near, 0.75)], 0.75)
        return np.asarray(near / (1 + np.maximum(good - values, 0.0) / ordinary))


def periodic_problem(training: Training, seed: int) -> Multistage:
    """The year in coarse stages, with inflows that are independent from stage to stage."""
    year, rng = training.coarse_year, np.random.default_rng(seed)
    classes = FlowClasses.fit(training.inflows, 1, inflow_samples(training), rng)
    stages = classes.chain(training.inflows, year.time_grid, training.conditions(year), rng)[0]
    return Multistage(training.search, stages)


def inflow_samples(training: Training) -> int:
    """How many inflows each stage's expectation is taken over."""
    return 6 if len(training.plant.reservoirs) <= 5 else 3


@dataclass(frozen=True, eq=False)
class FittedBackup:
    """`fit` is given a stage boundary and the values at its `fills`, and returns coefficients."""

    problem: Multistage
    surface: Surface
    fills: Floats  # [boundary, point, reservoir]
    fit: Callable[[int, Floats], Floats]
    table: dict[int, Floats] = field(default_factory=dict)
    _releases: dict[int, Floats] = field(default_factory=dict)

    def __call__(self, t: int, later: Floats) -> Floats:
        self.table[t + 1], stages = self.fit(t + 1, later[0]), self.problem.stages
        when, ahead = stages.conditions(t), stages.realisations(t, self.table[t + 1][None])
        values, self._releases[t] = values_on(
            self.problem.search, self.surface, self.fills[t], when, ahead, self._releases.get(t)
        )
        return values

    def solve(self, progress: Progress, last: Floats | None = None) -> tuple[Floats, Convergence]:
        """The coefficients at each boundary. `last` guesses the values at the year's end."""
        count = len(self.problem.stages)
        zero = np.zeros((1, self.fills.shape[1]))
        if self.problem.start is None:
            last = zero if last is None else last[None]
            values, convergence = successive_approximation(
                self, count, last, progress, tolerance=_TOLERANCE, most_sweeps=_MOST_SWEEPS
            )
        else:
            values, convergence = sweep(self, count, zero), Convergence(1, 0.0)
        self.table[0] = self.fit(0, values[0, 0])
        return np.array([self.table[t] for t in range(count + 1)]), convergence


@dataclass(frozen=True, eq=False)
class Fitted(Generic[Fit]):
    surface: Fit
    table: Floats  # [boundary, coefficient]
    convergence: Convergence


@dataclass(frozen=True, eq=False)
class ForwardPass:
    fills: Floats  # [boundary, run, reservoir]
    releases: Floats  # [stage, run, outlet]
    reward: float  # the mean over the runs, of a year or of the whole horizon


def refined(
    problem: Multistage,
    first: Fitted[Fit],
    again: Callable[[Fitted[Fit], Floats, float], Fitted[Fit]],
    seed: int,
) -> Fitted[Fit]:
    """Solve `again`, within a shrinking width of the fills that the best solution so far visits.

    A closer fit is not always a better policy, so each is judged by what it earns.
    """
    best, followed = first, forward_pass(problem, first, seed)
    for width in _WIDTHS if problem.start is None else _WIDTHS + _NARROWER:
        try:
            fitted = again(best, followed.fills, width)
        except InputError:  # this pass diverged, and a sound one is in hand
            continue
        if (tried := forward_pass(problem, fitted, seed)).reward >= followed.reward:
            best, followed = fitted, tried
    return best


def proximity(fills: Floats, seen: Floats, width: float) -> Floats:
    """For `fills` [boundary, point, reservoir]: 1 at those `seen` then, and less further off."""
    apart = np.linalg.norm(fills[:, :, None] - seen[:, None], axis=-1).min(axis=2)
    return np.asarray(1 / (1 + apart / (2 * width)))


def forward_pass(problem: Multistage, fitted: Fitted[Fit], seed: int) -> ForwardPass:
    """Simulate the policy that is greedy in a value function, on sampled inflows.

    A periodic problem is run for several years. The first is a warm-up, and the last gives the
    fills.
    """
    model, stages, rng = problem.search.model, problem.stages, np.random.default_rng(seed)
    runs = _RUNS if stages.probability.shape[2] > 1 else 1
    start = model.empty + model.usable / 2 if problem.start is None else problem.start
    storage, states = np.tile(start, (runs, 1)), np.zeros(runs, dtype=np.int64)
    rewards = np.zeros(_YEARS if problem.start is None else 1)
    for year in range(len(rewards)):
        fills, releases = [model.fill(storage)], []
        for t in range(len(stages)):
            when, ahead = stages.conditions(t), stages.realisations(t, fitted.table[t + 1][None])
            surface, probability = fitted.surface, ahead.probability[0]
            chosen = problem.search.best(surface, when, ahead, states, storage, halvings=8)[1]
            inflows = ahead.rivers[0, rng.choice(len(probability), runs, p=probability)]
            steps = [
                model.roll_out(model.at_rest(s), when, q[None, None], u, by_route=True)
                for s, q, u in zip(storage, inflows, chosen, strict=True)
            ]
            storage = np.array([step.left[0] for step in steps])
            rewards[year] += np.mean([step.reward[0] for step in steps])
            fills.append(model.fill(storage))
            releases.append(chosen)
    return ForwardPass(np.array(fills), np.array(releases), float(rewards[1 - _YEARS :].mean()))
