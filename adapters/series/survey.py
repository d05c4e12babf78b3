"""What a file holds, for `forebay series`. No gap is filled; an unknown unit or zone is noted."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from adapters import units
from adapters.series.columns import Column, all_columns, matching, pick
from adapters.series.files import read_tables
from adapters.series.forecasts import issue_columns
from adapters.series.names import names_time
from adapters.series.numbers import coded_missing, holds_numbers, mostly_numbers
from adapters.series.series import SeriesSource, on_intervals
from adapters.series.table import Table, quoted
from adapters.series.timed import Timed, timed_table
from adapters.series.zones import UnsettledZone, calendar_in
from basin.arrays import Floats
from basin.errors import InputError
from basin.plant.wording import first_few
from basin.time.calendar import Calendar

_SI: dict[units.Dimension | None, str] = {"flow": "m3/s", "level": "m", "volume": "m3"}


@dataclass(frozen=True)
class Entry:
    name: str
    unit: str | None
    start: str | None
    end: str | None
    """The first and the last stamp. They have no offset where the zone is unknown."""
    count: int
    missing: int
    mean: float | None


def survey(source: SeriesSource) -> tuple[list[Entry], list[str]]:
    """An entry for each column of numbers, or for those that `column` fits, and the notes."""
    tables = read_tables(source.path, source.encoding, source.sheet)
    calendar = calendar_in(tables[0], source.timezone)
    wanted = [column for table in tables for column in all_columns(table, source.decimal)]
    if source.column is not None:
        wanted = matching(wanted, source.column) or [pick(wanted, source.column, source.path)]
    raw = {column.raw for column in wanted}
    entries: list[Entry] = []
    notes: list[str] = []
    for table in dict.fromkeys(column.table for column in wanted):
        timed = _timed(table, source, calendar, notes)
        columns = timed.columns if timed else all_columns(table, source.decimal)
        columns = tuple(each for each in columns if each.raw in raw)
        shown = [each for each in columns if source.column or _is_series(each)]
        if words := [quoted(each.name) for each in columns if each not in shown]:
            notes.append(f"{source.path}: left out what holds no numbers: {', '.join(words[:20])}.")
        is_forecast = bool(issue_columns(table.columns))
        stated = [each.unit_as("flow") if is_forecast else each.unit for each in shown]
        for column, unit in zip(shown, stated, strict=True):
            # Among columns with and without a unit, the setting is meant for the latter.
            own = replace(source, unit=None) if unit and not all(stated) else source
            entries.append(_entry(column, unit, timed, own, calendar, notes))
    if not entries:
        raise InputError(
            f"{source.path}: found no column of numbers. Expected a column of dates and columns "
            "of values, separated by commas, semicolons or tabs."
        )
    return entries, list(dict.fromkeys([*notes, *_unit_notes(entries, source)]))


def _is_series(column: Column) -> bool:
    return mostly_numbers(column.raw) or bool(column.unit and not issue_columns([column.raw]))


def _timed(
    table: Table, source: SeriesSource, calendar: Calendar, notes: list[str]
) -> Timed | None:
    """None for a curve."""
    first = all_columns(table, source.decimal)[0]
    dated = table.timing or any(names_time(each.name) for each in table.columns)
    if not dated and first.unit and holds_numbers(first.raw):
        notes += [*table.notes, f"{table.path}: it has no dates, so it can serve as a curve."]
        return None
    settings = (calendar, source.timezone, source.day_first, source.decimal)
    if issued := issue_columns(table.columns):
        rest = tuple(each for each in table.columns if each not in issued)
        notes.append(f"{table.path}: it holds issued forecasts, which are counted together.")
        timed = timed_table(replace(table, columns=rest), *settings, as_written=True)
    else:
        try:
            timed = timed_table(table, *settings)
        except UnsettledZone as error:
            if source.timezone:
                raise
            notes.append(f"{error} Until then, a plant refuses this file.")
            timed = timed_table(table, *settings, as_written=True)
        else:
            if not timed.zoned and timed.has_clock:
                notes.append(
                    f"{table.path}: its times state no zone. A plant takes them to be in its own, "
                    "unless `timezone` is set."
                )
    notes += timed.notes
    return timed


def _entry(
    column: Column,
    stated: str | None,
    timed: Timed | None,
    source: SeriesSource,
    calendar: Calendar,
    notes: list[str],
) -> Entry:
    unit = source.unit or stated
    dimension = units.dimension_of(unit) if unit else None
    if source.unit and not dimension and stated and units.dimension_of(stated):
        raise InputError(
            f"{source.path}, column {quoted(column.name)}: the file says {stated}, but "
            f'`unit` is "{source.unit}". Remove `unit`, or correct whichever is wrong.'
        )
    if unit and not source.unit and units.is_day_of_flow(unit) and timed:
        dimension = "flow"
    factor = column.factor(dimension, source.unit) if dimension else 1.0
    factor, unit = (factor, _SI[dimension]) if dimension in _SI else (1.0, unit)
    coded = coded_missing(column.written, source.missing)
    values = np.where(coded, np.nan, column.written) * factor
    times = timed.times if timed else None
    missing = int(np.isnan(values).sum())
    if timed and not np.isnan(values).all() and (np.diff(timed.times) > 0).all():
        intervals, values, own = on_intervals(timed, column, source, calendar, dimension, factor)
        notes += [f"{source.path}, column {quoted(column.name)}: {note}" for note in own]
        times = intervals.time_grid[:-1]
        steps = np.diff(intervals.time_grid) / intervals.usual_s
        missing = int(np.maximum(steps[np.isnan(values)].round(), 1).sum())
    present = values[~np.isnan(values)]
    start, end = _ends(times, calendar, bool(timed and timed.zoned))
    mean = float(present.mean()) if len(present) else None
    return Entry(column.name, unit, start, end, len(present), missing, mean)


def _ends(times: Floats | None, calendar: Calendar, zoned: bool) -> list[str | None]:
    if times is None:
        return [None, None]
    ends = times[[0, -1]].tolist()
    if zoned:
        return [calendar.iso(time) for time in ends]
    return [(datetime(1970, 1, 1) + timedelta(seconds=time)).isoformat() for time in ends]


def _unit_notes(entries: list[Entry], source: SeriesSource) -> list[str]:
    notes = []
    if bare := [quoted(entry.name) for entry in entries if entry.unit is None]:
        notes.append(
            f"{source.path}: found no unit for {first_few(bare, 3)}. "
            "A plant needs `unit` to use such a series."
        )
    stated = dict.fromkeys(entry.unit for entry in entries if entry.unit)
    if unknown := [quoted(unit) for unit in stated if not units.dimension_of(unit)]:
        notes.append(
            f"{source.path}: values in {', '.join(unknown)} are shown as written. "
            "A plant knows no such unit."
        )
    return notes
