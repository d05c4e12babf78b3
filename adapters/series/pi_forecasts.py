"""Which series of a PI-XML file are forecasts, of which inflow, and issued when."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from adapters.series.names import plain, word_set
from adapters.series.stamps import parse_stamps
from adapters.series.table import Origin, RawColumn, Table, quoted
from adapters.series.zones import to_utc
from adapters.units import dimension_of
from basin.errors import InputError
from basin.time.calendar import DAY, Calendar


def ensembles(
    tables: Sequence[Table],
    calendar: Calendar,
    timezone: str | None,
    inflows: Mapping[str, str | None],
) -> dict[tuple[float, str | None], list[Table]]:
    """The members, by issue time and inflow. `inflows` gives each one's `column` setting."""
    path = tables[0].path
    flows = [
        (table, table.origin)
        for table in tables
        if table.origin and dimension_of(table.columns[0].unit or "m3/s") == "flow"
    ]
    if not flows:
        raise InputError(f"{path}: none of its series is a flow. Export the inflow forecast.")
    # Series without an issue time, beside some that have one, are observations.
    flows = [(table, origin) for table, origin in flows if origin.issued] or flows
    kinds = list(dict.fromkeys((origin.site, origin.parameter) for _, origin in flows))
    chosen = _assign(kinds, inflows, tables[0])
    found = defaultdict(list)
    for table, origin in flows:
        if (kind := (origin.site, origin.parameter)) in chosen:
            found[_issued(table, origin, calendar, timezone), chosen[kind]].append(table)
    return found


def _assign(
    kinds: list[tuple[str, str]], inflows: Mapping[str, str | None], table: Table
) -> dict[tuple[str, str], str | None]:
    if len(kinds) == 1 and len(inflows) <= 1:
        return {kinds[0]: None}
    chosen: dict[tuple[str, str], str | None] = {}
    unclear = False
    for name, column in inflows.items():
        fits = [kind for kind in kinds if plain(name) in map(plain, (*kind, " ".join(kind)))]
        fits = fits or [kind for kind in kinds if word_set(kind[0]) <= word_set(column or "")]
        if len(fits) > 1:
            fits = [kind for kind in fits if word_set(kind[1]) <= word_set(column or "")] or fits
        unclear |= len(fits) > 1 or any(kind in chosen for kind in fits)
        chosen |= dict.fromkeys(fits, name)
    if unclear or not chosen:
        listed = ", ".join(quoted(" ".join(kind)) for kind in kinds[:20])
        raise InputError(
            f"{table.path}: it is not clear which inflow each of {listed} is for. Name the plant's "
            "series after a locationId, or export one flow for each."
        )
    return chosen


def _issued(table: Table, origin: Origin, calendar: Calendar, timezone: str | None) -> float:
    first = replace(table, lines=table.lines[:1])
    column = RawColumn("forecastDate", np.array([origin.issued or origin.start], dtype=object))
    stamps = parse_stamps(first, column, None)
    time = float(to_utc(first, stamps, calendar, timezone, midnight_is_date=False)[0])
    return time if stamps.has_clock[0] else time + DAY
