"""Seasons and daily values, on steps that may be longer than a day.

A season counts in every step that it touches, however briefly.
"""

from functools import cached_property

import numpy as np

from basin.arrays import Flags, Floats
from basin.plant.goals import FromSeries, Limit, Varying, Yearly, daily
from basin.plant.plant import Plant
from basin.time.calendar import DAY, YEAR_DAYS, Season

_ALL_YEAR = Season()


def resolve(plant: Plant, value: Varying, day: Floats, drivers: Floats) -> Floats | float:
    """A value that may vary, on the given days of the year."""
    if isinstance(value, Yearly):
        return np.array([value.daily[one] for one in day.astype(int).tolist()])
    if isinstance(value, FromSeries):
        return drivers[:, plant.drivers.index(value.name)]
    return value


class Days:
    """The days of the year in each interval of a time grid. For `live`, see `conditions`."""

    def __init__(self, plant: Plant, time_grid: Floats, live: bool) -> None:
        self._plant, self.time_grid = plant, time_grid
        self.seconds = time_grid[1:] - time_grid[:-1]
        self.middle = plant.calendar.day_of_year(time_grid[:-1] + self.seconds / 2)
        self._can_follow = not isinstance(plant.tick, str)  # a release can change within a step
        self._live = live and self._can_follow

    def share(self, season: Season) -> Floats:
        """The share of each interval that is in season."""
        if self._is_plain(season):
            return season.holds(self.middle).astype(float)
        return self._mean(season.holds(self._each))

    def mean(self, season: Season, value: Varying, drivers: Floats) -> Floats:
        """A value's mean over each interval, taken as zero out of season."""
        if self._is_plain(season, value):
            values = resolve(self._plant, value, self.middle, drivers)
            return np.asarray(season.holds(self.middle) * values)
        return self._mean(np.nan_to_num(self._values(season, value, drivers)))

    def of_limit(
        self, limit: Limit, drivers: Floats, is_volume: bool
    ) -> tuple[Flags | Floats, Floats | float]:
        """How much of each interval a limit counts in, and its value there.

        A reservoir's level is judged at the interval's end, so by the limit's last day in it. A
        flow that is set once for the interval must meet the strictest day. One that can follow the
        days needs only the volume of a minimum.
        """
        if limit.by is not None or self._is_plain(limit.season, limit.value):
            day = self.middle if limit.by is None else np.full(len(self.middle), limit.by)
            return limit.season.holds(self.middle), resolve(self._plant, limit.value, day, drivers)
        values = self._values(limit.season, limit.value, drivers)
        held = ~np.isnan(values)
        touched = np.asarray(held.any(axis=1))
        if is_volume and limit.kind in ("min", "max"):
            last = held.shape[1] - 1 - np.argmax(held[:, ::-1], axis=1)
            return touched, values[np.arange(len(values)), last]
        if self._can_follow and (limit.kind, limit.at.quantity) == ("min", "flow"):
            return touched, self._mean(np.nan_to_num(values))
        strictest = (np.fmax if limit.kind == "min" else np.fmin).reduce(values, axis=1)
        return self._mean(held) if self._can_follow else touched, strictest

    def held_a_step_ago(self, season: Season) -> Flags:
        if self._is_plain(season):
            return season.holds(self.middle - self._plant.step_s / DAY)
        if self._can_follow:
            return np.asarray(season.holds(self._each - self._plant.step_s / DAY).any(axis=1))
        return season.holds(self._each[:, 0] - 1)

    def _is_plain(self, season: Season, value: Varying = 0.0) -> bool:
        """Whether each interval's middle speaks for all of it.

        Weeks are counted from 1 January, so in a leap year they slip against the days of the year.
        What changes only from week to week must not slip into the next.
        """
        if season == _ALL_YEAR and not isinstance(value, Yearly):
            return True
        if self.seconds.max() <= DAY:
            return True
        if self._plant.tick != "week":
            return False
        values = np.nan_to_num(daily(value), nan=np.pi) * season.holds(
            np.arange(YEAR_DAYS, dtype=float)
        )
        return not ((np.flatnonzero(values[1:] != values[:-1]) + 1) % 7).any()

    @cached_property
    def _counts(self) -> Floats:
        counts = np.maximum(np.ceil(self.seconds / DAY - 1e-9), 1)
        counts[0] = 1 if self._live else counts[0]
        return np.asarray(counts)

    @cached_property
    def _each(self) -> Floats:
        """[interval, day]. A shorter interval repeats its last day."""
        nth = np.minimum(np.arange(self._counts.max()), self._counts[:, None] - 1)
        return self._plant.calendar.day_of_year(self.time_grid[:-1, None] + nth * DAY + 1e-3)

    def _values(self, season: Season, value: Varying, drivers: Floats) -> Floats:
        """[interval, day]: NaN where it does not apply."""
        values = daily(value)[self._each.astype(int)]
        if isinstance(value, FromSeries):
            values[:] = drivers[:, [self._plant.drivers.index(value.name)]]
        return np.where(season.holds(self._each), values, np.nan)

    def _mean(self, values: Floats | Flags) -> Floats:
        counted = np.arange(values.shape[1]) < self._counts[:, None]
        return np.asarray((values * counted).sum(axis=1) / self._counts)
