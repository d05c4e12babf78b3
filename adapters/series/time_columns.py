"""Finds the columns that hold the time, and joins them into one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adapters.series.names import label, names_time
from adapters.series.spellings import MONTHS, has_clock, is_clock, is_stamp
from adapters.series.table import Cells, RawColumn, Table, quoted
from basin.errors import InputError

_YEAR, _MONTH, _DAY = ("year", "yr", "yyyy"), ("month", "mon", "mo", "mm"), ("day", "dy", "dd")
_HOUR = ("hour", "hr", "hh", "he", "hour ending", "hour beginning", "time", "hhmm")
_MINUTE = ("minute", "mi")
_ZONE = ("timezone", "time zone", "tz", "tz cd", "utc offset")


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
