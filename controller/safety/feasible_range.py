"""The feasible range: a reservoir's physics and limits, as bounds on its release in this tick."""

from dataclasses import dataclass, replace

import numpy as np

from basin.arrays import Floats, zeroed
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.terms import Anchor, Term
from basin.plant.goals import Limit
from basin.plant.network import Node, Reservoir
from controller.estimation.estimator import Estimate
from controller.forecasting.scenarios import steps_from
from controller.safety.guard import Bound, FeasibleRange
from controller.scheduling.inputs import available_now
from controller.scheduling.schedule import Schedule
from controller.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class GuardInputs:
    """The coming inflow is a range. A limit on level binds only where it does for all of it."""

    estimate: Estimate
    when: Conditions  # its first row runs to the end of the step
    elapsed_s: float  # since the last decision: what a ramp is measured over
    inflow: tuple[Floats, Floats]  # [reservoir]: the least and the most to expect
    last_flows: Floats  # [outlet]; NaN if unknown


def guard_inputs(
    model: Model,
    snapshot: Snapshot,
    estimate: Estimate,
    schedule: Schedule,
    elapsed_s: float,
    last_flows: Floats,
) -> GuardInputs:
    rest_of_step = steps_from(model.plant, snapshot.time, 1)
    when = model.conditions(rest_of_step, schedule.drivers[:1], outages=False)
    when.available[0] = available_now(model.plant, snapshot)
    inflow = np.vstack([estimate.inflow_m3s, schedule.inflow[:, 0]])
    return GuardInputs(estimate, when, elapsed_s, (inflow.min(0), inflow.max(0)), last_flows)


def feasible_range(model: Model, reservoir: Reservoir, inputs: GuardInputs) -> FeasibleRange:
    plant, index = model.plant, model.plant.reservoirs.index(reservoir)
    storage, own = inputs.estimate.storage[index], plant.outlets_of(reservoir)
    level = reservoir.level(storage)
    capacities = np.array([outlet.capacity(level) for outlet in reservoir.outlets])
    most = (storage - reservoir.empty_m3) / plant.tick_s + inputs.inflow[1][index]
    if inputs.estimate.is_blind(plant, index):  # a guess at the water left is no ground for a cut
        most = np.inf
    if reservoir.capacity:
        most = min(most, float(reservoir.capacity(level)))
    bounds = [
        bound
        for k, term in enumerate(model.terms)
        if isinstance(term.goal, Limit) and inputs.when.rate[0, k]
        if (bound := _bound(model, reservoir, inputs, k, term, term.goal))
    ]
    bands = [outlet.forbidden for outlet in reservoir.outlets]
    return FeasibleRange(capacities * inputs.when.available[0, own], most, bands, bounds)


def _bound(
    model: Model, reservoir: Reservoir, inputs: GuardInputs, k: int, term: Term, limit: Limit
) -> Bound | None:
    """Limits on power and on a point's level are left to the schedulers: they need a model."""
    plant, index = model.plant, model.plant.reservoirs.index(reservoir)
    threshold, sense, outlet = float(inputs.when.threshold[0, k]), term.sense, None
    if term.at.node == reservoir.name and term.at.quantity in ("level", "storage"):
        flow, sense = _release_to_keep(model, reservoir, inputs, k, term), -sense
    elif term.at.quantity != "flow":
        return None
    elif term.at.node == reservoir.name:
        last = inputs.last_flows[plant.outlets_of(reservoir)]
        if term.at.outlet:
            outlet = [o.name for o in reservoir.outlets].index(term.at.outlet)
            last = last[outlet : outlet + 1]
        flow = threshold
        if term.table:
            level = reservoir.level(inputs.estimate.storage[index])
            flow = float(term.table(level)) if level >= term.table.x[0] else 0.0
        elif term.anchor == Anchor.LAST_STEP:
            flow = float(last.sum()) + threshold * inputs.elapsed_s / inputs.when.seconds[0]
        elif term.anchor == Anchor.SEASON_START:
            flow += float(inputs.estimate.state.anchors[k])
    elif share := (0.0 if term.anchor or term.at.outlet else _sole_source(model, reservoir, term)):
        node = plant.nodes.index(plant.node(term.at.node or ""))
        local = model.natural_gains[node] - model.natural_gains[model.reservoir_nodes[index]]
        flow = (threshold - float(local @ zeroed(inputs.estimate.rivers))) / share
    else:
        return None
    bound = Bound(limit.name, limit.rank, outlet=outlet)
    return replace(bound, high=flow) if sense > 0 else replace(bound, low=flow)


def _release_to_keep(
    model: Model, reservoir: Reservoir, inputs: GuardInputs, k: int, term: Term
) -> float:
    """The release that ends the step on a limit of level. From outside, it allows a whole step."""
    index, seconds = model.plant.reservoirs.index(reservoir), float(inputs.when.seconds[0])
    storage, threshold = inputs.estimate.storage[index], float(inputs.when.threshold[0, k])
    m3_per_unit = float(reservoir.area(storage)) if term.at.quantity == "level" else 1.0
    if term.anchor == Anchor.LAST_STEP:
        change = threshold * m3_per_unit
    else:
        here = reservoir.level(storage) if term.at.quantity == "level" else storage
        anchor = inputs.estimate.state.anchors[k] if term.anchor else 0.0
        change = (anchor + threshold - here) * m3_per_unit
        if term.sense * change < 0:
            seconds = max(seconds, model.plant.step_s)
    return float(inputs.inflow[term.sense < 0][index] - change / seconds)


def _sole_source(model: Model, reservoir: Reservoir, term: Term) -> float:
    """The share of a release that reaches a term's node, if no other release does; else 0."""
    reaches = {(outlet.reach.to, outlet.reach.loss) for outlet in reservoir.outlets}
    if len(reaches) > 1:
        return 0.0
    (to, loss), above, share = reaches.pop(), reservoir.name, 1.0
    while to is not None:
        node, share = model.plant.node(to), share * (1 - loss)
        if isinstance(node, Reservoir) or _feeders(model, node) != {above}:
            return 0.0
        if to == term.at.node:
            return share
        above, to, loss = to, node.spill.to, node.spill.loss
    return 0.0


def _feeders(model: Model, node: Node) -> set[str]:
    return {
        other.name
        for other in model.plant.nodes
        if node.name in (other.spill.to, *(outlet.reach.to for outlet in other.outlets))
    }
