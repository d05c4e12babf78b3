from dataclasses import replace

import numpy as np
import pytest

from adapters.config import example_folder, load
from adapters.config.options import parse_period
from adapters.storage.planfile import read_plan, save_plan
from basin.errors import InputError
from controller.forecasting.hydrologic_state import updated_belief
from controller.studies.backtest import Backtest
from planners.methods.policy_search.method import BlockSearch, prepare
from planners.methods.policy_search.policy import rule_lines
from planners.parallel import silent
from planners.plan import Options
from planners.seasonal import make_plan
from planners.training import Training

OPTIONS = Options("policy-search", restarts=1, years=250)


@pytest.fixture(scope="module")
def site():
    return load(example_folder("four-sites") / "plant.toml")


@pytest.fixture(scope="module")
def training(site):
    return Training(site.plant, site.record(), years(site, 1917, 1970))


@pytest.fixture(scope="module")
def plan(training):
    return make_plan(training, OPTIONS)


def years(site, first, last):
    return parse_period(f"{first}-01-01..{last}-12-31", site.plant.calendar, "")


def backtest(site, plan, kind, last=1975, record=None):
    """From 1972. In the autumn before, a flood fills the lakes and outruns the turbines."""
    period = years(site, 1972, last)
    return Backtest(
        site.plant, plan, record or site.record(), period, site.start(period.start)
    ).run(kind)


def test_the_search_climbs_a_narrow_ridge_and_leaves_other_parameters_alone():
    top = np.array([0.8, -0.5, 1.5, 0.0])

    def reward(theta):
        off = theta - top
        return -(off[:3] @ off[:3]) - 5 * (off[0] - off[1]) ** 2

    search = BlockSearch(reward, 1e-9, np.random.default_rng(0))
    best, theta = search(np.zeros(4), [np.array([0, 1]), np.array([2])])
    assert theta == pytest.approx(top, abs=0.02)
    assert theta[3] == 0
    assert best == reward(theta)


@pytest.mark.parametrize(("predicts", "count"), [(False, 16), (True, 22)])
def test_the_example_has_as_many_parameters_as_the_paper(training, predicts, count):
    _, blank, _ = prepare(training, replace(OPTIONS, predicts=predicts), silent)
    assert blank.used.sum() * len(blank.parameters) == count
    assert (np.flatnonzero(blank.structure.season) + 1).tolist() == [41, 42, 43]
    assert (np.flatnonzero(blank.structure.holds[:, 2] >= 0) + 1).tolist() == [44, 45]


def test_a_release_is_a_truncated_sum_and_then_holds_steady(site, plan):
    policy = plan.solution.policy
    parameters = np.zeros_like(policy.parameters)
    parameters[0] = [[0.1, 0.5, -0.2, 0, 0], [2, 0, 0, 0, 0], [-1, 0, 0, 0, 0]]
    policy = replace(policy, parameters=parameters)
    storage, flow = np.array([2300e6, 1900e6, 1100e6]), np.array([500.0])
    anchors = np.full(policy.structure.holds.max() + 1, 300.0)

    expected = [385 * (0.1 + 0.5 * 0.5 - 0.2 * 500 / 1700), 465, 0, 0]
    assert policy.releases(10, storage, flow, flow, anchors, 4) == pytest.approx(expected)
    assert policy.releases(43, storage, flow, flow, anchors, 4)[2] == pytest.approx(
        300 - 0.08 * 500
    )
    assert "38.5 + 192.5 × storage − 77 × storage downstream" in "".join(
        rule_lines(site.plant, policy)
    )


def test_the_policy_beats_the_guide_curve_on_unseen_years_and_reloads(site, plan, tmp_path):
    save_plan(plan, tmp_path / "found.plan")
    found, again = (
        backtest(site, one, "policy") for one in (plan, read_plan(tmp_path / "found.plan"))
    )
    assert np.array_equal(found.setpoints, again.setpoints)
    assert found.total(0, True) > backtest(site, plan, "rule").total(0, True)
    assert not found.broken()["steady-flow"][0].any()


def test_its_value_drives_the_mpc_which_keeps_the_steady_flow(site, plan):
    full, alone = (backtest(site, plan, kind, 1972) for kind in ("full", "policy"))
    assert set(full.sources) == {"mpc"}
    assert full.total(0, True) > 0.97 * alone.total(0, True)
    assert not full.broken()["steady-flow"][0].any()


def test_the_policy_does_not_see_the_week_that_it_decides(site, plan):
    basin, start = site.record()["basin"], years(site, 1972, 1972).start
    changed = np.searchsorted(basin.time_grid, start) + 20
    wetter = replace(
        basin, values=np.where(np.arange(len(basin.values)) >= changed, 1.5, 1) * basin.values
    )
    usual, other = (
        backtest(site, plan, "policy", 1972, {"basin": s}).setpoints for s in (basin, wetter)
    )
    assert np.array_equal(usual[:21], other[:21])
    assert not np.array_equal(usual[21], other[21])


def test_online_filtering_gives_the_predictions_that_the_policy_was_trained_on(site, plan):
    time_grid = site.plant.calendar.time_grid(years(site, 1971, 1971), "week")
    flows, psr = site.record()["basin"].means(time_grid)[:, None], plan.solution.predictor
    belief = updated_belief(plan, None, None, time_grid[0], np.array([np.nan]))
    for week in range(30):
        belief = updated_belief(plan, belief, time_grid[week], time_grid[week + 1], flows[week])
    online = psr.probabilities(belief.state, 30) @ psr.flows[30]
    assert online == pytest.approx(psr.predictions(flows[None])[0, 30], rel=1e-6)


def test_a_plan_with_no_policy_cannot_be_followed_as_one(site, plan):
    bare = replace(plan, method="sdp", solution=replace(plan.solution, policy=None))
    with pytest.raises(InputError, match="has no policy"):
        backtest(site, bare, "policy")
