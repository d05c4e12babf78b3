"""Algorithm 1: random search within blocks of parameters, with a line search along each gain.

Two things differ from the paper. Each sample has its own size, so that one setting serves any
plant. And the search stops after a few rounds, even if it is still gaining.

Generate years, learn to predict them, search from several starts, and value the best policy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil, log

import numpy as np

from basin.arrays import Floats, Ints
from basin.hydrology.psr import Psr
from basin.physics.model import Model
from basin.physics.packed import pack
from basin.physics.terms import terms_of
from basin.time.calendar import DAY
from basin.time.seasons import Year
from planners.dp.bellman import Convergence
from planners.methods.policy_search.policy import Policy
from planners.methods.policy_search.shape import blank_policy
from planners.parallel import Progress
from planners.plan import Options, Solution
from planners.policy.evaluation import value_of, years_needed
from planners.policy.trial import BATCH_SIZE, Trial, batch_last
from planners.training import Training

_SAMPLES = 6
_PATIENCE = 2
_SMALLEST, _LARGEST = 0.01, 0.3
_MOST_ROUNDS, _MOST_GAINS = 8, 12


@dataclass
class BlockSearch:
    """Maximises `reward`. A gain counts if it exceeds `threshold`."""

    reward: Callable[[Floats], float]
    threshold: float
    rng: np.random.Generator

    def __call__(self, theta: Floats, turbines: Sequence[Ints]) -> tuple[float, Floats]:
        """`turbines` holds the positions of each turbine's parameters."""
        everything = np.concatenate(turbines)
        blocks = [everything, *(turbines if len(turbines) > 1 else ()), *everything[:, None]]
        best = self.reward(theta)
        for _ in range(_MOST_ROUNDS):
            before = best
            for block in blocks:
                best, theta = self._within(block, best, theta)
            if best == before:
                break
        return best, theta

    def _within(self, block: Ints, best: float, theta: Floats) -> tuple[float, Floats]:
        failures = gains = 0
        samples, patience = (_SAMPLES, _PATIENCE) if len(block) > 1 else (4, 1)
        while failures < patience and gains < _MOST_GAINS:
            steps = np.zeros((samples, len(theta)))
            sizes = np.exp(self.rng.uniform(log(_SMALLEST), log(_LARGEST), (samples // 2, 1)))
            half = (
                sizes * self.rng.standard_normal((samples // 2, len(block))) / np.sqrt(len(block))
            )
            steps[:, block] = np.concatenate([half, -half])
            rewards = [self.reward(theta + step) for step in steps]
            if max(rewards) > best + self.threshold:
                best, theta = self._along(steps[np.argmax(rewards)], max(rewards), theta)
                failures, gains = 0, gains + 1
            else:
                failures += 1
        return best, theta

    def _along(self, step: Floats, best: float, theta: Floats) -> tuple[float, Floats]:
        """Double the step for as long as that pays, then try halfway to the one that did not."""
        length = 1.0
        while length < 64 and (further := self.reward(theta + 2 * length * step)) > best:
            best, length = further, 2 * length
        if (between := self.reward(theta + 1.5 * length * step)) > best:
            best, length = between, 1.5 * length
        return best, theta + length * step


RESTARTS = 4
_STAGES_TRIED = 104_000
"""By default a policy is tried on this many stages: 2,000 years of weeks."""
_PSR_YEARS = 10_000
_SIGNIFICANT = 2e-5
"""Of what a year's water usually gains."""


@dataclass(frozen=True, eq=False)
class Restart:
    trial: Trial
    shape: Policy
    threshold: float
    seed: tuple[int, int]


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    trial, shape, predictor = prepare(training, options, progress)
    yearly_m3 = training.scales.mean_m3s.max() * trial.when.seconds.sum()
    threshold = _SIGNIFICANT * training.scales.water_value * yearly_m3
    restarts = [
        Restart(trial, shape, threshold, (options.seed, i))
        for i in range(options.restarts or RESTARTS)
    ]
    found = training.parallel("Searching", search_once, restarts, progress)
    policy = replace(shape, parameters=max(found, key=lambda pair: pair[0])[1])

    value = value_of(policy, trial, training, options, progress)
    return Solution(value, Convergence(len(found), 0.0), policy=policy, predictor=predictor)


def prepare(
    training: Training, options: Options, progress: Progress
) -> tuple[Trial, Policy, Psr | None]:
    """The trial that every policy meets, a blank policy, and the predictor."""
    plant, rng, year = training.plant, np.random.default_rng(options.seed), _policy_year(training)
    terms = terms_of(plant, training.scales)
    model = Model(plant, terms, pack(plant, terms, np.inf))
    when = model.conditions(year.time_grid, training.profile.over(year.time_grid), outages=False)

    progress("Generating years", 0.0)
    generator = training.generator(year, options.marginal)
    years = options.years or _STAGES_TRIED // year.stages
    flows = generator.generate(
        BATCH_SIZE, max(1 + ceil(years / BATCH_SIZE), years_needed(training)), rng
    )
    mean_flows = flows.mean(axis=(0, 1))
    shape = blank_policy(
        replace(training.search, model=model),
        year,
        when,
        mean_flows,
        options.seasons,
        options.predicts,
    )

    predictor, predicted = None, np.zeros_like(flows)
    if options.predicts:
        progress("Learning to predict", 0.0)
        coarse = training.coarse_year
        seen = generator.generate(100, _PSR_YEARS * coarse.stages // year.stages // 100 + 1, rng)
        predictor = Psr.learn(
            _coarsened(seen, year, coarse)[0], training.inflows.shares, coarse.stages
        )
        means, lengths = _coarsened(flows, year, coarse)
        predicted = np.repeat(predictor.predictions(means), lengths, axis=1)
    return Trial(model, when, batch_last(flows), batch_last(predicted)), shape, predictor


def search_once(restart: Restart) -> tuple[float, Floats]:
    """From a random start that releases about the mean flow. Returns the reward and parameters."""
    rng, shape = np.random.default_rng(restart.seed), restart.shape.parameters.shape
    used = np.broadcast_to(restart.shape.used, shape).astype(bool)
    start = rng.uniform([0.0, 0.0, -0.3, -0.1, -0.1], [0.5, 1.0, 0.0, 0.2, 0.2], shape[1:]) * used
    routes = np.broadcast_to(np.arange(shape[1])[:, None], shape)
    turbines = [np.flatnonzero(used & (routes == route)) for route in range(shape[1])]

    def reward(theta: Floats) -> float:
        return restart.trial(replace(restart.shape, parameters=theta.reshape(shape)))

    best, theta = BlockSearch(reward, restart.threshold, rng)(start.ravel(), turbines)
    return best, theta.reshape(shape)


def _policy_year(training: Training) -> Year:
    """Weeks, as in the paper. A flood that must be met within days needs days."""
    floods = any(objective.kind == "excess" for objective in training.plant.objectives)
    daily = floods and not isinstance(training.plant.step, str)
    return Year(training.plant.calendar, DAY) if daily else training.coarse_year


def _coarsened(flows: Floats, year: Year, coarse: Year) -> tuple[Floats, Ints]:
    """Means over the coarse stages, and how many of the fine ones each holds."""
    lengths = np.tile(
        np.diff(np.searchsorted(year.days, coarse.days)), flows.shape[1] // year.stages
    )
    return np.add.reduceat(flows, np.cumsum(lengths) - lengths, axis=1) / lengths[:, None], lengths
