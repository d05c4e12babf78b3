"""Caution, against a linear program and against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from basin.hydrology.forecast import Forecast
from basin.plant.caution import Caution
from basin.prices import USUAL
from basin.time.calendar import DAY
from controller.memory import Memory
from controller.scheduling.fallback import FALLBACK_CHAIN
from controller.scheduling.mpc.solver import Solver
from controller.snapshot import Reading, Snapshot
from controller.step import Controller
from planners.plan import Options
from planners.seasonal import make_plan
from planners.training import Training
from tests.controller.benches import FLOOD, RECORD, START, TRAIN, lake, priced_plan, release
from tests.controller.markets import water_value


@pytest.mark.parametrize("seed", range(20))
def test_it_is_rockafellar_and_uryasevs_cvar(seed):
    rng = np.random.default_rng(seed)
    count, caution = rng.integers(1, 9), Caution(rng.uniform(), rng.uniform(0.02, 0.9))
    probability, outcomes = rng.dirichlet(np.ones(count)), rng.normal(size=count).round(1)
    rows = np.column_stack([np.ones(count), -np.eye(count)])
    bounds = [(None, None), *[(0, None)] * count]
    cvar = -linprog([-1, *probability / caution.share], rows, outcomes, bounds=bounds).fun
    wanted = (1 - caution.weight) * probability @ outcomes + caution.weight * cvar
    assert caution.value(probability, outcomes) == pytest.approx(wanted)


def first_release(plant, plan, members, chain=FALLBACK_CHAIN):
    readings = {"lake/level": Reading(START, 118.0), "river": Reading(START, 1500.0)}
    snapshot = Snapshot(START, readings, {"river": Forecast(START, START, DAY, np.array(members))})
    decision = Controller(plant, plan, Solver(plant, plan.scales), chain).step(Memory(), snapshot)
    assert decision.memory.schedule.source == chain[0][0]
    return release(decision)


@pytest.mark.parametrize("weight", [0.3, 0.9])
def test_the_mpc_does_as_if_the_flood_were_as_likely_as_caution_makes_it(weight):
    """One member in five floods, and is the worst whatever is released."""
    calm, flood = [1500.0] * 3, [1500.0, 16000.0, 16000.0]
    plant = replace(lake(), objectives=(lake().objectives[0], replace(FLOOD, weight=300.0)))
    plant = replace(plant, control=replace(plant.control, members=100))
    plan = priced_plan(plant, 6e-4, 5e-4)
    wary = replace(plant, control=replace(plant.control, caution=Caution(weight, 0.2)))
    floods = round(25 * (0.2 * (1 - weight) + weight))
    found = first_release(wary, plan, [calm] * 4 + [flood])
    assert found > first_release(plant, plan, [calm] * 4 + [flood]) + 100
    as_if = first_release(plant, plan, [calm] * (25 - floods) + [flood] * floods)
    assert found == pytest.approx(as_if, rel=0.01)


def test_a_cautious_plan_fears_a_full_lake_in_the_flood_season():
    plant = replace(lake(), objectives=(lake().objectives[0], replace(FLOOD, threshold=3000.0)))
    plain, wary = (
        make_plan(Training(plant, RECORD, TRAIN), Options(points=31, classes=3, caution=weight))
        for weight in (0.0, 1.0)
    )
    assert wary.solution.convergence.reached
    wanted, was = (water_value(p.value, p, START + 20 * DAY, USUAL, 0.9) for p in (wary, plain))
    assert wanted < was - 0.05 * abs(was)
