"""A table with a time on each row, oldest first."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from adapters.series.columns import Column, columns_of
from adapters.series.files import read_table
from adapters.series.stamps import Stamps, parse_stamps
from adapters.series.table import DecimalMark, RawColumn, Table, Timing, quoted
from adapters.series.time_columns import find_time
from adapters.series.zones import UnsettledZone, is_zoned, to_utc
from basin.arrays import Floats, Ints
from basin.errors import InputError
from basin.time.calendar import DAY, HOUR, Calendar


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


def read_timed(
    path: Path,
    calendar: Calendar,
    *,
    timezone: str | None = None,
    day_first: bool | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Timed:
    """Times and columns as the file has them: no unit is converted and no gap filled."""
    return timed_table(read_table(path, encoding, sheet), calendar, timezone, day_first, decimal)


def timed_table(
    table: Table,
    calendar: Calendar,
    timezone: str | None,
    day_first: bool | None,
    decimal: DecimalMark | None,
    *,
    as_written: bool = False,
) -> Timed:
    """`as_written` is for a look at times that cannot be placed. They may then repeat."""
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
