"""Water usually sells for 2. In the coming week it sells for 10 on the last day."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from adapters.config import load
from adapters.config.loader import example_folder
from basin.errors import InputError
from basin.hydrology.scenarios import Scenarios
from basin.plant.goals import FromSeries, Objective, Place
from basin.plant.plant import Planning
from basin.time.calendar import DAY, Period
from basin.time.series import Series
from controller.studies.backtest import Backtest
from planners.dp.bellman import Convergence
from planners.plan import Options, Solution
from planners.seasonal import make_plan, plan_around
from planners.training import Training
from planners.value.neural import NeuralNetwork, NeuralValue
from planners.weekly import WeekAhead, has_weekly_layer, plan_week, week_time_grid
from tests.basin.builders import FULL, gate, lake, plant, years

SALES = Objective(
    "sales", "benefit", Place("flow", "lake", "gate"), "", 1 / DAY, FromSeries("price")
)
SITE = plant(lake(gate(600)), objectives=[SALES])
TIME_GRID = week_time_grid(SITE, years(1).end + 100 * DAY)


@pytest.fixture(
    scope="module",
    params=[
        Options("sdp", classes=3),
        Options("ssdp"),
        Options("sdp", points=21, classes=2, interpolation="spline"),
    ],
    ids=["classes", "traces", "drawn paths"],
)
def plan(request):
    time_grid = SITE.calendar.time_grid(years(1), DAY)
    river, price = (Series(time_grid, np.full(365, value)) for value in (20.0, 2.0))
    return make_plan(Training(SITE, {"river": river, "price": price}, years(1)), request.param)


def usual_state(plan):
    return plan.inflows.state(plan.inflows.usual(), TIME_GRID[0])


def water_value(plan, fill, forecast=None, last_day_available=1.0):
    """Of a m³/s for a day, at the start of the week."""
    prices, available = np.full((7, 1), 2.0), np.ones((7, 1))
    prices[-1], available[-1] = 10, last_day_available
    week = plan_week(
        SITE, plan, WeekAhead(TIME_GRID, prices, available, plan.inflows.usual(), forecast)
    )
    assert week.covering(TIME_GRID[-2])
    assert week.covering(TIME_GRID[-1]) is None
    value = week.covering(TIME_GRID[0])
    coefficients = value.coefficients(TIME_GRID[0], usual_state(plan))[0]
    return value.surface.gradient(coefficients, np.array([fill]))[0] / 1000


def test_water_is_worth_the_peak_price_until_there_is_enough_for_the_peak(plan):
    assert has_weekly_layer(SITE, plan)
    assert [water_value(plan, fill) for fill in (0.2, 0.8)] == pytest.approx([10, 2], rel=0.05)


def test_an_outage_at_the_peak_takes_that_value_away(plan):
    assert water_value(plan, 0.2, last_day_available=0.0) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("days", [3, 7])
def test_so_does_a_forecast_that_fills_the_reservoir_in_time(plan, days):
    flows = np.full((2, days, 1), 20.0)
    flows[:, 1, 0] = 550, 600
    assert water_value(plan, 0.2, Scenarios.equally_likely(flows)) == pytest.approx(2, rel=0.05)


def choosing(site, weekly_layer):
    return replace(site, planning=Planning("never", weekly_layer=weekly_layer))


def test_never_takes_the_weekly_layer_away(plan):
    assert not has_weekly_layer(choosing(SITE, "never"), plan)


def test_the_plant_file_chooses_and_weekly_steps_leave_nothing_to_choose(tmp_path):
    def loaded(example):
        path = shutil.copytree(example_folder(example), tmp_path / example) / "plant.toml"
        path.write_text(f'{path.read_text()}\n[planning]\nweekly_layer = "always"\n')
        return load(path).plant

    assert loaded("kennebec-a").planning.weekly_layer == "always"
    with pytest.raises(InputError, match=r"weekly_layer.*needs steps under a week"):
        loaded("four-sites")


@pytest.mark.parametrize("method", ["neuro-dp", "corridor"])
def test_always_lets_a_fitted_plan_save_its_water_for_a_price_that_is_known(method):
    """Water sells for 3 on six days and for 10 on the seventh. The plan knows only the usual 2."""
    time_grid = SITE.calendar.time_grid(years(2), DAY)
    prices = np.r_[np.full(400, 2.0), np.full(6, 3.0), 10.0, np.full(323, 2.0)]
    record = {"river": Series(time_grid, np.full(730, 20.0)), "price": Series(time_grid, prices)}
    plan = make_plan(Training(SITE, record, years(1)), Options(method))
    week = Period(time_grid[400], time_grid[407])

    def earned(weekly_layer):
        site = choosing(SITE, weekly_layer)
        site = replace(site, control=replace(site.control, horizon_s=DAY))
        assert has_weekly_layer(site, plan) == (weekly_layer == "always")
        run = Backtest(site, plan, record, week, np.array([0.3 * FULL])).run()
        return run.total(0, False) / DAY

    assert earned("auto") == pytest.approx(3 * (300 + 6 * 20) + 10 * 20, rel=0.02)
    assert earned("always") == pytest.approx(10 * (300 + 7 * 20), rel=0.02)


@pytest.mark.parametrize("count", [2, 6], ids=["on a grid", "on a scatter"])
def test_any_number_of_reservoirs_gets_a_weekly_water_value(count):
    """Only the first sells at the market. The others' water always sells for 1."""
    names = [f"other{i}" for i in range(1, count)]
    fixed = [Objective(n, "benefit", Place("flow", n, "gate"), "", 1 / DAY, 1.0) for n in names]
    others = (lake(gate(600), name=name) for name in names)
    site = plant(lake(gate(600)), *others, objectives=[SALES, *fixed])
    time_grid = site.calendar.time_grid(years(1), DAY)
    river, price = (Series(time_grid, np.full(365, value)) for value in (20.0, 2.0))
    training = Training(site, {"river": river, "price": price}, years(1))
    plane = np.r_[0.0, 2000.0, np.full(count - 1, 1000.0), np.zeros(2 + count)]
    days, table = np.array([0.0, 365.0]), np.array([plane, plane])
    seasonal = NeuralValue(NeuralNetwork(count, 1), days, table, site.calendar)
    plan = plan_around(Solution(seasonal, Convergence(0, 0.0)), "neuro-dp", training, Options())

    prices = np.array([2.0, 2, 2, 2, 2, 2, 10])[:, None]
    forecast = Scenarios.equally_likely(np.full((2, 3, 1), 20.0))
    ahead = WeekAhead(TIME_GRID, prices, np.ones((7, count)), plan.inflows.usual(), forecast)
    value = plan_week(site, plan, ahead).covering(TIME_GRID[0])
    coefficients = value.coefficients(TIME_GRID[0], usual_state(plan))[0]
    low, high = (
        value.surface.gradient(coefficients, np.r_[fill, np.full(count - 1, 0.5)]) / 1000
        for fill in (0.2, 0.8)
    )
    assert [low[0], high[0]] == pytest.approx([10, 2], abs=1.0)
    assert low[1:] == pytest.approx(1, abs=0.1)
