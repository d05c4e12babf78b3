"""What a rung is given, and its parts, from the snapshot and the estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from basin.arrays import Floats
from basin.conditions import Conditions, scheduled
from basin.model import Model
from basin.network import Reservoir
from basin.packed import State
from basin.plant import Plant
from basin.series import interval_means
from controller.estimate import Estimate
from controller.prediction import Belief
from controller.prospect import Prospect, expected_drivers
from controller.schedule import Schedule
from controller.snapshot import Override, Snapshot
from planners.plan import Plan
from planners.value import ValueFunction
from planners.weekly import WeekAhead, week_edges


@dataclass(frozen=True, eq=False)
class Situation:
    """One decision's givens, over the prospect's steps."""

    estimate: Estimate
    state: State  # the water under way is counted in steps
    wetness: Floats
    prospect: Prospect
    when: Conditions
    drivers: Floats
    fixed: Floats  # [step, outlet]: an operator's flows; NaN elsewhere
    value_at: Callable[[float], ValueFunction]
    last_flows: Floats  # [outlet]; NaN if unknown
    last: Schedule | None = None
    belief: Belief | None = None

    def cut(self, steps: int) -> "Situation":
        return replace(
            self,
            prospect=self.prospect.cut(steps),
            when=self.when.during(slice(steps)),
            drivers=self.drivers[:steps],
            fixed=self.fixed[:steps],
        )


def working(plant: Plant, snapshot: Snapshot) -> Floats:
    """The share of each outlet that the plant reports as available. A trip is taken to last."""
    signals = (f"{node.name}/{outlet.name}/available" for node, outlet in plant.outlets)
    return np.array([snapshot.value(name, 1.0) for name in signals]).clip(0.0, 1.0)


def last_flows(plant: Plant, estimate: Estimate, asked: Floats | None) -> Floats:
    """The last setpoints where there were any, or else what the plant was measured to pass."""
    measured = estimate.flows.copy()
    for reservoir, release in zip(plant.reservoirs, estimate.release_m3s, strict=True):
        if np.isnan(release):
            measured[plant.outlets_of(reservoir)] = np.nan
    return measured if asked is None else np.where(np.isnan(asked), measured, asked)


def in_steps(model: Model, estimate: Estimate, edges: Floats) -> State:
    """The estimate's state, with the water under way sorted from ticks into the coming steps."""
    plant, state = model.plant, model.at_rest(estimate.storage)
    by_tick = estimate.state.under_way
    if by_tick.any():
        arrival = edges[0] + (np.arange(by_tick.shape[1]) + 0.5) * plant.tick_s
        slots = np.floor(np.maximum(arrival - edges[1], -1e-9) / plant.step_s).astype(int) + 1
        np.add.at(state.under_way.T, np.minimum(slots, state.under_way.shape[1] - 1), by_tick.T)
    return state._replace(anchors=estimate.state.anchors.copy())


def override_flows(reservoir: Reservoir, override: Override, capacities: Floats) -> Floats:
    """An override by outlet: its release fills them in order. NaN leaves an outlet to the rungs."""
    names = [outlet.name for outlet in reservoir.outlets]
    if override.outlet:
        flow = np.minimum(override.release_m3s, capacities)
        return np.where(np.array(names) == override.outlet, flow, np.nan)
    flows, left = np.zeros(len(names)), override.release_m3s
    for o, outlet in enumerate(reservoir.outlets):
        wish = min(left, capacities[o])
        flows[o] = next((low for low, high in outlet.forbidden if low < wish < high), wish)
        left -= flows[o]
    return flows


def fixed_flows(model: Model, snapshot: Snapshot, edges: Floats, capacities: Floats) -> Floats:
    """The flows that operators have set, for each step that they mostly cover, and the first."""
    plant = model.plant
    fixed = np.full((len(edges) - 1, len(plant.outlets)), np.nan)
    for reservoir in plant.reservoirs:
        if override := snapshot.overrides.get(reservoir.name):
            covered = max(int(((edges[:-1] + edges[1:]) / 2 < override.until).sum()), 1)
            own = plant.outlets_of(reservoir)
            fixed[:covered, own] = override_flows(reservoir, override, capacities[own])
    return fixed


def week_ahead(
    plant: Plant, plan: Plan, snapshot: Snapshot, wetness: Floats, prospect: Prospect
) -> WeekAhead:
    edges, forecast = week_edges(plant, snapshot.time), None
    known = edges[edges <= prospect.edges[-1] + 1e-6]
    if prospect.is_forecast and len(known) > 1:
        own = np.concatenate([known[:1], prospect.edges[1:]])
        flows = interval_means(own, prospect.scenarios.flows.transpose(0, 2, 1), known)
        forecast = replace(prospect.scenarios, flows=np.ascontiguousarray(flows.transpose(0, 2, 1)))
    available = np.minimum(scheduled(plant, edges), working(plant, snapshot))
    return WeekAhead(
        edges, expected_drivers(plant, plan, snapshot, edges), available, wetness, forecast
    )
