"""What the controller relies on, whichever method made the plan."""

from datetime import date

import casadi as ca
import numpy as np
import pytest

from adapters.cli.plan_options import check_effort
from adapters.storage.planfile import load_plan, save_plan
from basin.errors import InputError
from basin.time.calendar import DAY
from controller.studies.backtest import Backtest
from planners.plan import Learning, Options
from planners.seasonal import METHODS, default_method, make_plan
from planners.training import Training
from tests.basin.builders import FULL, UTC, lake, plant, turbine, years
from tests.planners.monthly import PLANTS, RECORD

SITE = PLANTS["two-hydro"]
FILLS = np.random.default_rng(0).uniform(0.02, 0.98, (12, 2))
SMALL = {
    "policy-search": {"restarts": 1, "years": 256},
    "ad-rl": {"learning": Learning(last_exploration=0.1, rate=1.0)},
}


@pytest.fixture(scope="module", params=METHODS)
def plan(request):
    options = Options(method=request.param, **SMALL.get(request.param, {}))
    return make_plan(Training(SITE, RECORD, years(10)), options)


@pytest.fixture(params=[31, 200])
def coefficients(plan, request):
    time = years(10).end + request.param * DAY
    return plan.value.coefficients(time, plan.inflows.state(plan.inflows.usual(), time))[0]


def test_a_method_declares_whether_it_yields_a_policy(plan):
    assert METHODS[plan.method].yields_policy == (plan.solution.policy is not None)
    assert set(METHODS[plan.method].options) <= set(vars(Options()))


def test_the_gradient_matches_finite_differences(plan, coefficients):
    surface, nudges = plan.value.surface, 1e-6 * np.eye(2)
    span = np.ptp(surface.value(coefficients, FILLS))
    assert span > 0
    for fill in FILLS:
        up, down = (surface.value(coefficients, fill + sign * nudges) for sign in (1, -1))
        gradient = surface.gradient(coefficients, fill)
        assert gradient == pytest.approx((up - down) / 2e-6, abs=1e-5 * span)


def test_the_casadi_form_matches_the_numeric_one_at_the_bounds_too(plan, coefficients):
    surface = plan.value.surface
    c, x = ca.SX.sym("c", surface.size), ca.SX.sym("x", 2)
    form = surface.symbolic(c, x)
    function = ca.Function("value", [c, x], [form, ca.gradient(form, x)])
    slack = 1e-5 * np.ptp(surface.value(coefficients, FILLS))
    for fill in np.vstack([FILLS, [[0, 0], [0, 1], [1, 1]]]):
        value, gradient = (result.full().ravel() for result in function(coefficients, fill))
        assert value == pytest.approx(surface.value(coefficients, fill[None]), abs=slack)
        assert gradient == pytest.approx(surface.gradient(coefficients, fill), abs=slack)


def test_the_plan_file_reloads_to_the_same_decisions(plan, tmp_path):
    save_plan(plan, tmp_path / "saved.plan")
    site, reloaded = load_plan(tmp_path / "saved.plan", SITE)
    period, start = UTC.period(date(2020, 4, 1), date(2020, 9, 30)), np.full(2, 3 * FULL)
    sources = {"full": "mpc", "value": "value"} | (
        {"policy": "rule"} if plan.solution.policy else {}
    )
    for kind, source in sources.items():
        before = Backtest(SITE, plan, RECORD, period, start).run(kind)
        after = Backtest(site, reloaded, RECORD, period, start).run(kind)
        assert set(after.sources) == {source}
        assert after.setpoints.any()
        np.testing.assert_array_equal(after.setpoints, before.setpoints)


@pytest.mark.parametrize("method", ["sdp", "ssdp"])
def test_a_hopeless_grid_is_refused_with_the_method_to_use(method):
    lakes = (lake(turbine(100, f"r{i + 1}" if i < 9 else None), name=f"r{i}") for i in range(10))
    training = Training(plant(*lakes, step="month"), RECORD, years(10))
    instead = default_method(training.plant)
    with pytest.raises(InputError, match=f"{method} on 10 reservoir.* Use --method {instead}"):
        check_effort(training, Options(method=method))
    check_effort(training, Options(method=instead))
