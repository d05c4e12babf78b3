"""The JSON on the wire, in Forebay's layout or a site's own. Input is bounded in size and depth."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from pydantic_core import from_json

from basin.hydrology.forecast import Forecast
from basin.time.calendar import Calendar
from controller.estimation.channels import Quality


@dataclass(frozen=True)
class SignalSetting:
    """Fields are paths of keys, or of positions in lists. None keeps the default."""

    topic: str | None = None
    field: tuple[str, ...] = ("value",)  # empty if the payload is a bare number
    time_field: tuple[str, ...] = ("time",)
    quality_field: tuple[str, ...] = ("quality",)
    factor: float = 1.0  # to SI
    datum_m: float = 0.0  # added to a level
    max_age_s: float | None = None
    plausible: tuple[float, float] | None = None
    frozen_after_s: float | None = None

    def topic_of(self, site: str, signal: str) -> str:
        branch = "" if signal.startswith("forecast/") else "telemetry/"
        return self.topic or f"forebay/{site}/{branch}{signal}"


MOST_BYTES = 64 * 1024
MOST_FORECAST_BYTES = 4 * 1024 * 1024
MOST_LEVELS = 200
"""Of nesting. It is the JSON parser's own limit."""
MOST_MEMBERS, MOST_VALUES = 1000, 500_000
_OWN = SignalSetting()
_EARLIEST, _LATEST = -5e9, 1e10  # the years 1811 and 2286
_QUALITIES: dict[str, Quality] = {
    "good": "good",
    "uncertain": "uncertain",
    "true": "good",
    "192": "good",
    "64": "uncertain",
}
"""OPC's numbers are understood too. Any other word is bad."""


class Malformed(Exception):
    """A payload that cannot be read. The message says why."""


@dataclass(frozen=True)
class Sample:
    time: float | None  # None for a bare number
    value: float
    quality: Quality


def parse_json(payload: bytes, most_bytes: int = MOST_BYTES) -> Any:
    if len(payload) > most_bytes:
        raise Malformed(f"it is {len(payload):,} bytes, and the limit is {most_bytes:,}")
    try:
        return from_json(payload, allow_inf_nan=True)
    except ValueError as error:
        if "recursion limit" in str(error):
            raise Malformed(f"it is nested beyond the limit of {MOST_LEVELS} levels") from error
        raise Malformed(f"it is not JSON: {error}") from error


def has_value(document: Any, setting: SignalSetting) -> bool:
    return _at(document, setting.field, _ABSENT) is not _ABSENT


def sample_in(document: Any, setting: SignalSetting) -> Sample:
    """A time may be left out only on a site's own topic, and only if no field was named for it."""
    if not setting.field or (setting.field == _OWN.field and not isinstance(document, dict | list)):
        return Sample(None, _number(document) * setting.factor + setting.datum_m, "good")
    value = _number(_at(document, setting.field)) * setting.factor + setting.datum_m
    stamp = _at(document, setting.time_field, None)
    quality = _at(document, setting.quality_field, None)
    if stamp is None and (setting.topic is None or setting.time_field != _OWN.time_field):
        raise Malformed(f"it has no field '{'.'.join(setting.time_field)}'")
    word = "good" if quality is None else str(quality).lower()
    return Sample(None if stamp is None else parse_time(stamp), value, _QUALITIES.get(word, "bad"))


def parse_clock(payload: bytes) -> float:
    return parse_time(_at(parse_json(payload), ("time",)))


def parse_forecast(payload: bytes, factor: float = 1.0) -> Forecast:
    """Members may differ in length, and null marks a missing value."""
    document = parse_json(payload, MOST_FORECAST_BYTES)
    members, step_s = _at(document, ("members",)), _number(_at(document, ("step_s",)))
    if not 1 <= step_s <= 32 * 86400:
        raise Malformed("step_s must be from a second to a month")
    if not (isinstance(members, list) and members and all(isinstance(m, list) for m in members)):
        raise Malformed("members must be a list of lists of numbers")
    length = max(map(len, members))
    if not length or len(members) > MOST_MEMBERS or len(members) * length > MOST_VALUES:
        raise Malformed(
            f"it must hold from 1 to {MOST_VALUES:,} values, in up to {MOST_MEMBERS:,} members"
        )
    values = np.full((len(members), length), np.nan)
    for row, member in zip(values, members, strict=True):
        row[: len(member)] = [
            v if type(v) in (int, float) and abs(v) < 1e15 else math.nan for v in member
        ]
    issued_at, start = (parse_time(_at(document, (key,))) for key in ("issued_at", "start"))
    return Forecast(issued_at, start, step_s, values * factor)


def parse_time(stamp: Any) -> float:
    """ISO 8601 with an offset, or the seconds or milliseconds since 1970 that many sites send."""
    if type(stamp) in (int, float) and abs(stamp) < 1e15:
        time = stamp / 1000 if stamp > _LATEST else float(stamp)
    else:
        try:
            moment = datetime.fromisoformat(stamp)
        except (TypeError, ValueError) as error:
            raise Malformed(f"the time {_shown(stamp)} is not ISO 8601") from error
        if moment.tzinfo is None:
            raise Malformed(f"the time {_shown(stamp)} has no offset")
        time = moment.timestamp()
    if not _EARLIEST < time < _LATEST:
        raise Malformed(f"the time {_shown(stamp)} is out of range")
    return float(time)


def forecast_payload(forecast: Forecast, calendar: Calendar) -> dict[str, Any]:
    return {
        "issued_at": calendar.iso(forecast.issued_at),
        "start": calendar.iso(forecast.start),
        "step_s": forecast.step_s,
        "members": forecast.members.tolist(),
    }


def dump(document: Mapping[str, Any] | list[Any]) -> str:
    """Strict JSON: what is not finite becomes null."""
    try:
        return json.dumps(document, allow_nan=False, ensure_ascii=False)
    except ValueError:
        finite = json.loads(json.dumps(document), parse_constant=lambda _: None)
        return json.dumps(finite, ensure_ascii=False)


_REQUIRED, _ABSENT = object(), object()


def _at(document: Any, path: Sequence[str], default: Any = _REQUIRED) -> Any:
    for key in path:
        if isinstance(document, dict) and key in document:
            document = document[key]
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        elif default is _REQUIRED:
            raise Malformed(f"it has no field '{'.'.join(path)}'")
        else:
            return default
    return document


def _number(value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError) as error:
        raise Malformed(f"{_shown(value)} is not a number") from error


def _shown(value: Any) -> str:
    return ascii(value[:40]) if isinstance(value, str) else f"of type {type(value).__name__}"
