"""Which units run and since when, and when each gate last moved: what least times are counted from.

A change counts from when it is known to have reached the plant. So a least time is never short,
and on the wall clock it may be a tick long.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isnan, nan

import numpy as np

from basin.arrays import Floats
from basin.physics.conditions import scheduled
from basin.physics.linear.outlets import Held
from basin.physics.model import Model
from basin.physics.wear import running
from basin.plant.network import Outlet
from basin.plant.plant import Plant
from controller.estimation.outflow import Outflow
from controller.snapshot import Snapshot

_METER_ZERO = 0.02
"""A metered flow, or a change in one, of less than this share of an outlet's capacity is noise."""
_UNWATCHED_TICKS = 3.5
"""After a longer gap under the plant's own control, a unit may have stopped and started unseen."""


@dataclass(frozen=True)
class Switched:
    """One outlet's. A time of -inf is long ago."""

    flow_m3s: float
    running: float  # as `wear.running` counts; NaN if unknown
    switched_at: float
    moved_at: float

    def shifted(self, seconds: float) -> "Switched":
        return Switched(
            self.flow_m3s, self.running, self.switched_at + seconds, self.moved_at + seconds
        )


def is_timed(outlet: Outlet) -> bool:
    return bool(outlet.unit or outlet.least_between_moves_s or outlet.smallest_move_m3s)


def switched(
    model: Model,
    snapshot: Snapshot,
    outflow: Outflow,
    last: Mapping[str, Switched] | None,
    since: float | None,
) -> dict[str, Switched] | None:
    """By outlet, or None if none has a least time. `since` is the time of the last decision."""
    plant, now, found = model.plant, snapshot.time, dict[str, Switched]()
    if not any(is_timed(outlet) for _, outlet in plant.outlets):
        return None
    tick = plant.calendar.time_grid_from(now, 1, plant.tick)
    planned, last = scheduled(plant, tick)[0], last or {}
    in_step = snapshot.delivery is None or snapshot.delivery.in_step
    is_gap = since is None or now - since > _UNWATCHED_TICKS * plant.tick_s
    for i, reservoir in enumerate(plant.reservoirs):
        own, is_set = plant.outlets_of(reservoir), outflow.basis[i] == "commanded"
        is_unsure = len(outflow.unconfirmed[i]) > 0
        flows = outflow.unconfirmed[i][-1] if is_unsure else outflow.flows[own]
        for o, (outlet, flow) in enumerate(
            zip(reservoir.outlets, flows.tolist(), strict=True), own.start
        ):
            if not is_timed(outlet):
                continue
            name = plant.outlet_names[o]
            noise = (1e-4 if is_set or is_unsure else _METER_ZERO) * model.spans[o]
            state = nan if is_set or is_unsure else np.round(snapshot.value(f"{name}/state"))
            state = float(np.sign(flow) * (abs(flow) > noise) if isnan(state) else state)
            available = min(planned[o], snapshot.value(f"{name}/available", 1.0))
            has_tripped = state != 0 and not can_run(model, o, available, state)
            state, flow = (0.0, 0.0) if has_tripped else (state, flow)
            before = last.get(name)
            if before is None or (is_gap and not is_set):
                first = -inf if in_step and before is None else now
                found[name] = Switched(flow, state, first, first)
                continue
            at = since if in_step and since and not has_tripped else now
            is_same = state == before.running or (in_step and isnan(before.running) and state == 0)
            has_moved = abs(flow - before.flow_m3s) > noise
            is_pending = is_unsure and abs(flow - outflow.flows[o]) > noise
            switches = not is_same or (is_pending and state != np.sign(outflow.flows[o]))
            found[name] = Switched(
                flow if has_moved or isnan(before.flow_m3s) else before.flow_m3s,
                state,
                at if switches else before.switched_at,
                at if has_moved or is_pending else before.moved_at,
            )
    return found


def can_run(model: Model, o: int, available: float, state: float) -> bool:
    """Whether the share of a unit that is available is enough for it to generate, or to pump."""
    outlet = model.plant.outlets[o][1]
    if state < 0:
        return bool(outlet.pump and available * outlet.pump.capacity_m3s >= outlet.pump.least_m3s)
    return bool(available > 0 and available * model.largest_flows[o] >= outlet.least_stable_m3s)


def held(model: Model, flows: Floats, known: Mapping[str, Switched] | None, now: float) -> Held:
    """How the outlets stand, for a schedule from `now`. `flows` is the actual outflow."""
    never = np.full(len(flows), inf)
    found = Held(flows.copy(), running(model, flows), never, never.copy())
    for o, name in enumerate(model.plant.outlet_names):
        if known and (one := known.get(name)):
            found.switched_s[o], found.moved_s[o] = now - one.switched_at, now - one.moved_at
            found.running[o] = one.running if model.plant.outlets[o][1].unit else found.running[o]
    return found


def unit_state(running: float) -> str:
    return "unknown" if isnan(running) else ("stopped", "generating", "pumping")[int(running)]


def unit_names(plant: Plant) -> list[str]:
    return [
        name
        for name, (_, outlet) in zip(plant.outlet_names, plant.outlets, strict=True)
        if outlet.unit
    ]
