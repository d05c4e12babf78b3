"""Daily and monthly station files of the Global Runoff Data Centre."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from adapters.series.delimited import parse_known
from adapters.series.layouts import mapped, named
from adapters.series.table import RawColumn, Table, Timing
from basin.errors import InputError

_NAMES = re.compile(r"(?mi)^YYYY-MM(?:-DD)? *([;,\t]).*")
_TITLE = re.compile(r"(?mi)^#.*GRDC(?:-No| STATION DATA)")
_HEAD_CHARACTERS = 5000


def parse_grdc(text: str, path: Path) -> list[Table]:
    if not _TITLE.search(text, 0, _HEAD_CHARACTERS):
        return []
    headings = list(_NAMES.finditer(text))
    tables = []
    line, above = 1, 0
    for at, heading in enumerate(headings):
        end = headings[at + 1].start() if at + 1 < len(headings) else len(text)
        line += text.count("\n", above, heading.end())
        comments, above = text[above : heading.start()], heading.end()
        names = heading[0].split(heading[1])
        if block := parse_known(text[above:end], path, names, heading[1], line):
            tables.append(_station(block, comments, several=len(headings) > 1))
    if headings and not tables:
        raise InputError(f"{path}: this GRDC file has no rows of data. Check the station's period.")
    return tables


def _station(block: Table, comments: str, several: bool) -> Table:
    number = _field(comments, "GRDC-No")
    # The ³ rarely survives a change of code page.
    unit = re.sub(r"^m[^/m]{1,3}/s$", "m3/s", _field(comments, "Unit"))
    dates, *others = block.columns
    clock, flag = named(block, "hh:mm"), named(block, "flag")
    cells = mapped(dates.cells, lambda cell: cell.strip().removesuffix("-00"))
    if clock:
        cells = cells + mapped(clock.cells, lambda cell: "" if "--" in cell else f" {cell}")
    keywords = f"GRDC {number} {_field(comments, 'River')} {_field(comments, 'Station')}"
    prefix = f"{number} " if several else ""
    columns = tuple(
        RawColumn(prefix + each.name, each.cells, unit or None, keywords)
        for each in others
        if each not in (clock, flag)
    )
    notes = []
    # In a monthly file the flag is the share of days that had a value.
    daily = "DAILY" in _field(comments, "Data Set")
    if flag and daily and re.search(r"(?m)^#\s+99 - usage not", comments):
        suspect = np.count_nonzero(mapped(flag.cells, str.strip) == "99")
        if suspect:
            notes.append(
                f"{block.path}: the provider advises against {suspect:,} values (flag 99)."
            )
    return replace(
        block, columns=columns, notes=tuple(notes), timing=Timing(RawColumn("date", cells))
    )


def _field(comments: str, key: str) -> str:
    found = re.search(rf"(?mi)^# *{key}[^:\n]*:(.*)", comments)
    return found[1].strip(" \t;,") if found else ""
