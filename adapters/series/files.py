"""Opens a file, recognises its layout by its content, and caches its tables.

An xlsx sheet's cells become text, to be read as those of any other file.
"""

import csv
import io
import warnings
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

from adapters.series.decoding import ZIP, check_size, decode, read_unpacked
from adapters.series.delimited import parse_delimited
from adapters.series.layouts.california import split_cdec, split_cnrfc
from adapters.series.layouts.entsoe import split_entsoe
from adapters.series.layouts.fews import parse_pi_xml
from adapters.series.layouts.grdc import parse_grdc
from adapters.series.layouts.usgs import parse_rdb
from adapters.series.names import plain
from adapters.series.table import Table, quoted
from basin.errors import InputError

_MOST_CELLS = 20_000_000


def read_tables(
    path: Path, encoding: str | None = None, sheet: str | None = None
) -> tuple[Table, ...]:
    """At least one. An agency's file has one for each set of series that share their times."""
    try:
        status = path.stat()
        return _parse(path, encoding, sheet, (status.st_ino, status.st_size, status.st_mtime_ns))
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def read_table(path: Path, encoding: str | None = None, sheet: str | None = None) -> Table:
    table, *others = read_tables(path, encoding, sheet)
    if others:
        raise InputError(
            f"{path}: this file holds {len(others) + 1} records, each with its own times, "
            "and one table is needed here. Export the columns side by side."
        )
    return table


def forget_files() -> None:
    """Free the cached tables, which take about ten times the size of their files."""
    _parse.cache_clear()


@lru_cache(maxsize=8)
def _parse(
    path: Path, encoding: str | None, sheet: str | None, version: tuple[int, ...]
) -> tuple[Table, ...]:
    data = read_unpacked(path)
    if data.startswith(ZIP):
        if encoding:
            raise InputError(f"{path}: `encoding` has no use with a workbook. Remove it.")
        return tuple(_split(_parse_workbook(data, path, sheet)))
    if sheet:
        raise InputError(f"{path}: `sheet` has no use, since this is not a workbook. Remove it.")
    text, notes = decode(data, path, encoding)
    del data
    tables = (
        parse_pi_xml(text, path)
        or parse_grdc(text, path)
        or parse_rdb(text, path)
        or _split(parse_delimited(text, path))
    )
    return tuple(replace(table, notes=notes + table.notes) for table in tables)


def _split(table: Table) -> list[Table]:
    return split_cdec(table) or split_entsoe(table) or split_cnrfc(table) or [table]


def _parse_workbook(data: bytes, path: Path, sheet: str | None) -> Table:
    texts = _sheets(data, path, sheet)
    tables, errors = {}, {}
    for name, text in texts.items():
        try:
            tables[name] = parse_delimited(text, path, ",")
        except InputError as error:
            errors[name] = error
    # A sheet of remarks may hold a date or a number, but no rows of them.
    full = [name for name, table in tables.items() if min(len(table.lines), len(table.columns)) > 1]
    choices = full or list(tables)
    if not choices:
        raise next(
            iter(errors.values()), InputError(f"{path}: this workbook has no visible sheet.")
        )
    if len(choices) > 1:
        names = ", ".join(map(quoted, choices))
        raise InputError(f"{path}: several sheets hold a table. Set `sheet` to one of {names}.")
    table = tables[choices[0]]
    if len(texts) == 1:
        return table
    note = f"{path}: read the sheet {quoted(choices[0])}. For another, set `sheet`."
    return replace(table, notes=(note, *table.notes))


def _sheets(data: bytes, path: Path, sheet: str | None) -> dict[str, str]:
    from openpyxl import load_workbook

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book,
        ):
            wanted = [
                each
                for each in book.worksheets
                if (plain(each.title) == plain(sheet) if sheet else each.sheet_state == "visible")
            ]
            if sheet and not wanted:
                names = ", ".join(map(quoted, book.sheetnames))
                raise InputError(f"{path}: there is no sheet {quoted(sheet)}. It has {names}.")
            return {each.title: _as_csv(each, path) for each in wanted}
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever a damaged part happens to raise
        raise InputError(
            f"{path}: this workbook is damaged, or is not xlsx. Save it again as xlsx or CSV."
        ) from None


def _as_csv(sheet: Any, path: Path) -> str:
    sheet.reset_dimensions()  # some programs understate them
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    count = 0
    for row in sheet.iter_rows():
        # Blanks take no space in the file, so its size does not bound them.
        if (count := count + (len(row) or 1)) > _MOST_CELLS:
            raise InputError(f"{path}: a sheet spans over {_MOST_CELLS:,} cells. Save it as CSV.")
        cells = [_shown(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        writer.writerow(cells)
        check_size(text.tell(), path)
    return text.getvalue()


def _shown(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if type(value) in (int, float):
        percent = cell.number_format.rstrip().endswith("%") and "\\%" not in cell.number_format
        text = f"{value * 100:.15g}" if percent else repr(value)
        # A fourth decimal shows that the point is no thousands separator.
        return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    if value == datetime(1900, 1, 1):
        return "24:00:00"  # day 1 of a spreadsheet's calendar, in a column of times
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return " ".join(str(value).split())
