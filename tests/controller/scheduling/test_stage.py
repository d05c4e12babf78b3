"""The MPC's optimum on the simulator, and its smoothing. See also `test_one_physics.py`."""

import numpy as np
import pytest

from basin.hydrology.scenarios import Scenarios
from basin.physics.model import Model
from basin.plant.curves import Table
from basin.time.calendar import HOUR
from controller.scheduling.mpc.problem import Problem
from controller.scheduling.mpc.solver import Solver
from controller.scheduling.mpc.stage import smooth
from tests.controller.benches import START, cascade

PLANT, STEPS = cascade(), 12


@pytest.fixture
def case(cascade_plan):
    model = Model.exact(PLANT, cascade_plan.scales)
    state = model.at_rest(np.array([165e6, 40e6]))
    state.in_transit[1:, :2] = [[1.5e6, 0.8e6], [0.4e6, 0.0], [2e6, 0.2e6]]
    state.anchors[:] = [39.5 if term.at.quantity == "level" else 50.0 for term in model.terms]
    when = model.conditions(START + 6 * HOUR * np.arange(STEPS + 1), np.empty((STEPS, 0)))
    return model, state, when, np.linspace(1500, 9000, STEPS)[:, None]


def test_no_nudge_to_the_optimum_gains_on_the_simulator(case, cascade_plan):
    """This takes in the tail, and the value of the water that is still in transit at the end."""
    model, state, when, rivers = case
    value, rivers, free = cascade_plan.value, rivers[None] / 4, np.full((STEPS, 5), np.nan)
    scenarios = Scenarios.equally_likely(rivers)
    problem = Problem(state, when, scenarios, free, value.surface, value.row[None])
    solved = Solver(PLANT, cascade_plan.scales)(problem)
    nudges = np.eye(STEPS * 5).reshape(-1, STEPS, 5)
    tried = np.concatenate([solved.flows, solved.flows + nudges, solved.flows - nudges])
    run = model.roll_out(state, when, np.repeat(rivers, len(tried), axis=0), tried)
    gains = run.reward + value.surface.value(value.row, model.fill(run.left))
    assert run.storage[0, 1:] == pytest.approx(solved.storage[0], rel=1e-4)
    assert gains[1:].max() - gains[0] < 0.01


def test_a_smoothed_table_leaves_its_straight_parts_alone_and_cuts_the_corner():
    table = Table((0.0, 10.0, 20.0), (0.0, 10.0, 40.0))
    values = [float(smooth(table, x, 0.0, 20.0)) for x in (5.0, 10.0, 15.0, 25.0)]
    assert values == pytest.approx([5, 11, 25, 55])
