"""Delft-FEWS PI-XML: one table for each series and ensemble member."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from adapters.series.layouts.parts import mapped, told_apart
from adapters.series.layouts.pi_document import PiDocument, PiSeries
from adapters.series.table import Cells, Origin, RawColumn, Table, Timing, quoted
from adapters.units import familiar_dimension, is_day_of_flow
from basin.errors import InputError

_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|[A-Za-z][\w:.-]*(\s+[\w:]+=|\s*>\s*<))", re.IGNORECASE)
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
_UNRELIABLE, _MISSING = ("6", "7", "8"), "9"
_DETAILS = ("qualifierId", "ensembleId", "moduleInstanceId", "forecastDate", "type", "units")
_SUMMER_ZONES = {"AET": "Australia/Sydney", "AWT": "Australia/Perth"}


def parse_pi_xml(text: str, path: Path) -> list[Table]:
    if not _XML.match(text):
        return []
    document = PiDocument(text, path)
    found = [series for series in document.series if series.lines]
    if not found:
        raise InputError(
            f"{path}: this PI-XML file has no events. If its values are in a .bin file, "
            "export it again with the values in the XML."
        )
    zone = _zone(document.settings, path)
    details = [[series.header.get(key, "") for key in _DETAILS] for series in found]
    names = told_apart([_name(series.header) for series in found], details)
    empty = len(document.series) - len(found)
    notes = [f"{path}: left out {empty:,} series with no events."] if empty else []
    pairs = zip(found, names, strict=True)
    return [_table(series, name, zone, path, list(notes)) for series, name in pairs]


def _name(header: dict[str, str]) -> str:
    member = header.get("ensembleMemberIndex") or header.get("ensembleMemberId")
    words = (header.get("locationId"), header.get("parameterId"), member and f"member {member}")
    return " ".join(filter(None, words)) or "series"


def _table(series: PiSeries, name: str, zone: str | None, path: Path, notes: list[str]) -> Table:
    header, step_s = series.header, _step_s(series.step)
    cells = _present(np.array(series.values, dtype=object), header.get("missVal", ""))
    flags = np.array(series.flags, dtype=object)
    unreliable = np.isin(flags, _UNRELIABLE) & (cells != "")
    if unreliable.any():
        notes.append(
            f"{path}: {name} has {unreliable.sum():,} values flagged unreliable, taken as missing."
        )
    cells[unreliable | (flags == _MISSING)] = ""
    kind = header.get("type", "").lower()
    keywords = " ".join(["FEWS", *(header.get(key, "") for key in (*_DETAILS, "stationName"))])
    column = RawColumn(name, cells, _unit(header.get("units", ""), kind, step_s), keywords)
    timing = Timing(
        RawColumn("time", np.array(series.stamps, dtype=object)),
        zone=zone,
        ends=kind in ("accumulative", "mean"),
        spans_s=np.full(len(cells), step_s) if step_s else None,
    )
    origin = Origin(
        header.get("locationId", ""),
        header.get("parameterId", ""),
        header.get("forecastDate"),
        header.get("startDate") or series.stamps[0],
    )
    lines = np.array(series.lines, dtype=np.int64)
    return Table(path, (column,), lines, ".", tuple(notes), timing, origin)


def _present(cells: Cells, missing: str) -> Cells:
    """A code of -999.0 may be written -999 among the events."""

    def unless_missing(cell: str) -> str:
        with suppress(ValueError):
            if np.isnan(float(cell)) or float(cell) == float(missing):
                return ""
        return "" if cell == missing else cell

    return mapped(cells, unless_missing)


def _step_s(step: dict[str, str]) -> float | None:
    """None for months and for uneven steps, which the stamps themselves show."""
    try:
        seconds = (
            _SECONDS[step["unit"]] * int(step.get("multiplier", 1)) / int(step.get("divider", 1))
        )
    except (KeyError, ValueError, ArithmeticError):
        return None
    return seconds if 0.001 <= seconds < 28 * _SECONDS["day"] else None


def _unit(unit: str, kind: str, step_s: float | None) -> str | None:
    """A volume gathered over each step is that step's mean flow."""
    gathered = kind == "accumulative" and familiar_dimension(unit) == "volume"
    if step_s and (gathered or is_day_of_flow(unit)):
        for name, seconds in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1)):
            if step_s % seconds == 0:
                return f"{unit}/{step_s // seconds:.0f}{name}"
    return None if unit in ("", "-") else unit


def _zone(settings: dict[str, str], path: Path) -> str | None:
    if place := settings.get("daylightSavingObservingTimeZone"):
        return _SUMMER_ZONES.get(place, place)
    if (text := settings.get("timeZone")) is None:
        return None
    if text[:1].isalpha():
        return text
    if not re.fullmatch(r"([-+]?(1[0-4]|0?[0-9])(\.[0-9]*)?)?", text):
        raise InputError(
            f"{path}: timeZone is {quoted(text)}. Expected hours from GMT, such as -8.0."
        )
    minutes = round(float(text or 0) * 60)
    return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
