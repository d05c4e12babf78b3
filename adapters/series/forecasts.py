"""Archives of issued forecasts, as tables or PI-XML: issue times, valid times and members."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from adapters.series.columns import columns_of
from adapters.series.files import read_table, read_tables
from adapters.series.intervals import intervals_of, usual_spacing
from adapters.series.names import label, plain, word_set
from adapters.series.numbers import holds_numbers
from adapters.series.series import SeriesSource, on_intervals
from adapters.series.stamps import parse_stamps
from adapters.series.table import Origin, RawColumn, Table, quoted, rows_by_code
from adapters.series.timed import TimeColumns, find_time, in_order, timed_table
from adapters.series.zones import to_utc
from adapters.units import EXAMPLES, Dimension, dimension_of
from basin.arrays import Floats
from basin.errors import InputError
from basin.time.calendar import DAY, Calendar
from basin.time.series import interval_means

_LEADS = ("lead", "lead time", "leadtime", "lead days", "lead hours", "horizon", "step")
_FIGURE = re.compile(r"\s*[-+]?\d+([.,]\d+)?\s*[^\d\s.,:/-]\S*\s*$")
_LAYOUT = 'Expected the columns "issued", the time, and one for each member.'


@dataclass(frozen=True, eq=False)
class Issued:
    usable_from: float
    """The issue time, or the end of the day if only a date is given."""
    time_grid: Floats
    members: Floats
    """[member, interval] in SI. NaN where a value is missing."""
    series: str | None = None
    assumed_unit: str | None = None
    """The default unit, where the file left it to that."""
    units: tuple[str, ...] = ()  # that the file states


def read_forecasts(
    path: Path,
    calendar: Calendar,
    *,
    unit: str | None,
    default_unit: str | None = None,
    inflows: Mapping[str, str | None] | None = None,
    dimension: Dimension = "flow",
    issued_at: float | None = None,
    day_first: bool | None = None,
) -> tuple[Issued, ...]:
    """The forecasts in the order in which they become usable.

    A header must agree with `unit`. `default_unit` is only for a file in which none has a unit.
    `inflows` are the plant's, each with its `column`, by which PI-XML locations are recognised.
    With `issued_at`, a table that has no issue times is one forecast, issued then.
    """
    tables = read_tables(path)
    if tables[0].origin:
        source = SeriesSource(path, unit=unit)
        found = _pi_ensembles(tables, calendar, inflows or {}, dimension)
        issues = (
            _ensemble(some, *key, source, default_unit, calendar, dimension)
            for key, some in found.items()
        )
        return tuple(sorted(issues, key=lambda each: each.usable_from))
    table = read_table(path)
    issue = _issue_time(table) if issued_at is None or issue_columns(table.columns) else None
    names = next((column for column in table.columns if label(column.name) == "series"), None)
    rest = [
        column for column in table.columns if column not in (*(issue.parts if issue else ()), names)
    ]
    target = find_time(table, rest)
    raw = [each for each in rest if each not in target.parts and label(each.name) not in _LEADS]
    if any(label(column.name) == "member" for column in raw):
        raise InputError(f"{path}: the members are not in columns of their own. {_LAYOUT}")
    raw = [column for column in raw if holds_numbers(column) or _begins_with_figures(column)]
    if not raw:
        raise InputError(f"{path}: found no column of numbers. {_LAYOUT}")
    columns = columns_of(table, raw, np.arange(len(table.lines)), None)
    stated = unit or any(column.unit_as(dimension) for column in columns)
    assumed = None if stated else default_unit
    if not (unit or assumed) and (bare := [c for c in columns if not c.unit_as(dimension)]):
        raise InputError(
            f"{path}, column {quoted(bare[0].name)}: the file gives no unit. "
            f'Add one to each member\'s header, as in "{bare[0].name} ({EXAMPLES[dimension][0]})".'
        )
    members = np.array([each.values * each.factor(dimension, unit or assumed) for each in columns])

    usable = (
        _usable_from(table, issue, calendar, day_first)
        if issue
        else np.full(len(table.lines), issued_at)
    )
    series = [cell.strip() for cell in names.cells] if names else [""] * len(usable)
    _, by_time = np.unique(usable, return_inverse=True)
    _, by_series = np.unique(series, return_inverse=True)
    _, groups = np.unique(by_time * len(series) + by_series, return_inverse=True)
    stamps = parse_stamps(table, target.joined, day_first)
    times = to_utc(table, stamps, calendar, None, groups=groups)

    ordered = [in_order(table, rows, times, target.joined, raw) for rows in rows_by_code(groups)]
    spacings = np.concatenate([np.diff(times[rows]) for rows in ordered])
    if not len(spacings) and stamps.has_clock.any():
        raise InputError(f"{path}: one row for each forecast does not show how long a value holds.")
    lone_s = usual_spacing(spacings) if len(spacings) else DAY
    forecasts, units = [], tuple(filter(None, (column.unit for column in columns)))
    for rows in ordered:
        intervals = intervals_of(times[rows], calendar, lone_s=lone_s)
        intervals = intervals.unbroken if dimension == "price" else intervals
        values = intervals.spread(members[:, rows])
        name = series[rows[0]] or None
        forecasts.append(
            Issued(float(usable[rows[0]]), intervals.time_grid, values, name, assumed, units)
        )
    return tuple(forecasts)


def _begins_with_figures(column: RawColumn) -> bool:
    """As in "41.5 EUR". Such a member is refused at its first cell, and not dropped as a remark."""
    return bool(np.mean([bool(_FIGURE.match(cell)) for cell in column.cells]) > 0.5)


def _usable_from(
    table: Table, issue: TimeColumns, calendar: Calendar, day_first: bool | None
) -> Floats:
    issued = parse_stamps(table, issue.joined, day_first)
    timed = to_utc(table, issued, calendar, None, midnight_is_date=False)
    return np.where(issued.has_clock, timed, issued.wall - calendar.offset_s + DAY)


def issue_columns(columns: Sequence[RawColumn]) -> list[RawColumn]:
    names = ("issued", "issue", "issuetime", "issuedate")
    return [column for column in columns if label(column.name).split(" ")[0] in names]


def _ensemble(
    tables: list[Table],
    usable_from: float,
    series: str | None,
    source: SeriesSource,
    default_unit: str | None,
    calendar: Calendar,
    dimension: Dimension,
) -> Issued:
    """Members that each have their own times, resampled to the union of their time grids."""
    stated = source.unit or any(table.columns[0].unit for table in tables)
    assumed = None if stated else default_unit
    traces = []
    for table in tables:
        timed = timed_table(table, calendar, None, None, None)
        column = timed.columns[0]
        if not (source.unit or assumed or column.unit):
            raise InputError(
                f"{source.path}: {quoted(column.name)} has no unit. Export it with one."
            )
        factor = column.factor(dimension, source.unit or assumed)
        intervals, values, _ = on_intervals(timed, column, source, calendar, dimension, factor)
        traces.append((intervals.time_grid, values))
    time_grid = np.unique(np.concatenate([own for own, _ in traces]))
    members = np.array([interval_means(own, values, time_grid) for own, values in traces])
    units = tuple(filter(None, (table.columns[0].unit for table in tables)))
    return Issued(usable_from, time_grid, members, series, assumed, units)


def _issue_time(table: Table) -> TimeColumns:
    parts = issue_columns(table.columns)
    if not parts:
        found = ", ".join(quoted(column.name) for column in table.columns[:6])
        raise InputError(f'{table.path}: there is no column "issued"; it begins {found}. {_LAYOUT}')
    return find_time(table, parts)


def _pi_ensembles(
    tables: Sequence[Table],
    calendar: Calendar,
    inflows: Mapping[str, str | None],
    dimension: Dimension,
) -> dict[tuple[float, str | None], list[Table]]:
    """The members, by issue time and inflow. `inflows` gives each one's `column` setting."""
    path = tables[0].path
    flows = [
        (table, table.origin)
        for table in tables
        if table.origin and (not (unit := table.columns[0].unit) or dimension_of(unit) == dimension)
    ]
    if not flows:
        raise InputError(
            f"{path}: none of its series is a {dimension}. Export the forecast of one."
        )
    # Series without an issue time, beside some that have one, are observations.
    flows = [(table, origin) for table, origin in flows if origin.issued] or flows
    kinds = list(dict.fromkeys((origin.site, origin.parameter) for _, origin in flows))
    chosen = _assign(kinds, inflows, tables[0])
    found = defaultdict(list)
    for table, origin in flows:
        if (kind := (origin.site, origin.parameter)) in chosen:
            found[_issued(table, origin, calendar), chosen[kind]].append(table)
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


def _issued(table: Table, origin: Origin, calendar: Calendar) -> float:
    first = replace(table, lines=table.lines[:1])
    column = RawColumn("forecastDate", np.array([origin.issued or origin.start], dtype=object))
    stamps = parse_stamps(first, column, None)
    time = float(to_utc(first, stamps, calendar, None, midnight_is_date=False)[0])
    return time if stamps.has_clock[0] else time + DAY
