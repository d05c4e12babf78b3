"""The water value over a site's own price outlook: a forecast or a forward curve, months long.

Each price scenario gets one backward sweep, which ends in the seasonal cost-to-go at the level of
prices that it ends on. The value is their mean, or with caution their CVaR mixture. So a release is
chosen for all the scenarios, but valued as if it were then known which one holds.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from basin.hydrology.inflows import ExogenousState
from basin.plant.plant import Plant
from basin.prices import PriceLevel
from basin.time.seasons import Year
from planners.dp.flow_classes import FlowClasses
from planners.plan import Plan
from planners.sweeper import Sweeper
from planners.value.fitting import MOST_ON_A_GRID
from planners.value.function import StagedValue


@dataclass(frozen=True)
class PriceOutlook:
    """In tuples, so that one which has not changed is known for the same and not swept again."""

    time_grid: tuple[float, ...]
    prices: tuple[tuple[tuple[float, ...], ...], ...]  # [scenario, price series, stage]
    ends: tuple[PriceLevel, ...]  # [scenario]


def outlook_year(plan: Plan) -> Year:
    """An outlook is swept in the stages that the plan was."""
    return plan.inflows.year if plan.solution.classes else plan.inflows.year.coarse


@lru_cache(maxsize=1)
def plan_outlook(plant: Plant, plan: Plan, outlook: PriceOutlook) -> StagedValue:
    sweeper, inflows, time_grid = Sweeper(plant, plan), plan.inflows, np.array(outlook.time_grid)
    model, end, drivers = sweeper.search.model, time_grid[-1], plan.profile.over(time_grid)
    classes = plan.solution.classes or _flow_classes(plant, plan)
    usual = model.conditions(time_grid, drivers)
    stages, hydrology = classes.chain(inflows, time_grid, usual, sweeper.rng)
    each = []
    for prices, level in zip(outlook.prices, outlook.ends, strict=True):
        drivers[:, plant.price_columns] = np.transpose(prices)
        state = ExogenousState(hydrology.outlooks[-1], classes.at(inflows, end), level)
        last = sweeper.terminal(plan.value, plan.value.coefficients(end, state))
        each.append(
            sweeper.values(replace(stages, when=model.conditions(time_grid, drivers)), last)
        )
    values = plant.control.caution.value(np.array(1 / len(each)), np.array(each))
    return sweeper.fitted(time_grid, values, hydrology)


@lru_cache(maxsize=1)
def _flow_classes(plant: Plant, plan: Plan) -> FlowClasses:
    """For a plan that has none of its own."""
    count, samples = (3, 5) if len(plant.reservoirs) <= MOST_ON_A_GRID else (1, 3)
    return FlowClasses.fit(plan.inflows, count, samples, np.random.default_rng(plan.options.seed))
