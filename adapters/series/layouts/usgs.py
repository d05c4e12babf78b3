"""USGS RDB: for each site, comments, a row of names, a row of widths, and tab-separated values."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from adapters.series.delimited import parse_known
from adapters.series.layouts import groups, mapped, named, part, without_words
from adapters.series.table import RawColumn, Table, Timing
from adapters.units import familiar_dimension
from basin.arrays import Ints
from basin.errors import InputError

_HEADING = re.compile(r"(?mi)^([^#\n].*)\n\d{0,3}[sdn]([\t,;])(?:\d{0,3}[sdn](?:\2|$))+[\t ,;]*$")
_LEGEND = re.compile(r"(?m)^#[ \t]+(\d+)[ \t]+(\d{5})[ \t]+(?:(\d{5})[ \t]+)?(\S.*)")
_VALUES = re.compile(r"\d+_(\d{5})(?:_(\d{5}))?")
_HEAD_CHARACTERS = 1_000_000
# For files whose comments have been cut off.
_PARAMETERS = {
    "00054": "Reservoir storage, acre-feet",
    "00060": "Discharge, cubic feet per second",
    "00061": "Discharge, cubic feet per second",
    "00062": "Reservoir elevation, feet",
    "00065": "Gage height, feet",
    "30207": "Gage height, meters",
    "30208": "Discharge, cubic meters per second",
    "62614": "Reservoir elevation, feet",
    "62615": "Reservoir elevation, feet",
}
_STATISTICS = {"00001": "maximum", "00002": "minimum", "00003": "mean", "00008": "median"}
# Elsewhere CST, AST and GST name other zones.
_OFFSETS = {
    **{"AST": "-04:00", "ADT": "-03:00", "CST": "-06:00", "HST": "-10:00", "HDT": "-09:00"},
    **{"SST": "-11:00", "GST": "+10:00", "CHST": "+10:00"},
}


def parse_rdb(text: str, path: Path) -> list[Table]:
    if not _HEADING.search(text, 0, _HEAD_CHARACTERS):
        return []
    headings = list(_HEADING.finditer(text))
    ends = [heading.start() for heading in headings[1:]] + [len(text)]
    tables: list[Table] = []
    legend: dict[str, str] = {}
    line, above = 1, 0
    for heading, end in zip(headings, ends, strict=True):
        line += text.count("\n", above, heading.end())
        for entry in _LEGEND.findall(text, above, heading.start()):
            legend["_".join(filter(None, entry[:3]))] = entry[3]
        above = heading.end()
        names = heading[1].split(heading[2])
        if block := parse_known(text[above:end], path, names, heading[2], line):
            tables += _sites(block, legend)
    if not tables:
        raise InputError(f"{path}: this USGS file has no rows of data. Ask for another period.")
    return tables


def _sites(block: Table, legend: dict[str, str]) -> Iterator[Table]:
    keys = [named(block, name) for name in ("site no", "ts id", "parameter cd")]
    means = named(block, "mean va")
    coded = [column for column in block.columns if _VALUES.fullmatch(column.name)]
    time = _time(block)
    if time is None or not (coded or means):
        yield block
        return
    for (site, series, parameter), rows in groups(block, keys):
        values = {column.name: column for column in coded}
        if means:
            values[f"{series or 0}_{parameter}_00003"] = means
        columns = [_column(site, code, each, rows, legend) for code, each in values.items()]
        yield part(block, rows, Timing(replace(time, cells=time.cells[rows])), columns)


def _time(block: Table) -> RawColumn | None:
    year, month = named(block, "year nu"), named(block, "month nu")
    if year and month:
        return RawColumn("month", year.cells + "-" + month.cells)
    time, zone = named(block, "datetime"), named(block, "tz cd")
    if not (time and zone):
        return time
    offsets = mapped(zone.cells, lambda code: " " + _OFFSETS.get(code.strip().upper(), code))
    return RawColumn(time.name, time.cells + offsets)


def _column(site: str, code: str, raw: RawColumn, rows: Ints, legend: dict[str, str]) -> RawColumn:
    _, parameter, statistic, *_ = [*code.split("_"), ""]
    description = legend.get(code) or _PARAMETERS.get(parameter, "")
    quantity, *rest = (re.sub(r"\(.*", "", each).strip() for each in description.split(", "))
    unit = next((each for each in rest if familiar_dimension(each)), rest[-1] if rest else None)
    words = (site, quantity.lower(), _STATISTICS.get(statistic), code)
    name = " ".join(filter(None, words))
    return RawColumn(name, without_words(raw.cells[rows]), unit, keywords=f"USGS {description}")
