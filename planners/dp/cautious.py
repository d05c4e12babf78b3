"""Caution in Bellman's recursion: CVaR over each stage's inflow samples, nested in time.

The worst inflows are the driest or the wettest, by the storage and the season. So the backup is
made twice, with the probabilities tilted to either end, and the lower value stands.

Caution is about a year's outcome, and the spread of a sum grows as the root of its length. So a
stage takes the weight times the root of its share of the year. With the whole weight at every
stage, the plan would expect one unbroken drought or flood.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from basin.plant.caution import Caution
from basin.time.calendar import DAY, YEAR_DAYS
from planners.dp.bellman import Backup, Stages


def cautious(backup_on: Callable[[Stages], Backup], stages: Stages, caution: Caution) -> Backup:
    """The samples of `stages` run from dry to wet. With only one, nothing is at risk."""
    if not caution or stages.probability.shape[2] == 1:
        return backup_on(stages)
    years = float(stages.when.seconds.mean()) / DAY / YEAR_DAYS
    scaled = replace(caution, weight=caution.weight * years**0.5)
    plain = np.moveaxis(stages.probability, 2, 0)
    wetness = np.arange(len(plain))[:, None, None] + 0 * plain
    dry, wet = (
        backup_on(
            replace(stages, probability=np.moveaxis(scaled.tilted(plain, order), 0, 2).copy())
        )
        for order in (wetness, -wetness)
    )
    return lambda t, later: np.asarray(np.minimum(dry(t, later), wet(t, later)))
