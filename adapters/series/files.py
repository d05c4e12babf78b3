"""Opens a file, recognises its layout by its content, and remembers its tables."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from adapters.series.decoding import ZIP, decode, read_unpacked
from adapters.series.delimited import parse_delimited
from adapters.series.layouts.california import split_cdec, split_cnrfc
from adapters.series.layouts.entsoe import split_entsoe
from adapters.series.layouts.fews import parse_pi_xml
from adapters.series.layouts.grdc import parse_grdc
from adapters.series.layouts.usgs import parse_rdb
from adapters.series.table import Table
from adapters.series.workbook import parse_workbook
from basin.errors import InputError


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
        return tuple(_split(parse_workbook(data, path, sheet)))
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
