"""The layout of CSV and TSV files: the delimiter, the heading, the rows and any footer."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import numpy as np

from adapters.series.names import as_unit, names_time
from adapters.series.stamps import is_interval, is_stamp
from adapters.series.table import Cells, RawColumn, Table, quoted
from basin.arrays import Flags, Ints
from basin.errors import InputError

_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200
_COMMENT = re.compile(r"^#(?![A-Z/0]+[!?]|N/A|NV|##+[\t;|,]).*", re.MULTILINE)
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average|avg|count)\b")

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


def parse_delimited(text: str, path: Path, delimiter: str | None = None) -> Table:
    sample = _sample(text)
    delimiter = delimiter or max(
        _DELIMITERS, key=lambda mark: _fit([line for *_, line in sample], mark)
    )
    split = [(number, start, _cells(line, delimiter)) for number, start, line in sample]
    split = [entry for entry in split if any(entry[2])]
    rows = [row for *_, row in split]
    heading = find_heading(rows)
    if heading is None:
        raise InputError(
            f"{path}: found no rows of data. Expected a row of names and then rows of values, "
            "separated by commas, semicolons or tabs."
        )
    first_line, start, _ = split[heading.first_row]
    names = heading.names or _commented_names(text[:start], delimiter, rows[heading.first_row])
    body, footer = _without_footer(text[start:], delimiter, heading)
    width = max(len(names), *map(len, rows[heading.first_row :]))
    grid, lines = _grid(body, delimiter, width, first_line, path)
    keep = _unlike(grid, [""] * grid.shape[1])
    if any(names):
        keep &= _unlike(grid, names)
    if not keep.all():
        grid, lines = grid[keep], lines[keep]
    if not len(grid):
        raise InputError(f"{path}: found no rows of data below the names.")
    if names and (beyond := (grid[:, len(names) :] != "").any(axis=1)).any():
        raise _too_many(path, int(lines[beyond.argmax()]), delimiter)
    notes = (f"{path}: left out the closing line {quoted(footer)}.",) if footer else ()
    columns = _columns(grid, names, heading.units, heading.below)
    return Table(path, columns, lines, "." if delimiter == "," else None, notes)


def parse_known(body: str, path: Path, names: Row, delimiter: str, line: int) -> Table | None:
    """Rows whose names and delimiter a layout has found. None if there are no rows."""
    if delimiter * 2 in body:
        body = "\n".join(row.rstrip(delimiter) for row in body.split("\n"))
    grid, lines = _grid(body, delimiter, len(names), line, path)
    keep = _unlike(grid, [""] * grid.shape[1])
    if (beyond := grid[:, len(names)] != "").any():
        raise _too_many(path, int(lines[beyond.argmax()]), delimiter)
    if not keep.any():
        return None
    return Table(path, _columns(grid[keep], names, [], []), lines[keep], ".")


def _sample(text: str) -> list[tuple[int, int, str]]:
    """The first lines with anything in them: number, position and text."""
    lines = (
        (number, match.start(), match[0])
        for number, match in enumerate(re.finditer(r"(?m)^.*$", text), start=1)
        if match[0].strip(' "' + _DELIMITERS) and not _COMMENT.match(match[0])
    )
    return _with_wrapped_names(list(islice(lines, _SAMPLE_LINES)))


def _with_wrapped_names(lines: list[tuple[int, int, str]]) -> list[tuple[int, int, str]]:
    """A spreadsheet keeps the line break of a wrapped cell, inside quotes."""
    joined: list[tuple[int, int, str]] = []
    for number, start, line in lines:
        before = joined[-1][2] if joined else ""
        if (
            before.count('"') % 2
            and line.count('"') % 2
            and re.search(r'(^|[\t;|,])"[^"]*$', before)
        ):
            joined[-1] = (*joined[-1][:2], f"{before} {line}")
        else:
            joined.append((number, start, line))
    return joined


def _cells(line: str, delimiter: str) -> Row:
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in row]


def _fit(lines: list[str], delimiter: str) -> int:
    """A delimiter's score: the values that it yields, less the cells that another would split."""
    rows = (_cells(line, delimiter) for line in lines[-30:] if delimiter in line)
    return sum(
        2 * is_value(cell) - any(mark in cell for mark in _DELIMITERS[:-1])
        for row in rows
        if len(row) > 1
        for cell in row[:12]
    )


def _commented_names(above: str, delimiter: str, first: Row) -> Row:
    """Some programs write the names as a last comment."""
    line = above.rstrip().rpartition("\n")[2]
    names = _cells(line.lstrip("# "), delimiter)
    return names if line.startswith("#") and len(names) == len(first) else []


def _without_footer(body: str, delimiter: str, heading: Heading) -> tuple[str, str]:
    """Drop closing remarks and totals. Returns the topmost of them too."""
    end, footer = len(body), ""
    while (cut := body.rfind("\n", 0, end)) >= 0:
        line = body[cut + 1 : end]
        cells = [] if _COMMENT.match(line) else [cell for cell in _cells(line, delimiter) if cell]
        if cells:
            remark = re.match(r"[^\W\d]|[(*©`]|[-=]{3}", cells[0]) and not any(map(is_value, cells))
            count = re.fullmatch(r"\d+ (rows?|records?)\b.*", cells[0])
            if not (remark or count or (heading.key == 0 and _SUMMARY.match(cells[0]))):
                break
            footer = line
        end = cut
    return body[:end], footer


def _grid(body: str, delimiter: str, width: int, first: int, path: Path) -> tuple[Cells, Ints]:
    """The cells as [row, column], and each row's line."""
    import pandas as pd  # slow to import, and a plant file that names no curve file needs none

    if "\n#" in body:
        body = _COMMENT.sub("", body)
    try:
        # pandas takes the width from the first line, so a blank one of full width leads.
        frame = pd.read_csv(
            io.BytesIO(f"{delimiter * width}\n{body}\n".encode()),
            sep=delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        place = re.search(r"(line|row) (\d+)", str(error))
        line = first + int(place[2]) - (2 if place[1] == "line" else 1) if place else first
        if "fields" in str(error):
            raise _too_many(path, line, delimiter) from None
        raise InputError(f"{path}, line {line}: a quotation mark is never closed.") from None
    grid = frame.to_numpy(dtype=object)[1:]
    lines = first + np.arange(len(grid), dtype=np.int64)
    if len(grid) <= body.count("\n"):
        breaks = np.array(["".join(row).count("\n") for row in grid], dtype=np.int64)
        lines += np.cumsum(breaks) - breaks
        grid = np.frompyfunc(lambda cell: cell.replace("\n", " "), 1, 1)(grid)
    return grid, lines


def _unlike(grid: Cells, row: Row) -> Flags:
    """The rows that do not begin with these cells. The first column settles nearly all."""
    unlike: Flags = grid[:, 0] != row[0]
    unlike[~unlike] = (grid[~unlike, : len(row)] != np.array(row, dtype=object)).any(axis=1)
    return unlike


def _columns(grid: Cells, names: Row, units: Row, below: Row) -> tuple[RawColumn, ...]:
    columns = []
    for at, cells in enumerate(grid.T):
        name = " ".join(names[at].split()) if at < len(names) else ""
        unit = units[at].strip("()[]{} -") if at < len(units) else ""
        if name or (cells != "").any():
            under = below[at] if at < len(below) else ""
            columns.append(RawColumn(name or f"column {at + 1}", cells, unit or None, below=under))
    return tuple(columns)


def _too_many(path: Path, line: int, delimiter: str) -> InputError:
    cure = (
        "If its numbers have commas in them, quote them or separate the columns with semicolons."
        if delimiter == ","
        else "Name every column, or remove the extra cells."
    )
    return InputError(f"{path}, line {line}: this row has more cells than there are names. {cure}")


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
