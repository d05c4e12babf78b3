"""The keys of objectives and limits."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field, Tag

from adapters.config.schema.values import TABLE, TEXT, Section, Text, VaryingField, one_of

StoredField: TypeAlias = Annotated[
    Annotated[Text, Tag(TEXT)] | Annotated[dict[str, Text], Tag(TABLE)],
    one_of('a worth such as "0.2 kWh/m3", or a table of reservoir = worth'),
]


class ObjectiveSpec(Section):
    """Something to gain or to avoid."""

    kind: Literal["energy", "revenue", "benefit", "excess", "deficit"]
    """Energy, revenue and benefit are gains. Excess and deficit are costs."""
    at: str | None = None
    """What it measures, such as "town.level". Energy and revenue default to the whole plant."""
    weight: Annotated[float, Field(ge=0)] = 1.0
    """What one of its units counts for against the other objectives."""
    unit: str | None = None
    """For energy, the unit that it is counted in (default: MWh). Otherwise only a label."""
    season: str | None = None
    """When it counts: "May 1 .. Oct 31" or "weeks 18 .. 43". Default: all year."""
    price: VaryingField | None = None
    """Revenue: the price of energy, such as "60 $/MWh"."""
    rate: VaryingField | None = None
    """Benefit: the worth of the water that passes, such as "0.02 $/m3"."""
    above: VaryingField | None = None
    """Excess: the threshold."""
    below: VaryingField | None = None
    """Deficit: the demand."""
    scale: Text | None = None
    """Excess and deficit: the distance that costs 1 a day. Default: 1 m, m3/s, m3 or MW."""
    exponent: Annotated[float, Field(ge=1, le=8)] | None = None
    """Excess and deficit: the power to which the scaled distance is raised. Default: 2."""
    stored: StoredField | None = None
    """Gains: a backtest's credit for water left over, for all reservoirs or for each by name."""


class StandInSpec(Section):
    """What dynamic programming observes in place of a limit that spans steps."""

    at: str | None = None
    """What it bounds. Default: the same as the limit."""
    min: VaryingField | None = None
    """The least value."""
    max: VaryingField | None = None
    """The greatest value."""


class LimitSpec(Section):
    """An operating rule. It gives way only to physics or to a higher rank."""

    at: str
    """What it bounds, such as "lake.level" or "lake.turbines.flow"."""
    min: VaryingField | None = None
    """The least value."""
    max: VaryingField | None = None
    """The greatest value."""
    rise: VaryingField | None = None
    """The fastest rise, such as "0.3 m/d" or "50 m3/s per h"."""
    fall: VaryingField | None = None
    """The fastest fall, as a positive rate."""
    ramp: VaryingField | None = None
    """Both `rise` and `fall`."""
    steady: Text | None = None
    """How far it may stray from its value in the season's first step."""
    by: str | None = None
    """`min` and `max` hold only at the end of this day, such as "Jun 1"."""
    season: str | None = None
    """When it holds: "May 1 .. Oct 31" or "weeks 18 .. 43". Default: all year."""
    rank: Literal["safety", "licence", "environment", "money"] = "licence"
    """Safety comes first, then licence and environment alike, then money."""
    stand_in: StandInSpec | None = None
    """Bounds for dynamic programming, which cannot observe rise, fall, ramp or steady."""
