"""Fills short gaps with a straight line, and says which."""

import numpy as np

from adapters.series.intervals import Intervals
from basin.arrays import Floats
from basin.plant.wording import first_few
from basin.time.calendar import DAY, HOUR, Calendar, Period

_INTERVALS_FILLED = 3
_GAPS_LISTED = 5


def fill_short_gaps(
    intervals: Intervals, values: Floats, max_gap_s: float | None, calendar: Calendar
) -> tuple[Floats, str | None]:
    """The values and a note. Only a gap with a value on each side is filled."""
    time_grid, missing = intervals.time_grid, np.isnan(values)
    starts, ends = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
    # The margin allows for jitter in the stamps, and for a day of 25 hours.
    default = (_INTERVALS_FILLED + 0.05) * intervals.usual_s[starts]
    longest = default if max_gap_s is None else max_gap_s
    short = (starts > 0) & (ends < len(values)) & (time_grid[ends] - time_grid[starts] <= longest)
    if not short.any():
        return values, None
    fill = np.flatnonzero(missing)[np.repeat(short, ends - starts)]
    middles = (time_grid[:-1] + time_grid[1:]) / 2
    filled = values.copy()
    filled[fill] = np.interp(middles[fill], middles[~missing], values[~missing])
    gaps = np.column_stack([time_grid[starts[short]], time_grid[ends[short]]]).tolist()
    count = "1 short gap" if len(gaps) == 1 else f"{len(gaps):,} short gaps"
    listed = first_few(gaps, _GAPS_LISTED, lambda gap: describe_gap(Period(*gap), calendar))
    return filled, f"filled {count} linearly: {listed}."


def describe_gap(gap: Period, calendar: Calendar) -> str:
    if gap.end - gap.start >= DAY - HOUR:
        return calendar.describe(gap)
    return f"{calendar.local(gap.start):%Y-%m-%d %H:%M}..{calendar.local(gap.end):%H:%M}"
