"""The river as it is when a run starts: the water in transit, and where ramps begin.

Releases before the start are taken from a meter or a record. Failing that, each is taken as steady:
at the reservoir's `start_release`, or else at its inflow.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from basin.arrays import Floats, zeroed
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import NONE, Outcome, State, arrivals, pack
from basin.physics.step import BY_OUTLET, step
from basin.physics.terms import Anchor
from basin.plant.curves import constant
from basin.plant.network import Node, Reservoir, merit_order, shared_out
from basin.plant.plant import Plant
from basin.plant.wording import Words
from basin.time.series import Record, tabulate


def steady_flows(
    model: Model, storage: Floats, when: Conditions, rivers: Floats, known: Floats
) -> Floats:
    """`known` by outlet, with a steady release for each reservoir that has only NaN."""
    flows, capacities = zeroed(known).copy(), model.capacities(storage)
    for i, reservoir in zip(model.reservoir_nodes, model.plant.reservoirs, strict=True):
        own, release = model.plant.outlets_of(reservoir), reservoir.start_release_m3s
        if np.isnan(known[own]).all():
            if release is None:
                out, node = _settled(model, storage, when, rivers, flows)[1], model.net.nodes[i]
                taken = model.taken(out.readings)[node.first_withdrawal : node.end_withdrawal]
                release = max(float(out.inflow[i] - taken.sum()), 0.0)
            flows[own] = assumed_flows(reservoir, release, capacities[own])
    return flows


def assumed_flows(reservoir: Reservoir, release_m3s: float, capacities: Floats) -> Floats:
    """An assumption does not open an outlet that needs consent or notice."""
    free = [not outlet.is_interlocked for outlet in reservoir.outlets]
    return shared_out(reservoir, release_m3s, capacities * free, merit_order(reservoir))


def flowing(
    model: Model, storage: Floats, when: Conditions, rivers: Floats, flows: Floats
) -> tuple[State, Outcome]:
    """The state after `flows` have held for a long time, under the first step of `when`."""
    (settled, out), state, net = (
        _settled(model, storage, when, rivers, flows),
        model.at_rest(storage),
        model.net,
    )
    reaches = (*net.nodes, *net.outlets, *net.withdrawals)
    for reach, flow in zip(
        reaches, (*out.spill, *out.flows, *model.taken(out.readings)), strict=True
    ):
        if reach.to != NONE:
            on_the_way = arrivals(net, reach)[:0:-1].cumsum()[::-1]
            state.in_transit[reach.to, : len(on_the_way)] += flow * model.plant.tick_s * on_the_way
    ramps = net.terms["anchor"] == Anchor.LAST_STEP
    state.anchors[ramps] = settled.anchors[ramps]
    return state, out


def from_record(
    model: Model, record: Record, time: float, storage: Floats
) -> tuple[State, Outcome]:
    """For a model in ticks: the state at `time`, and what happened in the tick before it."""
    plant, time_grid = model.plant, _ticks_before(model, time)
    rivers, drivers = (
        _held(tabulate(record, names, time_grid)) for names in (plant.rivers, plant.drivers)
    )
    when = model.conditions(time_grid, drivers, outages=False)
    known = _held(recorded_flows(model, record, time_grid[:-1], storage))
    flows = steady_flows(model, storage, when, rivers[-2], known[-1])
    if np.isnan(known).all():
        return flowing(model, storage, when, rivers[-2], flows)
    model = _passing_any_record(model)
    past = np.where(np.isnan(known), flows, known)
    state, out = flowing(model, storage, when, rivers[0], past[0])
    for t, asked in enumerate(past):
        step(model.unbounded.net, when, t, rivers[t], asked, BY_OUTLET, state, out)
        state.storage[:] = storage
    ramps = model.net.terms["anchor"] == Anchor.LAST_STEP
    state.anchors[:] = np.where(
        ramps, flowing(model, storage, when, rivers[-2], flows)[0].anchors, np.nan
    )
    on_the_river = ramps & ~np.isin(model.net.terms["node"], model.reservoir_nodes)
    state.anchors[on_the_river] = out.readings[model.net.terms["reading"][on_the_river]]
    return state, out


def start_notes(plant: Plant, record: Record, time: float, storage: Floats) -> Iterator[str]:
    """A sentence for the releases that a run from `time` has to assume, if they matter."""
    if not plant.has_memory:
        return
    model = Model.exact(plant, step_s=plant.tick_s)
    known = _held(recorded_flows(model, record, _ticks_before(model, time)[:-1], storage))[-1]
    flows, words = from_record(model, record, time, storage)[1].flows, Words(plant)
    assumed = [
        f"{words.flow(flows[own].sum())} from {reservoir.name}"
        f"{', whose record does not reach there' * any(records_of(reservoir))}"
        for reservoir in plant.reservoirs
        if np.isnan(known[own := plant.outlets_of(reservoir)]).all()
    ]
    if assumed:
        yield (
            f"Before the start, a steady release is assumed: {'; '.join(assumed)}. "
            "A reservoir's `recorded` or `start_release` sets it."
        )


def _passing_any_record(model: Model) -> Model:
    """A recorded flow did pass, even if the outlet could not pass it at the level of the start."""

    def wide_open(node: Node) -> Node:
        if not (isinstance(node, Reservoir) and any(records_of(node))):
            return node
        outlets = (replace(one, capacity=constant(1e9), forbidden=()) for one in node.outlets)
        return replace(node, outlets=tuple(outlets), capacity=None)

    plant = replace(model.plant, nodes=tuple(map(wide_open, model.plant.nodes)))
    return Model(plant, model.terms, pack(plant, model.terms, plant.tick_s))


def _settled(
    model: Model, storage: Floats, when: Conditions, rivers: Floats, flows: Floats
) -> tuple[State, Outcome]:
    state, out = model.steady.at_rest(storage), model.outcome()
    step(
        model.steady.net, instant(when), 0, np.array(rivers), np.array(flows), BY_OUTLET, state, out
    )
    return state, out


def instant(when: Conditions) -> Conditions:
    """The first step, cut so short that no level moves."""
    first, seconds = when.during(slice(1)), 1e-6
    return first._replace(
        seconds=np.array([seconds]), reserved=first.reserved * seconds / first.seconds
    )


def _ticks_before(model: Model, time: float) -> Floats:
    """Enough for the oldest water in transit, and then the run's own first tick."""
    net, calendar, tick = model.net, model.plant.calendar, model.plant.tick
    lags = (part["lag"].max(initial=0.0) for part in (net.nodes, net.outlets, net.withdrawals))
    count = model.tail + ceil(max(lags)) + 1
    return calendar.starts(calendar.index(time, tick) + np.arange(-count, 2), tick)


def records_of(reservoir: Reservoir) -> list[str | None]:
    """The series of its release, and then of each outlet."""
    return [reservoir.recorded, *(outlet.recorded for outlet in reservoir.outlets)]


def recorded_flows(
    model: Model,
    record: Record,
    time_grid: Floats,
    storage: Floats,
    available: Floats | float = 1.0,
) -> Floats:
    """[tick, outlet]. Outlets with no record of their own share the rest of the release."""
    plant, capacities = model.plant, model.capacities(storage) * available
    flows = np.full((len(time_grid) - 1, len(plant.outlets)), np.nan)
    for reservoir in (one for one in plant.reservoirs if any(records_of(one))):
        own = plant.outlets_of(reservoir)
        unknown = np.full(len(flows), np.nan)
        whole, *each = (record[n].means(time_grid) if n else unknown for n in records_of(reservoir))
        least = -model.pump_capacities[own, None]
        for t, (release, given) in enumerate(zip(whole, np.maximum(each, least).T, strict=True)):
            if not (np.isnan(release) and np.isnan(given).all()):
                rest = float(zeroed(release - np.nansum(given)))
                most = (capacities if rest >= 0 else model.pump_capacities)[own] * np.isnan(given)
                flows[t, own] = zeroed(given) + shared_out(
                    reservoir, rest, most, merit_order(reservoir)
                )
    return flows


def _held(table: Floats) -> Floats:
    """With each gap filled by the value before it, or failing that the one after."""
    table = table.copy()
    for column in table.T:
        if len(known := np.flatnonzero(~np.isnan(column))):
            column[:] = column[
                known[np.maximum(known.searchsorted(range(len(column)), "right") - 1, 0)]
            ]
    return table
