"""An operator's commands, sent to the running service, and its status as text."""

import json
import shlex
from collections.abc import Iterator, Mapping
from datetime import datetime
from math import isfinite
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

import typer
from typer import Argument, Option

from adapters.cli.options import StatePath
from adapters.terminal import print_facts, printable
from basin.errors import InputError

commands = typer.Typer()
override = typer.Typer(help="Set a reservoir's release yourself, or stop.", no_args_is_help=True)

Reason = Annotated[str, Option(metavar="TEXT", help="Why. It goes into the journal.")]
ReservoirName = Annotated[str, Argument(metavar="RESERVOIR")]
commands.add_typer(override, name="override")


@commands.command()
def status(
    state: StatePath, as_json: Annotated[bool, Option("--json", help="Print JSON, in SI.")] = False
) -> None:
    """Show what the running service sees and does."""
    from adapters.cli.client import call

    answer = call(state, "GET", "/api/status")
    if as_json:
        print(json.dumps(answer, indent=2))
    else:
        print_facts((name, printable(text)) for name, text in _status_facts(answer))


@commands.command()
def mode(
    mode: Annotated[Literal["advisory", "auto", "manual"], Argument()],
    reason: Reason,
    state: StatePath,
) -> None:
    """Change the mode. Entering advisory ends all overrides."""
    _command(state, "PUT", "/api/mode", {"mode": mode, "reason": reason})


@override.command("set", context_settings={"ignore_unknown_options": True})  # as -5 looks like one
def set_override(
    reservoir: ReservoirName,
    release: Annotated[
        float,
        Argument(metavar="M3S", help="In m³/s, whatever the site's units. Below 0, it is pumped."),
    ],
    duration: Annotated[str, Option("--for", metavar="TIME", help="Until it expires, as in 6h.")],
    reason: Reason,
    state: StatePath,
    outlet: Annotated[
        str | None, Option(metavar="NAME", help="Set one outlet, and leave the rest to Forebay.")
    ] = None,
    confirm: Annotated[
        list[str] | None, Option(metavar="LIMIT", help="A limit that it may break. Repeatable.")
    ] = None,
) -> None:
    """Release a given flow for a given time."""
    from adapters.cli.client import Refusal, segment
    from adapters.units import quantity

    if not isfinite(release):
        raise InputError(f"M3S is {release}. Give a number.")
    try:
        seconds = quantity(duration, "duration")
    except InputError as error:
        raise InputError(f"--for: {error}") from error
    body = {"release_m3s": release, "duration_s": seconds, "outlet": outlet, "reason": reason}
    path = f"/api/overrides/{segment(reservoir)}"
    try:
        _command(state, "PUT", path, {**body, "confirm": confirm or []})
    except Refusal as refusal:
        if not refusal.limits:
            raise
        options = " ".join(f"--confirm {shlex.quote(limit)}" for limit in refusal.limits)
        raise InputError(f"{refusal} Add: {options}") from refusal


@override.command("clear")
def clear_override(reservoir: ReservoirName, state: StatePath, reason: Reason = "") -> None:
    """End an override before it expires."""
    from adapters.cli.client import segment

    _command(state, "DELETE", f"/api/overrides/{segment(reservoir)}?{_reason_query(reason)}")


@commands.command()
def consent(
    reservoir: ReservoirName,
    outlet: Annotated[str, Argument(metavar="OUTLET")],
    state: StatePath,
    withdraw: Annotated[bool, Option("--withdraw", help="Take the consent back.")] = False,
    reason: Reason = "",
) -> None:
    """Let Forebay open an outlet that needs an operator's consent."""
    from adapters.cli.client import segment

    path = f"/api/consents/{segment(reservoir)}/{segment(outlet)}"
    if withdraw:
        _command(state, "DELETE", f"{path}?{_reason_query(reason)}")
    else:
        _command(state, "PUT", path, {"reason": reason})


@commands.command()
def acknowledge(
    alarm: Annotated[str, Argument(metavar="ALARM", help="Its name in `forebay status`.")],
    state: StatePath,
) -> None:
    """Acknowledge an alarm. It leaves the list once it has also cleared."""
    _command(state, "POST", "/api/acknowledgements", {"alarm": alarm})


def _command(state: Path, method: str, path: str, body: dict[str, Any] | None = None) -> None:
    from adapters.cli.client import call

    print(printable(call(state, method, path, body)["message"]))


def _reason_query(reason: str) -> str:
    return urlencode({"reason": reason}, errors="replace")


def _status_facts(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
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
        kind = "setpoint" if answer["is_setpoint"] else "advice"
        yield "", f"{kind} ({answer['source']}): {answer['reason']}"
    for unit in reservoir.get("generating_units", ()):
        facts = [unit["state"], amount(unit["flow_m3s"])]
        facts += [f"{100 * unit['available']:.0f} % available"] * (unit["available"] < 1)
        facts += [f"held until {_when(unit['held_until'])}"] if unit["held_until"] else []
        facts += (
            [f"{unit['next']['state']} from {_when(unit['next']['time'])}"] if unit["next"] else []
        )
        yield "", f"unit {unit['name']}: {', '.join(facts)}"
    delivery = reservoir["delivery"]
    if delivery["stage"] != "none":
        held, told = delivery["standing"], delivery["stage"]
        if delivery["pending"]:
            told = f"{told}, NOT IN EFFECT: {delivery['pending']}"
        holds = "no setpoint"
        if held:
            holds = f"{amount(held['release_m3s'])} until {_when(held['valid_until'])}"
        yield "", f"{told}; the plant holds {holds}"
    if override := reservoir["override"]:
        through = f" through {override['outlet']}" if override["outlet"] else ""
        left = "" if override["left_s"] is None else f", {_span(override['left_s'])} left"
        what = f"{amount(override['release_m3s'])}{through} until {_when(override['until'])}{left}"
        yield "", f"override by {override['author']}: {what}. Reason: {override['reason']}"


def _when(stamp: str | None) -> str:
    return datetime.fromisoformat(stamp).isoformat(" ", "seconds") if stamp else "unknown"
