from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from basin.hydrology.forecast import Forecast
from basin.hydrology.forecasters import Perfect, Synthetic
from basin.plant.goals import Limit
from basin.time.calendar import DAY, HOUR, Calendar, Period, Season
from basin.time.series import Series
from controller.forecasting.scenarios import from_forecasts
from controller.forecasting.skill import Skill
from controller.snapshot import Snapshot
from controller.studies.backtest import Backtest
from tests.controller.benches import (
    RECORD,
    RELEASE,
    START,
    Loop,
    hourly,
    lake,
    priced_plan,
    stored_at,
)

PLANT, NAN = lake(), np.nan


def seen(plan, members, start=START, step_s=DAY):
    forecast = Forecast(min(start, START), start, step_s, np.array(members, dtype=float))
    snapshot = Snapshot(START, {}, {"river": forecast})
    ensemble = from_forecasts(PLANT, plan, snapshot, plan.inflows.usual(), Skill())
    return ensemble, " ".join(alarm.message for alarm in ensemble.alarms)


@pytest.mark.parametrize(
    ("members", "start", "used", "complaint"),
    [
        ([[10, 20, 30, 40, 50]], START - 3 * DAY, [[40, 50]], "is old"),
        ([[10, NAN, 30]], START, [[10, 20, 30]], "1 of its 3 values"),
        ([[10, 1e9, 30]], START, [[10, 20, 30]], "implausible"),
        ([[10, 20, NAN, NAN, NAN, NAN, 70]], START, [[10, 20]], "2 of 7 intervals"),
        ([[1, 2, 3], [4, 5, NAN], [7, 8, 9]], START, [[1, 2, 3], [4, 5, 6], [7, 8, 9]], "flawed"),
    ],
    ids=["old", "gap", "wild", "long gap", "ragged"],
)
def test_a_flawed_forecast_is_used_as_far_as_it_is_sound(plan, members, start, used, complaint):
    ensemble, said = seen(plan, members, start)
    assert ensemble.scenarios.flows[..., 0] == pytest.approx(np.array(used))
    assert complaint in said


@pytest.mark.parametrize(
    ("members", "start", "step_s"),
    [
        ([[10, 20]], START - 5 * DAY, DAY),
        ([[10, 20]], START + 5 * DAY, DAY),
        ([[10, 20]], START, HOUR),
        ([[NAN, NAN]], START, DAY),
    ],
    ids=["expired", "distant", "too short", "empty"],
)
def test_a_useless_forecast_gives_way_to_the_inflow_model(plan, members, start, step_s):
    ensemble, said = seen(plan, members, start, step_s)
    assert not ensemble.is_forecast and "is not used" in said
    assert ensemble.time_grid.tolist() == [START, START + DAY]


def test_a_forecast_off_the_grid_is_averaged_onto_it(plan):
    ensemble, _ = seen(plan, [[100, 200, 300, 400]], START - 6 * HOUR, 18 * HOUR)
    expected = [(12 * 100 + 12 * 200) / 24, (6 * 200 + 18 * 300) / 24, 400]
    assert ensemble.scenarios.flows[0, :, 0] == pytest.approx(expected)


def test_a_forecast_that_cuts_the_others_short_is_named():
    plant = lake(inflows=(("river", 1.0), ("brook", 1.0)))
    brook = Series(RECORD["river"].time_grid, np.roll(RECORD["river"].values, 365) / 10)
    plan = priced_plan(plant, 3e-4, 1e-4, RECORD | {"brook": brook})
    days = {"river": 9, "brook": 2}
    forecasts = {n: Forecast(START, START, DAY, np.full((1, d), 99.0)) for n, d in days.items()}
    ensemble = from_forecasts(
        plant, plan, Snapshot(START, {}, forecasts), plan.inflows.usual(), Skill()
    )
    assert ensemble.time_grid[-1] == START + 2 * DAY
    assert [alarm.name for alarm in ensemble.alarms] == ["forecast.brook"]


@pytest.mark.parametrize(
    ("forecaster", "members"),
    [
        (Perfect(PLANT, RECORD, ["river"], 5 * DAY, DAY), 1),
        (Synthetic(PLANT, RECORD, Period(START, START + 60 * DAY), 5 * DAY, (0.7, 0.7)), 5),
    ],
    ids=["perfect", "limited skill"],
)
def test_a_plain_forecast_is_trusted_as_far_as_it_has_earned(plan, forecaster, members):
    loop = Loop(PLANT, plan, stored_at(105), RECORD)
    for _ in range(8):
        schedule = loop.tick(forecasts=forecaster.at(loop.simulator.time)).memory.schedule
    assert (schedule.source, schedule.inflow.shape[:2]) == ("mpc", (members, 5))
    assert len(np.unique(schedule.inflow[:, -1].round())) == members


@pytest.mark.parametrize(
    ("first", "day_of_year"),
    [(date(2004, 4, 3), 93), (date(2004, 10, 30), 303), (date(2004, 2, 28), 58)],
    ids=["23 hours", "25 hours", "29 February"],
)
def test_an_odd_day_has_its_steps_its_forecast_and_its_limits(plan, first, day_of_year):
    """The odd day is the second of three. 29 February keeps the limits of the 28th."""
    calendar = Calendar("America/New_York")
    limit = Limit("flush", "min", RELEASE, 3000.0, season=Season(day_of_year, day_of_year))
    plant = replace(lake(limit, step=6 * HOUR), calendar=calendar)
    period = Period(calendar.midnight(first), calendar.midnight(first) + 3 * DAY)
    record = hourly(1000 + np.arange(100), period.start)
    forecaster = Perfect(plant, record, ["river"], DAY, 6 * HOUR)
    trace = Backtest(plant, plan, record, period, stored_at(100), forecaster).run()
    assert trace.rivers[:, 0] == pytest.approx(1002.5 + 6 * np.arange(12))
    assert trace.sources == ["mpc"] * 12 and not trace.alarms
    flushed = [first.month == 2] * 4 + [True] * 4 + [False] * 4
    assert (trace.releases[:, 0] > 2999).tolist() == flushed
