"""The keys that concern the running service: its signals and its journal."""

from adapters.config.schema.values import Pair, Section, Text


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
