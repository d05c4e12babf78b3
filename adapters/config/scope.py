"""A key's position in the plant file, and the reading of its value: constant, seasonal or a series.

A value that cannot be read is reported and stands as NaN. No comparison holds for NaN, so
building goes on, and finds the other mistakes without reporting this one's consequences.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import nan
from pathlib import Path
from typing import Literal, TypeAlias, TypeVar
from unicodedata import is_normalized

import numpy as np

from adapters import units
from adapters.config import dates
from adapters.config.schema.values import VaryingField
from adapters.units import Dimension
from basin.errors import InputError, suggest
from basin.plant.goals import FromSeries, Varying, Yearly
from basin.time.calendar import YEAR_DAYS, Season, stage_days

_BEYOND_ANY_PLANT = 1e16

T = TypeVar("T")
Sign: TypeAlias = Literal["any", "not negative", "positive"]
Meaning: TypeAlias = Dimension | Literal["worth"]
"""What a series holds. "worth" is the messages' word for money per volume of water."""


@dataclass(frozen=True)
class Scope:
    """Every scope of one file shares `problems`, `missing` and `uses`."""

    folder: Path
    series: tuple[str, ...] = ()
    nodes: tuple[str, ...] = ()
    top_keys: tuple[str, ...] = ("format", "site", "description", "timezone", "step", "tick")
    """Keys that are easily written below a heading by mistake."""
    key: str = ""
    problems: list[str] = field(default_factory=list)
    missing: set[str] = field(default_factory=set)
    """Keys already reported as missing. Nothing more is said about them."""
    uses: dict[str, tuple[Meaning, ...]] = field(default_factory=dict)
    """For each series in use, what it may hold."""

    def __truediv__(self, part: str | int) -> "Scope":
        if isinstance(part, int):
            return replace(self, key=f"{self.key}[{part + 1}]")
        part = part if re.fullmatch(r"[\w-]+", part) else f'"{part}"'
        return replace(self, key=f"{self.key}.{part}" if self.key else part)

    def refuse(self, predicate: str) -> None:
        """Report a problem, as the rest of a sentence that begins with the key."""
        self._report(f" {predicate}")

    def attempt(self, read: Callable[[], T], otherwise: T) -> T:
        try:
            return read()
        except InputError as error:
            self._report(f": {error}")
            return otherwise

    def number(self, text: str, read: Callable[[str], float], sign: Sign = "any") -> float:
        value = self.attempt(lambda: read(text), None)
        if value is None:
            return nan
        if not abs(value) < _BEYOND_ANY_PLANT:
            self.refuse(f"is {text}, which is too large. Check its exponent and unit.")
        elif sign == "not negative" and value < 0:
            self.refuse(f"is {text}, but cannot be negative.")
        elif sign == "positive" and value <= 0:
            self.refuse(f"is {text}, but must be above zero.")
        else:
            return value
        return nan

    def quantity(self, text: str, dimension: Dimension, sign: Sign = "any") -> float:
        return self.number(text, lambda text: units.quantity(text, dimension), sign)

    def duration(self, text: str | None, sign: Sign = "positive") -> float | None:
        """In seconds, or None for a key that is left out."""
        return None if text is None else self.quantity(text, "duration", sign)

    def factor(self, unit: str, meaning: Meaning) -> float:
        """From a unit to SI."""
        if meaning == "worth":
            return self.attempt(lambda: units.money_per_m3(f"1 {unit}"), 1.0)
        return self.attempt(lambda: units.factor(unit, meaning), 1.0)

    def share(self, text: str) -> float:
        """A fraction, written as 0.2 or "20 %"."""
        digits, percent, rest = text.partition("%")
        try:
            value = nan if rest.strip() else float(digits) / (100 if percent else 1)
        except ValueError:
            value = nan
        if 0 <= value <= 1:
            return value
        self.refuse(f'is {text}. Give a share from 0 to 1, or from "0 %" to "100 %".')
        return nan

    def name(self, name: str) -> str:
        """Check a name that will stand in MQTT topics and column headers."""
        if not re.fullmatch(r"[^\W_][\w-]{0,63}", name) or not is_normalized("NFKC", name):
            self.refuse(
                "cannot serve as a name in MQTT topics and column headers. Begin with a letter "
                "or digit, and use up to 64 letters, digits, - and _."
            )
        return name

    def use(self, name: str, *meanings: Meaning) -> str:
        """Refer to a series, which must mean the same wherever it is used."""
        if name not in self.series:
            advice = suggest(name, self.series) or f"Add [series.{name}]."
            self.refuse(f"names '{name}', which is not a series. {advice}")
            return name
        before = self.uses.get(name, meanings)
        if common := tuple(meaning for meaning in before if meaning in meanings):
            self.uses[name] = common
        else:
            self.refuse(f"needs a {meanings[0]}, but '{name}' is already used as a {before[0]}.")
        return name

    def error(self, path: Path) -> InputError:
        """All the problems found, one to a line."""
        lines = (f"{path}: {' '.join(problem.splitlines())}" for problem in self.problems)
        return InputError("\n".join(dict.fromkeys(lines)))

    def _report(self, rest: str) -> None:
        if self.key not in self.missing:
            self.problems.append(self.key + rest)


def unit_of(text: str) -> str:
    """What follows the number in a quantity."""
    return re.sub(r"^\s*[-+]?[\d.,_]+(?:[eE][-+]?\d+)?", "", text).strip()


def is_quantity(text: str) -> bool:
    """Whether text is meant as a number, and not as the name of a file or a series."""
    numeric = re.match(r"\s*[$€£¥]? *[-+−]?(\.?\d|(nan|inf)\b)", text, re.IGNORECASE)
    return bool(numeric) and not re.search(r"\.[A-Za-z]{2,5}$", text)


Reader: TypeAlias = Callable[[Scope, str], float]


def reader(dimension: Dimension, sign: Sign = "any") -> Reader:
    return lambda scope, text: scope.quantity(text, dimension, sign)


def varying(
    scope: Scope, given: VaryingField, read: Reader, series: Meaning | None, *, lapses: bool = False
) -> Varying:
    """Read a constant, a list by month or week, a table by date, or the name of a series.

    `series` is what a series would hold here, or None if there can be none. With `lapses`, a
    month or a week may be "none".
    """
    if isinstance(given, list):
        return _by_stage(scope, given, read, lapses)
    if isinstance(given, dict):
        return _by_date(scope, given, read)
    if is_quantity(given) and given not in scope.series:
        return read(scope, given)
    if series is None:
        scope.refuse(f"is '{given}', but cannot follow a series. Give a quantity, or several.")
        return nan
    return FromSeries(scope.use(given, series))


def season(scope: Scope, text: str | None) -> Season:
    if text is None:
        return Season()
    return (scope / "season").attempt(lambda: dates.season(text), Season())


def _by_stage(scope: Scope, texts: list[str], read: Reader, lapses: bool) -> Varying:
    if len(texts) not in (12, 52):
        scope.refuse(f"has {len(texts)} values. Give 12 from January, or 52 from the first week.")
        return nan
    values = [
        nan if lapses and text.strip().lower() == "none" else read(scope / i, text)
        for i, text in enumerate(texts)
    ]
    lengths = np.diff(stage_days("month" if len(texts) == 12 else "week")).astype(int)
    return Yearly(tuple(np.repeat(values, lengths).tolist()))


def _by_date(scope: Scope, texts: dict[str, str], read: Reader) -> Varying:
    values: dict[int, float] = {}
    for key, text in texts.items():
        day = (scope / key).attempt(partial(dates.day_of_year, key), None)
        if day in values:
            (scope / key).refuse("is a day that the table already has. Remove one.")
        elif day is not None:
            values[day] = read(scope / key, text)
    if not texts:
        scope.refuse('is empty. Give values by date, as in { "Jan 1" = ..., "Jun 1" = ... }.')
    if not values:
        return nan
    year = np.interp(np.arange(YEAR_DAYS), list(values), list(values.values()), period=YEAR_DAYS)
    return Yearly(tuple(year.tolist()))
