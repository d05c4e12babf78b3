"""Policy evaluation: what storage is worth to a plant that follows the policy from then on."""

from dataclasses import replace

import numpy as np

from basin.arrays import Floats
from basin.hydrology.inflows import InflowModel
from basin.physics.batch import batch_at
from basin.time.calendar import DAY, YEAR_DAYS
from planners.dp.flow_classes import ClassWeights
from planners.parallel import Progress
from planners.plan import Options
from planners.policy.trial import Rule, Trial
from planners.training import Training
from planners.value.fitting import fitted_value, sample_fills
from planners.value.function import ValueFunction

_CLASSES, _YEARS = 3, 48
_POINTS_AT_ONCE = 8


def years_needed(training: Training) -> int:
    """A year to forget the start, one to start in, and enough to use the water that is stored."""
    yearly_m3 = max(float(training.scales.mean_m3s.max()) * YEAR_DAYS * DAY, 1.0)
    return 2 + int(np.clip(1 + 2 * training.search.model.usable.sum() / yearly_m3, 1, 5))


def value_of(
    rule: Rule, trial: Trial, training: Training, options: Options, progress: Progress
) -> ValueFunction:
    fills, years = sample_fills(training.plant, options), years_needed(training) - 2
    values, days, classes = _returns(trial, rule, training.inflows, fills, years, progress)
    return fitted_value(training.plant, options, days, values, classes)


def _returns(
    trial: Trial, rule: Rule, inflows: InflowModel, fills: Floats, years: int, progress: Progress
) -> tuple[Floats, Floats, ClassWeights]:
    """Mean returns [edge, class, point] from `fills`, with their days and their flow classes.

    Every point meets the same years, so the noise of the weather cancels between them.
    """
    model, stages = trial.model, rule.year.stages
    starts = np.unique(np.linspace(0, stages, min(stages, 52) + 1).round().astype(int))
    values = np.empty((len(starts), _CLASSES, len(fills)))
    outlooks = np.empty((len(starts), _CLASSES))
    for e, stage in enumerate(starts[:-1]):
        progress("Valuing the policy", e / len(starts))
        first, end = stages + stage, stages * (1 + years) + stage
        ranked = np.argsort(inflows.shares @ trial.flows[first - 1])
        picks = ranked[((np.arange(_YEARS) + 0.5) * len(ranked) / _YEARS).astype(int)]
        outlooks[e] = (
            inflows.size(trial.flows[first][:, picks].T).reshape(_CLASSES, -1).mean(axis=1)
        )
        picks = np.tile(picks, _POINTS_AT_ONCE)
        same = replace(
            trial,
            flows=np.array(trial.flows[:end, :, picks], order="C"),
            predicted=np.array(trial.predicted[:end, :, picks], order="C"),
        )
        for start in range(0, len(fills), _POINTS_AT_ONCE):
            points = np.minimum(np.arange(start, start + _POINTS_AT_ONCE), len(fills) - 1)
            storage = np.repeat(model.empty + fills[points] * model.usable, _YEARS, axis=0)
            batch = batch_at(model, storage.T)
            rule.follow(same, batch, first, end)
            values[e][:, points] = batch.reward.reshape(len(points), _CLASSES, -1).mean(axis=2).T
    values[-1], outlooks[-1] = values[0], outlooks[0]
    rising = np.maximum.accumulate(outlooks, axis=1) + 1e-9 * np.arange(_CLASSES)
    return values, rule.year.days[starts], ClassWeights(rising)
