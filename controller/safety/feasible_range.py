"""The feasible range: a reservoir's physics and limits, as bounds on its release in this tick."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from basin.arrays import Floats
from basin.physics.conditions import Conditions
from basin.physics.linear.outlets import Held
from basin.physics.model import Model
from basin.physics.terms import Anchor, Term
from basin.plant.goals import Limit, Rank
from basin.plant.network import Reservoir
from basin.plant.plant import Plant
from controller.estimation.drivers import Drivers
from controller.estimation.estimator import Estimate
from controller.estimation.outflow import Outflow
from controller.forecasting.scenarios import steps_from
from controller.safety.command_path import VALID_TICKS
from controller.safety.guard import Bound, FeasibleRange, Station
from controller.safety.least_times import least_times
from controller.scheduling.inputs import available_now
from controller.scheduling.mpc.layout import storage_limits
from controller.scheduling.schedule import Schedule
from controller.snapshot import Snapshot

_NOISE = 0.01
"""A pump that was to stop exactly at a level is not stopped a tick early by rounding."""


@dataclass(frozen=True, eq=False)
class GuardInputs:
    """The coming inflow is a range. A limit on level binds only where it does for all of it."""

    estimate: Estimate
    when: Conditions  # its first row runs to the end of the step
    elapsed_s: float  # since the last decision: what a ramp is measured over
    inflow: tuple[Floats, Floats]  # [reservoir]: the least and the most to expect
    outflow: Outflow
    held: Held | None = None  # for a plant that has units, or rules for moving its gates


def present_conditions(model: Model, snapshot: Snapshot, drivers: Drivers) -> Conditions:
    """One row, from now to the end of the step, with the limits and outlets of this tick."""
    rest_of_step = steps_from(model.plant, snapshot.time, 1)
    when = model.conditions(
        rest_of_step, drivers.values[None], outages=False, live=True, only=model.limit_terms
    )
    when.available[0] = available_now(model.plant, snapshot)
    return when


def guard_inputs(
    model: Model,
    snapshot: Snapshot,
    when: Conditions,
    estimate: Estimate,
    schedule: Schedule,
    elapsed_s: float,
    outflow: Outflow,
    held: Held | None = None,
) -> GuardInputs:
    inflow = np.vstack([estimate.inflow_m3s, schedule.inflow[:, 0]])
    if snapshot.overrides:
        estimate = _as_measured(model, snapshot, estimate)
    return GuardInputs(estimate, when, elapsed_s, (inflow.min(0), inflow.max(0)), outflow, held)


def _as_measured(model: Model, snapshot: Snapshot, estimate: Estimate) -> Estimate:
    """An operator's setpoint is judged by the last measured level, and never by dead reckoning."""
    storage = estimate.storage.copy()
    for i, measured in enumerate(estimate.measured_m3):
        if (reservoir := model.plant.reservoirs[i]).name in snapshot.overrides:
            storage[i] = reservoir.full_m3 if np.isnan(measured) else measured
    return replace(estimate, state=estimate.state._replace(storage=storage))


def has_ramp(model: Model, reservoir: Reservoir, inputs: GuardInputs) -> bool:
    """Whether a limit on the rate of change of the reservoir's flows is in force."""
    return any(
        _is_ramp(term) and term.at.node == reservoir.name and inputs.when.rate[0, k]
        for k, term in enumerate(model.terms)
    )


def feasible_range(
    model: Model, reservoir: Reservoir, inputs: GuardInputs, conceded: Sequence[float] = ()
) -> FeasibleRange:
    """`conceded` is `Schedule.conceded`. No safety ramp gives way on a schedule's word."""
    plant, index = model.plant, model.plant.reservoirs.index(reservoir)
    storage, own = inputs.estimate.storage[index], plant.outlets_of(reservoir)
    level = reservoir.level(storage)
    capacities = np.array([outlet.capacity(level) for outlet in reservoir.outlets])
    most = (storage - reservoir.empty_m3) / plant.tick_s + inputs.inflow[1][index]
    if is_blind := inputs.estimate.is_blind(plant, index):  # a guess is no ground for a cut
        most = np.inf
    if reservoir.capacity:
        most = min(most, float(reservoir.capacity(level)))
    bounds = []
    for k in own_limits(model, reservoir):
        term, threshold = model.terms[k], float(inputs.when.threshold[0, k])
        if inputs.when.rate[0, k] and not (is_blind and (term.table or term.at.quantity != "flow")):
            bound = _bound(model, reservoir, inputs, k, threshold)
            if conceded and conceded[k] and not (bound.is_ramp and bound.rank == Rank.SAFETY):
                eased = _bound(model, reservoir, inputs, k, threshold + term.sense * conceded[k])
                bound = replace(
                    bound, give=float(np.fmax(bound.low - eased.low, eased.high - bound.high))
                )
            bounds.append(bound)
    bands = [outlet.bands for outlet in reservoir.outlets]
    available = capacities * inputs.when.available[0, own]
    bounds = _for_unconfirmed(bounds, inputs, plant, reservoir)
    bounds += least_times(reservoir, inputs.held, own) if inputs.held else ()
    feasible = FeasibleRange(available, most, bands, bounds, plant.merit[own])
    return (
        _with_pumps(model, reservoir, inputs, feasible, conceded) if plant.has_pumps else feasible
    )


def _with_pumps(
    model: Model,
    reservoir: Reservoir,
    inputs: GuardInputs,
    feasible: FeasibleRange,
    conceded: Sequence[float],
) -> FeasibleRange:
    """Pumps need room above and water below, and are bound by the lower reservoir's minimums."""
    plant, estimate, bounds = model.plant, inputs.estimate, list(feasible.bounds)
    index, own, stations = plant.reservoirs.index(reservoir), plant.outlets_of(reservoir), []
    lifts = (model.pump_capacities * inputs.when.available[0])[own]

    def flow_until(i: int, storage_m3: float) -> float:
        """What takes a reservoir there in a tick. A guessed level is no ground for a cut."""
        return (
            np.inf
            if estimate.is_blind(plant, i)
            else abs(storage_m3 - estimate.storage[i]) / plant.tick_s
        )

    for to in dict.fromkeys(outlet.reach.to for outlet in reservoir.outlets if outlet.pump):
        water = flow_until(index, max(reservoir.full_m3, estimate.storage[index]))
        if isinstance(below := plant.node(to) if to else None, Reservoir):
            i = plant.reservoirs.index(below)
            water = min(water, flow_until(i, min(below.empty_m3, estimate.storage[i])))
            for k in storage_limits(model, below):
                goal, lowest = (
                    model.terms[k].goal,
                    inputs.when.threshold[0, k] - (conceded[k] if conceded else 0.0),
                )
                if isinstance(goal, Limit) and goal.kind == "min" and inputs.when.rate[0, k]:
                    spare = flow_until(i, min(lowest, estimate.storage[i]))
                    bounds.append(Bound(goal.name, goal.rank, -spare * (1 + _NOISE), is_level=True))
        machines = np.array([one.reach.to == to and not one.is_gate for one in reservoir.outlets])
        stations.append(Station(machines, lifts, water * (1 + _NOISE)))
    limited = {bound.outlet for bound in bounds}
    gates = [o for o, outlet in enumerate(reservoir.outlets) if outlet.is_gate and o not in limited]
    return replace(feasible, bounds=bounds, stations=stations, gates=gates)


def own_limits(model: Model, reservoir: Reservoir) -> list[int]:
    """The terms that bound a reservoir's flows or level, and so nothing but its own release."""
    outlets = {None, *(outlet.name for outlet in reservoir.outlets)}
    return [
        k
        for k, term in enumerate(model.terms)
        if isinstance(term.goal, Limit) and term.at.node == reservoir.name
        if term.at.quantity != "power" and term.at.outlet in outlets
    ]


def _for_unconfirmed(
    bounds: list[Bound], inputs: GuardInputs, plant: Plant, reservoir: Reservoir
) -> list[Bound]:
    """Keep each ramp from every setpoint that may have arrived, not only from the last known."""
    index, last = (
        plant.reservoirs.index(reservoir),
        inputs.outflow.flows[plant.outlets_of(reservoir)],
    )
    if not len(changes := inputs.outflow.unconfirmed[index] - last):
        return bounds

    def of(bound: Bound, flows: Floats) -> Floats:
        return np.asarray(flows.sum(axis=-1) if bound.outlet is None else flows[..., bound.outlet])

    def from_each(starts: Floats) -> list[Bound]:
        return [
            replace(b, low=b.low + of(b, starts).max(), high=b.high + of(b, starts).min())
            if b.is_ramp
            else b
            for b in bounds
        ]

    starts = np.vstack([np.zeros(len(last)), changes])
    ramps = [bound for bound in from_each(starts) if bound.is_ramp]
    if not any(a.low > b.high for a in ramps for b in ramps if a.outlet == b.outlet):
        return from_each(starts)
    # The latest kept the ramp from all before it, so to repeat it does too. An operator may have
    # confirmed a step, though, and then only the meter can tell which of them stands.
    # A metered release is no setpoint that the latest could have stood on for several ticks.
    ticks = VALID_TICKS if inputs.outflow.basis[index] == "commanded" else 1
    as_a_rate = changes[-1] * inputs.elapsed_s / (ticks * plant.tick_s)
    if all(b.low <= of(b, last + as_a_rate) <= b.high for b in bounds if b.is_ramp):
        held = [float(of(bound, last + changes[-1])) for bound in bounds]
        return [
            replace(b, low=flow, high=flow) if b.is_ramp else b
            for b, flow in zip(bounds, held, strict=True)
        ]
    misfit = np.abs((last + starts).sum(axis=1) - inputs.estimate.release_m3s[index])
    likeliest = from_each(starts[[np.argmin(np.nan_to_num(misfit))]])
    return [replace(bound, is_assumed=bound.is_ramp) for bound in likeliest]


def _is_ramp(term: Term) -> bool:
    return term.goal.kind in ("rise", "fall") and term.at.quantity == "flow"


def _bound(
    model: Model, reservoir: Reservoir, inputs: GuardInputs, k: int, threshold: float
) -> Bound:
    plant, index, term = model.plant, model.plant.reservoirs.index(reservoir), model.terms[k]
    assert isinstance(term.goal, Limit)
    flow, sense, outlet = threshold, term.sense, None
    last = inputs.outflow.flows[plant.outlets_of(reservoir)]
    if term.at.outlet:
        outlet = [o.name for o in reservoir.outlets].index(term.at.outlet)
        last = last[outlet : outlet + 1]
    if is_level := term.at.quantity != "flow":
        flow, sense = _release_to_keep(model, reservoir, inputs, k, threshold), -sense
    elif term.table:
        level = reservoir.level(inputs.estimate.storage[index])
        flow += float(term.table(level)) if level >= term.table.x[0] else 0.0
    elif term.anchor == Anchor.LAST_STEP:
        flow = float(last.sum()) + threshold * inputs.elapsed_s / inputs.when.seconds[0]
    elif term.anchor == Anchor.SEASON_START:
        flow += float(inputs.estimate.state.anchors[k])
    low, high = (-np.inf, flow) if sense > 0 else (flow, np.inf)
    return Bound(
        term.goal.name, term.goal.rank, low, high, outlet, _is_ramp(term), is_level=is_level
    )


def _release_to_keep(
    model: Model, reservoir: Reservoir, inputs: GuardInputs, k: int, threshold: float
) -> float:
    """The release that ends the step on a limit of level. From outside, it allows a whole step."""
    index, seconds = model.plant.reservoirs.index(reservoir), float(inputs.when.seconds[0])
    storage, term = inputs.estimate.storage[index], model.terms[k]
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
