"""The cost-to-go at each level of prices, from the solution at the usual ones.

    V_t(s, h, ℓ) = max over r of E[reward(s, r, q; prices at ℓ) + V_t+1(s', h', φℓ)]

A level ℓ fades by φ in a stage. So it depends only on itself and on the levels nearer to zero, and
each is solved in turn, outwards, in little more than one sweep.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, log

import numpy as np

from basin.arrays import Floats
from basin.plant.goals import FromSeries
from basin.plant.plant import Plant
from basin.prices import Persistence, PriceLevel
from basin.time.seasons import Year
from planners.dp.bellman import Backup, Stages, successive_approximation
from planners.dp.one_reservoir import backup_for, is_one_reservoir
from planners.parallel import Progress
from planners.training import Training
from planners.value.by_price import ByPrice, level_weights
from planners.value.function import StagedValue
from planners.value.spline import Spline

_FINE_LEVELS, COARSE_LEVELS = (-1.0, -0.4, 0.5, 1.5, 4.0), (-0.5, 0.6, 2.5)
"""The levels for the quick backup of one reservoir, and for the release search."""
_RUN_IN = 3.0
"""The half-lives that are swept before the year, so that its end is known."""


def sweeps_for_prices(training: Training) -> float:
    """About how many sweeps `with_price_levels` makes."""
    if not training.plant.has_price_level:
        return 0.0
    levels = _FINE_LEVELS if is_one_reservoir(training.search) else COARSE_LEVELS
    return 1.3 * len(levels) + 2 * (not is_all_priced(training.plant))


@dataclass(frozen=True, eq=False)
class Solved:
    """A year that has been solved at the usual prices."""

    year: Year
    grid: Spline
    stages: Stages
    values: Floats  # [boundary, state, point]
    carry: Callable[[Floats], Floats] = lambda values: values  # see `successive_approximation`


def with_price_levels(
    value: StagedValue, training: Training, usual: Solved, progress: Progress
) -> StagedValue:
    """`value`, with the level of prices as a state if the plant has one."""
    if not training.plant.has_price_level:
        return value
    is_fast = usual.grid.degree == 1 and is_one_reservoir(training.search)
    levels, persistence = _FINE_LEVELS if is_fast else COARSE_LEVELS, training.persistence
    stage_s = float(np.diff(usual.year.time_grid).mean())
    fades = stage_s * log(2) / persistence.half_life_s
    in_a_stage = -np.expm1(-fades) / fades  # the mean share that is left

    def backup_at(prices: PriceLevel) -> Backup:
        stages = replace(usual.stages, when=training.conditions(usual.year, prices))
        return backup_for(training.search, usual.grid, stages)

    def coefficients(values: Floats) -> Floats:
        added = values - usual.values
        return usual.grid.rounded.fit(added - added.mean(axis=(1, 2), keepdims=True))

    solved = {0.0: usual.values}
    for number, level in enumerate(sorted(levels, key=abs)):
        progress("Levels of prices", number / len(levels))
        backup = backup_at(PriceLevel(level * in_a_stage))
        solved[level] = _fading(backup, usual, solved, level, persistence, stage_s)
    added = np.array([coefficients(solved.pop(level)).astype(np.float32) for level in levels])

    priced = None
    if not is_all_priced(training.plant):
        backup, first = backup_at(PriceLevel(regime=2.0)), 2 * usual.carry(usual.values[0])
        doubled = successive_approximation(backup, len(usual.stages), first, progress, usual.carry)
        priced = coefficients(doubled[0]).astype(np.float32)
    return replace(value, by_price=ByPrice(persistence, levels, added, priced))


def _fading(
    backup: Backup,
    usual: Solved,
    inner: dict[float, Floats],
    level: float,
    persistence: Persistence,
    stage_s: float,
) -> Floats:
    """V at one level, given V at the `inner` ones."""
    count = len(usual.stages)
    *shares, own = level_weights((*inner, level), level * float(persistence.lasting(stage_s)))
    nearer = [(share, v) for share, v in zip(shares, inner.values(), strict=True) if share]
    values = inner[min(inner, key=lambda other: abs(other - level))].copy()
    run_in = min(ceil(_RUN_IN * persistence.half_life_s / stage_s), count)

    def sweep(stages: int) -> None:
        for t in reversed(range(stages)):
            values[t] = backup(t, own * values[t + 1] + sum(w * v[t + 1] for w, v in nearer))

    sweep(run_in)
    values[count] = usual.carry(values[0])
    sweep(count)
    return values


def is_all_priced(plant: Plant) -> bool:
    """Whether doubling the prices would double all that the plant is run for."""
    return all(
        isinstance(goal.rate, FromSeries) and goal.rate.name in plant.prices
        for goal in plant.objectives
        if goal.weight and goal.kind != "change"
    )
