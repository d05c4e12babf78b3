"""The keys at the top of the file, and those of series, settings, signals and the journal."""

from typing import Annotated, Any, Literal

from pydantic import Field

from adapters.config.schema.goals import LimitSpec, ObjectiveSpec
from adapters.config.schema.network import PointSpec, ReservoirSpec, RunOfRiverSpec
from adapters.config.schema.values import Pair, Section, Text

FORMAT = 1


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
    """How long it steers without a level. Default: three ticks, and at least 30 min."""
    transfer: Text | None = None
    """The time over which a change of command is smoothed. Default: "30 min"."""


class PlanningSpec(Section):
    """When the planners run again."""

    seasonal: Literal["monthly", "quarterly", "yearly", "never"] | None = None
    """How often the seasonal layer runs. Default: "quarterly"."""
    weekly: Text | None = None
    """The time between runs of the weekly layer, if no forecast prompts one. Default: "1 d"."""
    learn: bool | None = None
    """Seasonal runs also train on what has been recorded since. Default: false."""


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
