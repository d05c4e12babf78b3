"""What commands print: progress and notes on stderr, and results on stdout.

`rich` is imported on first use, to keep `--help` and the operator's commands quick.
"""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

_REDRAW_S, _LOG_S = 0.1, 15.0


@contextmanager
def progress_bar(first: str) -> Iterator[Callable[[str, float], None]]:
    """One bar that is gone when the work is done. A log gets a line now and then instead."""
    if not sys.stderr.isatty():
        yield _logging()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description:<28}"),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task, shown, drawn_at = bar.add_task(first, total=1.0), first, 0.0

        def show(what: str, done: float) -> None:
            nonlocal shown, drawn_at
            if what != shown or time.monotonic() - drawn_at > _REDRAW_S:
                # A bar that has once been full stops its clock.
                bar.update(task, description=what, completed=min(done, 0.999))
                shown, drawn_at = what, time.monotonic()

        yield show


def _logging() -> Callable[[str, float], None]:
    began = logged_at = time.monotonic()

    def log(what: str, done: float) -> None:
        nonlocal logged_at
        if (now := time.monotonic()) - logged_at > _LOG_S:
            logged_at = now
            print(f"{now - began:5.0f} s  {what}: {done:.0%}", file=sys.stderr, flush=True)

    return log


def note(texts: Iterable[str]) -> None:
    for text in texts:
        print(f"Note: {text}", file=sys.stderr)


def warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


def printable(text: str) -> str:
    """Without control characters, by which another user's text could forge a line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def print_facts(facts: Iterable[tuple[str, str]]) -> None:
    """Lines are not wrapped, so that a path can be copied."""
    rows = list(facts)
    width = max(len(name) for name, _ in rows)
    for name, text in rows:
        print(f"{name:<{width}}  {text}")


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column holds names, and the others figures."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    first, *others = headers
    columns = (Column(name, justify="right", overflow="fold") for name in others)
    table = Table(Column(first, overflow="fold"), *columns, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False).print(table)
