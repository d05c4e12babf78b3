"""Time: seconds since 1970 UTC, and their place in a plant's year, steps and seasons.

Days, steps and ticks are counted from midnight, standard time, so a day is always 24 hours.
Clock changes only affect how a time is read and printed.
"""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property, lru_cache
from math import floor
from typing import Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from basin.arrays import Flags, Floats, Ints

HOUR = 3600.0
DAY = 86400.0
WEEK = 7 * DAY
YEAR_DAYS = 365
MONTH_STARTS = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334)

Step: TypeAlias = float | Literal["week", "month"]
"""Seconds that divide a day, a week (52 a year, the last one longer) or a calendar month."""


def nominal_seconds(step: Step) -> float:
    """The usual length of a step."""
    if isinstance(step, str):
        return WEEK if step == "week" else YEAR_DAYS * DAY / 12
    return step


def stage_days(step: Step) -> Floats:
    """Where the steps of a 365-day year begin, in days, and where the last one ends."""
    if isinstance(step, str):
        starts = range(0, 358, 7) if step == "week" else MONTH_STARTS
        return np.array([*starts, YEAR_DAYS], dtype=float)
    return np.asarray(np.arange(round(YEAR_DAYS * DAY / step) + 1) * step / DAY, dtype=float)


@lru_cache(maxsize=64)
def _year_around(day: int) -> tuple[int, int]:
    """The New Years on either side of a day, all counted from 1970."""
    year = np.datetime64(day, "D").astype("M8[Y]")
    first, end = np.array([year, year + 1]).astype("M8[D]").astype(np.int64).tolist()
    return first, end


@dataclass(frozen=True)
class Season:
    """Days of the year from `first` to `last`, both included. 1 January is 0. It may wrap."""

    first: int = 0
    last: int = YEAR_DAYS - 1

    def holds(self, day: Floats) -> Flags:
        if self.last - self.first == YEAR_DAYS - 1:
            return np.full(np.shape(day), True)
        into = (np.floor(day) - self.first) % YEAR_DAYS
        return np.asarray(into <= (self.last - self.first) % YEAR_DAYS)


@dataclass(frozen=True)
class Period:
    """The time from `start` up to `end`."""

    start: float
    end: float


@dataclass(frozen=True)
class Calendar:
    zone: str = "UTC"

    @cached_property
    def offset_s(self) -> float:
        """Standard time's offset from UTC: the smaller of January's and July's."""
        times = (datetime(2025, month, 15, tzinfo=ZoneInfo(self.zone)) for month in (1, 7))
        return min((time.utcoffset() or timedelta()).total_seconds() for time in times)

    def midnight(self, day: date) -> float:
        return (day - date(1970, 1, 1)).days * DAY - self.offset_s

    def date_of(self, time: float) -> date:
        return date(1970, 1, 1) + timedelta(days=(time + self.offset_s) // DAY)

    def period(self, first: date, last: date) -> Period:
        """The period of two dates, both included."""
        return Period(self.midnight(first), self.midnight(last) + DAY)

    def describe(self, period: Period) -> str:
        return f"{self.date_of(period.start)}..{self.date_of(period.end - 1)}"

    def describe_exactly(self, period: Period) -> str:
        """In dates if it is whole days, and otherwise in times, the second excluded."""
        if self.period(self.date_of(period.start), self.date_of(period.end - 1)) == period:
            return self.describe(period)
        return "..".join(
            f"{self.local(time):%Y-%m-%dT%H:%M}" for time in (period.start, period.end)
        )

    def local(self, time: float) -> datetime:
        """What the plant's clocks show."""
        epoch = datetime(1970, 1, 1, tzinfo=ZoneInfo("UTC"))
        return (epoch + timedelta(seconds=float(time))).astimezone(ZoneInfo(self.zone))

    def iso(self, time: float) -> str:
        return self.local(time).isoformat()

    def day_of_year(self, times: ArrayLike) -> Floats:
        """Days since New Year, from 0 up to 365. 29 February counts as a second 28 February."""
        days = (np.asarray(times, dtype=float) + self.offset_s) / DAY
        if days.size:  # a fast path: nearly every call stays inside one year
            bounds = (days.item(),) * 2 if days.size == 1 else (days.min(), days.max())
            first, end = _year_around(floor(bounds[0]))
            if bounds[1] < end:
                since = days - first
                leap_day = since >= MONTH_STARTS[2] if end - first > YEAR_DAYS else 0
                return np.asarray(since - leap_day)
        year = np.floor(days).astype(np.int64).astype("M8[D]").astype("M8[Y]")
        new_year = year.astype("M8[D]").astype(np.int64)
        leap = (year + 1).astype("M8[D]").astype(np.int64) - new_year > YEAR_DAYS
        since = days - new_year
        return np.asarray(since - (leap & (since >= MONTH_STARTS[2])))

    def index(self, time: float, step: Step) -> int:
        """The number of the step that holds `time`, counted from 1970."""
        if not isinstance(step, str):
            return int((time + self.offset_s + 1e-6) // step)
        day = self.date_of(time)
        if step == "month":
            return (day.year - 1970) * 12 + day.month - 1
        return (day.year - 1970) * 52 + min((day.timetuple().tm_yday - 1) // 7, 51)

    def starts(self, indices: Ints, step: Step) -> Floats:
        """When the steps of these numbers begin."""
        if not isinstance(step, str):
            return indices * float(step) - self.offset_s
        if step == "month":
            days = indices.astype("M8[M]").astype("M8[D]").astype(np.int64)
        else:
            new_year = (indices // 52).astype("M8[Y]").astype("M8[D]").astype(np.int64)
            days = new_year + 7 * (indices % 52)
        return np.asarray(days * DAY - self.offset_s)

    def time_grid_from(self, time: float, count: int, step: Step) -> Floats:
        """The boundaries of `count` steps, beginning with the one that holds `time`."""
        return self.starts(self.index(time, step) + np.arange(count + 1), step)

    def time_grid(self, period: Period, step: Step) -> Floats:
        """The boundaries of all the steps that overlap a period."""
        count = self.index(period.end - 1e-3, step) - self.index(period.start, step) + 1
        return self.time_grid_from(period.start, count, step)
