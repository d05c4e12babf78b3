"""The service's status, for a person at a terminal, in the site's units."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any


def status_facts(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    broker, plans = status["broker"], status["plans"]
    yield "Site", f"{status['site']}, {'ready' if status['ready'] else 'NOT READY'}"
    yield "Mode", status["mode"]
    decision = f"decision {status['seq']}" if status["seq"] else "no decision yet"
    yield "Time", f"{_when(status['time'])} on the {status['clock']} clock, {decision}"
    link = "connected" if broker["connected"] else f"NOT CONNECTED: {broker['trouble']}"
    yield "Broker", f"{broker['address']}, {link}"
    age = plans["weekly_age_s"]
    week = "no weekly plan" if age is None else f"weekly plan {_span(age)} old"
    yield "Plans", f"{plans['method']}, trained on {plans['train']}; {week}"
    for forecast in status["forecasts"]:
        age, end = _span(forecast["age_s"]), _when(forecast["end"])
        yield "Forecast", f"{forecast['series']}, {age} old, to {end}"
    faults = [f"{s['name']}: {s['fault']}" for s in status["signals"] if s["fault"]]
    yield "Signals", "; ".join([f"{len(status['signals']) - len(faults)} sound", *faults])
    for reservoir in status["reservoirs"]:
        yield from _reservoir(reservoir, status["units"])
    for consent in status["consents"]:
        if consent["given_until"]:
            yield "Consent", f"{consent['outlet']}, given until {_when(consent['given_until'])}"
        elif consent["requested"]:
            yield "Consent", f"{consent['outlet']}, REQUESTED"
    for alarm in status["alarms"]:
        state = alarm["severity"].upper() if alarm["active"] else "cleared"
        seen = f", acknowledged by {alarm['acknowledged_by']}" if alarm["acknowledged_by"] else ""
        yield "Alarm", f"{alarm['name']} ({state}{seen}): {alarm['message']}"
    if not status["alarms"]:
        yield "Alarms", "none"


def _span(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{seconds:.0f} s"


def _reservoir(reservoir: Mapping[str, Any], units: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    def amount(value: float | None, si: str = "m3/s") -> str:
        if value is None:
            return "unknown"
        return f"{value * units[si]['factor']:,.{2 if si == 'm' else 1}f} {units[si]['name']}"

    age = (
        "" if reservoir["level_age_s"] is None else f" (read {_span(reservoir['level_age_s'])} ago)"
    )
    flows = f"inflow {amount(reservoir['inflow_m3s'])}, release {amount(reservoir['release_m3s'])}"
    yield reservoir["name"], f"level {amount(reservoir['level_m'], 'm')}{age}, {flows}"
    if answer := reservoir["answer"]:
        kind = "setpoint" if answer["in_command"] else "advice"
        yield "", f"{kind} ({answer['source']}): {answer['reason']}"
    if override := reservoir["override"]:
        through = f" through {override['outlet']}" if override["outlet"] else ""
        left = "" if override["left_s"] is None else f", {_span(override['left_s'])} left"
        what = f"{amount(override['release_m3s'])}{through} until {_when(override['until'])}{left}"
        yield "", f"override by {override['author']}: {what}. Reason: {override['reason']}"


def _when(stamp: str | None) -> str:
    return datetime.fromisoformat(stamp).isoformat(" ", "seconds") if stamp else "unknown"
