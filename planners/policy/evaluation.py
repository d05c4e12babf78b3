"""Monte Carlo policy evaluation: the water value of a plant that follows a given policy.

    V_t(s, h) = the mean reward of the next few years, from storage s in flow class h

This gives the MPC a cost-to-go from methods that find a policy and no value function.
"""

import numpy as np

from basin.arrays import Floats
from basin.hydrology.inflows import InflowModel
from basin.physics.batch import batch_at
from basin.time.calendar import DAY, YEAR_DAYS
from planners.dp.flow_classes import ClassWeights
from planners.parallel import Progress
from planners.plan import Options
from planners.policy.simulation import ReleasePolicy, SamplePaths
from planners.training import Training
from planners.value.fitting import fitted_value, sample_fills
from planners.value.function import ValueFunction

_CLASSES, YEARS = 3, 48
_POINTS_AT_ONCE = 8
POLICY_OPTIONS = ("points", "interpolation", "marginal")
"""The options of every method that generates years of inflow and evaluates a policy on them."""


def years_needed(training: Training) -> int:
    """A path's length: a warm-up year, one to start in, and enough to use the stored water."""
    yearly_m3 = max(float(training.scales.mean_m3s.max()) * YEAR_DAYS * DAY, 1.0)
    return 2 + int(np.clip(1 + 2 * training.search.model.usable.sum() / yearly_m3, 1, 5))


def evaluate_policy(
    policy: ReleasePolicy,
    paths: SamplePaths,
    training: Training,
    options: Options,
    progress: Progress,
) -> ValueFunction:
    fills, years = sample_fills(training.plant, options), years_needed(training) - 2
    values, days, classes = _returns(paths, policy, training.inflows, fills, years, progress)
    return fitted_value(training.plant, options, days, values, classes)


def _returns(
    paths: SamplePaths,
    policy: ReleasePolicy,
    inflows: InflowModel,
    fills: Floats,
    years: int,
    progress: Progress,
) -> tuple[Floats, Floats, ClassWeights]:
    """Mean returns [boundary, class, point] from `fills`, with their days and flow classes.

    Every point is simulated on the same years, so sampling noise cancels in the water value.
    """
    model, stages = paths.model, policy.year.stages
    starts = np.unique(np.linspace(0, stages, min(stages, 52) + 1).round().astype(int))
    values = np.empty((len(starts), _CLASSES, len(fills)))
    outlooks = np.empty((len(starts), _CLASSES))
    for i, stage in enumerate(starts[:-1]):
        progress("Valuing the policy", i / len(starts))
        first, end = stages + stage, stages * (1 + years) + stage
        ranked = np.argsort(inflows.shares @ paths.flows[first - 1])
        picks = ranked[((np.arange(YEARS) + 0.5) * len(ranked) / YEARS).astype(int)]
        outlooks[i] = inflows.size(paths.flows[first][:, picks].T).reshape(_CLASSES, -1).mean(1)
        picks = np.tile(picks, _POINTS_AT_ONCE)
        picked = (np.array(q[:end, :, picks], order="C") for q in (paths.flows, paths.predicted))
        same = SamplePaths(model, paths.when, *picked)
        for start in range(0, len(fills), _POINTS_AT_ONCE):
            points = np.minimum(np.arange(start, start + _POINTS_AT_ONCE), len(fills) - 1)
            storage = np.repeat(model.empty + fills[points] * model.usable, YEARS, axis=0)
            batch = batch_at(model, storage.T)
            policy.follow(same, batch, first, end)
            values[i][:, points] = batch.reward.reshape(len(points), _CLASSES, -1).mean(axis=2).T
    values[-1], outlooks[-1] = values[0], outlooks[0]
    rising = np.maximum.accumulate(outlooks, axis=1) + 1e-9 * np.arange(_CLASSES)
    return values, policy.year.days[starts], ClassWeights(rising)
