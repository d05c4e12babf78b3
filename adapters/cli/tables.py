"""The short tables that commands end with. `rich` is loaded late, to keep help quick."""

from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """Another user's words must not move the cursor, or forge a line."""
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
