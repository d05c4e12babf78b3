"""Tells titles, names and units from the data below them."""

import re
from dataclasses import dataclass
from typing import TypeAlias

from adapters.series.names import as_unit, names_time
from adapters.series.spellings import is_interval, is_stamp

Row: TypeAlias = list[str]

_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,'’ \xa0\u202f]*([eE][-+]?\d+)?")
_ALMOST_A_DATE = re.compile(r"\w{1,4}[-/.]\d\w?[-/.]\d\w{0,3}([ T][\d:]+)?")


@dataclass(frozen=True)
class Heading:
    names: Row
    units: Row
    first_row: int
    below: Row
    key: int
    """The first column that holds values, not words."""


def is_value(cell: str) -> bool:
    return len(cell) < 60 and (_NUMERIC.fullmatch(cell) is not None or _is_date(cell))


def find_heading(rows: list[Row]) -> Heading | None:
    """The heading among a file's first rows, none of them empty. None if they hold no data."""
    last = [row for row in rows if any(map(is_value, row))][-7:]
    if not last:
        return None
    counts = [sum(is_value(_cell(row, at)) for row in last) for at in range(max(map(len, last)))]
    filled = [at for at, count in enumerate(counts) if 2 * count > max(counts)]
    key = filled[0]

    def spans(row: Row) -> bool:
        """A first name may be blank, as over a data frame's index."""
        return all(_cell(row, at) for at in filled[1:] or filled) and len(row) > 1

    timed = [
        at
        for at, row in enumerate(rows)
        if sum(map(bool, row)) > 1
        and any(map(names_time, row))
        and not is_value(_cell(row, key))
        and not any(map(_is_date, row))
    ]
    start = _first_data(rows, key, timed[0] if timed else 0)
    if start is None:
        return None
    above = [at for at in range(start) if spans(rows[at])]
    above = above or [at for at in range(start) if sum(map(bool, rows[at])) > 1]
    named = [at for at in timed if at < start]
    worded = [at for at in above if not any(map(is_value, rows[at]))]
    choices = [at for at in named if at in above] or named or worded or above
    if not choices:
        return Heading([], [], start, [], key)
    while len(choices) > 1 and choices[-2] == choices[-1] - 1 and _has_units(rows[choices[-1]]):
        choices.pop()
    header = choices[-1]
    between = range(header + 1, start)
    start = next((at for at in between if any(map(is_value, rows[at]))), start)
    units = next((row for row in rows[header + 1 : start] if _has_units(row)), [])
    return Heading(rows[header], units, start, rows[header + 1] if header + 1 < start else [], key)


def _first_data(rows: list[Row], key: int, begin: int) -> int | None:
    for at in range(begin, len(rows)):
        # A lone date or number above the names is a title.
        alone = sum(map(bool, rows[at])) == 1
        followed = at + 1 == len(rows) or is_value(_cell(rows[at + 1], key))
        if is_value(_cell(rows[at], key)) and (followed or not alone):
            return at
    return None


def _is_date(cell: str) -> bool:
    if cell.isdigit():
        return False
    return is_stamp(cell) or is_interval(cell) or _ALMOST_A_DATE.fullmatch(cell) is not None


def _has_units(row: Row) -> bool:
    return any(map(as_unit, row))


def _cell(row: Row, at: int) -> str:
    return row[at] if at < len(row) else ""
