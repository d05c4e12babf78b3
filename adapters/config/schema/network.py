"""The keys of reservoirs, their outlets, run-of-river plants and points."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field, Tag

from adapters.config.schema.values import (
    LIST,
    TABLE,
    TEXT,
    CurveField,
    Section,
    Share,
    Text,
    VaryingField,
    one_of,
)

InflowField: TypeAlias = Annotated[
    Annotated[str, Tag(TEXT)]
    | Annotated[list[str], Tag(LIST)]
    | Annotated[dict[str, float], Tag(TABLE)],
    one_of("the name of a series, a list of names, or a table of name = factor"),
]


class ReachSpec(Section):
    """Where water goes."""

    to: str | None = None
    """The reservoir, run-of-river plant or point that gets the water. Default: it leaves."""
    travel_time: Text | None = None
    """How long the water takes to arrive, such as "6 h"."""
    loss: Share | None = None
    """The share that never arrives, such as "20 %"."""


SpillField: TypeAlias = Annotated[
    Annotated[str, Tag(TEXT)] | Annotated[ReachSpec, Tag(TABLE)],
    one_of('the name of a destination, or a table such as { to = "town", travel_time = "2 h" }'),
]


class PowerSpec(Section):
    """Power from head and flow. Give an efficiency, or a reference curve with its head."""

    tailwater: CurveField
    """The level below the plant: a level, or a curve of the whole release."""
    efficiency: CurveField | None = None
    """From water to wire: a share, or a curve of head."""
    reference: CurveField | None = None
    """Power as a curve of flow, measured at `reference_head` and scaled to other heads."""
    reference_head: Text | None = None
    """The head at which `reference` was measured."""


class OutageSpec(Section):
    """A time when an outlet is known to be out of service."""

    period: str
    """Two dates, both included, or two times: "2026-03-02..2026-03-13"."""
    available: Share = "0 %"
    """The share of the capacity that is left."""


class OutletSpec(ReachSpec):
    """Turbines, gates, a spillway or a diversion."""

    capacity: CurveField
    """The most that it passes: a flow, or a curve of level or of storage."""
    power: PowerSpec | None = None
    """What it generates. Default: nothing."""
    least_stable_flow: Text | None = None
    """It is either shut or passes at least this."""
    forbidden: list[str] = Field(default_factory=list)
    """Bands of flow to stay out of, such as "60 .. 90 m3/s". Their edges are allowed."""
    outages: list[OutageSpec] = Field(default_factory=list)
    """Planned outages."""
    consent: bool = False
    """It opens only after an operator agrees."""
    notice: Text | None = None
    """It opens only this long after the opening is announced."""


class BoundsSpec(Section):
    """A reservoir's physical bounds. Operating rules belong under limits."""

    empty: Text
    """Nothing can be drawn below this."""
    full: Text
    """What would rise above this is spilled."""
    start: Text | None = None
    """Where a run begins: a level, a volume, a share or a series of either. Default: "50 %"."""


class GainsSpec(Section):
    """A PID per tick, in m³/s for each m³ of storage below its reference."""

    proportional: Annotated[float, Field(lt=0)]
    """Negative, because a lake below its reference releases less."""
    integral: float = 0.0
    """On the sum of the errors."""
    derivative: float = 0.0
    """On the change in the error."""


class LoopSpec(Section):
    """The inner loop, which trims the planned release at each tick."""

    gains: GainsSpec | None = None
    """From `forebay tune`. Default: the gains of an ideal lake."""
    band: Share | None = None
    """The share of the planned release that it may add or hold back. Default: "10 %"."""
    dead_band: Text | None = None
    """An error in level that it leaves alone. Default: "7.5 mm"."""
    level_noise: Text | None = None
    """The standard deviation of the level sensor. Default: "1 cm"."""


class ReservoirSpec(Section):
    """Stored water that can be steered."""

    curve: CurveField | None = None
    """Level against storage. Default: the straight line between `level` and `storage`."""
    level: BoundsSpec | None = None
    """Its bounds, as levels."""
    storage: BoundsSpec | None = None
    """Its bounds, as volumes."""
    inflow: InflowField | None = None
    """The series that feed it, apart from what is released above it."""
    outlets: Annotated[dict[str, OutletSpec], Field(min_length=1)]
    """Its outlets by name, in the order in which they are filled."""
    capacity: CurveField | None = None
    """The most that all outlets pass together: a flow, or a curve of level or of storage."""
    spill: SpillField | None = None
    """Where an overflow goes. Default: where the first outlet leads, with no loss."""
    when_full: Literal["spill", "outlets"] = "spill"
    """With "outlets", the plant's own protection passes a surplus through the outlets first."""
    head_at: Literal["mean", "end"] | None = None
    """The storage, within a step, that sets the head. Default: "mean"."""
    evaporation: VaryingField | None = None
    """The depth lost from its surface, such as "3 mm/d"."""
    flood_table: CurveField | None = None
    """The least release at each level. Nothing is required below its first level."""
    guide: VaryingField | None = None
    """The site's own guide curve: levels over the year."""
    loop: LoopSpec | None = None
    """Its inner loop."""


class RunOfRiverSpec(Section):
    """A plant that stores nothing."""

    level: Text
    """The level of its headwater."""
    inflow: InflowField | None = None
    """The series that feed it, apart from what is released above it."""
    outlets: Annotated[dict[str, OutletSpec], Field(min_length=1)]
    """Its outlets by name, in the order in which they are filled."""
    spill: SpillField | None = None
    """Where the rest goes. Default: where the first outlet leads, with no loss."""


class LevelNetworkSpec(Section):
    """A level from several flows, through one layer of tanh units."""

    file: str
    """The weights, as JSON."""
    inputs: Annotated[list[str], Field(min_length=1)]
    """The flows, in the file's order: "upstream", or series among the point's `inflow`."""


class PointSpec(ReachSpec):
    """A place on the river where flow or level matters."""

    inflow: InflowField | None = None
    """The series that join here, apart from what is released above it."""
    rating: CurveField | None = None
    """Its level, as a curve of its flow."""
    level_network: LevelNetworkSpec | None = None
    """Its level, from a neural network, in place of a rating."""
