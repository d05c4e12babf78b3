"""Sampling SDP over a year of weeks, on historical traces (Lamontagne 2013, eq. 4 and 5).

    r* = argmax over r of reward(s, r, q_i) + E[f_t+1(s', j) | i]
    f_t(s, i) = reward(s, r*, q_i) + f_t+1(s', i)

f is the cost-to-go with storage s on trace i, whose inflow q_i is known when the release r is
chosen. The choice looks to every trace j that may follow, but is valued along trace i alone, which
keeps the persistence of real years.
"""

from datetime import date

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError
from basin.time.calendar import DAY, YEAR_DAYS
from basin.time.seasons import Year
from planners.dp.bellman import successive_approximation
from planners.dp.one_reservoir import backup_for
from planners.dp.price_levels import Solved, with_price_levels
from planners.dp.traces import Traces, TraceWeights, trace_stages
from planners.method import Cost, Method, grid_cost, share_of_sweeps
from planners.parallel import Progress
from planners.plan import Options, Solution
from planners.training import Training
from planners.value.fitting import choose_grid, staged_value


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    year, grid = training.coarse_year, choose_grid(training.plant, options)
    traces = historical_traces(training)
    flows = _by_stage(traces, year)
    prior = np.full(len(flows), 1 / len(flows))

    log_flows = training.inflows.size(np.concatenate([flows, flows[:, -1:]], axis=1)).T
    rng, case = np.random.default_rng(options.seed), options.transitions.seasonal
    stages = trace_stages(training.conditions(year), flows, log_flows, prior, case, rng)

    def carry(first: Floats) -> Floats:  # any year may follow any
        return np.tile(prior @ first, (len(first), 1))

    values, convergence = successive_approximation(
        backup_for(training.search, grid, stages),
        len(stages),
        np.zeros((len(flows), len(grid.grid))),
        progress,
        carry,
    )

    openings = np.minimum(year.time_grid, year.time_grid[-1] - DAY)
    first_flows = [traces.during(np.array([time, time + 1]))[:, 0] for time in openings]
    log_flows = training.inflows.size(np.array(first_flows))
    hydrology = TraceWeights(log_flows, prior, options.transitions.terminal)
    value = staged_value(grid, year.days, values, hydrology, year.calendar)
    value = with_price_levels(value, training, Solved(year, grid, stages, values, carry), progress)
    return Solution(value, convergence, traces=traces)


def historical_traces(training: Training) -> Traces:
    """A trace for each calendar year. A first and a last part-year are joined into one."""
    year, calendar = training.year, training.plant.calendar
    first = calendar.date_of(training.period.start).year
    count = calendar.date_of(training.period.end - 1).year - first + 1
    new_years = [calendar.midnight(date(first + i, 1, 1)) for i in range(count)]
    trace = np.searchsorted(new_years, training.time_grid[:-1], side="right") - 1
    flows = np.full((count, year.stages, training.rivers.shape[1]), np.nan)
    flows[np.maximum(trace, 0), year.stage(training.time_grid)] = training.rivers
    if count > 1 and np.isnan(flows[0]).any() and np.isnan(flows[-1]).any():
        flows[0] = np.where(np.isnan(flows[0]), flows[-1], flows[0])
    flows = flows[~np.isnan(flows).any(axis=(1, 2))]
    if not len(flows):
        raise InputError("SSDP needs at least one whole year of flows. Lengthen --train.")
    return Traces(year, flows)


def _by_stage(traces: Traces, year: Year) -> Floats:
    firsts = np.searchsorted(traces.year.days, year.days)
    return np.asarray(np.add.reduceat(traces.flows, firsts[:-1], axis=1) / np.diff(firsts)[:, None])


def cost(training: Training, options: Options) -> Cost:
    years = (training.period.end - training.period.start) / DAY / YEAR_DAYS
    return grid_cost(training, options, states=round(years), samples=1)


METHOD = Method(
    "ssdp",
    solve,
    cost,
    ("points", "interpolation", "transitions"),
    share_done=share_of_sweeps,
    order=2,
)
