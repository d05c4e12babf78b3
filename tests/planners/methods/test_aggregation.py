from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from basin.physics.batch import batch_at
from basin.plant.goals import Objective, Place
from basin.plant.network import Reach, RunOfRiver
from basin.time.series import tabulate
from controller.studies.backtest import Backtest
from planners.methods.aggregation.agents import aggregation_weights
from planners.plan import Learning, Options
from planners.policy.simulation import SamplePaths
from planners.seasonal import make_plan
from planners.training import Training
from tests.basin.builders import ENERGY, FULL, gate, lake, plant, turbine
from tests.planners.monthly import RECORD, TRAINED, TRAININGS, UNSEEN

AGGREGATING = ("ad-rl", "ad-dp", "mam-dp")
UNTUNED = Learning(last_exploration=0.1, rate=1.0)
BRANCHED = plant(
    lake(turbine(60, "weir"), gate(60, Reach("east", loss=0.2)), name="top", full=6 * FULL),
    RunOfRiver("weir", 80.0, (turbine(70, "west"),)),
    lake(turbine(110), name="west", river="side", full=3 * FULL),
    lake(gate(60), name="east", river=None, full=2 * FULL),
    objectives=[
        ENERGY,
        Objective("fields", "deficit", Place("flow", "east"), "", weight=3.0, threshold=15.0),
    ],
    step="month",
)


def unseen(training):
    model, time_grid = training.search.model, training.plant.calendar.time_grid(UNSEEN, "month")
    return model, time_grid, tabulate(RECORD, training.plant.rivers, time_grid)


def following(training, rule):
    """The mean reward of a month, from half full."""
    model, _, flows = unseen(training)
    batch, flows = batch_at(model, (model.empty + model.usable / 2)[:, None]), flows[:, :, None]
    rule.follow(
        SamplePaths(model, training.conditions(training.year), flows, flows), batch, 0, len(flows)
    )
    return batch.reward[0] / len(flows)


def passing(training):
    """The same, if each month's inflow is passed on as it comes."""
    model, time_grid, flows = unseen(training)
    start = model.at_rest(model.empty + model.usable / 2)
    when, asked = model.conditions(time_grid, flows[:, :0]), training.search.passing(flows)
    return model.roll_out(start, when, flows[None], asked[None], True).reward[0] / len(flows)


def controlled(training, plan):
    start = training.search.model.empty + training.search.model.usable / 2
    return Backtest(training.plant, plan, RECORD, UNSEEN, start).run("value").score


@cache
def fine_sdp(case):
    training = TRAININGS[case]
    points = 81 if len(training.plant.reservoirs) == 1 else 17
    return controlled(training, make_plan(training, Options(method="sdp", points=points)))


@pytest.mark.parametrize("case", TRAININGS)
def test_storage_matters_in_these_cases(case):
    assert passing(TRAININGS[case]) < 0.93 * fine_sdp(case)


@pytest.mark.parametrize("case", TRAININGS)
@pytest.mark.parametrize("method", ["ad-dp", "mam-dp"])
def test_the_policy_is_within_two_per_cent_of_fine_sdp_on_unseen_years(method, case):
    plan = make_plan(TRAININGS[case], Options(method=method))
    assert following(TRAININGS[case], plan.solution.policy) > 0.98 * fine_sdp(case)


@pytest.mark.parametrize("case", TRAININGS)
def test_so_is_ad_rl_when_steered_by_its_value_and_its_own_tables_come_near(case):
    training = TRAININGS[case]
    plan = make_plan(training, Options(method="ad-rl"))
    by_value, by_tables = controlled(training, plan), following(training, plan.solution.policy)
    assert by_value > 0.98 * fine_sdp(case)
    assert by_tables > 0.96 * fine_sdp(case)


@pytest.mark.parametrize(
    "change",
    [
        {"choice": "greedy"},
        {"choice": "softmax"},
        {"admissible": "pessimistic"},
        {"reward": "actual"},
    ],
    ids=str,
)
def test_every_way_of_learning_beats_passing_the_inflow(change):
    training = TRAININGS["two-canal"]
    plan = make_plan(training, Options(method="ad-rl", learning=replace(UNTUNED, **change)))
    assert following(training, plan.solution.policy) > 1.1 * passing(training)


@pytest.mark.parametrize("method", AGGREGATING)
def test_a_branched_plant_with_a_weir_a_loss_and_a_demand_is_planned(method):
    training = Training(BRANCHED, RECORD, TRAINED)
    plan = make_plan(training, Options(method=method, learning=UNTUNED, points=3))
    assert following(training, plan.solution.policy) > passing(training)


def test_a_side_branch_counts_as_upstream():
    model = Training(BRANCHED, RECORD, TRAINED).search.model
    top, west, _ = aggregation_weights(model)
    assert top == pytest.approx(np.array([[0, 0, 0], [1, 0, 0], [0, 3 / 5, 2 / 5]]))
    assert west == pytest.approx(np.array([[6 / 8, 0, 2 / 8], [0, 1, 0], [0, 0, 0]]))
