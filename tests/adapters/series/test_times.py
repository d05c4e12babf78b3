"""Zones, intervals, gaps and forecasts."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from adapters.series import read_forecasts, read_timed
from basin.errors import InputError
from basin.time.calendar import Calendar, Period

NEW_YORK = "America/New_York"
NAN = np.nan


def at(text):
    return datetime.fromisoformat(text).timestamp()


def record(stamps, values=None, header="time,q_m3s"):
    rows = zip(stamps, values or range(len(stamps)), strict=True)
    return "\n".join([header, *(f"{stamp},{value}" for stamp, value in rows)])


def days(first, offsets):
    return [date.fromisoformat(first) + timedelta(offset) for offset in offsets]


@pytest.mark.parametrize("clock", ["", " 00:00:00"])
def test_a_date_is_midnight_standard_time(read, clock):
    series = read(record([f"2024-07-01{clock}", f"2024-07-02{clock}"]), NEW_YORK).series
    assert series.time_grid[0] == at("2024-07-01T00:00-05:00")


@pytest.mark.parametrize("first", ["2024-03-09T12:00Z", "2024-11-02T12:00Z"])
@pytest.mark.parametrize("step", [900, 3600])
@pytest.mark.parametrize("order", [1, -1])
def test_days_of_23_and_25_hours(read, first, step, order):
    times = at(first) + step * np.arange(100)
    stamps = [f"{datetime.fromtimestamp(time, ZoneInfo(NEW_YORK)):%F %R}" for time in times]
    series = read(record(stamps[::order], range(100)[::order]), NEW_YORK).series
    assert_array_equal(series.time_grid[:-1], times)
    assert_array_equal(series.values, range(100))


@pytest.mark.parametrize(("day", "cause"), [("03-10", "skipped"), ("11-03", "happened twice")])
def test_standard_time_all_year_needs_its_zone(read, day, cause):
    text = record([f"2024-{day} 0{hour}:00" for hour in range(4)])
    with pytest.raises(InputError, match=f'{cause}.*`timezone` to "UTC-05:00"'):
        read(text, NEW_YORK)
    assert read(text, NEW_YORK, timezone="UTC-05:00").series.time_grid[0] == at(
        f"2024-{day}T05:00Z"
    )


def test_a_zone_in_the_header(read):
    text = record(["2024-07-01 06:00", "2024-07-01 07:00"], header="Time (UTC),q_m3s")
    assert read(text, NEW_YORK).series.time_grid[0] == at("2024-07-01T06:00Z")
    with pytest.raises(InputError, match="says UTC, but `timezone`"):
        read(text, timezone=NEW_YORK)
    with pytest.raises(InputError, match="Set `timezone`"):
        read(text.replace("UTC", "CET"))


def test_stamps_that_end_their_intervals(read):
    text = "date,hour,q_m3s\n2024-01-01,21,1\n2024-01-01,23,3\n2024-01-01,24,4"
    series = read(text, stamps="end").series
    assert_array_equal(series.time_grid, at("2024-01-01T20:00Z") + 3600 * np.arange(5))
    assert_array_equal(series.values, [1, 2, 3, 4])
    assert "`stamps`" in read(text).notes[0]


def test_short_gaps_are_filled_and_long_ones_stay(read):
    stamps = days("2024-01-01", [0, 1, 2, 5, 6, 11, 12, 13])
    text = record(stamps, [0, 1, -9999, 5, 6, 11, 12, ""])
    result = read(text)
    assert_array_equal(result.series.values, [*range(7), *[NAN] * 4, 11, 12, NAN])
    assert "-9999" in result.notes[0]
    assert "2024-01-03..2024-01-05" in result.notes[1]
    assert np.isnan(read(text, max_gap_s=0).series.values).sum() == 8
    assert np.isnan(read(text, max_gap_s=4 * 86400).series.values).sum() == 1


def test_absent_years_are_one_gap(read):
    series = read(record(["1989-12-30", "1989-12-31", "2007-01-01", "2007-01-02"])).series
    whole = Period(series.time_grid[0], series.time_grid[-1])
    assert series.gaps(whole) == [Period(at("1990-01-01T00:00Z"), at("2007-01-01T00:00Z"))]


def test_a_doubtful_code_is_a_value_among_other_negative_ones(read):
    stamps = days("2024-01-01", range(3))
    assert read(record(stamps, [1, -99, 3])).series.values[1] == 2
    assert read(record(stamps, [-1, -99, 3])).series.values[1] == -99
    assert read(record(stamps, [-1, -99, 3]), missing=(-99,)).series.values[1] == 1


@pytest.mark.parametrize(
    "stamps",
    [
        ["2024-01", "2024-02", "2024-03"],
        ["Jan 2024", "Feb 2024", "Mar 2024"],
        ["2024-01-31", "2024-02-29", "2024-03-31"],
        ["2024-01-15", "2024-02-15", "2024-03-15"],
    ],
)
def test_months_keep_their_volume(read, stamps):
    series = read(record(stamps, [1, 2, 3], "month,q (hm3/month)"), NEW_YORK).series
    assert_array_equal(series.time_grid, [at(f"2024-0{month}-01T05:00Z") for month in range(1, 5)])
    assert_allclose(series.values * np.diff(series.time_grid), [1e6, 2e6, 3e6])


def test_months_in_another_zone_are_not_moved(read):
    stamps = [f"2024-0{month}-01T00:00Z" for month in (1, 2, 3)]
    assert_array_equal(read(record(stamps), NEW_YORK).series.time_grid[:-1], list(map(at, stamps)))


def test_the_last_week_of_a_year_is_longer(read):
    weeks = range(0, 358, 7)
    series = read(record(days("2023-01-01", weeks) + days("2024-01-01", weeks))).series
    assert_array_equal(np.diff(series.time_grid) / 86400, [7] * 51 + [8] + [7] * 51 + [9])


@pytest.mark.parametrize("order", [1, -1])
def test_a_record_may_change_its_step(read, order):
    spacings = ([24] * 30 + [1] * 100)[::order]
    stamps = [datetime(2024, 1, 1) + timedelta(hours=int(h)) for h in np.cumsum([0, *spacings])]
    result = read(record(stamps))
    assert_array_equal(np.diff(result.series.time_grid)[:-1] / 3600, spacings)
    assert "step changes" in result.notes[0]


def test_a_column_with_a_longer_step_than_the_rows(read):
    stamps = [datetime(2024, 1, 1) + timedelta(hours=hour) for hour in range(60)]
    series = read(record(stamps, ["" if hour % 6 else hour for hour in range(60)])).series
    assert_array_equal(series.values, range(0, 60, 6))


def test_a_log_keeps_its_columns_as_written(write):
    path = write("time,a.level_ft,source\n2024-01-01T01:00+01:00,,mpc\n2023-12-31T23:00Z,5,rule\n")
    timed = read_timed(path, Calendar(NEW_YORK))
    level, source = timed.columns
    assert timed.times.tolist() == [at("2023-12-31T23:00Z"), at("2024-01-01T00:00Z")]
    assert_array_equal(level.values, [5, NAN])
    assert (level.unit, source.text) == ("ft", ("rule", "mpc"))


def test_forecasts(write):
    path = write(
        "issued,series,date,lead,m1,m2,m3,remark\n"
        "2024-07-02 06:00,east,2024-07-03,1,7,8,9,late\n"
        "2024-07-01,west,2024-07-02,1,1,2,3\n"
        "2024-07-01,west,2024-07-03,2,4,,6\n"
    )
    west, east = read_forecasts(path, Calendar(NEW_YORK), unit="l/s")
    assert (west.series, west.usable_from) == ("west", at("2024-07-02T00:00-05:00"))
    assert (east.series, east.usable_from) == ("east", at("2024-07-02T06:00-04:00"))
    assert_allclose(west.members * 1000, [[1, 4], [2, NAN], [3, 6]])
    assert_array_equal(east.time_grid, [at("2024-07-03T05:00Z"), at("2024-07-04T05:00Z")])
    with pytest.raises(InputError, match="Add one to each member's header"):
        read_forecasts(path, Calendar(), unit=None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,a\n2024-01-01,1", 'no column "issued"'),
        ("issued,date,member,q\n2024-01-01,2024-01-02,1,5", "columns of their own"),
    ],
)
def test_forecasts_in_another_layout_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_forecasts(write(text), Calendar(), unit="m3/s")


def test_a_long_record_is_read_whole_and_a_late_fault_has_its_line(read):
    times = np.datetime64("2020-01-01T00:00") + np.arange(50_000)
    text = "time,q_m3s\n" + "".join(f"{time},{n}.5\n" for n, time in enumerate(times))
    series = read(text).series
    assert_array_equal(series.time_grid[:-1], times.astype("M8[s]").astype(float))
    assert_array_equal(series.values, np.arange(50_000) + 0.5)
    with pytest.raises(InputError, match="line 50002: there is no such time"):
        read(text + "2020-02-30T00:00,1\n")
