"""From local clock times to UTC, through clock changes."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from adapters.series.stamps import ZONE_HOURS, Stamps
from adapters.series.table import Table, quoted
from basin.arrays import Flags, Floats, Ints
from basin.errors import InputError
from basin.time.calendar import DAY, HOUR, Calendar

_FIXED = re.compile(r"(?i)(?:utc|gmt)? ?(?:([-+])(\d\d?)(?::?([0-5]\d))?)?")
_UTC_IN_NAME = re.compile(r"(?i)(?<![a-z])(?:utc|gmt)(?: ?[-+]\d\d?(?::?\d\d)?)?(?![a-z])")
_LOCAL_NAMES = {*ZONE_HOURS, "cst", "ist", "bst", "mez", "mesz"} - {"z", "ut", "utc", "gmt", "west"}


class UnsettledZone(InputError):
    """The times are sound, but cannot be placed without the `timezone` setting."""


def to_utc(
    table: Table,
    stamps: Stamps,
    calendar: Calendar,
    setting: str | None,
    *,
    midnight_is_date: bool = True,
    groups: Ints | None = None,
) -> Floats:
    """Seconds since 1970 UTC. Rows are in order of time, either way, within each of `groups`."""
    chosen = _zone(table, setting) if setting else None
    unzoned = np.isnan(stamps.offset_s)
    if not stamps.has_clock.any():
        return stamps.wall - calendar.offset_s
    if not unzoned.any():
        return stamps.wall - stamps.offset_s
    if stamps.unknown_zone is not None and not chosen:
        row = stamps.unknown_zone
        raise UnsettledZone(
            f"{table.path}, line {table.lines[row]}: "
            f"the zone in {quoted(stamps.column.cells[row])} "
            "is unknown or has several meanings. Write an offset such as -06:00, or set `timezone`."
        )
    zone = (
        _stated_zone(table, stamps, chosen)
        or chosen
        or _usual_zone(table, stamps)
        or ZoneInfo(calendar.zone)
    )
    # Spreadsheets add 00:00 to plain dates.
    all_midnight = unzoned.all() and not (stamps.wall % DAY).any()
    if midnight_is_date and all_midnight and str(zone) == calendar.zone:
        return stamps.wall - calendar.offset_s
    before, after = (
        np.where(unzoned, offset, stamps.offset_s) for offset in _offsets(stamps.wall, zone)
    )
    if (skipped := before < after).any():
        row = int(skipped.argmax())
        raise table.error(
            row,
            f"clocks in {zone} skipped {quoted(stamps.column.cells[row])}. "
            f"{_fixed_zone_advice(before[row])}",
        )
    second = _second_passes(table, stamps, np.flatnonzero(before > after), groups, zone, after)
    before[second] = after[second]
    return np.asarray(stamps.wall - before)


def is_zoned(table: Table, stamps: Stamps) -> bool:
    """Whether the file, or its agency's habit, gives the zone of its times."""
    agency = table.timing and (table.timing.zone or table.timing.usual_zone)
    named = agency or _UTC_IN_NAME.search(stamps.column.name)
    return bool(stamps.has_clock.any() and (named or not np.isnan(stamps.offset_s).any()))


def calendar_in(table: Table, setting: str | None) -> Calendar:
    """A calendar for a file that is read without a plant."""
    zone = _zone(table, setting or "UTC")
    if isinstance(zone, ZoneInfo):
        return Calendar(zone.key)
    hours = _offset(zone, 0) / HOUR
    return Calendar(f"Etc/GMT{-hours:+.0f}" if hours and hours in range(-12, 15) else "UTC")


def skipped_in(wall: Floats, zone: str) -> Flags:
    before, after = _offsets(wall, ZoneInfo(zone))
    return before < after


def fixed_zone(name: str) -> tzinfo | None:
    """The zone of an offset such as `UTC-05:00`. None for any other name."""
    found = _FIXED.fullmatch(name.strip())
    if not (found and found[0]) or (hours := int(found[2] or 0)) >= 24:
        return None
    offset = timedelta(hours=hours, minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)


def _usual_zone(table: Table, stamps: Stamps) -> tzinfo | None:
    """A row in the hour that clocks skip shows that the station keeps standard time."""
    if not (table.timing and (name := table.timing.usual_zone)):
        return None
    standard = timezone(timedelta(seconds=Calendar(name).offset_s))
    return standard if skipped_in(stamps.wall, name).any() else ZoneInfo(name)


def _zone(table: Table, name: str) -> tzinfo:
    try:
        return fixed_zone(name) or ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f'{table.path}: "{name}" is not a known zone. '
            'Set `timezone` to one such as "Europe/Oslo", "UTC" or "UTC-05:00".'
        ) from None


def _stated_zone(table: Table, stamps: Stamps, chosen: tzinfo | None) -> tzinfo | None:
    """The zone in a header such as `Time (UTC)`."""
    if table.timing and table.timing.zone:
        try:
            return _zone(table, table.timing.zone)
        except InputError as error:
            if chosen:
                return None
            raise UnsettledZone(str(error)) from None
    name = stamps.column.name
    where = f"{table.path}, column {quoted(name)}"
    if found := _UTC_IN_NAME.search(name):
        stated = _zone(table, found[0])
        if chosen and (_offsets(stamps.wall, chosen)[0] != _offset(stated, 0)).any():
            raise InputError(
                f'{where}: the file says {found[0]}, but `timezone` is "{chosen}". '
                "Remove `timezone`, or correct whichever is wrong."
            )
        return stated
    if not chosen and _LOCAL_NAMES & set(re.findall("[a-z]+", name.lower())):
        raise UnsettledZone(
            f"{where}: this zone may or may not follow summer time. "
            'Set `timezone` to a place such as "Europe/Oslo", or an offset such as "UTC+01:00".'
        )
    return None


def _offset(zone: tzinfo, wall: float, fold: int = 0) -> float:
    moment = (datetime(1970, 1, 1) + timedelta(seconds=wall)).replace(fold=fold)
    return (zone.utcoffset(moment) or timedelta()).total_seconds()


def _offsets(wall: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """The UTC offsets before and after a clock change. They differ in a skipped or doubled hour."""
    days, day_of = np.unique(wall // DAY, return_inverse=True)
    before = np.array([_offset(zone, (day - 1) * DAY) for day in days.tolist()])[day_of]
    after = np.array([_offset(zone, (day + 2) * DAY) for day in days.tolist()])[day_of]
    near = np.flatnonzero(before != after)
    for fold, offsets in enumerate((before, after)):
        offsets[near] = [_offset(zone, time, fold) for time in wall[near].tolist()]
    return before, after


def _second_passes(
    table: Table, stamps: Stamps, doubled: Ints, groups: Ints | None, zone: tzinfo, offsets: Floats
) -> Ints:
    """The rows that come after the clock went back, as their order shows."""
    wall = stamps.wall
    if not len(doubled):
        return doubled
    if np.sign(np.diff(wall)).sum() < 0:
        doubled = doubled[::-1]
    night = np.cumsum(np.abs(np.diff(wall[doubled], prepend=wall[doubled[0]])) > DAY)
    passes = night if groups is None else night * (groups.max() + 1) + groups[doubled]
    later = []
    for key in np.unique(passes):
        rows = doubled[passes == key]
        turns = np.flatnonzero(np.diff(wall[rows]) <= 0)
        if not len(turns) and table.timing and table.timing.usual_zone:
            turns = np.array([len(rows) - 1])  # these agencies keep only one of the two passes
        if len(turns) != 1:
            raise table.error(
                rows[0],
                f"{quoted(stamps.column.cells[rows[0]])} happened twice in {zone}, and the order "
                f"of the rows does not show which is meant. {_fixed_zone_advice(offsets[rows[0]])}",
            )
        later.append(rows[turns[0] + 1 :])
    return np.concatenate(later)


def _fixed_zone_advice(offset_s: float) -> str:
    standard = timezone(timedelta(minutes=round(offset_s / 60)))
    return (
        f'If the file keeps standard time all year, set `timezone` to "{standard}". '
        "Otherwise write each time with its offset."
    )
