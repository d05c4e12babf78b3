"""`forebay series`: what the reader finds in a file."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from basin.errors import InputError

commands = typer.Typer()

FORMAT = 1
_SETTING = re.compile(r"`(column|unit|timezone|day_first|decimal|encoding|sheet|stamps|missing)`")


@commands.command()
def series(
    file: Annotated[Path, Argument(metavar="FILE", help="A record, a curve or a forecast.")],
    column: Annotated[str | None, Option(metavar="NAME", help="Show only this series.")] = None,
    unit: Annotated[str | None, Option(metavar="U", help="The unit, if the file has none.")] = None,
    timezone: Annotated[
        str | None, Option(metavar="Z", help="The zone of times that state none: Europe/Oslo.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="The code page: cp1251.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")] = None,
    stamps: Annotated[
        Literal["start", "end"], Option(help="Which end of its interval a time marks.")
    ] = "start",
    missing: Annotated[
        list[float] | None, Option(metavar="CODE", help="A further code for a missing value.")
    ] = None,
) -> None:
    """Show the series in a data file, as Forebay reads them."""
    from adapters.series import SeriesSource
    from adapters.series.survey import survey

    source = SeriesSource(
        file,
        column=column,
        unit=unit,
        timezone=timezone,
        day_first=day_first,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        stamps=stamps,
        missing=tuple(missing or ()),
    )
    try:
        entries, notes = survey(source)
    except InputError as error:
        raise InputError(_as_options(str(error))) from None
    notes = [_as_options(note) for note in notes]
    if as_json:
        document = {"format": FORMAT, "series": [asdict(each) for each in entries], "notes": notes}
        print(json.dumps(document, indent=2))
        return
    rows = [
        (
            each.name,
            each.unit or "?",
            *((time or "").replace("T", " ") for time in (each.start, each.end)),
            f"{each.count:,}",
            f"{each.missing:,}",
            "" if each.mean is None else f"{each.mean:,.{0 if abs(each.mean) >= 1e5 else 3}f}",
        )
        for each in entries
    ]
    _print_rows([("Series", "Unit", "First", "Last", "Values", "Missing", "Mean"), *rows])
    for note in notes:
        print(f"Note: {note}")


def _print_rows(rows: list[tuple[str, ...]]) -> None:
    """Nothing is wrapped, so that a name can be copied into a plant file."""
    columns = [
        [cell.removesuffix(" 00:00:00") for cell in column]
        if all(cell.endswith(" 00:00:00") for cell in column[1:])
        else column
        for column in zip(*rows, strict=True)
    ]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        cells = zip(row, "<<<<>>>", widths, strict=True)
        print("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells))


def _as_options(message: str) -> str:
    """The reader names settings as a plant file spells them."""
    message = re.sub(r"`day_first`( to true or false)?", "--day-first or --month-first", message)
    return _SETTING.sub(r"--\1", message)
