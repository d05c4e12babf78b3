"""The stages of a year, and climatological averages by stage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from basin.arrays import Floats, Ints
from basin.time.calendar import DAY, YEAR_DAYS, Calendar, Step, nominal_seconds, stage_days


@dataclass(frozen=True, eq=False)
class Year:
    """A 365-day year, cut into stages of one step each."""

    calendar: Calendar
    step: Step

    @cached_property
    def days(self) -> Floats:
        """The boundaries of the stages, in days since New Year."""
        return stage_days(self.step)

    @cached_property
    def time_grid(self) -> Floats:
        """The same boundaries, as times in a year without 29 February."""
        return self.days * DAY - self.calendar.offset_s

    @property
    def stages(self) -> int:
        return len(self.days) - 1

    @property
    def phases(self) -> int:
        """The number of stages in a day, and at least 1."""
        return max(round(DAY / nominal_seconds(self.step)), 1)

    @cached_property
    def coarse(self) -> "Year":
        """The same year in weeks, or in months if its steps are months."""
        return Year(self.calendar, "month" if self.step == "month" else "week")

    def stage(self, time_grid: Floats) -> Ints:
        """The stage that each interval falls in."""
        middle = self.calendar.day_of_year((time_grid[:-1] + time_grid[1:]) / 2)
        return self.days.searchsorted(middle, side="right") - 1

    def average(self, stage: Ints, values: Floats, width_days: float) -> Floats:
        """The mean of `values` [sample, column] in each stage, smoothed over nearby days.

        Each time of day is averaged apart, so a daily cycle survives. NaN is left out.
        """
        sums, counts = np.zeros((2, self.stages, values.shape[1]))
        np.add.at(sums, stage, np.nan_to_num(values))
        np.add.at(counts, stage, ~np.isnan(values))
        shape = (self.stages // self.phases, self.phases, values.shape[1])
        width = width_days * shape[0] / YEAR_DAYS
        sums, counts = (
            scipy.ndimage.gaussian_filter1d(array.reshape(shape), width, axis=0, mode="wrap")
            for array in (sums, counts)
        )
        overall = sums.sum(axis=(0, 1)) / np.maximum(counts.sum(axis=(0, 1)), 1e-12)
        means = np.where(counts > 1e-9, sums / np.maximum(counts, 1e-9), overall)
        return np.asarray(means.reshape(self.stages, values.shape[1]))


@dataclass(frozen=True, eq=False)
class Profile:
    """The climatology of some series: their mean by time of year and time of day."""

    year: Year
    values: Floats  # [stage, series]

    def over(self, time_grid: Floats) -> Floats:
        """The mean over each interval of `time_grid`, as [interval, series]."""
        parts = round(float(np.diff(time_grid).max()) / nominal_seconds(self.year.step))
        if parts <= 1:
            return self.values[self.year.stage(time_grid)]
        intervals = len(time_grid) - 1
        fine = np.interp(np.arange(parts * intervals + 1) / parts, range(intervals + 1), time_grid)
        usual = self.values[self.year.stage(fine)]
        return np.asarray(usual.reshape(intervals, parts, usual.shape[1]).mean(axis=1))
