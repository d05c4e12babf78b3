from dataclasses import replace

import numpy as np
import pytest

from basin.hydrology.forecast import Forecast
from basin.time.calendar import DAY, HOUR
from controller.memory import Memory
from controller.scheduling.mpc.problem import NoSolution
from controller.scheduling.mpc.solver import Solver
from controller.snapshot import Reading, Snapshot
from controller.step import Controller
from tests.controller.benches import START, Loop, alarm_names, lake, release, stored_at

PLANT = lake()
FORECAST = {"river": Forecast(START, START, DAY, np.full((1, 6), 1500.0))}


@pytest.fixture(scope="module")
def solver(plan):
    return Solver(PLANT, plan.scales)


def failing(problem):
    raise NoSolution("it ran out of time")


def crashing(problem):
    raise MemoryError


def dumping(solver, problem):
    """Feasible and true to the physics, but it floods the town for nothing."""
    fixed = problem.fixed.copy()
    fixed[0] = 2400, 15_000
    return solver(replace(problem, fixed=fixed))


def without_value(plan):
    value = replace(plan.value, row=plan.value.row * np.nan)
    return replace(plan, solution=replace(plan.solution, value=value))


@pytest.mark.parametrize(
    ("solve", "cause"),
    [
        (lambda _, problem: failing(problem), "ran out of time"),
        (lambda _, problem: crashing(problem), "MemoryError"),
        (lambda s, p: replace(s(p), flows=s(p).flows * np.nan), "not finite"),
        (lambda s, p: replace(s(p), flows=s(p).flows + 3000), "off when its plan was simulated"),
        (dumping, "did worse than"),
    ],
    ids=["fails", "crashes", "NaN", "lies", "nonsense"],
)
def test_a_bad_solver_is_caught_and_the_plan_alone_decides(plan, solver, solve, cause):
    loop = Loop(PLANT, plan, stored_at(115), solve=lambda problem: solve(solver, problem))
    decision = loop.tick(forecasts=FORECAST)
    (alarm,), (answer,) = decision.alarms, decision.answers
    assert (answer.source, alarm.name) == ("value", "fallback.mpc") and cause in alarm.message
    assert answer.outlets == pytest.approx({"turbines": 2400, "spillway": 0}, abs=1)


def test_a_poor_optimum_from_a_warm_start_is_solved_afresh(plan, solver):
    def solve(problem):
        return dumping(solver, problem) if problem.warm else solver(problem)

    decision = Loop(PLANT, plan, stored_at(115), solve=solve).run(2, forecasts=FORECAST)[-1]
    assert decision.answers[0].source == "mpc"
    assert release(decision) == pytest.approx(2400, abs=1)


def test_without_a_value_of_water_the_guide_curve_is_followed(plan, solver):
    decision = Loop(PLANT, without_value(plan), stored_at(105), solve=solver).tick()
    assert decision.answers[0].source == "rule"
    assert alarm_names(decision) == {"fallback.mpc", "fallback.value"}
    assert release(decision) == pytest.approx(1500)


def test_a_failed_week_does_not_take_the_guide_curve_down_with_it(plan, solver):
    class Broken:
        covering = staticmethod(failing)

    snapshot = Snapshot(START, {"lake/level": Reading(START, 105.0)})
    decision = Controller(PLANT, plan, solver).step(Memory(), snapshot, lambda due: Broken())
    assert decision.answers[0].source == "rule"


def test_with_nothing_left_the_plants_own_release_is_held(plan, solver):
    """The last schedule was only advice, so holding that would be a jump."""
    loop = Loop(PLANT, plan, stored_at(115), solve=solver)
    loop.gates[0] = 700.0
    loop.run(2, mode="advisory")
    ruined = replace(without_value(plan), guide=plan.guide * np.nan)
    loop.controller = Controller(PLANT, ruined, solver)
    for decision in loop.run(3):
        assert (decision.answers[0].source, release(decision)) == ("hold", pytest.approx(700))
        assert alarm_names(decision) == {"fallback.mpc", "fallback.value", "fallback.rule"}


def test_recovery_is_automatic_and_without_a_jump(plan):
    plant = lake(step=HOUR, tick=600.0)
    loop = Loop(plant, without_value(plan), stored_at(103))
    by_rule = release(loop.run(2)[-1])
    loop.controller = Controller(plant, plan, Solver(plant, plan.scales))
    decisions = loop.run(4)
    assert not decisions[0].alarms and decisions[0].answers[0].source == "mpc"
    assert [release(d) for d in decisions] == pytest.approx(np.linspace(by_rule, 0, 4), abs=1)
    assert by_rule > 500
