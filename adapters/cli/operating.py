"""An operator's commands. They speak to the running service."""

import json
import shlex
from math import isfinite
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

import typer
from typer import Argument, Option

from adapters.cli.options import StatePath
from adapters.cli.status_text import status_facts
from adapters.terminal import print_facts, printable
from basin.errors import InputError

commands = typer.Typer()
override = typer.Typer(help="Set a reservoir's release yourself, or stop.", no_args_is_help=True)
commands.add_typer(override, name="override")

Reason = Annotated[str, Option(metavar="TEXT", help="Why. It goes into the journal.")]
ReservoirName = Annotated[str, Argument(metavar="RESERVOIR")]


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
        print_facts((name, printable(text)) for name, text in status_facts(answer))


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
    release: Annotated[float, Argument(metavar="M3S", help="In m³/s, whatever the site's units.")],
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

    _command(state, "DELETE", f"/api/overrides/{segment(reservoir)}?{_query(reason)}")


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
        _command(state, "DELETE", f"{path}?{_query(reason)}")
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


def _query(reason: str) -> str:
    return urlencode({"reason": reason}, errors="replace")
