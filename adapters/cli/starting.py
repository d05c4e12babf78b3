"""The commands that lead to a sound plant file."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from adapters.cli.next_steps import command, plan_and_backtest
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
    later = plan_and_backtest(plant, starter.train, starter.period, points=starter.points)
    print("\nNext:", command("check", plant), *later, sep="\n  ")


@commands.command()
def check(plant: PlantPath, data: DataFolder = None) -> None:
    """Find all that is wrong or doubtful in a plant file and its data."""
    from adapters.cli import checking

    checking.run(plant, data)


@commands.command()
def schema() -> None:
    """Print the plant file's JSON Schema, with which editors complete its keys."""
    from adapters.cli.starter import schema_text

    print(schema_text(), end="")
