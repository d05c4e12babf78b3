"""The decision inputs: state, inflow scenarios, prices, availability and overrides, by step."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from basin.arrays import Floats
from basin.physics.conditions import Conditions, scheduled
from basin.physics.model import Model
from basin.physics.packed import State
from basin.plant.network import Reservoir, merit_order, shared_out
from basin.plant.plant import Plant
from basin.prices import Seen
from basin.time.series import interval_means
from controller.estimation.drivers import Drivers
from controller.estimation.estimator import Estimate
from controller.forecasting.hydrologic_state import Belief
from controller.forecasting.prices import ExpectedPrices
from controller.forecasting.scenarios import InflowScenarios, expected_drivers, steps_from
from controller.scheduling.outlook import Outlook, further_steps, outlook_on
from controller.scheduling.schedule import Schedule
from controller.snapshot import Override, Snapshot
from planners.plan import Plan
from planners.value.function import ValueFunction
from planners.weekly import WeekAhead


@dataclass(frozen=True, eq=False)
class DecisionInputs:
    """What a schedule is made from, over the horizon."""

    estimate: Estimate
    state: State  # the water in transit is counted in steps
    antecedent: Floats
    ensemble: InflowScenarios
    when: Conditions
    drivers: Floats
    fixed: Floats  # [step, outlet]: an operator's flows; NaN elsewhere
    value_at: Callable[[float], ValueFunction]
    last_flows: Floats  # [outlet]: the actual outflow; NaN if unknown
    prices: ExpectedPrices
    last: Schedule | None = None
    belief: Belief | None = None
    outlook: Outlook | None = None
    ranges: tuple[Floats, Floats] | None = None  # see `Problem.ranges`

    def cut(self, steps: int) -> "DecisionInputs":
        if steps == len(self.fixed):
            return self
        return replace(
            self,
            ensemble=self.ensemble.cut(steps),
            when=self.when.during(slice(steps)),
            drivers=self.drivers[:steps],
            fixed=self.fixed[:steps],
            ranges=self.ranges and (self.ranges[0][:steps], self.ranges[1][:steps]),
        )


def decision_inputs(
    model: Model,
    plan: Plan,
    snapshot: Snapshot,
    estimate: Estimate,
    antecedent: Floats,
    ensemble: InflowScenarios,
    flows: Floats,
    now: Drivers,
    seen: Seen | None = None,
) -> DecisionInputs:
    """With the seasonal water value as the terminal value."""
    plant, time_grid = model.plant, ensemble.time_grid
    steps, further = len(time_grid) - 1, further_steps(model)
    longer = steps_from(plant, time_grid[0], steps + further) if further else time_grid
    prices = ExpectedPrices(plant, plan, snapshot, seen)
    drivers = expected_drivers(prices, now, longer)
    when, outlook = model.conditions(longer, drivers, live=True), None
    if further:
        when, outlook, drivers = when.during(slice(steps)), outlook_on(model, when), drivers[:steps]
    np.minimum(when.available, working(plant, snapshot), out=when.available)
    capacities = model.capacities(estimate.storage) * when.available[0]
    state = in_steps(model, estimate.state, time_grid)
    fixed = fixed_flows(model, snapshot, time_grid, capacities, flows)
    _anchor_changes(plant, state, flows)
    return DecisionInputs(
        estimate,
        state,
        antecedent,
        ensemble,
        when,
        drivers,
        fixed,
        lambda _: plan.value,
        flows,
        prices,
        outlook=outlook,
    )


def _anchor_changes(plant: Plant, state: State, flows: Floats) -> None:
    """A `change` is measured from the setpoint, as a gate's bias or a meter's noise is no move."""
    for k, goal in enumerate(plant.objectives):
        if goal.kind == "change":
            node, outlet = goal.at.node, goal.at.outlet
            own = [n.name == node and outlet in (None, o.name) for n, o in plant.outlets]
            state.anchors[k] = flows[own].sum()


def working(plant: Plant, snapshot: Snapshot) -> Floats:
    """The share of each outlet that the plant reports as available. A trip is taken to last."""
    signals = (f"{name}/available" for name in plant.outlet_names)
    return np.array([snapshot.value(name, 1.0) for name in signals]).clip(0.0, 1.0)


def within(model: Model, snapshot: Snapshot, inputs: DecisionInputs, ceilings: Floats) -> None:
    """Hold the first step's outlets, and an operator's flows in it, to `ceilings`."""
    available, capacities = inputs.when.available[0], model.capacities(inputs.estimate.storage)
    np.minimum(available, ceilings / np.maximum(capacities, 1e-9), out=available)
    first = inputs.ensemble.time_grid[:2]
    inputs.fixed[0] = fixed_flows(
        model, snapshot, first, capacities * available, inputs.last_flows
    )[0]


def in_steps(model: Model, in_ticks: State, time_grid: Floats) -> State:
    """A state, with its water in transit sorted from ticks into the coming steps."""
    plant, state, by_tick = model.plant, model.at_rest(in_ticks.storage), in_ticks.in_transit
    if by_tick.any():
        arrival = time_grid[0] + (np.arange(by_tick.shape[1]) + 0.5) * plant.tick_s
        slots = np.floor(np.maximum(arrival - time_grid[1], -1e-9) / plant.step_s).astype(int) + 1
        np.add.at(state.in_transit.T, np.minimum(slots, state.in_transit.shape[1] - 1), by_tick.T)
    return state._replace(anchors=in_ticks.anchors.copy())


def override_flows(
    plant: Plant,
    reservoir: Reservoir,
    override: Override,
    capacities: Floats,
    last: Floats | None = None,
) -> Floats:
    """An override by outlet. NaN leaves an outlet free.

    Its release fills them by merit, or in the file's order if any has a minimum of its own. Units
    that ran at the `last` flows come first. A negative release is pumped.
    """
    names, release = [outlet.name for outlet in reservoir.outlets], override.release_m3s
    if release < 0:
        lifts = [outlet.pump.capacity_m3s if outlet.pump else 0.0 for outlet in reservoir.outlets]
        capacities = np.where(
            (capacities > 0) | [not o.power for o in reservoir.outlets], lifts, 0.0
        )
    if override.outlet:
        flow = np.clip(release, -capacities, capacities)
        return np.where(np.array(names) == override.outlet, flow, np.nan)
    minimums = (one.at for one in plant.limits if one.kind == "min" and one.at.quantity == "flow")
    has_minimum = any(at.node == reservoir.name and at.outlet in names for at in minimums)
    order = list(range(len(names)) if has_minimum else merit_order(reservoir))
    if last is not None:
        order.sort(key=lambda o: not (reservoir.outlets[o].unit and last[o] * release > 0))
    return shared_out(reservoir, release, capacities, order)


def fixed_flows(
    model: Model, snapshot: Snapshot, time_grid: Floats, capacities: Floats, last: Floats
) -> Floats:
    """The flows that operators have set, for each step that they mostly cover, and the first."""
    plant = model.plant
    fixed = np.full((len(time_grid) - 1, len(plant.outlets)), np.nan)
    for reservoir in plant.reservoirs:
        if override := snapshot.overrides.get(reservoir.name):
            covered = max(int(((time_grid[:-1] + time_grid[1:]) / 2 < override.until).sum()), 1)
            own = plant.outlets_of(reservoir)
            fixed[:covered, own] = override_flows(
                plant, reservoir, override, capacities[own], last[own]
            )
    return fixed


def week_ahead(inputs: DecisionInputs, now: Drivers, time_grid: Floats) -> WeekAhead:
    plant, prices, ensemble, forecast = now.plant, inputs.prices, inputs.ensemble, None
    if len(time_grid) == 1:
        nothing = np.empty((0, 0))
        return WeekAhead(time_grid, nothing, nothing, nothing, None, outlook=prices.outlook())
    known = time_grid[time_grid <= ensemble.time_grid[-1] + 1e-6]
    if ensemble.is_forecast and len(known) > 1:
        own = np.concatenate([known[:1], ensemble.time_grid[1:]])
        flows = interval_means(own, ensemble.scenarios.flows.transpose(0, 2, 1), known)
        forecast = replace(ensemble.scenarios, flows=np.ascontiguousarray(flows.transpose(0, 2, 1)))
    available = np.minimum(scheduled(plant, time_grid), working(plant, prices.snapshot))
    known_now = expected_drivers(prices, now, time_grid), available, inputs.antecedent, forecast
    return WeekAhead(time_grid, *known_now, prices.level(time_grid[-1]), prices.outlook())


def available_now(plant: Plant, snapshot: Snapshot) -> Floats:
    """The share of each outlet that can be used in the coming tick."""
    tick = plant.calendar.time_grid_from(snapshot.time, 1, plant.tick)
    return np.asarray(np.minimum(working(plant, snapshot), scheduled(plant, tick)[0]))
