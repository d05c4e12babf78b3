"""From a column of text to numbers: decimal marks, thousands, and codes for missing."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from adapters.series.table import DecimalMark, RawColumn, Table, blocks, quoted
from basin.arrays import Flags, Floats

_MISSING = re.compile(
    r"(?i)[-–—*?.]*|#?n[/.]?[adv]\.?|[-+]?nan|nat|null|none|nil|\\n|<na>|m|miss(ing)?|no ?data"
    r"|n/e|bad|eqp|ice|#(value!|div/0!|ref!|num!|null!|name\?)"
)
_CODES = (-999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999, -999999, -32768)
# A net inflow or a price can really take these values, but not as its only negative ones.
_DOUBTFUL_CODES = (-99, -99.9, -99.99, -888, -901, -902, -8888, -9998)
_SPACERS = " \t'’\xa0\u202f\u2009"
_MARKS: tuple[DecimalMark, ...] = (".", ",")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"0{{1,3}}(?:[{thousands}{_SPACERS}]000)+|00?(?:[{thousands}]00)+[{thousands}]000|0+"
    return re.compile(rf"[-+−]?(?:(?:{whole})(?:[{decimal}]0*)?|[{decimal}]0+)(?:[eE][-+]?0+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_numbers(
    table: Table, column: RawColumn, decimal: DecimalMark | None, others: Sequence[RawColumn]
) -> Floats:
    """NaN where a cell is blank or says so in words. `others` may settle the decimal mark."""
    codes, shapes = column.shapes
    mark = decimal or _decimal_mark(table, column, others)
    present = np.array([not _MISSING.fullmatch(shape.strip()) for shape in shapes])
    for code, shape in enumerate(shapes):
        if present[code] and not _NUMBER[mark].fullmatch(shape.strip()):
            raise _not_a_number(table, column, int(np.argmax(codes == code)), mark)
    thousands = "," if mark == "." else "."
    used = {char for shape in compress(shapes, present) for char in shape}
    if thousands in used and (zeros := _led_by_zero(column, thousands)).any():
        raise _not_a_number(table, column, int(zeros.argmax()), mark)
    spacers = [char for char in used if char.isspace() or char in _SPACERS + thousands]
    values = np.full(len(codes), np.nan)
    filled = np.flatnonzero(present[codes])
    for rows in (filled[block] for block in blocks(len(filled))):
        text = "\n".join(column.cells[rows].tolist())
        for spacer in spacers:
            text = text.replace(spacer, "")
        values[rows] = np.array(text.replace(",", ".").replace("−", "-").split("\n"), dtype=float)
    if (endless := np.isinf(values)).any():
        raise _not_a_number(table, column, int(endless.argmax()), mark)
    return values


def coded_missing(values: Floats, further: Sequence[float] = ()) -> Flags:
    """Where a number stands for a missing value."""
    coded = np.isin(values, [*_CODES, *further]) | (np.abs(values) >= 1e30)
    doubtful = np.isin(values, _DOUBTFUL_CODES)
    return np.asarray(coded if ((values < 0) & ~coded & ~doubtful).any() else coded | doubtful)


def holds_numbers(column: RawColumn) -> bool:
    return any(_readings(shape) for shape in column.shapes[1])


def mostly_numbers(column: RawColumn) -> bool:
    """Unlike a column of remarks, in which one may happen to be a number."""
    codes, shapes = column.shapes
    counts = np.bincount(codes)
    numbers = counts[[bool(_readings(shape)) for shape in shapes]].sum()
    blanks = counts[[bool(_MISSING.fullmatch(shape.strip())) for shape in shapes]].sum()
    return bool(numbers and 2 * numbers >= len(codes) - blanks)


def _readings(shape: str) -> list[DecimalMark]:
    return [mark for mark in _MARKS if _NUMBER[mark].fullmatch(shape.strip())]


def _decimal_mark(table: Table, column: RawColumn, others: Sequence[RawColumn]) -> DecimalMark:
    codes, shapes = column.shapes
    marked = [at for at, shape in enumerate(shapes) if _readings(shape) and set(shape) & set(".,")]
    if not marked:
        return "."
    if own := _proven_mark(column):
        return own
    proven = {mark for other in others if (mark := _proven_mark(other))}
    if len(proven) == 1:
        return proven.pop()
    if table.likely_decimal and all(table.likely_decimal in shapes[at] for at in marked):
        return table.likely_decimal
    row = int(np.argmax(codes == marked[0]))
    cell = column.cells[row].strip()
    raise table.error(
        row,
        f"{quoted(cell)} in {quoted(column.name)} could have three decimals or be "
        f'{re.sub("[.,]", "", cell)}. Set `decimal` to the file\'s decimal mark, "." or ",".',
    )


def _proven_mark(column: RawColumn) -> DecimalMark | None:
    """The mark shown by most of the cells that can be read in one way only."""
    codes, shapes = column.shapes
    readings = [_readings(shape) for shape in shapes]
    counts = np.bincount(codes)
    votes = {mark: counts[[found == [mark] for found in readings]].sum() for mark in _MARKS}
    if any(votes.values()):
        return max(_MARKS, key=lambda mark: votes[mark])
    numeric = np.array([bool(found) for found in readings])[codes]
    if found := re.search(r"(?m)^[-+− ]*0([.,])", "\n".join(column.cells[numeric])):
        return "." if found[1] == "." else ","
    return None


def _led_by_zero(column: RawColumn, thousands: str) -> Flags:
    return np.array([cell.lstrip("-+− ").startswith(f"0{thousands}") for cell in column.cells])


def _not_a_number(table: Table, column: RawColumn, row: int, mark: DecimalMark) -> Exception:
    cell = column.cells[row]
    where = f"{quoted(cell)} in {quoted(column.name)}"
    if re.fullmatch(r"[-+−]?\d*[.,][\d.,]+", cell.strip()):
        return table.error(
            row,
            f'{where} is not a number with "{mark}" as its decimal mark. '
            "Correct it, or set `decimal`.",
        )
    return table.error(row, f"{where} is not a number. Correct it, or leave it blank if missing.")
