"""Each generating unit's part of the status."""

from math import isfinite
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from adapters.service.cycle import Turn
from basin.plant.network import Reservoir
from controller.estimation.switching import unit_state
from controller.scheduling.inputs import available_now

State = Literal["stopped", "generating", "pumping", "unknown"]


class Change(BaseModel):
    time: str
    state: State


class UnitStatus(BaseModel):
    name: str
    state: State = Field(
        description="By the setpoint that stands at the plant, or else its signals."
    )
    flow_m3s: float | None = Field(description="As estimated. It is negative while pumping.")
    setpoint_m3s: float = Field(description="As last decided, or advised.")
    available: float = Field(description="The share of its capacity that can be used.")
    since: str | None = Field(description="When it last started or stopped, if that is known.")
    held_until: str | None = Field(description="The end of its least time on or off, if one runs.")
    next: Change | None = Field(description="Its next start or stop, by the commitment.")


def unit_statuses(turn: Turn, reservoir: Reservoir) -> list[UnitStatus]:
    plant, memory, now = turn.controller.plant, turn.decision.memory, turn.snapshot.time
    iso, answer, found = (
        plant.calendar.iso,
        turn.decision.answers[plant.reservoirs.index(reservoir)],
        [],
    )
    for o, outlet in enumerate(reservoir.outlets, plant.outlets_of(reservoir).start):
        if not (outlet.unit and memory.switched and memory.estimate):
            continue
        known, asked, change = (
            memory.switched[plant.outlet_names[o]],
            answer.outlets[outlet.name],
            None,
        )
        until = known.switched_at + (
            outlet.unit.least_on_s if known.running else outlet.unit.least_off_s
        )
        if plan := memory.commitment:
            states = np.sign(plan.flows[:, o])
            for t in np.flatnonzero((states != np.sign(asked)) & (plan.time_grid[:-1] > now))[:1]:
                change = {"time": iso(plan.time_grid[t]), "state": unit_state(states[t])}
        is_metered = isfinite(memory.estimate.release_m3s[plant.reservoirs.index(reservoir)])
        status = {
            "name": outlet.name,
            "state": unit_state(known.running),
            "flow_m3s": memory.estimate.flows[o] if is_metered else None,
            "setpoint_m3s": asked,
            "available": available_now(plant, turn.snapshot)[o],
            "since": iso(known.switched_at) if isfinite(known.switched_at) else None,
            "held_until": iso(until) if until > now else None,
            "next": change,
        }
        found.append(UnitStatus.model_validate(status))
    return found
