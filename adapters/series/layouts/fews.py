"""Delft-FEWS PI-XML: one table for each series and ensemble member."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

import numpy as np

from adapters.series.layouts import mapped, told_apart
from adapters.series.table import Cells, Origin, RawColumn, Table, Timing, quoted
from adapters.units import familiar_dimension, is_day_of_flow
from basin.errors import InputError

_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|[A-Za-z][\w:.-]*(\s+[\w:]+=|\s*>\s*<))", re.IGNORECASE)
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
_UNRELIABLE, _MISSING = ("6", "7", "8"), "9"
_DETAILS = ("qualifierId", "ensembleId", "moduleInstanceId", "forecastDate", "type", "units")
_SUMMER_ZONES = {"AET": "Australia/Sydney", "AWT": "Australia/Perth"}


@dataclass
class PiSeries:
    header: dict[str, str] = field(default_factory=dict)
    """An element's text, or its date and time. Repeated elements are joined."""
    step: dict[str, str] = field(default_factory=dict)
    stamps: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


class PiDocument:
    """Read as a stream, so that no tree of a million events is built."""

    def __init__(self, text: str, path: Path) -> None:
        self.settings: dict[str, str] = {}
        self.series: list[PiSeries] = []
        self._path = path
        self._open: list[str] = []
        self._text: list[str] = []
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text.append
        document = text.lstrip()
        self._blank_lines = text.count("\n", 0, len(text) - len(document))
        try:
            parser.Parse(document, True)
        except expat.ExpatError as error:
            raise InputError(
                f"{path}, line {error.lineno + self._blank_lines}: this XML is damaged or cut "
                f"short ({expat.ErrorString(error.code)}). Export it again."
            ) from None

    def _refuse_doctype(self, *_: object) -> None:
        """Entities can only be declared there."""
        raise InputError(
            f"{self._path}: this XML has a DOCTYPE, and Forebay expands no entities. Remove it."
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, inside = tag.rpartition(":")[2], self._open[1:3]
        if not self._open and name != "TimeSeries":
            raise InputError(
                f"{self._path}: this XML holds {quoted(name)}. Expected the TimeSeries of "
                "Delft-FEWS PI-XML. Export it as that, or as CSV."
            )
        self._text.clear()
        if name == "event" and inside == ["series"]:
            series = self.series[-1]
            series.stamps.append(_stamp(attributes))
            series.values.append(attributes.get("value", "").replace("\n", " "))
            series.flags.append(attributes.get("flag", ""))
            series.lines.append(self._parser.CurrentLineNumber + self._blank_lines)
        elif name == "series" and len(self._open) == 1:
            self.series.append(PiSeries())
        elif name == "timeStep" and inside == ["series", "header"]:
            self.series[-1].step = attributes
        elif "date" in attributes:
            self._text.append(_stamp(attributes))
        self._open.append(name)

    def _end(self, _: str) -> None:
        name = self._open.pop()
        if name == "event":
            return
        text = " ".join("".join(self._text).split())
        self._text.clear()
        if len(self._open) == 1:
            self.settings[name] = text
        elif self._open[1:4] == ["series", "header"]:
            header = self.series[-1].header
            header[name] = f"{header.get(name, '')} {text}".strip()


def _stamp(attributes: dict[str, str]) -> str:
    return f"{attributes.get('date', '')} {attributes.get('time', '')}".replace("\n", " ")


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
