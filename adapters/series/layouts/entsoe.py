"""Exports of the ENTSO-E Transparency Platform, whose rows name an interval in local time."""

import re
from dataclasses import replace

import numpy as np

from adapters.series.layouts import groups, mapped, named, part, told_apart
from adapters.series.names import label
from adapters.series.numbers import holds_numbers
from adapters.series.stamps import is_interval, parse_stamps
from adapters.series.table import Cells, RawColumn, Table, Timing
from adapters.series.zones import skipped_in
from basin.arrays import Floats, Ints
from basin.time.calendar import HOUR

_ZONES = {"CET": "Europe/Brussels", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon", "UTC": "UTC"}
_KEYS = (
    ("area", "areadisplayname", "areaname", "mapcode"),
    ("production type",),
    ("contracttype",),
    ("sequence",),
    ("resolutioncode",),
)
_CURRENCY = re.compile(r"(?<=\d) +[A-Z]{3}\s*$")


def split_entsoe(table: Table) -> list[Table]:
    time = next((each for each in table.columns if is_interval(each.cells[0])), None)
    if time is None:
        return _bulk(table)
    stated = re.search(r"\((CET|EET|WET|UTC)(?:/[CEW]EST)?\)", time.name.upper())
    zone = _ZONES[stated[1]] if stated else None
    # Other sources write intervals too, and may put the month first.
    day_first = True if stated or label(time.name) == "mtu" else None
    halves = [re.sub("[()]", "", cell).partition(" - ") for cell in time.cells]
    starts = RawColumn(time.name, np.array([start for start, _, _ in halves], dtype=object))
    ends = RawColumn(time.name, np.array([end for _, _, end in halves], dtype=object))
    first = parse_stamps(table, starts, True) if day_first else None
    spans = _spans(parse_stamps(table, ends, True).wall - first.wall) if first else None
    values = _values(table, time)
    keep = np.ones(len(halves), dtype=bool)
    if zone and first:
        # The hour that clocks skip is listed, with no values.
        keep = ~skipped_in(first.wall, zone)
        for column in values:
            keep[~keep] = [bool(re.search(r"\d", cell)) for cell in column.cells[~keep]]
    timing = Timing(starts, zone=zone, day_first=day_first, spans_s=spans)
    return _areas(table, timing, values, np.flatnonzero(keep))


def _bulk(table: Table) -> list[Table]:
    """The files for bulk download hold every area, in UTC."""
    time = named(table, "datetime")
    if not (time and named(table, "resolutioncode")):
        return []
    rows = np.arange(len(table.lines))
    return _areas(table, Timing(time, zone="UTC"), _values(table, time), rows)


def _spans(lengths: Floats) -> Floats | None:
    """Across a clock change, the two ends of an interval are an hour further apart or closer."""
    return HOUR - (-lengths % HOUR) if np.median(lengths) <= HOUR else None


def _values(table: Table, time: RawColumn) -> list[RawColumn]:
    keys = [time, *(named(table, *names) for names in _KEYS)]
    rest = (each for each in table.columns if each not in keys)
    bare = (replace(each, cells=mapped(each.cells, _number)) for each in rest)
    return [each for each in bare if holds_numbers(each)]


def _number(cell: str) -> str:
    return _CURRENCY.sub("", cell)


def _areas(table: Table, timing: Timing, values: list[RawColumn], keep: Ints) -> list[Table]:
    everywhere = groups(table, [named(table, *names) for names in _KEYS])
    found = [(key, some) for key, rows in everywhere if len(some := rows[np.isin(rows, keep)])]
    prefixes = told_apart([""] * len(found), [key for key, _ in found])
    currency = named(table, "currency")
    tables = []
    for prefix, (key, rows) in zip(prefixes, found, strict=True):
        money = _money(currency.cells[rows]) if currency else "Currency"
        columns = [
            RawColumn(
                f"{prefix} {each.name}".replace("Currency/", f"{money}/").strip(),
                each.cells[rows],
                each.unit,
                " ".join(["ENTSO-E", *key]),
            )
            for each in values
        ]
        own = replace(
            timing,
            column=replace(timing.column, cells=timing.column.cells[rows]),
            spans_s=None if timing.spans_s is None else timing.spans_s[rows],
        )
        tables.append(part(table, rows, own, columns))
    return tables


def _money(cells: Cells) -> str:
    return next((cell.strip() for cell in cells if cell.strip()), "Currency")
