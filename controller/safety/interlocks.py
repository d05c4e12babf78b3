"""Interlocks: outlets that may open only after a notice, or with an operator's consent."""

from collections.abc import Mapping

import numpy as np

from basin.arrays import Flags, Floats
from basin.plant.plant import Plant
from controller.scheduling.schedule import Schedule
from controller.snapshot import Alarm, Snapshot


def barred(
    plant: Plant, snapshot: Snapshot, is_open: Flags, wanted_since: Mapping[str, float]
) -> Flags:
    """The outlets that must stay shut for now. One that is open may stay so, and advice is free."""
    shut = np.zeros(len(plant.outlets), dtype=bool)
    for o, (node, outlet) in enumerate(plant.outlets):
        name = f"{node.name}/{outlet.name}"
        noticed = snapshot.time - wanted_since.get(name, snapshot.time) >= outlet.notice_s
        agreed = not outlet.consent or name in snapshot.consents
        commanded = snapshot.mode == "auto" or node.name in snapshot.overrides
        shut[o] = commanded and not is_open[o] and not (noticed and agreed)
    return shut


def wanted(plant: Plant, schedule: Schedule, usual: Floats) -> list[str]:
    """Those of such outlets that a schedule opens soon enough for it to be time to ask."""
    ahead, names = schedule.time_grid[:-1] - schedule.time_grid[0], []
    for o, (name, (_, outlet)) in enumerate(zip(plant.outlet_names, plant.outlets, strict=True)):
        if outlet.consent or outlet.notice_s:
            soon = schedule.flows[ahead <= outlet.notice_s + plant.step_s, o]
            names += [name] if (soon > 0.01 * usual[o]).any() else []
    return names


def requests(
    plant: Plant, snapshot: Snapshot, shut: Flags, wanted_since: Mapping[str, float]
) -> list[Alarm]:
    alarms = []
    for name, (_, outlet), waits in zip(plant.outlet_names, plant.outlets, shut, strict=True):
        if name not in wanted_since or not waits:
            continue
        if outlet.consent and name not in snapshot.consents:
            message = f"{name} should open, and stays shut until an operator consents."
            alarms.append(Alarm(f"consent.{name}", "critical", message))
        if outlet.notice_s:
            earliest = plant.calendar.iso(wanted_since[name] + outlet.notice_s)
            alarms.append(Alarm(f"notice.{name}", "warning", f"{name} may open from {earliest}."))
    return alarms
