"""What every layout yields: named columns of text, and the line that each row came from."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from basin.arrays import Floats, Ints
from basin.errors import InputError

T = TypeVar("T")
Cells: TypeAlias = NDArray[np.object_]
"""Strings with no line break in them."""
DecimalMark: TypeAlias = Literal[".", ","]

_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_BLOCK_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class RawColumn:
    name: str
    cells: Cells
    unit: str | None = None
    """A unit stated apart from the name, as in a row of units."""
    keywords: str = ""
    """What else an agency says of the series. With any, a few words are enough to pick it."""
    below: str = ""
    """The heading's next row."""

    @cached_property
    def shapes(self) -> tuple[Ints, list[str]]:
        """Each cell's index into the distinct spellings, in which every digit is 0.

        A million cells have a handful of shapes, so patterns are matched on those alone.
        """
        texts = ("\n".join(self.cells[block].tolist()) for block in blocks(len(self.cells)))
        zeroed = (text.encode().translate(_DIGITS_TO_ZERO).decode() for text in texts)
        return distinct(chain.from_iterable(text.split("\n") for text in zeroed))


@dataclass(frozen=True, eq=False)
class Timing:
    """What an agency's layout settles about time."""

    column: RawColumn
    zone: str | None = None
    """Stated in the file, so no setting changes it."""
    usual_zone: str | None = None
    """The agency's habit, which it keeps with or without summer time."""
    day_first: bool | None = None
    ends: bool = False
    """Stamps mark the end of their intervals."""
    spans_s: Floats | None = None
    """How long each row holds."""


@dataclass(frozen=True)
class Origin:
    """What a series is of, in a file that may hold forecasts."""

    site: str
    parameter: str
    issued: str | None
    start: str


@dataclass(frozen=True, eq=False)
class Table:
    """At least one row."""

    path: Path
    columns: tuple[RawColumn, ...]
    lines: Ints
    likely_decimal: DecimalMark | None = None
    """What the layout implies, where the numbers themselves leave it open."""
    notes: tuple[str, ...] = ()
    timing: Timing | None = None
    origin: Origin | None = None
    clocks: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)
    """Times already read, by their settings. They live as long as the table is cached."""

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")


def blocks(rows: int) -> Iterator[slice]:
    """A long column is worked on in parts, so that its copies stay in the processor's cache."""
    return (slice(first, first + _BLOCK_ROWS) for first in range(0, rows, _BLOCK_ROWS))


def distinct(cells: Iterable[str]) -> tuple[Ints, list[str]]:
    """Each cell's index into the distinct ones, which are in order of appearance."""
    indices: dict[str, int] = defaultdict(count().__next__)
    return np.fromiter(map(indices.__getitem__, cells), dtype=np.int64), list(indices)


def rows_by_code(codes: Ints) -> list[Ints]:
    """The rows that have code 0, those that have code 1, and so on."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    text = "".join(char if char.isprintable() else " " for char in cell.strip()[:61])
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'
