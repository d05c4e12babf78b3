"""A decision, as the messages that the service sends."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from adapters.mqtt.payloads import Malformed, parse_json, parse_time
from adapters.service.alarms import Listed
from basin.physics.model import Model
from basin.physics.terms import FLOW, POWER
from basin.plant.plant import Plant
from controller.estimation.switching import unit_names, unit_state
from controller.safety.command_path import Issued
from controller.scheduling.commitment.layer import Commitment
from controller.scheduling.schedule import Schedule
from controller.snapshot import Alarm, Answer


def answer_message(plant: Plant, issued: Issued) -> tuple[str, dict[str, Any]]:
    answer = issued.answer
    return f"{'setpoint' if answer.in_command else 'advice'}/{answer.reservoir}", {
        "seq": issued.seq,
        "time": plant.calendar.iso(issued.time),
        "valid_until": plant.calendar.iso(issued.valid_until),
        "release_m3s": answer.release_m3s,
        "outlets": dict(answer.outlets),
        **_units(plant, answer.reservoir, answer.outlets),
        "source": answer.source,
        "reason": answer.reason,
    }


def _units(plant: Plant, reservoir: str, flows: Mapping[str, Any]) -> dict[str, Any]:
    """Each unit's state and flow, for a flow or a list of them. Nothing if there is no unit."""

    def state(flow: Any) -> Any:
        return (
            list(map(state, flow))
            if isinstance(flow, list)
            else unit_state(np.sign(round(flow, 3)))
        )

    names = (name.partition("/") for name in unit_names(plant))
    own = [unit for node, _, unit in names if node == reservoir and unit in flows]
    return (
        {"units": {n: {"state": state(flows[n]), "flow_m3s": flows[n]} for n in own}} if own else {}
    )


def issued_in(details: Mapping[str, Any]) -> Iterator[Issued]:
    """The answers of a journalled decision."""
    for topic, message in details["messages"].items():
        kind, _, reservoir = topic.partition("/")
        said = message["outlets"], message["source"], message["reason"], kind == "setpoint"
        times = parse_time(message["time"]), parse_time(message["valid_until"])
        yield Issued(Answer(reservoir, *said), message["seq"], *times, details.get("revision", -1))


def schedule_messages(
    model: Model, schedule: Schedule, seq: int, commitment: Commitment | None = None
) -> dict[str, dict[str, Any]]:
    """`times` are the time grid. Levels stand at them, and the rest holds between them."""
    plant, messages = model.plant, {}
    times = [plant.calendar.iso(edge) for edge in schedule.time_grid]
    for i, reservoir in enumerate(plant.reservoirs):
        own = list(enumerate(reservoir.outlets, plant.outlets_of(reservoir).start))
        flows = {outlet.name: schedule.flows[:, o].tolist() for o, outlet in own}
        message = messages[f"schedule/{reservoir.name}"] = {
            "seq": seq,
            "time": times[0],
            "source": schedule.source,
            "times": times,
            "level_m": reservoir.curve(schedule.storage[:, i]).tolist(),
            "release_m3s": model.of_reservoirs(schedule.readings, FLOW)[:, i].tolist(),
            "power_mw": model.of_reservoirs(schedule.readings, POWER)[:, i].tolist(),
            "outlets": flows,
            **_units(plant, reservoir.name, flows),
        }
        if commitment and "units" in message:
            flows = {outlet.name: commitment.flows[:, o].tolist() for o, outlet in own}
            edges = [plant.calendar.iso(edge) for edge in commitment.time_grid]
            message["commitment"] = {
                "times": edges,
                "gap": commitment.gap,
                **_units(plant, reservoir.name, flows),
            }
    return messages


def alarm_message(plant: Plant, entry: Listed, time: float) -> dict[str, Any]:
    return {
        "time": plant.calendar.iso(time),
        "name": entry.alarm.name,
        "severity": entry.alarm.severity,
        "active": entry.active,
        "message": entry.alarm.message,
    }


def left_active(newest_first: Iterable[Mapping[str, Any]]) -> list[Alarm]:
    """The alarms whose last message says that they are active."""
    last = {said["name"]: said for said in reversed(list(newest_first))}
    return [
        Alarm(n, said["severity"], said["message"]) for n, said in last.items() if said["active"]
    ]


def yielding_in(payload: bytes) -> str | None:
    """What an instance said as it yielded, if this is that alarm."""
    try:
        alarm = parse_json(payload)
    except Malformed:
        return None
    if isinstance(alarm, dict) and alarm.get("name") == "commander.yielded" and alarm.get("active"):
        return "".join(filter(str.isprintable, str(alarm.get("message"))))[:200]
    return None
