"""Columns of numbers, chosen by name, and their units."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import numpy as np

from adapters import units
from adapters.series.files import read_table
from adapters.series.names import plain, split_unit, word_set
from adapters.series.numbers import coded_missing, parse_numbers
from adapters.series.table import DecimalMark, RawColumn, Table, quoted
from basin.arrays import Floats, Ints
from basin.errors import InputError
from basin.plant.wording import first_few

# The second and third members of an ensemble, not square and cubic metres.
_MEMBER = re.compile(r"(?i)(ens[ _])?m[23]")


@dataclass(frozen=True, eq=False)
class Column:
    """A column of numbers. It is parsed on first use, so a column of remarks does no harm."""

    table: Table = field(repr=False)
    raw: RawColumn
    rows: Ints = field(repr=False)
    decimal: DecimalMark | None
    neighbours: tuple[RawColumn, ...] = field(repr=False)

    @property
    def name(self) -> str:
        """The whole header, unit included."""
        return self.raw.name

    @property
    def unit(self) -> str | None:
        return self.raw.unit or split_unit(self.name)[1]

    @property
    def lines(self) -> Ints:
        return self.table.lines[self.rows]

    @property
    def text(self) -> tuple[str, ...]:
        return tuple(cell.strip() for cell in self.raw.cells[self.rows])

    @cached_property
    def written(self) -> Floats:
        """The numbers, with codes such as -999 still among them."""
        return parse_numbers(self.table, self.raw, self.decimal, self.neighbours)[self.rows]

    @cached_property
    def values(self) -> Floats:
        """The numbers in the file's own unit. NaN where one is missing."""
        return np.where(coded_missing(self.written), np.nan, self.written)

    def unit_as(self, dimension: units.Dimension) -> str | None:
        """The unit that the header states, for a column that is known to hold `dimension`."""
        is_member = dimension == "flow" and not self.raw.unit and _MEMBER.fullmatch(self.name)
        return None if is_member else self.unit

    def factor(self, dimension: units.Dimension, unit: str | None = None) -> float:
        """The factor to SI, from the `unit` setting or the header, which must agree."""
        where = f"{self.table.path}, column {quoted(self.name)}"
        own = self.unit_as(dimension)
        if own and dimension == "price" and units.familiar_dimension(own) == "energy":
            own = f"per {own}"
        if own and dimension == "flow" and units.familiar_dimension(own) == "volume":
            own = _volume_as_flow(own, unit, where)
        chosen = unit or own
        if not chosen:
            example = units.EXAMPLES[dimension][0]
            raise InputError(f'{where}: the file gives no unit. Set `unit`, such as "{example}".')
        try:
            factor = units.factor(chosen, dimension)
        except InputError as error:
            cure = "Correct `unit`." if unit else "Check `column`, or set `unit`."
            raise InputError(f"{where}: {error} {cure}") from None
        found = units.dimension_of(own) if own else None
        if own and found and not (found == dimension and _same(own, factor, dimension)):
            raise InputError(
                f'{where}: the file says {own}, but `unit` is "{unit}". '
                "Remove `unit`, or correct whichever is wrong."
            )
        return factor


def _volume_as_flow(volume: str, unit: str | None, where: str) -> str:
    """A setting such as "af/month" says over what time the file's volumes were gathered."""
    above = re.split(r"/|\bper\b", unit or "")[0]
    if (
        unit
        and units.dimension_of(above) == "volume"
        and _same(volume, units.factor(above, "volume"), "volume")
    ):
        return unit
    if units.is_day_of_flow(volume):
        return f"{volume}/d"
    if not unit:
        raise InputError(
            f'{where}: "{volume}" is a unit of volume, and a flow is needed. Check `column`, or '
            f'set `unit` to one such as "{volume}/day" or "{volume}/month".'
        )
    return volume


def _same(unit: str, factor: float, dimension: units.Dimension) -> bool:
    return math.isclose(units.factor(unit, dimension), factor, rel_tol=1e-5)


def columns_of(
    table: Table, raw: Sequence[RawColumn], rows: Ints, decimal: DecimalMark | None
) -> tuple[Column, ...]:
    return tuple(Column(table, column, rows, decimal, tuple(raw)) for column in raw)


def all_columns(table: Table, decimal: DecimalMark | None) -> tuple[Column, ...]:
    """Every column, those of the time included, with the rows in the file's order."""
    return columns_of(table, table.columns, np.arange(len(table.lines)), decimal)


def read_columns(
    path: Path,
    *,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> tuple[Column, ...]:
    """A table without time, such as a curve, in the file's order."""
    return all_columns(read_table(path, encoding, sheet), decimal)


def matching(columns: Sequence[Column], name: str) -> list[Column]:
    """The columns of that name, in any case, with or without the unit in their headers.

    An agency's series also answers to some of its words, and a historian's tag to one of its parts.
    """
    asked = word_set(name)
    agency = [column for column in columns if column.raw.keywords and asked]
    return (
        [column for column in columns if column.name == name]
        or [column for column in columns if plain(column.name) == plain(name)]
        or [column for column in columns if plain(split_unit(column.name)[0]) == plain(name)]
        or [column for column in columns if _identity(column.name, column.unit) == _identity(name)]
        or [each for each in agency if asked <= word_set(each.name)]
        or [each for each in agency if asked <= word_set(f"{each.name} {each.raw.keywords}")]
        or [each for each in columns if plain(name) in _tag_parts(each.name)]
    )


def _tag_parts(name: str) -> list[str]:
    parts = plain(split_unit(name)[0]).split(".")
    return parts if len(parts) > 3 else []


def pick(columns: Sequence[Column], name: str, path: Path) -> Column:
    found = matching(columns, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{path}: {quoted(name)} fits several columns: {listing(found)}. "
            "Set `column` to one whole name, or rename them."
        )
    names = {plain(column.name): column.name for column in columns}
    nearest = get_close_matches(plain(name), names, n=1, cutoff=0.4)
    hint = f" Did you mean {quoted(names[nearest[0]])}?" if nearest else ""
    if not name.isascii() and not "".join(names).isascii():
        hint += " If the names look garbled, set `encoding`."
    raise InputError(f"{path}: there is no column {quoted(name)}. It has {listing(columns)}.{hint}")


def listing(columns: Sequence[Column]) -> str:
    return first_few(columns, 20, lambda column: quoted(column.name)) or "no columns of values"


def _identity(name: str, unit: str | None = None) -> tuple[str, str | None, float | None]:
    """The same for `flow_m3s` and `Flow (m³/s)`."""
    stem, own = split_unit(name)
    unit = unit or own or ""
    dimension = units.familiar_dimension(unit)
    return plain(stem), dimension, units.factor(unit, dimension) if dimension else None
