"""Reports as the site would send them: on its own topics, in its own fields and units."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from adapters.mqtt.mapping import SignalSetting
from adapters.mqtt.payloads import dump
from adapters.simulation.sensors import Report
from basin.plant import Plant

_Fields: TypeAlias = dict[tuple[str, ...], Any]


@dataclass(frozen=True)
class Message:
    topic: str
    payload: str
    retain: bool = False


def messages(
    plant: Plant, settings: Mapping[str, SignalSetting], reports: Iterable[Report]
) -> list[Message]:
    """Signals on one topic share a message, unless a fault makes their fields disagree."""
    drafts: list[tuple[str, bool, _Fields]] = []
    latest: dict[tuple[str, bool], _Fields] = {}
    for report in reports:
        setting = settings.get(report.signal, SignalSetting())
        key = setting.topic_of(plant.site, report.signal), report.retained
        fields = {
            setting.time_field: plant.calendar.iso(report.time),
            setting.field: (report.value - setting.datum_m) / setting.factor,
            setting.quality_field: report.quality,
        }
        shared = latest.get(key)
        if shared and setting.field not in shared and _agree(shared, fields):
            shared |= fields
        else:
            latest[key] = fields
            drafts.append((*key, fields))
    return [Message(topic, _payload(fields), retain) for topic, retain, fields in drafts]


def _agree(one: _Fields, other: _Fields) -> bool:
    return all(one[path] == other[path] for path in one.keys() & other.keys())


def _payload(fields: _Fields) -> str:
    if () in fields:
        return json.dumps(fields[()])
    document: dict[str, Any] = {}
    for (*parents, key), value in fields.items():
        table = document
        for parent in parents:
            table = table.setdefault(parent, {})
        table[key] = value
    return dump(_with_lists(document))


def _with_lists(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if set(value) == {str(position) for position in range(len(value))}:
        return [_with_lists(value[str(position)]) for position in range(len(value))]
    return {key: _with_lists(item) for key, item in value.items()}
