from datetime import UTC, date, datetime

import numpy as np
import pytest

from basin.time.calendar import DAY, HOUR, Calendar, Season
from basin.time.seasons import Profile, Year

NEW_YORK = Calendar("America/New_York")


@pytest.mark.parametrize(
    ("day", "place"),
    [
        (date(2024, 1, 1), 0),
        (date(2024, 2, 28), 58),
        (date(2024, 2, 29), 58),
        (date(2024, 3, 1), 59),
        (date(2023, 3, 1), 59),
        (date(2024, 12, 31), 364),
        (date(1900, 3, 1), 59),
        (date(1964, 12, 31), 364),
    ],
)
def test_a_date_has_the_same_place_in_every_year(day, place):
    assert NEW_YORK.day_of_year(NEW_YORK.midnight(day) + 6 * HOUR) == pytest.approx(place + 0.25)


@pytest.mark.parametrize(
    ("zone", "hours"), [("America/New_York", -5), ("Australia/Sydney", 10), ("Asia/Kolkata", 5.5)]
)
def test_midnight_is_by_standard_time(zone, hours):
    in_utc = datetime(2024, 7, 1, tzinfo=UTC).timestamp()
    assert Calendar(zone).midnight(date(2024, 7, 1)) == in_utc - hours * HOUR


@pytest.mark.parametrize(
    ("day", "stamps"),
    [
        (date(2024, 3, 10), ["00:00:00-05:00", "01:00:00-05:00", "03:00:00-04:00"]),
        (date(2024, 11, 3), ["01:00:00-04:00", "01:00:00-05:00", "02:00:00-05:00"]),
    ],
)
def test_a_clock_change_alters_the_stamps_but_not_the_steps(day, stamps):
    time_grid = NEW_YORK.time_grid(NEW_YORK.period(day, day), HOUR)
    assert np.diff(time_grid).tolist() == [HOUR] * 24
    assert [NEW_YORK.iso(time)[11:] for time in time_grid[:3]] == stamps


@pytest.mark.parametrize(("year", "last"), [(2023, 8), (2024, 9), (1964, 9)])
def test_a_year_has_52_weeks_and_the_last_is_longer(year, last):
    time_grid = NEW_YORK.time_grid(NEW_YORK.period(date(year, 1, 1), date(year, 12, 31)), "week")
    assert (np.diff(time_grid) / DAY).tolist() == [7] * 51 + [last]
    assert Year(NEW_YORK, "week").stage(time_grid).tolist() == list(range(52))


def test_months_are_those_that_the_period_touches():
    time_grid = NEW_YORK.time_grid(NEW_YORK.period(date(1967, 12, 15), date(1968, 3, 1)), "month")
    assert NEW_YORK.date_of(time_grid[0]) == date(1967, 12, 1)
    assert (np.diff(time_grid) / DAY).tolist() == [31, 31, 29, 31]


def test_a_season_may_wrap_round_new_year():
    days = np.array([359.9, 360, 364.9, 0, 5.9, 6])
    assert Season(360, 5).holds(days).tolist() == [False, True, True, True, True, False]


def test_seasonal_averages_keep_a_daily_cycle_and_skip_gaps():
    year = Year(NEW_YORK, 6 * HOUR)
    values = np.tile([1.0, 2, 3, 6], 365)[:, None]
    values[40:48] = np.nan
    profile = Profile(year, year.average(np.arange(1460), values, 5.0))
    assert profile.values[40:44, 0] == pytest.approx([1, 2, 3, 6])
    assert profile.over(year.time_grid[[0, 4, 8]])[:, 0] == pytest.approx([3, 3])
