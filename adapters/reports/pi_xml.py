"""Time series as Delft-FEWS PI-XML. There, a mean is stamped at the end of its interval."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import isfinite
from xml.sax.saxutils import escape

import numpy as np

from basin.arrays import Floats
from basin.time.calendar import HOUR, Calendar

_OPENING = """<?xml version="1.0" encoding="UTF-8"?>
<TimeSeries xmlns="http://www.wldelft.nl/fews/PI" \
xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" \
xsi:schemaLocation="http://www.wldelft.nl/fews/PI \
http://fews.wldelft.nl/schemas/version1.0/pi-schemas/pi_timeseries.xsd" version="1.14">"""
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True, eq=False)
class Signal:
    location: str
    parameter: str
    unit: str
    values: Floats  # a state at each time of the grid, or a mean over each interval


def pi_xml(
    signals: Iterable[Signal],
    time_grid: Floats,
    calendar: Calendar,
    description: str,
    issued: float | None = None,
) -> str:
    """Times are in the plant's standard time, as the format has one offset for a whole file."""
    lines = [_OPENING, f"  <timeZone>{calendar.offset_s / HOUR}</timeZone>"]
    seconds, stamps = np.floor(time_grid), _stamps(time_grid, calendar)
    forecast = [] if issued is None else _stamps(np.array([issued]), calendar)
    steps = np.unique(np.diff(seconds))
    regular = len(steps) == 1 and (seconds[0] + calendar.offset_s) % steps[0] == 0
    step = f'unit="second" multiplier="{steps[0]:.0f}"' if regular else 'unit="nonequidistant"'
    for signal in signals:
        is_state = len(signal.values) == len(time_grid)
        values = signal.values
        if not (is_state or regular):  # only an event can show where the first interval begins
            values = np.append(np.nan, values)
        own = stamps[-len(values) :]
        header = [
            _element("type", "instantaneous" if is_state else "mean"),
            _element("locationId", signal.location),
            _element("parameterId", signal.parameter),
            f"<timeStep {step}/>",
            f"<startDate {own[0]}/>",
            f"<endDate {own[-1]}/>",
            *(f"<forecastDate {stamp}/>" for stamp in forecast),
            _element("missVal", "NaN"),
            _element("units", signal.unit),
            _element("sourceSystem", "Forebay"),
            _element("fileDescription", description),
        ]
        lines += ["  <series>", "    <header>", *(f"      {line}" for line in header)]
        lines += ["    </header>", *_events(own, values), "  </series>"]
    return "\n".join([*lines, "</TimeSeries>\n"])


def _stamps(times: Floats, calendar: Calendar) -> list[str]:
    moments = np.floor(times + calendar.offset_s).astype(np.int64).astype("M8[s]")
    return [f'date="{text[:10]}" time="{text[11:]}"' for text in np.datetime_as_string(moments)]


def _events(stamps: list[str], values: Floats) -> Iterator[str]:
    for stamp, value in zip(stamps, (values + 0.0).tolist(), strict=True):  # no "-0"
        text = f"{value:.10g}" if isfinite(value) else "NaN"
        yield f'    <event {stamp} value="{text}"/>'


def _element(name: str, text: str) -> str:
    return f"<{name}>{escape(_NOT_IN_XML.sub(' ', text))}</{name}>"
