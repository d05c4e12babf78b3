"""One column of a file as a series in SI."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adapters import units
from adapters.series.columns import Column, all_columns, listing, pick
from adapters.series.files import read_tables
from adapters.series.intervals import (
    Intervals,
    StampsAt,
    fill_short_gaps,
    intervals_of,
    stated_intervals,
    usual_spacing,
)
from adapters.series.numbers import coded_missing, holds_numbers
from adapters.series.table import DecimalMark, quoted
from adapters.series.timed import Timed, timed_table
from basin.arrays import Floats
from basin.errors import InputError
from basin.time.calendar import DAY, Calendar, nominal_seconds
from basin.time.series import Series


@dataclass(frozen=True)
class SeriesSource:
    """Where a series is, and the settings that settle what its file leaves open."""

    path: Path
    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    """The zone of stamps with a time of day and no offset. By default the plant's."""
    day_first: bool | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    stamps: StampsAt = "start"
    missing: tuple[float, ...] = ()
    """Codes for a missing value, besides the usual ones."""
    max_gap_s: float | None = None
    """The longest gap to fill. By default three intervals."""


@dataclass(frozen=True)
class ReadSeries:
    series: Series
    notes: tuple[str, ...] = ()
    """What was mended or assumed, for the user to see."""
    unit: str | None = None
    """The unit that the file's numbers are in."""


def read_series(source: SeriesSource, calendar: Calendar, dimension: units.Dimension) -> ReadSeries:
    tables = read_tables(source.path, source.encoding, source.sheet)
    table, raw = tables[0], None
    if len(tables) > 1:
        # Chosen first, so that a fault in another site's times does no harm.
        chosen = _choose(tuple(c for each in tables for c in all_columns(each, None)), source)
        table, raw = chosen.table, chosen.raw
    timed = timed_table(table, calendar, source.timezone, source.day_first, source.decimal)
    column = _choose(tuple(each for each in timed.columns if raw in (None, each.raw)), source)
    where = f"{source.path}, column {quoted(column.name)}"
    factor = column.factor(dimension, source.unit)
    if (np.isnan(column.written) | coded_missing(column.written, source.missing)).all():
        raise InputError(f"{where}: every value is missing. Check `column`.")
    if (
        len(timed.times) == 1
        and timed.spans_s is None
        and (timed.times[0] + calendar.offset_s) % DAY
    ):
        raise InputError(f"{where}: one row does not show how long a value holds. Add the next.")
    intervals, values, notes = on_intervals(timed, column, source, calendar, dimension, factor)
    values, filled = fill_short_gaps(intervals, values, source.max_gap_s, calendar)
    own = (f"{where}: {note}" for note in (*notes, filled) if note)
    return ReadSeries(
        Series(intervals.time_grid, values), (*timed.notes, *own), source.unit or column.unit
    )


def on_intervals(
    timed: Timed,
    column: Column,
    source: SeriesSource,
    calendar: Calendar,
    dimension: units.Dimension | None,
    factor: float,
) -> tuple[Intervals, Floats, list[str]]:
    """The column's intervals, its values times `factor` with NaN in the gaps, and notes."""
    notes = []
    coded = coded_missing(column.written, source.missing)
    times, values = timed.times, np.where(coded, np.nan, column.written) * factor
    if coded.any():
        codes = ", ".join(f"{code:g}" for code in np.unique(column.written[coded])[:5])
        notes.append(f"took {codes} to mean missing, in {coded.sum():,} of the rows.")
    stamps = "end" if timed.ends else source.stamps
    if timed.ends:
        notes.append("the file stamps the end of each interval, which is converted to its start.")
    if timed.closes_days and stamps == "start" and dimension not in ("level", "volume"):
        notes.append(
            'it has stamps of 24:00. If stamps end their intervals, set `stamps` to "end".'
        )
    if _has_longer_step(times, values):
        present = ~np.isnan(values)
        intervals, values = intervals_of(times[present], calendar, stamps), values[present]
        notes.append("its values come at a longer step than the rows, and hold for that step.")
    elif timed.spans_s is None:
        intervals = intervals_of(times, calendar, stamps)
    else:
        intervals = stated_intervals(times, timed.spans_s, stamps)
    values = intervals.spread(values)
    if intervals.usual_s.max() > 1.5 * intervals.usual_s.min():
        change = int(np.argmax(intervals.usual_s != intervals.usual_s[0]))
        notes.append(f"its step changes, first on {calendar.date_of(intervals.time_grid[change])}.")
    unit = source.unit or column.unit or ""
    if intervals.monthly and units.is_per_month(unit):
        values *= nominal_seconds("month") / np.diff(intervals.time_grid)
    if dimension == "flow" and units.is_day_of_flow(unit):
        values *= DAY / np.diff(intervals.time_grid)
    return intervals, values, notes


def _choose(columns: tuple[Column, ...], source: SeriesSource) -> Column:
    if source.column is not None:
        return pick(columns, source.column, source.path)
    numeric = [column for column in columns if holds_numbers(column.raw)] or columns
    if not numeric:
        raise InputError(
            f"{source.path}: found dates but no values. "
            "Separate the columns with commas, semicolons or tabs."
        )
    if len(numeric) > 1 and all(column.raw.keywords for column in numeric):
        numeric = [column for column in numeric if not np.isnan(column.values).all()] or numeric
    if len(numeric) > 1:
        raise InputError(f"{source.path}: set `column` to one of {listing(numeric)}.")
    return numeric[0]


def _has_longer_step(times: Floats, values: Floats) -> bool:
    """As for a six-hourly column in an hourly export, whose blanks are not gaps."""
    rows = np.flatnonzero(~np.isnan(values))
    if len(rows) < 8 or (np.diff(rows) == 1).any():
        return False
    spacings = np.diff(times[rows])
    return bool(np.isclose(spacings, usual_spacing(spacings), rtol=0.11).mean() > 0.8)
