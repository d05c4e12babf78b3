"""Agencies' layouts. Each yields a table for each site or series, or none if it does not fit.

Here is what they share: finding a column, splitting rows by site, and telling names apart.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from adapters.series.names import label
from adapters.series.table import Cells, RawColumn, Table, Timing, distinct, rows_by_code
from basin.arrays import Ints


def named(table: Table, *names: str) -> RawColumn | None:
    return next(
        (each for name in names for each in table.columns if label(each.name) == name), None
    )


def mapped(cells: Cells, change: Callable[[str], str]) -> Cells:
    """`change` is called once for each distinct cell."""
    codes, kinds = distinct(cells)
    return np.array([change(cell) for cell in kinds], dtype=object)[codes]


def without_words(cells: Cells) -> Cells:
    """Agencies write a word in place of a value to say why there is none."""
    return mapped(cells, lambda cell: cell if re.search(r"\d", cell) else "")


def groups(table: Table, keys: Sequence[RawColumn | None]) -> Iterator[tuple[list[str], Ints]]:
    """Each combination of the keys' cells, and its rows. An absent key is blank throughout."""
    stripped = [mapped(key.cells, str.strip) for key in keys if key]
    combined = map("\n".join, zip(*stripped, strict=True)) if stripped else [""] * len(table.lines)
    for rows in rows_by_code(distinct(combined)[0]):
        yield [key.cells[rows[0]].strip() if key else "" for key in keys], rows


def part(table: Table, rows: Ints, timing: Timing, columns: Sequence[RawColumn]) -> Table:
    """Some of a table's rows, with columns that are already cut to them."""
    return replace(table, columns=tuple(columns), lines=table.lines[rows], timing=timing)


def told_apart(names: Sequence[str], details: Sequence[Sequence[str]]) -> list[str]:
    """Equal names gain those of their details that differ, and failing that a number."""
    result = list(names)
    for layer in zip(*details, strict=True):
        kinds = Counter(name for name, _ in set(zip(result, layer, strict=True)))
        pairs = zip(result, layer, strict=True)
        result = [f"{name} {detail}".strip() if kinds[name] > 1 else name for name, detail in pairs]
    counts, seen = Counter(result), Counter[str]()
    for at, name in enumerate(result):
        seen[name] += 1
        result[at] = f"{name} #{seen[name]}" if counts[name] > 1 else name
    return result
