"""A plant's objectives and operating limits."""

from dataclasses import dataclass, field
from enum import IntEnum
from math import nan
from typing import Literal, TypeAlias

import numpy as np

from basin.arrays import Floats
from basin.time.calendar import YEAR_DAYS, Season

UNITS = {"flow": "m3/s", "level": "m", "storage": "m3", "power": "MW"}
"""Of each quantity, in SI."""


@dataclass(frozen=True)
class Place:
    """A quantity somewhere in the river network: `town.level`, or `lake.turbines.flow`.

    A reservoir's flow is its whole release, spill included, and its level and storage are those
    at the end of a step. A point's flow is what its withdrawals leave. `outlet` may also name a
    withdrawal. Power with no node is the whole plant's.
    """

    quantity: Literal["flow", "level", "storage", "power"]
    node: str | None = None
    outlet: str | None = None

    def __str__(self) -> str:
        return ".".join(part for part in (self.node, self.outlet, self.quantity) if part)


@dataclass(frozen=True)
class Yearly:
    """A value for each of the 365 days. NaN on a day when it does not apply."""

    daily: tuple[float, ...]


@dataclass(frozen=True)
class FromSeries:
    """A value that is read from the time series of this name."""

    name: str


Varying: TypeAlias = float | Yearly | FromSeries


@dataclass(frozen=True)
class Objective:
    """Something to gain or avoid. What one step adds to it, in `unit`:

    - energy: MWh generated at `at`, over `scale`;
    - revenue: MWh times `rate`, a price per MWh;
    - benefit: m³ passing `at` times `rate`;
    - excess, deficit: (distance beyond `threshold` / `scale`) ** `exponent`, for each day;
    - change: how far the flow at `at` has moved since the step before, up or down, over `scale`.

    The last three are costs. `stored` credits each m³ that a reservoir gains over a backtest.
    """

    name: str
    kind: Literal["energy", "revenue", "benefit", "excess", "deficit", "change"]
    at: Place
    unit: str
    weight: float = 1.0
    rate: Varying = 1.0
    threshold: Varying = 0.0
    scale: float = 1.0
    exponent: float = 2.0
    season: Season = field(default_factory=Season)
    stored: tuple[tuple[str, float], ...] = ()

    @property
    def sign(self) -> float:
        return -1.0 if self.kind in ("excess", "deficit", "change") else 1.0


class Rank(IntEnum):
    """Where limits conflict, the higher rank wins. Every rank outweighs the objectives."""

    MONEY = 1
    LICENCE = 2
    SAFETY = 3


@dataclass(frozen=True)
class Limit:
    """One side of an operating limit. The sides of one limit share its name.

    - min, max: a bound on the quantity. With `by`, it holds only at the end of that day of the
      year.
    - rise, fall: a bound on its change, per second.
    - steady: how far it may stray from its value in the season's first step.

    The last three link one step to another, which dynamic programming cannot do with storage as
    its only state. It drops them, and takes instead the sides marked `stand_in`: bounds that
    approximate them, and that nothing else enforces.
    """

    name: str
    kind: Literal["min", "max", "rise", "fall", "steady"]
    at: Place
    value: Varying
    rank: Rank = Rank.LICENCE
    season: Season = field(default_factory=Season)
    by: int | None = None
    stand_in: bool = False


def daily(value: Varying) -> Floats:
    """A value on each day of the year. NaN where it does not apply or comes from a series."""
    if isinstance(value, Yearly):
        return np.array(value.daily)
    return np.full(YEAR_DAYS, nan if isinstance(value, FromSeries) else value)
