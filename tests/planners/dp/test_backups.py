"""One step of Bellman's recursion. Flows are in m³/s, and storages in m³/s for a day."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from basin.physics.model import Model
from basin.physics.terms import Scales
from basin.plant.goals import FromSeries, Limit, Objective, Place
from basin.plant.network import Point, RunOfRiver
from basin.time.calendar import DAY
from planners.dp.bellman import SearchBackup, Stages, successive_approximation, values_on
from planners.dp.deterministic import best_releases
from planners.dp.one_reservoir import ReservoirBackup, is_one_reservoir
from planners.dp.search import Search
from planners.dp.traces import Case, trace_stages
from planners.parallel import silent
from planners.value.spline import Spline
from tests.basin.builders import ENERGY, FULL, gate, lake, plant, turbine

GRID = Spline((101,), 1)
STORAGE = 1000 * GRID.grid[:, 0]
FLOOD = Objective("flood", "excess", Place("flow", "town"), "", 0.02, threshold=150.0)
SALES = Objective("sales", "benefit", Place("flow", "lake"), "", 1 / DAY, FromSeries("price"))
INFLOWS, PROBABILITY = np.array([20.0, 90, 400]), np.array([0.5, 0.4, 0.1])
LATER = 25_000 * (GRID.grid[:, 0] - 0.4 * GRID.grid[:, 0] ** 2)


def general_backup(search, stages):
    return SearchBackup(search, stages, GRID, GRID.grid, GRID.fit)


EITHER_BACKUP = pytest.mark.parametrize(
    "backup",
    [
        lambda search, stages: ReservoirBackup(search, len(STORAGE), stages, 400),
        general_backup,
    ],
    ids=["one reservoir", "general"],
)


def search_of(site):
    nodes = np.ones(len(site.nodes))
    scales = Scales(60 * nodes, 400 * nodes, 12 / DAY, 12 / DAY)
    return Search(Model.memoryless(site, scales), scales)


def days(search, prices):
    time_grid = DAY * np.arange(len(prices) + 1)
    return search.model.conditions(time_grid, np.array(prices, dtype=float)[:, None])


def uncertain_day(search):
    rivers = INFLOWS.reshape(1, 1, 3, 1)
    return Stages(days(search, [0]), rivers, PROBABILITY.reshape(1, 1, 3), np.ones((1, 1, 3, 1)))


@EITHER_BACKUP
@pytest.mark.parametrize("gate_m3s", [500, 0], ids=["gate", "only forced spill"])
def test_a_backup_matches_brute_force(backup, gate_m3s):
    outlets = turbine(100, "town"), gate(gate_m3s, "town")
    search = search_of(plant(lake(*outlets), Point("town"), objectives=[ENERGY, FLOOD]))

    before, asked = STORAGE[:, None, None], np.arange(0, 100.1 + gate_m3s, 0.5)[:, None]
    passed = np.minimum(asked, before + INFLOWS)
    after = np.minimum(before + INFLOWS - passed, 1000)
    energy = 24 * 9.81e-3 * 0.9 * (50 + (before + after) / 200) * np.minimum(passed, 100)
    flood = 0.02 * np.maximum(before + INFLOWS - after - 150, 0) ** 2
    best = ((energy - flood + np.interp(after, STORAGE, LATER)) @ PROBABILITY).max(axis=1)

    assert backup(search, uncertain_day(search))(0, LATER[None])[0] == pytest.approx(best, abs=3)


@pytest.mark.parametrize(
    "site",
    [
        plant(lake(turbine(), gate(), when_full="outlets", head_at="end")),
        plant(lake(turbine(), evaporation=0.02 / DAY)),
        plant(lake(turbine(), gate()), limits=[Limit("l", "min", Place("flow", "lake"), 13.0)]),
        plant(lake(turbine(), gate()), limits=[Limit("l", "max", Place("level", "lake"), 108.0)]),
        plant(lake(gate(300, "weir")), RunOfRiver("weir", 120.0, (turbine(70),))),
    ],
    ids=["opens when full", "evaporation", "least flow", "highest level", "run of river"],
)
def test_the_fast_backup_matches_the_general_one(site):
    search = search_of(site)
    stages = uncertain_day(search)
    backups = ReservoirBackup(search, len(STORAGE), stages, 400), general_backup(search, stages)
    fast, general = (backup(0, LATER[None])[0, 1:] for backup in backups)
    assert is_one_reservoir(search)
    assert fast == pytest.approx(general, rel=5e-3)


@EITHER_BACKUP
@pytest.mark.parametrize(("letter", "releases"), [("I", (100, 0)), ("M", (0, 0))])
def test_ssdp_chooses_by_all_traces_and_credits_along_its_own(backup, letter, releases):
    """Water sells for 3 now. Later it is worth 1 on one trace and 7 on the other: 4 on average."""
    search = search_of(plant(lake(gate(100)), objectives=[SALES]))
    flows, water_value = np.array([30.0, 10.0]), np.array([1.0, 7.0])
    sizes, prior = np.log([flows, flows]), np.full(2, 0.5)
    rng = np.random.default_rng(0)
    stages = trace_stages(days(search, [3]), flows[:, None, None], sizes, prior, Case(letter), rng)
    values = backup(search, stages)(0, water_value[:, None] * STORAGE)
    assert values[:, 50] == pytest.approx(
        3 * np.array(releases) + water_value * (500 + flows - releases)
    )


@EITHER_BACKUP
def test_a_periodic_problem_converges_to_its_known_values(backup):
    """Water sells for 1 and then for 5, so the lake is emptied on each second day."""
    search = search_of(plant(lake(gate(2000), full=FULL), objectives=[SALES]))
    search = Search(search.model, Scales(np.array([500.0]), np.array([1000.0]), 1 / DAY, 5 / DAY))
    ones = np.ones((2, 1, 1, 1))
    stages = Stages(days(search, [1, 5]), 200 * ones, ones[..., 0], ones)
    first = np.zeros((1, len(STORAGE)))
    values, convergence = successive_approximation(backup(search, stages), 2, first, silent)
    expected = 5 * np.minimum(STORAGE, 800) + np.maximum(STORAGE - 800, 0)
    assert convergence.reached
    assert values[0, 0] - values[0, 0, 0] == pytest.approx(expected, abs=8)


def test_a_guess_that_asks_for_more_than_any_sample_holds_is_not_kept():
    """A sweep that ended in nothing empties the lake. In the next, water is worth keeping."""
    outlets = gate(2000), gate(1, "town", "seep")  # a search of one route takes no guess
    search = search_of(plant(lake(*outlets), Point("town"), objectives=[SALES]))
    stages = replace(uncertain_day(search), when=days(search, [1]))
    realisations, low = stages.realisations(0, 5 * STORAGE[None]), GRID.grid[:30]
    everything = np.tile([2000.0, 1.0], (len(low), 1))
    values, releases = values_on(search, GRID, low, stages.when, realisations, everything)
    assert releases == pytest.approx(0, abs=1)
    assert values[0] == pytest.approx(5 * (STORAGE[:30] + INFLOWS @ PROBABILITY), abs=5)


def test_foresight_matches_a_linear_program():
    rng = np.random.default_rng(0)
    prices, inflows = rng.uniform(1, 9, 40), rng.uniform(0, 290, 40)
    search = search_of(plant(lake(gate(300)), objectives=[SALES]))
    when, start, terminal = days(search, prices), np.array([FULL / 2]), (GRID, 4 * STORAGE)
    releases = best_releases(search, when, inflows[:, None], start, terminal, silent)
    model = search.model
    run = model.roll_out(model.at_rest(start), when, inflows[None, :, None], releases)

    so_far, water = np.tri(40), 500 + np.cumsum(inflows)
    limits = np.vstack([so_far, -so_far]), np.concatenate([water, 1000 - water])
    optimum = 4 * water[-1] - linprog(4 - prices, *limits, bounds=(0, 300)).fun
    assert run.reward[0] + 4 * run.left[0, 0] / DAY == pytest.approx(optimum, rel=1e-3)
