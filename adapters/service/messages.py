"""A decision, as the messages that the service sends."""

from typing import Any

from adapters.service.alarms import Listed
from basin.physics.model import Model
from basin.physics.terms import FLOW, POWER
from basin.plant.plant import Plant
from controller.scheduling.schedule import Schedule
from controller.snapshot import Answer


def answer_message(
    plant: Plant, answer: Answer, seq: int, time: float, valid_until: float
) -> tuple[str, dict[str, Any]]:
    return f"{'setpoint' if answer.in_command else 'advice'}/{answer.reservoir}", {
        "seq": seq,
        "time": plant.calendar.iso(time),
        "valid_until": plant.calendar.iso(valid_until),
        "release_m3s": answer.release_m3s,
        "outlets": dict(answer.outlets),
        "source": answer.source,
        "reason": answer.reason,
    }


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
