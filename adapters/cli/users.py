"""`forebay user`: who may sign in. A change reaches a running service at once."""

import getpass
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Option

from adapters.cli.options import StatePath
from adapters.terminal import print_facts
from basin.errors import InputError

if TYPE_CHECKING:
    from adapters.storage.users import Users

commands = typer.Typer(help="Say who may sign in to the service.", no_args_is_help=True)

Name = Annotated[str, Argument(metavar="NAME")]


@commands.command()
def add(
    name: Name,
    role: Annotated[Literal["viewer", "operator"], Option(help="A viewer can change nothing.")],
    state: StatePath,
    password_file: Annotated[
        Path | None,
        Option(metavar="FILE", help="[default: $FOREBAY_PASSWORD, or a prompt, or standard input]"),
    ] = None,
) -> None:
    """Add a user, or give one a new password and role."""
    from adapters.storage.users import check_name

    check_name(name)
    if _users(state).add(name, role, _password(password_file)):
        print(f"Replaced {name}, now {role}. Their sessions and their token have ended.")
    else:
        print(f"Added {name} as {role}.")


@commands.command("list")
def list_users(state: StatePath) -> None:
    """List the users and their roles."""
    users = _users(state).all()
    if users:
        print_facts((u.name, u.role + ", has a token" * bool(u.token)) for u in users.values())
    else:
        print(f"There are no users in {state}. Add one with `forebay user add`.")


@commands.command()
def remove(name: Name, state: StatePath) -> None:
    """Remove a user, and end their sessions."""
    _users(state).remove(name)
    print(f"Removed {name}.")


@commands.command()
def token(name: Name, state: StatePath) -> None:
    """Print a lasting bearer token for a program. It replaces the user's earlier one."""
    print(_users(state).new_token(name))


def _users(state: Path) -> "Users":
    from adapters.storage.state_folder import StateFolder
    from adapters.storage.users import Users

    return Users(StateFolder(state))


def _password(file: Path | None) -> str:
    if file:
        try:
            return file.read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise InputError(f"--password-file {file} cannot be read: {cause}.") from error
    if given := os.environ.get("FOREBAY_PASSWORD"):
        return given
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    if (typed := getpass.getpass("Password: ")) != getpass.getpass("Again: "):
        raise InputError("The two passwords differ.")
    return typed
