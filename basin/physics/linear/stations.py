"""A power station in the piecewise-linear form: its machines, their zones and their losses."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from basin.arrays import Floats
from basin.physics.linear.outlets import Points, Zoned, moving, power_of, switching
from basin.physics.linear.program import Affine, bends
from basin.physics.terms import FLOW, NODE_READINGS
from basin.plant.network import Outlet, Reservoir, RunOfRiver, net_head

if TYPE_CHECKING:
    from basin.physics.linear.form import Form

_LOSS_POINTS = 9


def reservoir_power(form: "Form", i: int, index: int, node: Reservoir, before: Affine) -> Affine:
    """A reservoir's power: each machine's at the gross head, less the losses of head."""
    own, share = form.outlets(node), 1.0 if node.head_at == "end" else 0.5
    storages = form.reference_storage[:, index]
    usual = (storages[:-1] + share * np.diff(storages))[form.last]
    passed, total = form.model.flows(form.reference)[:, own], form.none
    turbined = passed @ [not outlet.is_gate for outlet in node.outlets]
    bypassed = np.maximum(form.reference[:, NODE_READINGS * i + FLOW] - turbined, 0.0)
    heads, nudge = {}, 1e-3 * node.usable_m3
    for o, outlet, flows in zip(own, node.outlets, passed.T, strict=True):
        below = outlet.tailwater(bypassed) if outlet.tailwater else 0.0
        heads[o] = node.curve(usual) - below
        power = _steered(form, i, o, outlet, heads[o])
        if outlet.tailwater:
            higher, lower = (
                power_of(outlet, flows, node.curve(usual + by) - below) for by in (nudge, -nudge)
            )
            moved = before + (form.stored[index] - before) * share - usual
            power += moved[form.last] * ((higher - lower) / (2 * nudge))
            form.is_exact &= bool(np.ptp(node.curve.y) < 1e-6 * heads[o].max())
        form.readings[NODE_READINGS * len(form.plant.nodes) + 2 * o + 1] = power
        total += power
    _one_way_at_a_time(form, node)
    for penstock in dict.fromkeys(one.penstock for one in node.outlets if one.penstock):
        group = [o for o in own if form.plant.outlets[o][1].penstock == penstock]
        total -= _loss(form, i, group, heads, lambda q, k=penstock.friction: k * q * np.abs(q))
    for curve in dict.fromkeys(one.tailwater for one in node.outlets if one.tailwater):
        group = [o for o in own if form.plant.outlets[o][1].tailwater == curve]
        total -= _loss(
            form,
            i,
            group,
            heads,
            lambda q, c=curve: c(np.maximum(q + bypassed[:, None], 0.0)) - c(bypassed[:, None]),
        )
    return total


def _loss(
    form: "Form", i: int, group: list[int], heads: dict[int, Floats], lost_m: Callable[..., Floats]
) -> Affine:
    """The power that some machines lose to a loss of head that follows their summed flow."""
    machines = [o for o in group if form.plant.outlets[o][1].tailwater]
    flow = sum((form.flow(o) for o in group), form.none)
    low, high = form.program.extent(flow)
    sides = np.linspace(0, [min(low.min(), 0.0), max(high.max(), 0.0)], _LOSS_POINTS)
    xs = np.unique(sides)[None]
    if not (machines and np.any(lost := lost_m(xs))):
        return form.none
    per_m = 0 * xs
    for sign, sizes in ((1, form.model.largest_flows), (-1, form.model.pump_capacities)):
        made = (
            power_of(form.plant.outlets[o][1], sign * sizes[[o]], heads[o].mean()) for o in machines
        )
        weight = sum(sizes[o] * heads[o].mean() for o in machines)
        per_m += (sign * xs > 0) * abs(float(np.sum(list(made)))) / max(weight, 1e-9)
    form.is_exact = False
    return form.program.function(flow, xs, per_m * xs * lost, -_wanted(form, i))


def _steered(form: "Form", i: int, o: int, outlet: Outlet, head: Floats) -> Affine:
    """A reservoir's outlet. Returns its power."""
    program, flow, held = form.program, form.flow(o), form.horizon.held
    if outlet.smallest_move_m3s or outlet.least_between_moves_s:
        form.nudged += moving(program, outlet, flow, form.seconds, held.flows[o], held.moved_s[o])
    if outlet.is_gate:
        form.unturbined += flow
        if not outlet.forbidden:
            return form.none
    points = Points.of(outlet, form.model.largest_flows[o], float(head.mean()), True)
    xs = np.tile(points.flows, (len(flow), 1))
    ys = power_of(outlet, xs, head[:, None])
    beside_a_gap = np.append(points.gaps, False) | np.append(False, points.gaps)
    sharp = (bends(xs, ys, _wanted(form, i)) & ~beside_a_gap) | points.rough_edges
    _wears(form, o, Zoned(outlet, points, program.pieces(flow, xs, sharp, points.gaps)))
    return form.zoned[o].pieces.curve(ys)


def _wears(form: "Form", o: int, zoned: Zoned) -> None:
    form.zoned[o], held = zoned, form.horizon.held
    known = form.seconds, form.inside, held.running[o], held.switched_s[o]
    cost, starts, hurried = switching(form.program, zoned, *known)
    form.wear += cost * form.plant.wear_weights[o]
    form.starts, form.hurried = form.starts + starts, form.hurried + hurried


def _one_way_at_a_time(form: "Form", node: Reservoir) -> None:
    own = list(zip(form.outlets(node), node.outlets, strict=True))
    for to in dict.fromkeys(outlet.reach.to for _, outlet in own if outlet.pump):
        pumps = form.program.variable(0.0, 1.0, True)
        for o, outlet in ((o, one) for o, one in own if one.reach.to == to and not one.is_gate):
            ways = {count: runs for runs, count in form.zoned[o].running()}
            if -1 in ways:
                form.program.require(ways[-1] - pumps, high=0.0)
            if outlet.power:
                share = form.flow(o) * (1 / max(form.model.largest_flows[o], 1e-9))
                form.program.require((ways[1] if outlet.unit else share) + pumps, high=1.0)


def run_of_river_power(form: "Form", i: int, node: RunOfRiver, arriving: Affine) -> Affine:
    """Its outlets fill in order, so all is a function of what arrives. Returns its power."""
    own, (low, high) = form.outlets(node), form.program.extent(arriving)
    most = form.model.largest_flows[own] * form.when.available[:, own]
    each = [
        Points.of(one, size, float(net_head(one, node.level_m, size / 2)), False)
        for one, size in zip(node.outlets, form.model.largest_flows[own], strict=True)
    ]
    offsets = (np.cumsum(most, axis=1) - most).T
    parts = [
        at[:, None] + np.minimum(p.flows, top[:, None])
        for p, at, top in zip(each, offsets, most.T, strict=True)
    ]
    xs = np.column_stack([np.minimum(low, 0.0), *parts, np.maximum(high, most.sum(axis=1))])
    flows, left = list[Floats](), np.maximum(xs, 0.0)
    for outlet, top in zip(node.outlets, most.T, strict=True):
        flow = np.minimum(left, top[:, None])
        for lower, upper in outlet.forbidden:
            flow = np.where((lower < flow) & (flow < upper * (1 - 1e-9)), lower, flow)
        flows, left = [*flows, flow], left - flow
    powers = [
        power_of(one, flow, node.level_m - (one.tailwater(xs) if one.tailwater else 0.0))
        for one, flow in zip(node.outlets, flows, strict=True)
    ]
    sharp = bends(xs, np.sum(powers, axis=0), _wanted(form, i))
    if len({node.spill, *(one.reach for one in node.outlets)}) > 1 or any(
        term.at.node == node.name and term.at.outlet for term in form.model.terms
    ):
        sharp |= np.any([bends(xs, ys, 0.0) for ys in (*flows, *powers)], axis=0)
    gaps = np.concatenate([*([False, *points.gaps] for points in each), [False]])
    sharp &= ~(np.append(gaps, False) | np.append(False, gaps))
    sharp[:, 1:-1] |= np.concatenate([points.rough_edges for points in each])
    pieces, first = form.program.pieces(arriving, xs, sharp, gaps), 1
    for o, outlet, points, flow, power in zip(own, node.outlets, each, flows, powers, strict=True):
        at, passed = NODE_READINGS * len(form.plant.nodes) + 2 * o, pieces.curve(flow)
        column = form.program.variable(0.0, most[:, o - own[0]])
        form.program.require(column - passed, 0.0, 0.0)
        form.readings[at : at + 2] = column, pieces.curve(power)
        _wears(form, o, Zoned(outlet, points, pieces, first))
        first += len(points.flows)
    return pieces.curve(np.sum(powers, axis=0))


def _wanted(form: "Form", i: int) -> Floats:
    """[step]: 1 if more of a node's power is better, and 0 if it may not be."""
    wanted, name = np.ones(len(form.seconds)), form.plant.nodes[i].name
    for term, rate in zip(form.model.terms, form.when.rate.T, strict=True):
        if term.at.quantity == "power" and term.at.node in (None, name):
            wanted *= (rate == 0) if term.sense > 0 or term.anchor else (rate >= 0)
    return wanted
