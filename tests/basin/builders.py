"""Plants made straight from the model's parts, with round numbers to check by hand."""

from datetime import date

import numpy as np
from scipy.signal import lfilter

from basin.hydrology.marginals import MASSES, SCORES, at_scores
from basin.plant.curves import Table, constant
from basin.plant.goals import Objective, Place
from basin.plant.machines import Turbine
from basin.plant.network import Outlet, Reach, Reservoir
from basin.plant.plant import Plant
from basin.time.calendar import DAY, Calendar
from basin.time.series import Series

UTC = Calendar()
ENERGY = Objective("energy", "energy", Place("power"), "MWh")
FULL = 1000 * DAY
"""The reservoir holds 1000 m³/s for a day, between levels of 100 and 110 m."""


def gate(capacity=1000.0, to=None, name="gate", **more):
    reach = to if isinstance(to, Reach) else Reach(to)
    return Outlet(name, constant(capacity), reach, **more)


def turbine(capacity=100.0, to=None, **more):
    return gate(capacity, to, "turbine", power=Turbine(constant(0.9), constant(50.0)), **more)


def lake(*outlets, name="lake", river="river", full=FULL, **more):
    more.setdefault("spill", outlets[0].reach)
    inflows = ((river, 1.0),) if river else ()
    return Reservoir(name, Table((0.0, full), (100.0, 110.0)), 0.0, full, outlets, inflows, **more)


def plant(*nodes, objectives=(ENERGY,), limits=(), step=DAY):
    return Plant("test", UTC, step, step, nodes, tuple(objectives), tuple(limits))


def years(count):
    return UTC.period(date(2001, 1, 1), date(2000 + count, 12, 31))


def seasonal_log_flow(time_grid):
    return np.log(50) + 0.8 * np.sin(2 * np.pi * UTC.day_of_year(time_grid[:-1]) / 365)


def two_rivers(count, step=DAY, persistence=0.8, correlation=0.6):
    """Log flows are a sine plus an AR(1) process with a standard deviation of 0.5."""
    time_grid = UTC.time_grid(years(count), step)
    covariance = [[1, correlation], [correlation, 1]]
    shocks = np.random.default_rng(1).multivariate_normal([0, 0], covariance, len(time_grid) - 1)
    anomalies = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)
    flows = np.exp(seasonal_log_flow(time_grid)[:, None] + 0.5 * anomalies)
    return {"river": Series(time_grid, flows[:, 0]), "side": Series(time_grid, flows[:, 1])}


def expected_next(par, stage, last_flows):
    """The mean flows in `stage`, given those [..., river] of the stage before, or NaN."""
    stage %= par.stages
    alpha, table = par.persistence[stage], par.quantiles[stage]
    x = alpha * SCORES[:, None, None] + np.sqrt(1 - alpha**2) * SCORES[:, None]
    given_score = MASSES @ at_scores(table, x)
    means = np.empty(np.shape(last_flows))
    for river, last in enumerate(par.quantiles[stage - 1]):
        # A dry river has one flow for many scores.
        levels, level = np.unique(last, return_inverse=True)
        given = np.bincount(level, MASSES * given_score[:, river]) / np.bincount(level, MASSES)
        means[..., river] = np.interp(last_flows[..., river], levels, given)
    return np.where(np.isnan(last_flows), table @ MASSES, means)
