"""The `forebay` command. Each command imports what it needs when it runs, so help is quick."""

import os
import sys

import typer

from adapters.cli import journal, offline, online, operating, plant_file, series, users
from basin.errors import InputError

app = typer.Typer(
    help="Forebay decides how much water each reservoir of a hydropower plant releases.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(plant_file.commands)
app.add_typer(offline.commands)
app.add_typer(series.commands)
app.add_typer(online.commands)
app.add_typer(operating.commands)
app.add_typer(journal.commands)
app.add_typer(users.commands, name="user")


def main() -> None:
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the matrices are small: more threads only wait
    try:
        app(prog_name="forebay")
    except InputError as error:
        print(f"forebay: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"forebay: {error}", file=sys.stderr)
        sys.exit(1)
