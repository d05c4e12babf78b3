"""A quantity over time, and its means over any other intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from basin.arrays import Floats
from basin.time.calendar import Period


@dataclass(frozen=True, eq=False)
class Series:
    """`values[i]` holds from `time_grid[i]` to `time_grid[i + 1]`, in SI. NaN is a gap."""

    time_grid: Floats
    values: Floats

    @cached_property
    def interval_s(self) -> float:
        return float(np.median(np.diff(self.time_grid)))

    def means(self, time_grid: Floats) -> Floats:
        """The mean over each interval, so volume is conserved. NaN where any part is unknown."""
        return interval_means(self.time_grid, self.values, time_grid)

    def at(self, time: float) -> float:
        """The value stamped last at or before `time`."""
        index = int(np.searchsorted(self.time_grid, time, side="right")) - 1
        return float(self.values[index]) if 0 <= index < len(self.values) else np.nan

    def gaps(self, period: Period) -> list[Period]:
        """The parts of a period that have no value."""
        time_grid = np.clip([-np.inf, *self.time_grid, np.inf], period.start, period.end)
        missing = np.concatenate([[False, True], np.isnan(self.values), [True, False]])
        turns = time_grid[np.flatnonzero(np.diff(missing))].reshape(-1, 2)
        return [Period(float(start), float(end)) for start, end in turns if end > start]


Record: TypeAlias = Mapping[str, Series]
"""A plant's series, by name."""


def interval_means(time_grid: Floats, values: Floats, onto: Floats) -> Floats:
    """Resample the last axis of `values` from `time_grid` onto another grid, as means."""
    first = int(np.searchsorted(time_grid, onto[0]))
    if np.array_equal(time_grid[first : first + len(onto)], onto):
        return values[..., first : first + len(onto) - 1].astype(float)
    pieces = time_grid[first : np.searchsorted(time_grid, onto[-1])]
    cuts = np.union1d(pieces, onto)
    source = np.searchsorted(time_grid, cuts[:-1], side="right") - 1
    covered = (source >= 0) & (source < values.shape[-1])
    held = np.where(covered, values[..., np.where(covered, source, 0)], np.nan)
    firsts = np.searchsorted(cuts, onto[:-1])
    share = np.diff(cuts) / np.repeat(np.diff(onto), np.diff([*firsts, len(cuts) - 1]))
    return np.asarray(np.add.reduceat(held * share, firsts, axis=-1))


def tabulate(record: Record, names: Sequence[str], time_grid: Floats) -> Floats:
    """The means of some series, as [interval, series]."""
    table = np.empty((len(time_grid) - 1, len(names)))
    for column, name in enumerate(names):
        table[:, column] = record[name].means(time_grid)
    return table
