"""The keys that a plant file may have, from the smallest tables up to the whole file.

Quantities stay text here, for the modules beside this one to read. The docstrings below are
published, as the descriptions in the JSON Schema.
"""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, Tag

from adapters.config.schema.outlets import OutletSpec, PenstockSpec, ReachSpec, SpillField, UnitSpec
from adapters.config.schema.values import (
    TABLE,
    TEXT,
    CurveField,
    InflowField,
    Pair,
    Section,
    Share,
    Text,
    VaryingField,
    one_of,
)

FORMAT = 1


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
    """Level against storage. Default: the line between `level` and `storage`, or no level."""
    level: BoundsSpec | None = None
    """Its bounds, as levels."""
    storage: BoundsSpec | None = None
    """Its bounds, as volumes."""
    inflow: InflowField | None = None
    """The series that feed it, apart from what is released above it."""
    outlets: dict[str, OutletSpec] = Field(default_factory=dict)
    """Its outlets by name. It needs at least one, or a unit."""
    units: dict[str, UnitSpec] = Field(default_factory=dict)
    """Its units by name. Each is an outlet too, and they come before the others."""
    penstocks: dict[str, PenstockSpec] = Field(default_factory=dict)
    """Its penstocks by name."""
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
    recorded: str | None = None
    """The series of its past release. A run starts from it."""
    start_release: Text | None = None
    """Its steady release before a start, if no meter or record gives it. Default: its inflow."""


class RunOfRiverSpec(Section):
    """A plant that stores nothing."""

    level: Text | None = None
    """The level of its headwater. Needed if a capacity or a power depends on it."""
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


class ReturnFlowSpec(Section):
    """The part of a withdrawal that comes back to the river."""

    share: Share
    """Of what is taken, such as "30 %"."""
    to: str | None = None
    """Where it comes back. Default: where the water that is left goes on to."""
    travel_time: Text | None = None
    """How long it takes. Default: none, or without `to` as long as the water that is left."""


class WithdrawalSpec(Section):
    """Water that others take, for irrigation or supply, as far as there is any."""

    at: str
    """The reservoir, run-of-river plant or point that it is taken from."""
    demand: VaryingField
    """The flow that is wanted."""
    season: str | None = None
    """When it is wanted: "May 1 .. Oct 31" or "weeks 18 .. 43". Default: all year."""
    return_flow: ReturnFlowSpec | None = None
    """What comes back. Default: nothing."""
    rank: Literal["safety", "licence", "environment", "money"] | None = None
    """A shortfall is a breach of this rank. Default: "licence", unless there is a `cost`."""
    cost: Text | None = None
    """In place of a rank: what a shortfall costs among the objectives, such as "0.05 $/m3"."""
    weight: Annotated[float, Field(ge=0)] | None = None
    """What one unit of that cost counts for against the other objectives. Default: 1."""


StoredField: TypeAlias = Annotated[
    Annotated[Text, Tag(TEXT)] | Annotated[dict[str, Text], Tag(TABLE)],
    one_of('a worth such as "0.2 kWh/m3", or a table of reservoir = worth'),
]


class ObjectiveSpec(Section):
    """Something to gain or to avoid."""

    kind: Literal["energy", "revenue", "benefit", "excess", "deficit", "change"]
    """Energy, revenue and benefit are gains. Excess, deficit and change are costs."""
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
    """The excess or deficit that costs 1 a day, or the change that costs 1. Default: 1, in SI."""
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


class SignalSpec(Section):
    """How a signal arrives, and which of its readings to believe."""

    topic: str | None = None
    """The whole MQTT topic, with no wildcards. Default: Forebay's own."""
    field: Text | None = None
    """Where the value is in the JSON, such as "data.level" or "values.0". Default: "value"."""
    time_field: Text | None = None
    """Where its time is. Default: "time", or else the moment of arrival."""
    quality_field: Text | None = None
    """Where its quality is. Default: "quality"."""
    bare: bool = False
    """The payload is only a number."""
    unit: Text | None = None
    """The unit of the value as sent. Default: SI."""
    datum: Text | None = None
    """Added to a level: the height of the gauge's zero."""
    max_age: Text | None = None
    """An older reading is stale. Default: three ticks, and at least a minute."""
    plausible: Pair | None = None
    """The least and the most that can be true, after the datum is added."""
    frozen_after: Text | None = None
    """A value that has not changed for this long is frozen."""


class JournalSpec(Section):
    """The record of decisions, commands and alarms."""

    retention: Text | None = None
    """How long entries are kept. Default: "400 d"."""


class SeriesSpec(Section):
    """A record in a file: a river's flow, a price, a demand."""

    file: str
    """Looked up in the data folder, which is by default the plant file's own."""
    column: Text | None = None
    """Which of the file's columns. Needed if it has several."""
    unit: str | None = None
    """Needed if the file does not state it."""
    timezone: str | None = None
    """The zone of times that state none, such as "UTC-05:00". Default: the plant's."""
    day_first: bool | None = None
    """Whether 01/02/2024 is 1 February. Needed if the dates do not show it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed if the numbers do not show it."""
    encoding: str | None = None
    """The code page, such as "cp1252", of a file that is not Unicode."""
    sheet: Text | None = None
    """The sheet of a workbook. Needed if several hold a table."""
    stamps: Literal["start", "end"] | None = None
    """Whether a time marks the start or the end of its interval. Default: "start"."""
    missing: list[float] | None = None
    """Further codes that mean no reading, such as [-1]."""
    max_gap: Text | None = None
    """Gaps up to this long are interpolated, and reported. Default: three intervals."""
    synthetic: bool = False
    """The values are made up, and every output says so."""


class ControlSpec(Section):
    """The MPC."""

    horizon: Text | None = None
    """It looks no further than this. Default: as far as the forecast."""
    members: Annotated[int, Field(ge=1)] | None = None
    """An ensemble is reduced to this many members. Default: 5."""
    deadline: Text | None = None
    """The time allowed for each solve. Default: half a tick, and at most 20 s."""
    blind_after: Text | None = None
    """How long it steers without a level. Default: three ticks, 30 min or the level's `max_age`."""
    breach_probability: Share | None = None
    """A later breach that is likelier than this counts in its rank. Default: "25 %"."""
    transfer: Text | None = None
    """The time over which a change of command is smoothed. Default: "30 min"."""
    commitment: Text | None = None
    """How far ahead units are committed. Default: "2 d"."""
    caution: Share | None = None
    """The weight on the worst share of outcomes (CVaR). Default: "0 %", which goes by the mean."""
    worst_share: Share | None = None
    """The share of outcomes that `caution` weighs. Default: "10 %"."""
    receipts: bool = False
    """Only the plant's receipt proves that a setpoint was delivered. Default: once one is heard."""


class PlanningSpec(Section):
    """When the planners run again."""

    seasonal: Literal["monthly", "quarterly", "yearly", "never"] | None = None
    """How often the seasonal layer runs. Default: "quarterly"."""
    weekly: Text | None = None
    """The time between runs of the weekly layer, if no forecast prompts one. Default: "1 d"."""
    learn: bool | None = None
    """Seasonal runs also train on what has been recorded since. Default: false."""
    weekly_layer: Literal["auto", "always", "never"] | None = None
    """Which plans get a weekly layer. Default: "auto", for those on a grid of storages."""
    price_level: bool | None = None
    """The water value follows the level of recent prices. Default: true."""


class PlantSpec(Section):
    """A Forebay plant file."""

    format: Literal[1]
    """The version of this format."""
    site: str
    """The plant's name in MQTT topics."""
    description: Annotated[str, Field(min_length=0)] = ""
    """What the plant is, for reports."""
    timezone: str
    """The plant's zone, such as "America/New_York"."""
    step: Text
    """How often the MPC decides: a duration that divides a day, "1 week" or "1 month"."""
    tick: Text | None = None
    """How often a setpoint goes out. It divides the step. Default: the step."""
    units: Literal["metric", "us"] = "metric"
    """The units in which operators read. Files and messages between machines stay in SI."""
    series: dict[str, SeriesSpec] = Field(default_factory=dict)
    """Records in files, by name."""
    reservoirs: Annotated[dict[str, ReservoirSpec], Field(min_length=1)]
    """Reservoirs and regulated lakes, by name."""
    run_of_river: dict[str, RunOfRiverSpec] = Field(default_factory=dict)
    """Plants that store nothing, by name."""
    points: dict[str, PointSpec] = Field(default_factory=dict)
    """Places on the river, by name."""
    withdrawals: dict[str, WithdrawalSpec] = Field(default_factory=dict)
    """Irrigation and supply, by name."""
    objectives: Annotated[dict[str, ObjectiveSpec], Field(min_length=1)]
    """What the plant is run for, by name."""
    limits: dict[str, LimitSpec] = Field(default_factory=dict)
    """Operating rules, by name."""
    control: ControlSpec = ControlSpec()
    """Settings of the MPC."""
    planning: PlanningSpec = PlanningSpec()
    """Settings of the planners."""
    signals: dict[str, SignalSpec] = Field(default_factory=dict)
    """The site's own topics and units, by signal: "lake/level", "forecast/inflow"."""
    journal: JournalSpec = JournalSpec()
    """Settings of the journal."""


def json_schema() -> dict[str, Any]:
    """The format, for an editor to complete and check keys with."""
    return PlantSpec.model_json_schema() | {"title": "Forebay plant file"}
