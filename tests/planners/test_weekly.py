"""Water usually sells for 2. In the coming week it sells for 10 on the last day."""

import numpy as np
import pytest

from basin.hydrology.scenarios import Scenarios
from basin.plant.goals import FromSeries, Objective, Place
from basin.time.calendar import DAY
from basin.time.series import Series
from planners.plan import Options
from planners.seasonal import make_plan
from planners.training import Training
from planners.weekly import WeekAhead, has_weekly_layer, plan_week, week_time_grid
from tests.basin.builders import gate, lake, plant, years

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
    coefficients = value.coefficients(TIME_GRID[0], plan.inflows.size(np.array([[20.0]])))[0]
    return value.surface.gradient(coefficients, np.array([fill]))[0] / 1000


def test_water_is_worth_the_peak_price_until_there_is_enough_for_the_peak(plan):
    assert has_weekly_layer(SITE, plan)
    assert [water_value(plan, fill) for fill in (0.2, 0.8)] == pytest.approx([10, 2], rel=0.05)


def test_an_outage_at_the_peak_takes_that_worth_away(plan):
    assert water_value(plan, 0.2, last_day_available=0.0) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("days", [3, 7])
def test_so_does_a_forecast_that_fills_the_lake_in_time(plan, days):
    flows = np.full((2, days, 1), 20.0)
    flows[:, 1, 0] = 550, 600
    assert water_value(plan, 0.2, Scenarios.equally_likely(flows)) == pytest.approx(2, rel=0.05)
