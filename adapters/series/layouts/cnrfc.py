"""Forecast files of NOAA's California Nevada River Forecast Center."""

import re
from collections import Counter
from dataclasses import replace

from adapters.series.layouts.parts import named
from adapters.series.names import label
from adapters.series.table import Table, Timing

_CODE = re.compile(r"[A-Z]{3,4}")
_MEAN_FLOWS = ("QME", "SQME", "RQME", "AQME", "RQIM")


def split_cnrfc(table: Table) -> list[Table]:
    return _ensemble(table) or _deterministic(table)


def _ensemble(table: Table) -> list[Table]:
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


def _deterministic(table: Table) -> list[Table]:
    time = named(table, "valid date time", "date time")
    if time is None or "(pacific" not in time.name.lower():
        return []
    columns = tuple(each for each in table.columns if "date time" not in label(each.name))
    timing = Timing(time, usual_zone="America/Los_Angeles", day_first=False)
    return [replace(table, columns=columns, timing=timing)]
