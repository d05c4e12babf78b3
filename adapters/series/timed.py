"""A table with a time on each row: finding the columns that hold it, and sorting by it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from adapters.series.columns import Column, columns_of
from adapters.series.files import read_table
from adapters.series.names import label, names_time
from adapters.series.stamps import MONTHS, Stamps, has_clock, is_clock, is_stamp, parse_stamps
from adapters.series.table import Cells, DecimalMark, RawColumn, Table, Timing, quoted
from adapters.series.zones import UnsettledZone, is_zoned, to_utc
from basin.arrays import Floats, Ints
from basin.errors import InputError
from basin.time.calendar import DAY, HOUR, Calendar

_YEAR, _MONTH, _DAY = ("year", "yr", "yyyy"), ("month", "mon", "mo", "mm"), ("day", "dy", "dd")
_HOUR = ("hour", "hr", "hh", "he", "hour ending", "hour beginning", "time", "hhmm")
_MINUTE = ("minute", "mi")
_ZONE = ("timezone", "time zone", "tz", "tz cd", "utc offset")


@dataclass(frozen=True, eq=False)
class Timed:
    times: Floats
    """Seconds since 1970 UTC, strictly rising."""
    columns: tuple[Column, ...]
    """All but those that hold the time, in the order of `times`."""
    notes: tuple[str, ...]
    closes_days: bool
    """Some stamp is 24:00, which suggests that stamps end their intervals."""
    has_clock: bool
    zoned: bool
    """The zone is known without a plant."""
    ends: bool
    """The layout is known to stamp the end of each interval."""
    spans_s: Floats | None


_Ordered: TypeAlias = tuple[Timed, Ints, list[RawColumn]]


def read_timed(path: Path, calendar: Calendar) -> Timed:
    """Times and columns as the file has them: no unit is converted and no gap filled."""
    return timed_table(read_table(path), calendar, None, None, None)


def timed_table(
    table: Table,
    calendar: Calendar,
    timezone: str | None,
    day_first: bool | None,
    decimal: DecimalMark | None,
    *,
    as_written: bool = False,
) -> Timed:
    """With `as_written`, times are not converted to UTC and may repeat. It is for `survey`."""
    settings = (calendar, timezone, day_first, as_written)
    if settings not in table.clocks:
        table.clocks[settings] = _order(table, *settings)
    ordered: _Ordered = table.clocks[settings]
    timed, rows, others = ordered
    return replace(
        timed, times=timed.times.copy(), columns=columns_of(table, others, rows, decimal)
    )


def in_order(
    table: Table, rows: Ints, times: Floats, stamps: RawColumn, others: list[RawColumn]
) -> Ints:
    """These rows by time, without those that only repeat another."""
    rows = rows[np.argsort(times[rows], kind="stable")]
    repeats = np.flatnonzero(np.diff(times[rows]) == 0)
    one, other = rows[repeats], rows[repeats + 1]
    differ = np.zeros(len(repeats), dtype=bool)
    for column in others:
        differ |= column.cells[one] != column.cells[other]
    if differ.any():
        at = differ.argmax()
        raise table.error(
            other[at],
            f"{quoted(stamps.cells[other[at]])} is also on line {table.lines[one[at]]}, with other "
            "values. Keep one row for each time. If clocks went back then, set `timezone`.",
        )
    return np.delete(rows, repeats + 1)


def _order(
    table: Table, calendar: Calendar, timezone: str | None, day_first: bool | None, as_written: bool
) -> _Ordered:
    found = find_time(table, table.columns)
    stamps = parse_stamps(table, found.joined, day_first)
    others = [column for column in table.columns if column not in found.parts]
    notes = [*table.notes, *stamps.notes]
    zoned = not as_written and (bool(timezone) or is_zoned(table, stamps))
    if as_written:
        times, rows = stamps.wall, np.argsort(stamps.wall, kind="stable")
    else:
        times = to_utc(table, stamps, calendar, timezone)
        try:
            rows = in_order(table, np.arange(len(times)), times, found.joined, others)
        except InputError as error:
            if not zoned and _clocks_went_back(stamps):
                raise UnsettledZone(str(error)) from None
            raise
        if repeats := len(times) - len(rows):
            notes.append(f"{table.path}: left out rows that repeat another ({repeats:,}).")
        if (np.diff(rows) > 0).any() and (np.diff(rows) < 0).any():
            notes.append(f"{table.path}: the rows were out of order, and were sorted by time.")
    timing, has_clock = table.timing or Timing(found.joined), bool(stamps.has_clock.any())
    if timing.usual_zone and has_clock and not timezone:
        notes.append(
            f"{table.path}: times are taken to be in {timing.usual_zone}, unless `timezone` is set."
        )
    spans = None if timing.spans_s is None else timing.spans_s[rows]
    timed = Timed(
        times[rows], (), tuple(notes), stamps.closes_days, has_clock, zoned, timing.ends, spans
    )
    return timed, rows, others


def _clocks_went_back(stamps: Stamps) -> bool:
    """Whether times repeat only around the small hours, and in spring or autumn."""
    wall, counts = np.unique(stamps.wall, return_counts=True)
    twice = wall[counts > 1]
    months = twice.astype("M8[s]").astype("M8[M]").astype(np.int64) % 12 + 1
    likely = ((twice + HOUR) % DAY < 5 * HOUR) & np.isin(months, (2, 3, 4, 9, 10, 11))
    return bool(
        stamps.has_clock.all() and (wall % DAY).any() and counts.max() == 2 and likely.all()
    )


@dataclass(frozen=True)
class TimeColumns:
    joined: RawColumn
    parts: tuple[RawColumn, ...]


def find_time(table: Table, columns: Sequence[RawColumn]) -> TimeColumns:
    if table.timing and columns is table.columns:
        return TimeColumns(table.timing.column, ())
    parts, cells = _date(table, columns)
    rest = [column for column in columns if column not in parts]
    if not any(map(has_clock, cells[:50])):
        # Further along the row, a clock is more likely the time of the day's peak.
        after = columns.index(parts[-1])
        near = [each for each in rest if abs(columns.index(each) - after) == 1]
        near += [each for each in rest if names_time(each.name) or label(each.name) in _HOUR]
        clock = next((column for column in near if _mostly_clocks(column)), None)
        hour, minute = _named(rest, _HOUR), _named(rest, _MINUTE)
        if clock:
            parts, cells = [*parts, clock], _join(cells, " ", clock.cells)
        elif hour and hour.cells[0].strip().isdigit():
            parts, cells = [*parts, hour], _join(cells, " ", _hours(hour))
            if minute:
                parts, cells = [*parts, minute], _join(cells, ":", _padded(minute, 2))
    elif (clock := _named(rest, _HOUR)) and _mostly_clocks(clock) and _all_midnight(cells):
        days = np.array([re.split(r"[ T]+0?0:", cell)[0] for cell in cells], dtype=object)
        parts, cells = [*parts, clock], _join(days, " ", clock.cells)
    if (zone := _named(rest, _ZONE)) and has_clock(cells[0]):
        parts = [*parts, zone]
        cells = _join(cells, " ", zone.cells) if is_stamp(f"{cells[0]} {zone.cells[0]}") else cells
    if len(parts) == 1:
        return TimeColumns(parts[0], tuple(parts))
    return TimeColumns(RawColumn(" ".join(part.name for part in parts), cells), tuple(parts))


def _date(table: Table, columns: Sequence[RawColumn]) -> tuple[list[RawColumn], Cells]:
    dated = [column for at, column in enumerate(columns) if _holds_dates(column, first=at == 0)]
    named = [column for column in dated if names_time(column.name)]
    year, month, day = (_named(columns, names) for names in (_YEAR, _MONTH, _DAY))
    if year and month and not named:
        numbers = [MONTHS.get(cell.strip().lower(), cell) for cell in month.cells]
        cells = _join(year.cells, "-", np.array(list(map(str, numbers)), dtype=object))
        return ([year, month, day], _join(cells, "-", day.cells)) if day else ([year, month], cells)
    if dated:
        column = (named or dated)[0]
        return [column], column.cells
    if not columns:
        raise InputError(f"{table.path}: found no column of dates.")
    suspect = next((column for column in columns if names_time(column.name)), columns[0])
    serial = re.fullmatch(r"\d{5}([.,]\d+)?", suspect.cells[0].strip())
    raise table.error(
        0,
        f"found no column of dates: {quoted(suspect.name)} begins with {quoted(suspect.cells[0])}. "
        + ("If that is a spreadsheet's day number, format it as a date. " if serial else "")
        + "Expected dates like 2024-03-31 or 2024-03-31 14:00.",
    )


def _holds_dates(column: RawColumn, first: bool) -> bool:
    cells = [cell.strip() for cell in column.cells[:20]]
    numbers = [cell for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell)]
    if len(numbers) < len(cells):
        return any(is_stamp(cell) for cell in cells if cell not in numbers)
    # Bare digits are as likely a gauge's number or a storage as a date.
    plausible = all(
        re.fullmatch(r"1[0-8]\d{8}(\d{3}|\.\d+)?", cell)
        or (re.match(r"(1[89]|2\d)\d\d(0\d|1[0-2])|\d\d\.(1[89]|2\d)", cell) and is_stamp(cell))
        for cell in cells
    )
    return plausible and (names_time(column.name) or (first and len(set(cells)) > 1))


def _mostly_clocks(column: RawColumn) -> bool:
    cells = column.cells[:20]
    return 2 * sum(map(is_clock, cells)) > len(cells)


def _all_midnight(cells: Cells) -> bool:
    return all(re.search(r"[ T]0?0:00(:00)?\s*$", cell) for cell in cells)


def _named(columns: Sequence[RawColumn], names: Sequence[str]) -> RawColumn | None:
    return next((column for column in columns if label(column.name) in names), None)


def _hours(column: RawColumn) -> Cells:
    """Hours as 0 to 24, or with their minutes as 0 to 2400."""
    longest = max(len(shape.strip()) for shape in column.shapes[1])
    return _padded(column, 2 if longest <= 2 else 4 if longest <= 4 else 6)


def _padded(column: RawColumn, width: int) -> Cells:
    return np.array([cell.strip() and cell.strip().zfill(width) for cell in column.cells], object)


def _join(left: Cells, mark: str, right: Cells) -> Cells:
    pairs = zip(left, right, strict=True)
    return np.array([f"{one.strip()}{mark}{other.strip()}" for one, other in pairs], dtype=object)
