"""`forebay init`, `check` and `schema`: the commands that lead to a sound plant file."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from adapters.cli.options import DataFolder, PlantPath

commands = typer.Typer()


@commands.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="It is made if need be.")],
    example: Annotated[
        str | None,
        Option(metavar="NAME", help="Copy an example plant. [default: one plain reservoir]"),
    ] = None,
) -> None:
    """Write a commented plant file that runs as it is, on synthetic data."""
    from adapters.cli.starter import PLANT, write_starter

    starter, plant = write_starter(folder, example), folder / PLANT
    print(f"Wrote {', '.join(starter.texts)} to {folder}. The data are synthetic.")
    later = _plan_and_backtest(plant, starter.train, starter.period, points=starter.points)
    print("\nNext:", _shell_line("check", plant), *later, sep="\n  ")


@commands.command()
def check(plant: PlantPath, data: DataFolder = None) -> None:
    """Find all that is wrong or doubtful in a plant file and its data."""
    from adapters.cli import checking

    if dates := checking.run(plant, data):
        print("\nNext:", *_plan_and_backtest(plant, *dates, data=data), sep="\n  ")


@commands.command()
def schema() -> None:
    """Print the plant file's JSON Schema, with which editors complete its keys."""
    from adapters.cli.starter import schema_text

    print(schema_text(), end="")


def _shell_line(*words: object) -> str:
    """A command to paste into a shell. A path that begins with a dash would read as an option."""
    texts = (f"./{w}" if isinstance(w, Path) and str(w)[0] == "-" else str(w) for w in words)
    return shlex.join(["forebay", *texts])


def _plan_and_backtest(
    plant: Path, train: str, period: str | None, data: Path | None = None, points: int | None = None
) -> Iterator[str]:
    plan, out = plant.with_name("site.plan"), plant.with_name("out")
    files = (plant, "--data", data) if data else (plant,)
    grid = ("--points", points) if points else ()
    yield _shell_line("plan", *files, "--train", train, *grid, "--out", plan)
    if period:
        yield _shell_line("backtest", *files, "--plan", plan, "--period", period, "--out", out)
