"""A decision, as the messages that the service sends."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from adapters.mqtt.payloads import Malformed, parse_json, parse_time
from adapters.service.alarms import Listed
from basin.physics.model import Model
from basin.physics.terms import FLOW, POWER
from basin.plant.plant import Plant
from controller.safety.command_path import Issued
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
        "source": answer.source,
        "reason": answer.reason,
    }


def issued_in(details: Mapping[str, Any]) -> Iterator[Issued]:
    """The answers of a journalled decision."""
    for topic, message in details["messages"].items():
        kind, _, reservoir = topic.partition("/")
        said = message["outlets"], message["source"], message["reason"], kind == "setpoint"
        times = parse_time(message["time"]), parse_time(message["valid_until"])
        yield Issued(Answer(reservoir, *said), message["seq"], *times, details.get("revision", -1))


def schedule_messages(model: Model, schedule: Schedule, seq: int) -> dict[str, dict[str, Any]]:
    """`times` are the time grid. Levels stand at them, and the rest holds between them."""
    plant = model.plant
    times = [plant.calendar.iso(edge) for edge in schedule.time_grid]
    return {
        f"schedule/{reservoir.name}": {
            "seq": seq,
            "time": times[0],
            "source": schedule.source,
            "times": times,
            "level_m": reservoir.curve(schedule.storage[:, i]).tolist(),
            "release_m3s": model.of_reservoirs(schedule.readings, FLOW)[:, i].tolist(),
            "power_mw": model.of_reservoirs(schedule.readings, POWER)[:, i].tolist(),
            "outlets": {
                outlet.name: schedule.flows[:, o].tolist()
                for o, outlet in enumerate(reservoir.outlets, plant.outlets_of(reservoir).start)
            },
        }
        for i, reservoir in enumerate(plant.reservoirs)
    }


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
