"""The California Data Exchange Center's export: one row for each station, sensor and time."""

import re
from dataclasses import replace

import numpy as np

from adapters.series.layouts.parts import groups, mapped, named, part, told_apart, without_words
from adapters.series.table import RawColumn, Table, Timing

_DURATIONS = {"E": "event", "H": "hourly", "D": "daily", "M": "monthly"}
_KEYS = ("station id", "sensor type", "sensor number", "duration", "units")


def split_cdec(table: Table) -> list[Table]:
    keys = [named(table, name) for name in _KEYS]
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
