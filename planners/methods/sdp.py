"""Periodic stochastic dynamic programming (de Rigo et al. 2001, eq. 8).

    V_t(s, h) = max over r of E[reward(s, r, q) + V_t+1(s', h') | h]

V is the cost-to-go, and its slope in the storage s is the water value. The release r is chosen
before the inflow q is known. The hydrologic state h is a flow class.
"""

import numpy as np

from planners.dp.bellman import successive_approximation
from planners.dp.flow_classes import FlowClasses
from planners.dp.one_reservoir import backup_for, is_one_reservoir
from planners.dp.price_levels import Solved, with_price_levels
from planners.method import Cost, Method, grid_cost, share_of_sweeps
from planners.parallel import Progress
from planners.plan import Options, Solution
from planners.training import Training
from planners.value.fitting import choose_grid, staged_value


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    grid, rng = choose_grid(training.plant, options), np.random.default_rng(options.seed)
    fast = grid.degree == 1 and is_one_reservoir(training.search)
    year = training.year if fast else training.coarse_year
    when = training.conditions(year)
    count, samples = options.classes or (11 if fast else 5), 12 if fast else 5

    progress("Sorting flows into classes", 0.0)
    classes = FlowClasses.fit(training.inflows, count, samples, rng)
    stages, hydrology = classes.chain(training.inflows, year.time_grid, when, rng)
    backup = backup_for(training.search, grid, stages)
    zero = np.zeros((count, len(grid.grid)))
    values, convergence = successive_approximation(backup, len(stages), zero, progress)

    value = staged_value(grid, year.days, values, hydrology, year.calendar)
    value = with_price_levels(value, training, Solved(year, grid, stages, values), progress)
    return Solution(value, convergence, classes=classes if fast else None)


def cost(training: Training, options: Options) -> Cost:
    return grid_cost(training, options, states=options.classes or 5, samples=5)


METHOD = Method(
    "sdp",
    solve,
    cost,
    ("classes", "points", "interpolation"),
    is_cautious=True,
    share_done=share_of_sweeps,
    order=1,
)
