"""`forebay journal`, `replay` and `schedule`. They read the journal, and need no service."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from adapters.cli.options import StatePath
from adapters.terminal import printable

commands = typer.Typer()

_LARGEST_SEQ = 2**62  # safely within SQLite's integers


@commands.command()
def journal(
    state: StatePath,
    search: Annotated[
        str, Option(metavar="TEXT", help="Only entries with this in summary, author or #seq.")
    ] = "",
    kind: Annotated[
        Literal["decision", "command", "alarm", "service"] | None, Option(help="Only this kind.")
    ] = None,
    last: Annotated[int, Option(metavar="N", min=1, max=10**6, help="How many to print.")] = 50,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Write all that match to a file instead.")
    ] = None,
) -> None:
    """Read the journal. The service need not be running. Times are in UTC."""
    from adapters.storage.files import replacing, writable_file
    from adapters.storage.journal_export import csv_chunks, reading, utc
    from adapters.storage.state_folder import StateFolder

    with reading(StateFolder(state)) as book:
        if csv:
            writable_file(csv, "--csv")
            with replacing(csv) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
                file.writelines(csv_chunks(book.entries(search, kind)))
            print(f"Wrote {csv}.")
            return
        entries = book.search(search, kind, limit=last)
    for entry in reversed(entries):
        time = utc(round(entry.written if entry.time is None else entry.time))
        who = f"#{entry.seq} " if entry.seq else f"{entry.author}: " if entry.author else ""
        print(printable(f"{time}  {entry.kind:<8}  {who}{entry.summary}"))
    if not entries:
        print("No entry matches.")


@commands.command()
def replay(
    seq: Annotated[int, Argument(min=0, max=_LARGEST_SEQ, help="The decision's number.")],
    state: StatePath,
) -> None:
    """Work a past decision out again from the journal, and explain it."""
    from adapters.reports import replay
    from adapters.storage.state_folder import StateFolder

    done = replay.replay(StateFolder(state), seq)
    print(*replay.told(done), sep="\n")
    raise typer.Exit(0 if done.agrees else 1)


@commands.command()
def schedule(
    state: StatePath,
    out: Annotated[
        Path, Option(metavar="FILE", help="Ending in .csv, or in .xml for Delft-FEWS PI-XML.")
    ],
    seq: Annotated[
        int | None,
        Option(
            metavar="N", min=0, max=_LARGEST_SEQ, help="A decision's number. [default: the latest]"
        ),
    ] = None,
) -> None:
    """Write the planned releases and levels to a file. The service need not be running."""
    from adapters.reports.schedule import export
    from adapters.storage.state_folder import StateFolder

    print(f"{export(StateFolder(state), seq, out).describe()}\nWrote {out}.")
