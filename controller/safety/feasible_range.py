"""The feasible range: a reservoir's physics and limits, as bounds on its release in this tick."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from basin.arrays import Floats
from basin.physics.conditions import Conditions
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
    outflow: Outflow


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
) -> GuardInputs:
    inflow = np.vstack([estimate.inflow_m3s, schedule.inflow[:, 0]])
    if snapshot.overrides:
        estimate = _as_measured(model, snapshot, estimate)
    return GuardInputs(estimate, when, elapsed_s, (inflow.min(0), inflow.max(0)), outflow)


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
    bands = [outlet.forbidden for outlet in reservoir.outlets]
    available = capacities * inputs.when.available[0, own]
    bounds = _for_unconfirmed(bounds, inputs, plant, reservoir)
    return FeasibleRange(available, most, bands, bounds, plant.merit[own])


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
    return term.anchor == Anchor.LAST_STEP and term.at.quantity == "flow"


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
