"""The interval that each stamp stands for, the gaps between them, and the filling of short gaps."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from basin.arrays import Floats, Ints
from basin.plant.wording import first_few
from basin.time.calendar import DAY, HOUR, WEEK, Calendar, Period

StampsAt: TypeAlias = Literal["start", "end"]

_NEIGHBOURHOOD = 21
_MOST_PIECES = 400

_INTERVALS_FILLED = 3
_GAPS_LISTED = 5


@dataclass(frozen=True, eq=False)
class Intervals:
    time_grid: Floats
    places: Ints
    """The interval of each stamp."""
    usual_s: Floats
    """The record's step around each interval."""

    @property
    def monthly(self) -> bool:
        return bool((np.abs(self.usual_s - 30 * DAY) <= 2 * DAY).all())

    @property
    def unbroken(self) -> "Intervals":
        """Each row holds until the next, as in a strip of months, quarters and years. The last one
        holds as long as the one before."""
        if len(self.places) == len(self.time_grid) - 1:
            return self
        starts = self.time_grid[self.places]
        time_grid = np.append(starts, 2 * starts[-1] - starts[-2])
        return Intervals(time_grid, np.arange(len(starts)), np.diff(time_grid))

    def spread(self, values: Floats) -> Floats:
        """Values along the last axis, with NaN where there is no row."""
        spread = np.full((*values.shape[:-1], len(self.time_grid) - 1), np.nan)
        spread[..., self.places] = values
        return spread


def intervals_of(
    times: Floats, calendar: Calendar, stamps: StampsAt = "start", lone_s: float = DAY
) -> Intervals:
    """`times` rise strictly. A single one stands for `lone_s`."""
    if len(times) > 1 and (found := _by_calendar(times, calendar, stamps)):
        return found
    if stamps == "start":
        return _by_spacing(times, lone_s)
    return _mirrored(_by_spacing(-times[::-1], lone_s))


def stated_intervals(times: Floats, spans_s: Floats, stamps: StampsAt) -> Intervals:
    """For a file that says how long each row holds."""
    if stamps == "end":
        mirror = stated_intervals(-times[::-1], spans_s[::-1], "start")
        return _mirrored(mirror)
    return _cut(times, np.append(np.diff(times), spans_s[-1]), spans_s)


def _mirrored(mirror: Intervals) -> Intervals:
    last = len(mirror.time_grid) - 2
    return Intervals(-mirror.time_grid[::-1], last - mirror.places[::-1], mirror.usual_s[::-1])


def usual_spacing(spacings: Floats) -> float:
    return float(np.quantile(spacings, 0.5, method="lower"))


def _by_calendar(times: Floats, calendar: Calendar, stamps: StampsAt) -> Intervals | None:
    """Months, and weeks that start afresh each New Year."""
    spacings = np.diff(times)
    if spacings.min() < WEEK - HOUR:
        return None
    # An hour's grace lets midnight in summer time count as the day that it begins.
    local = times + calendar.offset_s + HOUR
    if (local % DAY > HOUR).any():
        return None
    days = (local // DAY).astype(np.int64).astype("M8[D]")
    months, years = days.astype("M8[M]"), days.astype("M8[Y]")
    day_of_month, day_of_year = (days - months).astype(np.int64), (days - years).astype(np.int64)
    step: Literal["week", "month"]
    if spacings.min() >= 27 * DAY and np.diff(months.astype(np.int64)).min() == 1:
        last_days = (days + 1).astype("M8[M]") != months
        if np.ptp(day_of_month) > 2 and not last_days.all():
            return None
        # Any day but the first can only be a label for its own month.
        ends = stamps == "end" and not day_of_month.any()
        step, indices = "month", months.astype(np.int64) - ends
    elif spacings.min() <= 9 * DAY + HOUR:
        if (day_of_year % 7).any() or day_of_year.max() >= 52 * 7:
            return None
        step, indices = "week", years.astype(np.int64) * 52 + day_of_year // 7 - (stamps == "end")
    else:
        return None
    time_grid = calendar.starts(np.arange(indices[0], indices[-1] + 2), step)
    longest = 31 * DAY if step == "month" else WEEK + 2 * DAY / 3
    return Intervals(time_grid, indices - indices[0], np.full(len(time_grid) - 1, longest))


def _by_spacing(times: Floats, lone_s: float) -> Intervals:
    spacings = np.diff(times)
    usual = _usual(spacings) if len(spacings) else np.array([lone_s])
    return _cut(times, np.append(spacings, usual[-1]), np.append(usual, usual[-1])[: len(times)])


def _cut(times: Floats, spacings: Floats, usual: Floats) -> Intervals:
    # Up to half a step of slack is jitter or a clock change. More is an absent row.
    pieces = np.maximum(np.ceil(spacings / usual - 0.5), 1).astype(np.int64)
    if pieces.max() == 1:
        return Intervals(np.append(times, times[-1] + usual[-1]), np.arange(len(times)), usual)
    lengths = np.where(pieces > _MOST_PIECES, usual, spacings / pieces)
    pieces[pieces > _MOST_PIECES] = 2
    places = np.cumsum(pieces) - pieces
    within = np.arange(pieces.sum()) - np.repeat(places, pieces)
    starts = np.repeat(times, pieces) + within * np.repeat(lengths, pieces)
    return Intervals(np.append(starts, times[-1] + usual[-1]), places, np.repeat(usual, pieces))


def _usual(spacings: Floats) -> Floats:
    """The step around each spacing. A record may change its step, as when a logger is replaced."""
    usual = np.full(len(spacings), usual_spacing(spacings))
    if len(spacings) < _NEIGHBOURHOOD or np.ptp(spacings) == 0:
        return usual
    import pandas as pd  # slow to import

    window = pd.Series(spacings).rolling(_NEIGHBOURHOOD, center=True, min_periods=1)
    nearby = window.quantile(0.5, interpolation="lower").to_numpy()
    # A part has a step of its own only if it keeps to it. Scattered readings have none.
    kept = pd.Series(np.isclose(spacings, nearby, rtol=0.1))
    steady = kept.rolling(_NEIGHBOURHOOD, center=True, min_periods=1).mean().to_numpy() > 0.8
    return np.where(steady & ~np.isclose(nearby, usual, rtol=0.1), nearby, usual)


def fill_short_gaps(
    intervals: Intervals, values: Floats, max_gap_s: float | None, calendar: Calendar
) -> tuple[Floats, str | None]:
    """The values, interpolated linearly, and a note. A gap needs a value on each side."""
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
