"""A key's position in the plant file, which reads the value there and collects its problems.

A value that cannot be read is reported and stands as NaN. No comparison holds for NaN, so
building goes on, and finds the other mistakes without reporting this one's consequences.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import nan
from pathlib import Path
from typing import Literal, TypeAlias, TypeVar
from unicodedata import is_normalized

from adapters import units
from adapters.units import Dimension
from basin.errors import InputError, suggest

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
