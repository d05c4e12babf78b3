"""Corridor DP and neuro-DP, against a fine grid and a published optimum."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from basin.errors import InputError
from basin.physics.model import Model
from basin.physics.terms import Scales
from basin.plant.goals import FromSeries, Limit, Objective, Place, Rank
from basin.plant.network import Reach
from basin.plant.plant import Plant
from basin.time.calendar import DAY, Period
from basin.time.series import Series, tabulate
from controller.studies.backtest import Backtest
from planners.dp.bellman import Stages
from planners.dp.fitted import FittedBackup, Multistage, forward_pass, periodic_problem, refined
from planners.dp.search import Search
from planners.methods import corridor, neuro_dp
from planners.parallel import silent
from planners.plan import Options
from planners.seasonal import make_plan
from planners.training import Training
from planners.value.neural import NeuralNetwork
from planners.value.spline import Spline
from tests.basin.builders import FULL, UTC, lake, plant, turbine, two_rivers, years
from tests.controller.scheduling.test_mpc import benefit, tank

RECORD = two_rivers(40, "month", persistence=0.4)
TIME_GRID = RECORD["river"].time_grid
RECORD["price"] = Series(
    TIME_GRID, 50 - 25 * np.sin(2 * np.pi * UTC.day_of_year(TIME_GRID[:-1]) / 365)
)
UNSEEN = Period(years(25).end, years(40).end)
REVENUE = Objective("revenue", "revenue", Place("power"), "$", rate=FromSeries("price"))
RESERVOIRS = {
    1: (lake(turbine(120), full=8 * FULL),),
    2: (
        lake(turbine(120, "low"), name="top", full=8 * FULL),
        lake(turbine(220), name="low", river="side", full=5 * FULL),
    ),
}


def training(count):
    return Training(
        plant(*RESERVOIRS[count], objectives=[REVENUE], step="month"), RECORD, years(25)
    )


@cache
def earned(count, **options):
    site, plan = training(count).plant, make_plan(training(count), Options(**options))
    assert plan.solution.convergence.reached
    start = np.array([reservoir.usable_m3 / 2 for reservoir in site.reservoirs])
    return Backtest(site, plan, RECORD, UNSEEN, start).run("value").score


def fine_grid(count):
    return earned(count, method="sdp", points={1: 81, 2: 21}[count])


@pytest.mark.parametrize("count", RESERVOIRS)
def test_storage_matters_to_these_plants(count):
    """Full lakes that pass their inflows have the most head, and still earn much less."""
    search, time_grid = training(count).search, UTC.time_grid(UNSEEN, "month")
    model, rivers = search.model, tabulate(RECORD, search.model.plant.rivers, time_grid)
    when = model.conditions(time_grid, tabulate(RECORD, model.plant.drivers, time_grid))
    full, asked = model.at_rest(model.usable), search.passing(rivers)
    passed = model.roll_out(full, when, rivers[None], asked, by_route=True).reward[0] / len(rivers)
    assert 0.5 < passed / fine_grid(count) < 0.85


@pytest.mark.parametrize("count", RESERVOIRS)
@pytest.mark.parametrize("method", ["corridor", "neuro-dp"])
def test_it_earns_what_a_fine_grid_does_on_unseen_inflows(method, count):
    assert earned(count, method=method) > 0.98 * fine_grid(count)


@pytest.mark.parametrize("growth", [30.0, np.nan])
def test_a_fit_that_feeds_on_its_own_errors_is_reported(growth):
    problem, line = periodic_problem(training(1), seed=0), Spline((5,), 1)
    fills = np.tile(line.grid, (len(problem.stages) + 1, 1, 1))
    backup = FittedBackup(problem, line, fills, lambda _t, values: growth * values)
    with pytest.raises(InputError, match=r"diverged in sweep \d.*--samples"):
        backup.solve(silent)


def test_a_later_pass_that_diverges_or_earns_less_is_dropped():
    problem = periodic_problem(training(1), seed=0)
    sound = corridor.learn(problem, Options(), silent)

    def diverge(*_):
        raise InputError("diverged")

    assert refined(problem, sound, diverge, seed=0) is sound
    assert refined(problem, sound, lambda *_: replace(sound, table=0 * sound.table), 0) is sound


def test_a_corridor_is_even_however_crowded_its_visits_are():
    visits = np.r_[np.full(90, 0.3), np.linspace(0.3, 0.7, 10)][:, None]
    centres = np.sort(corridor.even_corridor(visits, 12, 0.1, np.random.default_rng(0))[:, 0])
    assert 0.2 <= centres[0] < 0.25
    assert 0.7 < centres[-1] <= 0.8
    assert np.diff(centres).max() < 3 * np.diff(centres).min()


def test_a_network_ignores_values_that_it_is_told_not_to_trust():
    network, fills = NeuralNetwork(1, 5), np.linspace(0, 1, 80)[:, None]
    true, spoilt = np.sin(3 * fills[:, 0]), np.arange(80) % 7 == 3
    start = network.untrained(np.random.default_rng(0))
    weights = network.fit(fills, true - 50 * spoilt, start, 50, weights=1.0 - spoilt)[0]
    assert network.value(weights, fills) == pytest.approx(true, abs=0.01)


def textbook(path):
    """A period is a day, and a unit of water is what 1 m³/s brings in it."""
    book = json.loads(path.read_text())
    nodes, limits, series = [], [], {}
    for entry in book["reservoirs"]:
        name, to = str(entry["id"]), entry["releases_into"]
        full = max(entry["storage_max_end_of_period"]) * DAY
        nodes.append(tank(name, full, entry["release_max"], Reach(to and str(to))))
        end = f"{name}-end"
        limits.append(Limit(end, "min", Place("storage", name), FromSeries(end), Rank.MONEY))
        series[end] = np.r_[np.zeros(book["periods"] - 1), entry["storage_final"] * DAY]
        series |= {name: entry["benefit"], f"{name}-inflow": entry["inflow"]}
    goals = tuple(benefit(node.name) for node in nodes)
    site = Plant("textbook", UTC, DAY, DAY, tuple(nodes), goals, tuple(limits))
    scales = Scales(np.array([2.0, 3, 3, 5]), np.full(4, 8.0), 4.0, 10.0)
    model = Model.memoryless(site, scales)
    rivers, drivers = (np.array([series[n] for n in ns]).T for ns in (site.rivers, site.drivers))
    when = model.conditions(DAY * np.arange(len(rivers) + 1.0), drivers)
    certain = np.ones((len(rivers), 1, 1))
    stages = Stages(when, rivers[:, None, None], certain, certain[..., None])
    start = np.array([entry["storage_initial"] for entry in book["reservoirs"]]) * DAY
    return Multistage(Search(model, scales), stages, start)


def followed(problem, fitted):
    """The benefit, and how far the end storages fall short."""
    model, stages = problem.search.model, problem.stages
    releases = forward_pass(problem, fitted, seed=0).releases[:, 0]
    start, rivers = model.at_rest(problem.start), stages.rivers[None, :, 0, 0]
    raw = model.roll_out(start, stages.when, rivers, releases, by_route=True).raw[0]
    return (raw[:, :4] * stages.when.rate[:, :4]).sum() / DAY, raw[:, 4:].max() / DAY


@pytest.mark.parametrize("method", [corridor, neuro_dp], ids=["corridor", "neuro-dp"])
def test_it_comes_close_to_the_textbook_optimum(shared, method):
    problem = textbook(shared / "data" / "textbook" / "four_reservoir.json")
    gained, short = followed(problem, method.learn(problem, Options(), silent))
    assert 0.99 * 401.3 < gained < 401.31
    assert short < 1e-3
