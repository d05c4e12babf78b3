"""California's agencies.

The California Data Exchange Center (CDEC) exports one row for each station, sensor and time.
NOAA's California Nevada River Forecast Center (CNRFC) issues deterministic and ensemble forecasts.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from adapters.series.layouts import groups, mapped, named, part, told_apart, without_words
from adapters.series.names import label
from adapters.series.table import RawColumn, Table, Timing

_DURATIONS = {"E": "event", "H": "hourly", "D": "daily", "M": "monthly"}
_CDEC_KEYS = ("station id", "sensor type", "sensor number", "duration", "units")

_CODE = re.compile(r"[A-Z]{3,4}")
_MEAN_FLOWS = ("QME", "SQME", "RQME", "AQME", "RQIM")


def split_cdec(table: Table) -> list[Table]:
    keys = [named(table, name) for name in _CDEC_KEYS]
    time = named(table, "date time", "datetime", "actual date", "obs date")
    value, flag = named(table, "value"), named(table, "data flag")
    if not (keys[0] and (keys[1] or keys[2]) and time and value):
        return []
    found = list(groups(table, keys))
    spans = [_DURATIONS.get(key[3].upper(), key[3]) for key, _ in found]
    names = told_apart(
        [f"{key[0]} {key[1] or key[2]}" for key, _ in found],
        [(span, key[2], key[4]) for span, (key, _) in zip(spans, found, strict=True)],
    )
    tables = []
    for name, span, (key, rows) in zip(names, spans, found, strict=True):
        stamps, cells = time.cells[rows], without_words(value.cells[rows])
        if span in ("daily", "monthly"):
            stamps = mapped(stamps, lambda cell: re.split("[ T]", cell.strip())[0])
        column = RawColumn(name, cells, key[4] or None, f"sensor {key[2]} {span} {key[3]}")
        timing = Timing(
            RawColumn(time.name, stamps), usual_zone="America/Los_Angeles", day_first=False
        )
        series = part(table, rows, timing, [column])
        marks = mapped(flag.cells[rows], str.strip)[cells != ""] if flag else cells[:0]
        if flagged := np.count_nonzero(marks != ""):
            kinds = ", ".join(sorted(set(marks) - {""})[:8])
            note = f"{table.path}: {name} has {flagged:,} flagged values ({kinds}), which are kept."
            series = replace(series, notes=(*series.notes, note))
        tables.append(series)
    return tables


def split_cnrfc(table: Table) -> list[Table]:
    return _cnrfc_ensemble(table) or _cnrfc_deterministic(table)


def _cnrfc_ensemble(table: Table) -> list[Table]:
    """A site's name is repeated for each member, above a code for the kind of value."""
    time, *values = table.columns
    coded = all(_CODE.fullmatch(each.below) and not each.unit for each in values)
    if label(time.name) != "gmt" or not coded:
        return []
    counts, seen = Counter((each.name, each.below) for each in values), Counter[tuple[str, str]]()
    kinds = Counter(site for site, _ in counts)
    columns = []
    for each in values:
        key = (each.name, each.below)
        seen[key] += 1
        name = each.name if kinds[each.name] == 1 else " ".join(key)
        name += f" member {seen[key]}" if counts[key] > 1 else ""
        columns.append(replace(each, name=name, keywords=each.below))
    return [
        replace(table, columns=some, timing=Timing(time, ends=ends))
        for ends in (False, True)
        if (some := tuple(each for each in columns if (each.below in _MEAN_FLOWS) == ends))
    ]


def _cnrfc_deterministic(table: Table) -> list[Table]:
    time = named(table, "valid date time", "date time")
    if time is None or "(pacific" not in time.name.lower():
        return []
    columns = tuple(each for each in table.columns if "date time" not in label(each.name))
    timing = Timing(time, usual_zone="America/Los_Angeles", day_first=False)
    return [replace(table, columns=columns, timing=timing)]
