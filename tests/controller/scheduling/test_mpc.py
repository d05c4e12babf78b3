import json
from dataclasses import replace

import casadi
import numpy as np
import pytest
from scipy.optimize import linprog

from basin.hydrology.scenarios import Scenarios
from basin.physics.model import Model
from basin.physics.terms import Scales
from basin.plant.curves import Table, constant
from basin.plant.goals import FromSeries, Limit, Objective, Place
from basin.plant.network import Outlet, Reach, Reservoir
from basin.plant.plant import Plant
from basin.time.calendar import DAY
from controller.scheduling.mpc.problem import NoSolution, Problem
from controller.scheduling.mpc.solver import Solver
from planners.value.spline import Spline
from tests.controller.benches import SPILLWAY, START, TURBINES, UTC, lake, stored_at


def posed(plant, scales, storage, rivers, water_value, drivers=None):
    """A problem in daily steps, where each m³ that is left has a fixed `water_value`."""
    model, rivers = Model.exact(plant, scales), np.array(rivers, dtype=float)
    steps, plane = rivers.shape[1], Spline((2,) * len(storage), 1)
    drivers = np.empty((steps, 0)) if drivers is None else np.array(drivers, dtype=float)
    when = model.conditions(START + DAY * np.arange(steps + 1), drivers)
    terminal = np.tile(plane.grid @ (water_value * model.usable), (len(rivers), 1))
    free, scenarios = np.full((steps, len(plant.outlets)), np.nan), Scenarios.equally_likely(rivers)
    return Problem(model.at_rest(storage), when, scenarios, free, plane, terminal)


def tank(name, full_m3, capacity_m3s, reach):
    curve, outlet = Table((0.0, full_m3), (0.0, 1.0)), Outlet("out", constant(capacity_m3s), reach)
    return Reservoir(name, curve, 0.0, full_m3, (outlet,), ((f"{name}-inflow", 1.0),), reach)


def benefit(name):
    return Objective(name, "benefit", Place("flow", name, "out"), "", rate=FromSeries(name))


@pytest.mark.parametrize("is_warm", [False, True])
def test_it_matches_a_linear_program_on_two_lakes_a_day_apart(is_warm):
    rng, days = np.random.default_rng(0), 10
    inflow, price = rng.uniform(0.5, 2, (days, 2)), rng.uniform(1, 3, (days, 2))
    nodes = (tank("a", 6 * DAY, 3, Reach("b", DAY, 0.1)), tank("b", 4 * DAY, 5, Reach()))
    plant = Plant("pair", UTC, DAY, DAY, nodes, (benefit("a"), benefit("b")))
    scales, water_value = Scales(np.ones(2), np.full(2, 4.0), 2.0, 6.0), np.array([3.7, 2.0])
    problem = posed(plant, scales, np.array([3, 2]) * DAY, [inflow], water_value, price)
    solver = Solver(plant, scales)
    other = solver(
        posed(plant, scales, np.array([1, 3]) * DAY, [inflow[::-1]], water_value, price[::-1])
    )
    solved = solver(replace(problem, warm=other.iterate if is_warm else None))
    assert (solved.iterations <= 2) == is_warm  # so SQP gave it

    total, zero = np.tri(days), np.zeros((days, days))
    drawn = np.block([[total, zero], [-0.9 * np.tri(days, k=-1), total]])
    uncontrolled = (np.array([3, 2]) + inflow.cumsum(axis=0)).T.ravel()
    gains = (price - [3.7 - 0.9 * 2.0, 2.0]).T.ravel()
    limits = np.concatenate([uncontrolled, np.repeat([6, 4], days) - uncontrolled])
    bounds = [(0, 3)] * days + [(0, 5)] * days
    best = linprog(-gains, np.vstack([drawn, -drawn]), limits, bounds=bounds)
    assert solved.flows[0].T.ravel() == pytest.approx(best.x, abs=2e-3)


@pytest.mark.parametrize("name", ["four_reservoir", "four_reservoir_continuous"])
def test_it_finds_the_textbook_optimum(shared, name):
    """A period is a day, and a unit of water is what 1 m³/s brings in it."""
    book = json.loads((shared / "data" / "textbook" / f"{name}.json").read_text())
    nodes, limits, series = [], [], {}
    for entry in book["reservoirs"]:
        lake_name, to, most = (
            str(entry["id"]),
            entry["releases_into"],
            entry["storage_max_end_of_period"],
        )
        nodes.append(tank(lake_name, max(most) * DAY, entry["release_max"], Reach(to and str(to))))
        least = [entry["storage_min"]] * (len(most) - 1) + [entry["storage_final"]]
        most = [*most[:-1], entry["storage_final"]]
        for kind, values in (("min", least), ("max", most)):
            key = f"{lake_name}-{kind}"
            limits.append(Limit(key, kind, Place("storage", lake_name), FromSeries(key)))
            series[key] = np.array(values) * DAY
        limits.append(Limit("least", "min", Place("flow", lake_name), entry["release_min"]))
        series |= {lake_name: entry["benefit"], f"{lake_name}-inflow": entry["inflow"]}
    goals = tuple(benefit(node.name) for node in nodes)
    plant = Plant(name, UTC, DAY, DAY, tuple(nodes), goals, tuple(limits))
    scales = Scales(np.array([2.0, 3, 3, 5]), np.full(4, 8.0), 4.0, 10.0)
    start = np.array([entry["storage_initial"] for entry in book["reservoirs"]]) * DAY
    rivers, drivers = (np.array([series[n] for n in ns]).T for ns in (plant.rivers, plant.drivers))
    problem = posed(plant, scales, start, [rivers], 0.0, drivers)
    flows = Solver(plant, scales)(problem).flows

    run = Model.exact(plant).roll_out(problem.state, problem.when, rivers[None], flows)
    gained = (run.raw[0, :, :4] * problem.when.rate[:, :4]).sum() / DAY
    assert gained == pytest.approx(book["optimum"], rel=1e-4)
    assert run.raw[0, :, 4:].max() < 1e-4 * DAY


def test_it_is_built_once(plan, monkeypatch):
    built, nlpsol = [], casadi.nlpsol
    monkeypatch.setattr(casadi, "nlpsol", lambda *given: built.append(given) or nlpsol(*given))
    solver, firsts = Solver(lake(), plan.scales), []
    for level, inflow, water_value in [(100, 500, 1e-4), (110, 900, 9e-4), (95, 2000, 1e-4)]:
        problem = posed(lake(), plan.scales, stored_at(level), [[[inflow]] * 5], water_value)
        firsts.append(solver(problem).flows[0, 0, 0])
    assert firsts == pytest.approx([2400, 0, 2400], abs=1)
    assert len(built) == 1


def test_members_share_the_first_decision_and_then_part(plan):
    dry, wet = [[1000]] * 4, [[1000], [9000], [9000], [9000]]
    solver = Solver(lake(), plan.scales)
    together, if_dry, if_wet = (
        solver(posed(lake(), plan.scales, stored_at(119.5), members, 3e-4)).flows.sum(axis=2)
        for members in ([dry, wet], [dry], [wet])
    )
    assert together[0, 0] == together[1, 0]
    assert if_dry[0, 0] + 100 < together[0, 0] <= if_wet[0, 0] + 1
    assert together[1, 1] > together[0, 1] + 1000


def test_a_negative_price_sends_water_through_the_gates(plan):
    revenue = Objective("revenue", "revenue", Place("power"), "$", rate=FromSeries("price"))
    plant = replace(lake(), objectives=(revenue,))
    scales = replace(plan.scales, water_value=0.01, steepest=0.02)
    problem = posed(plant, scales, stored_at(120), [[[2400]] * 3], 0.005, [[40], [-20], [40]])
    flows = Solver(plant, scales)(problem).flows[0]
    assert flows == pytest.approx(np.array([[2400, 0], [0, 2400], [2400, 0]]), abs=5)


@pytest.mark.parametrize(
    "plant",
    [
        lake(outlets=(replace(SPILLWAY, capacity=Table((110.0, 120.0), (0.0, 90_000.0))),)),
        lake(outlets=(TURBINES, replace(SPILLWAY, capacity=constant(9e4))), capacity=constant(3e3)),
    ],
    ids=["weir still dry", "joint capacity"],
)
def test_a_flood_beyond_the_outlets_spills_and_is_not_infeasible(plan, plant):
    problem = posed(plant, plan.scales, stored_at(109), [[[40_000]]], 2e-4)
    assert Solver(plant, plan.scales)(problem).storage[0, 0] == pytest.approx(stored_at(120))


def test_an_input_that_is_not_finite_never_reaches_the_solver(plan):
    with pytest.raises(NoSolution, match="not all finite"):
        Solver(lake(), plan.scales)(posed(lake(), plan.scales, stored_at(99), [[[np.nan]]], 1e-4))
