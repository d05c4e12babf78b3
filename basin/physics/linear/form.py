"""The water and the power of a whole horizon as one mixed-integer program: `step` in linear form.

Curves of one quantity are sampled from the simulator's own. What depends on two, as power does on
flow and head, is linearised about a reference run. A caller repeats that about each new answer.

Storage is counted in steps of 1 m³/s, so that the program is well scaled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from basin.arrays import Flags, Floats, Records
from basin.physics.conditions import Conditions
from basin.physics.linear.outlets import Held, Points, Zoned, moving, power_of, switching
from basin.physics.linear.program import Affine, Program, bends
from basin.physics.model import Model, Rollout
from basin.physics.packed import NONE, State, arrivals
from basin.physics.terms import FLOW, NODE_READINGS, POWER, STORAGE
from basin.plant.curves import Curve, Table, simplified
from basin.plant.network import Node, Outlet, Reservoir, RunOfRiver, net_head

_LOSS_POINTS = 9


class Horizon(NamedTuple):
    """All that is given. `when` runs on through the tail."""

    state: State
    when: Conditions
    rivers: Floats  # [step, river]
    least: Floats  # [step, outlet]: bounds on the reservoirs' outlets
    most: Floats
    held: Held


class Form:
    """Every quantity has an entry for each step and for the tail, where the releases are held."""

    def __init__(self, model: Model, horizon: Horizon, reference: Rollout) -> None:
        self.model, self.plant, self.horizon, self.when = model, model.plant, horizon, horizon.when
        self.seconds, self.unit_s, steps = (
            horizon.when.seconds,
            model.plant.step_s,
            len(horizon.rivers),
        )
        self.program = Program(len(self.seconds))
        self.last = np.minimum(np.arange(len(self.seconds)), steps - 1)
        self.inside = np.arange(len(self.seconds)) < steps
        self.none = Affine.of(0 * self.seconds)
        self.reference = reference.readings[0, self.last]
        self._storages = reference.storage[0]
        self.readings = [self.none] * self.reference.shape[1]
        self.stored: list[Affine] = []  # [reservoir]: at each step's end, in m³
        self.zoned: dict[int, Zoned] = {}
        self.wear = self.starts = self.unturbined = self.spilled = self.none
        self.lacking = self.hurried = self.nudged = self.none
        """Slacks: water that is not there; least times cut short; moves too small or too soon."""
        self.is_exact = True
        """Whether nothing was linearised about the reference."""
        self._arriving = [self._in_transit(due) for due in horizon.state.in_transit]
        self._late = [Affine.of([due[steps:].sum()]) for due in horizon.state.in_transit]
        for i, node in enumerate(self.plant.nodes):
            self._node(i, node)

    def flow(self, o: int) -> Affine:
        return self.readings[NODE_READINGS * len(self.plant.nodes) + 2 * o]

    def left(self, reservoir: int) -> Affine:
        """Its last storage, with the water in transit to it."""
        shares = self.model.net.lands[:, reservoir]
        return sum(
            (late * share for late, share in zip(self._late, shares, strict=True)),
            self.stored[reservoir][-1:],
        )

    def of_start(self, index: int, xs: Floats, ys: Floats, wanted: float) -> Affine:
        """A function of a reservoir's storage at each step's start."""
        first = self.horizon.state.storage[index]
        xs, ys = simplified(xs, ys, 1e-4 * np.ptp(ys))
        start = self.stored[index].delayed(1, float(np.clip(first, xs[0], xs[-1])))
        return self.program.function(start * (1 / self.unit_s), xs / self.unit_s, ys, wanted)

    def storages(self, reservoir: Reservoir, *curves: Curve) -> Floats:
        """Points from empty to full, among them the corners of some curves of level."""
        levels = (x for curve in curves if isinstance(curve, Table) for x in curve.x)
        low, high = self.program.extent(self.stored[self.plant.reservoirs.index(reservoir)])
        own = np.clip([*reservoir.curve.x, *map(reservoir.storage, levels)], low.min(), high.max())
        return np.union1d(own, np.linspace(low.min(), high.max(), 33))

    def _in_transit(self, due: Floats) -> Affine:
        return Affine.of(np.append(due, 0 * self.seconds)[: len(self.seconds)] / self.seconds)

    def _node(self, i: int, node: Node) -> None:
        inflow = self._arriving[i] + self.horizon.rivers[self.last] @ self.model.net.gains[i]
        if isinstance(node, Reservoir):
            spill, release, power = self._reservoir(i, node, inflow)
        else:
            release = spill = inflow - self._withdraw(i, inflow)
            power = (
                self._run_of_river(i, node, release) if isinstance(node, RunOfRiver) else self.none
            )
        for o in self._outlets(node):
            self._send(self.model.net.outlets[o], self.flow(o))
            spill = spill if isinstance(node, Reservoir) else spill - self.flow(o)
        self._send(self.model.net.nodes[i], spill)
        self.readings[NODE_READINGS * i + FLOW], self.readings[NODE_READINGS * i + POWER] = (
            release,
            power,
        )
        self.readings[-1] += power * (
            np.arange(len(power)) < len(self.horizon.rivers) + self.model.net.nodes[i].tail
        )

    def _reservoir(self, i: int, node: Reservoir, inflow: Affine) -> tuple[Affine, Affine, Affine]:
        """Its spill, its release and its power."""
        program, index, seconds = self.program, len(self.stored), self.seconds
        first, own = self.horizon.state.storage[index], self._outlets(node)
        if (evaporation := self.when.evaporation[:, index]).any():
            inflow, self.is_exact = (
                inflow - evaporation * node.area(self._storages[self.last, index]),
                False,
            )
        least, most = (
            bound[self.last][:, own] for bound in (self.horizon.least, self.horizon.most)
        )
        flows = [
            program.variable(*bounds)[self.last] for bounds in zip(least.T, most.T, strict=True)
        ]
        empty, full = min(node.empty_m3, first), max(node.full_m3, first)
        stored = (
            program.variable(empty / self.unit_s, node.full_m3 / self.unit_s)[self.last]
            * self.unit_s
        )
        self.stored.append(stored)
        before = stored.delayed(1, first)
        if first < node.empty_m3:  # it cannot be drawn on until it has risen
            self._above(sum(flows, self.none), stored - node.empty_m3, node.empty_m3 - first)
        inflow -= self._withdraw(i, before * (1 / seconds) + inflow)
        driest, wettest = program.extent(inflow)
        gain = np.maximum(wettest - least.sum(axis=1), 0.0) + (full - node.full_m3) / seconds
        may_fill = first + np.cumsum(gain * seconds) > node.full_m3
        spill = program.variable(0.0, gain * may_fill)[self.last]
        lacking = program.variable(0.0, np.maximum(np.maximum(least, 0).sum(axis=1) - driest, 0.0))
        release = sum(flows, spill)
        balance = (stored - before - (inflow + lacking - release) * seconds) * (1 / self.unit_s)
        program.require(balance, 0.0, 0.0, self.inside)
        self.lacking, self.spilled = self.lacking + lacking, self.spilled + spill
        self.readings[NODE_READINGS * i + STORAGE] = stored
        for o, flow in zip(own, flows, strict=True):
            self.readings[NODE_READINGS * len(self.plant.nodes) + 2 * o] = flow
        if may_fill.any() and self._would_spill_early(i, node):
            self._spills_only_when_full(node, spill, may_fill, empty)
        self._capacities(index, node, least == most)
        return spill, release, self._station(i, index, node, before)

    def _above(self, release: Affine, spare: Affine, depth_m3: float) -> None:
        is_open = self.program.variable(0.0, 1.0, True)
        self.program.require(release - is_open * self.program.extent(release)[1], high=0.0)
        self.program.require(spare * (1 / depth_m3) - is_open, low=-1.0)

    def _would_spill_early(self, i: int, node: Reservoir) -> bool:
        terms = zip(self.model.terms, self.model.net.terms["node"], strict=True)
        is_read = any(at == i and not t.at.outlet and t.at.quantity != "power" for t, at in terms)
        return bool(
            is_read
            or node.spill.to
            or node.flood_table
            or node.when_full == "outlets"
            or self.plant.has_pumps
        )

    def _spills_only_when_full(
        self, node: Reservoir, spill: Affine, may_fill: Flags, empty: float
    ) -> None:
        """And then its pumps stop, and the outlets that open by themselves are wide open."""
        program, model = self.program, self.model
        spills = program.variable(0.0, 1.0 * may_fill * self.inside, True)
        program.require(spill - spills * program.extent(spill)[1], high=0.0, where=self.inside)
        program.require((self.stored[-1] - empty) * (1 / (node.full_m3 - empty)) - spills, low=0.0)
        widest, room = model.capacities(model.empty + model.usable), np.full(len(spill), np.inf)
        if node.capacity:
            room[:] = node.capacity(node.level(node.full_m3))
        for o in self._outlets(node):
            low, least = program.extent(self.flow(o))[0], 0 * self.seconds
            if (
                node.when_full == "outlets"
                and not node.outlets[o - self._outlets(node)[0]].forbidden
            ):
                least = np.minimum(widest[o] * self.when.available[:, o], room)
                least, room = np.minimum(least, self.horizon.most[self.last, o]), room - least
            program.require(
                self.flow(o) - spills * (least - low), low=low, where=(least > low) & self.inside
            )

    def _capacities(self, index: int, node: Reservoir, is_fixed: Flags) -> None:
        """Those that follow the level, and the one that the outlets share."""
        own = self._outlets(node)
        bounds: list[tuple[Curve, Affine, Floats, Any]] = [
            (outlet.capacity, self.flow(o), self.when.available[:, o], is_fixed[:, n])
            for n, (o, outlet) in enumerate(zip(own, node.outlets, strict=True))
        ]
        if node.capacity:
            passed = sum((self._positive(self.flow(o)) for o in own), self.none)
            bounds.append(
                (
                    node.capacity,
                    passed,
                    1 + 0 * self.seconds,
                    (is_fixed & (self.horizon.most[self.last][:, own] > 0)).any(axis=1),
                )
            )
        for curve, flow, share, fixed in bounds:
            storages = self.storages(node, curve)
            most = np.maximum(curve(node.curve(storages)), 0.0)
            if (most.min() * share < self.program.extent(flow)[1]).any():
                capacity = self.of_start(index, storages, most, 1.0)
                self.program.require(flow - capacity * share, high=0.0, where=self.inside & ~fixed)

    def _positive(self, flow: Affine) -> Affine:
        if self.program.extent(flow)[0].min() >= 0:
            return flow
        part = self.program.variable(0.0, np.maximum(self.program.extent(flow)[1], 0.0))
        self.program.require(part - flow, low=0.0)
        return part

    def _station(self, i: int, index: int, node: Reservoir, before: Affine) -> Affine:
        """A reservoir's power: each machine's at the gross head, less the losses of head."""
        own, share = self._outlets(node), 1.0 if node.head_at == "end" else 0.5
        storages = self._storages[:, index]
        usual = (storages[:-1] + share * np.diff(storages))[self.last]
        passed, total = self.model.flows(self.reference)[:, own], self.none
        turbined = passed @ [not outlet.is_gate for outlet in node.outlets]
        bypassed = np.maximum(self.reference[:, NODE_READINGS * i + FLOW] - turbined, 0.0)
        heads, nudge = {}, 1e-3 * node.usable_m3
        for o, outlet, flows in zip(own, node.outlets, passed.T, strict=True):
            below = outlet.tailwater(bypassed) if outlet.tailwater else 0.0
            heads[o] = node.curve(usual) - below
            power = self._steered(i, o, outlet, heads[o])
            if outlet.tailwater:
                higher, lower = (
                    power_of(outlet, flows, node.curve(usual + by) - below)
                    for by in (nudge, -nudge)
                )
                moved = before + (self.stored[index] - before) * share - usual
                power += moved[self.last] * ((higher - lower) / (2 * nudge))
                self.is_exact &= bool(np.ptp(node.curve.y) < 1e-6 * heads[o].max())
            self.readings[NODE_READINGS * len(self.plant.nodes) + 2 * o + 1] = power
            total += power
        self._one_way_at_a_time(node)
        for penstock in dict.fromkeys(one.penstock for one in node.outlets if one.penstock):
            group = [o for o in own if self.plant.outlets[o][1].penstock == penstock]
            total -= self._loss(i, group, heads, lambda q, k=penstock.friction: k * q * np.abs(q))
        for curve in dict.fromkeys(one.tailwater for one in node.outlets if one.tailwater):
            group = [o for o in own if self.plant.outlets[o][1].tailwater == curve]
            total -= self._loss(
                i,
                group,
                heads,
                lambda q, c=curve: c(np.maximum(q + bypassed[:, None], 0.0)) - c(bypassed[:, None]),
            )
        return total

    def _loss(
        self, i: int, group: list[int], heads: dict[int, Floats], lost_m: Callable[..., Floats]
    ) -> Affine:
        """The power that some machines lose to a loss of head that follows their summed flow."""
        machines = [o for o in group if self.plant.outlets[o][1].tailwater]
        flow = sum((self.flow(o) for o in group), self.none)
        low, high = self.program.extent(flow)
        sides = np.linspace(0, [min(low.min(), 0.0), max(high.max(), 0.0)], _LOSS_POINTS)
        xs = np.unique(sides)[None]
        if not (machines and np.any(lost := lost_m(xs))):
            return self.none
        per_m = 0 * xs
        for sign, sizes in ((1, self.model.largest_flows), (-1, self.model.pump_capacities)):
            made = (
                power_of(self.plant.outlets[o][1], sign * sizes[[o]], heads[o].mean())
                for o in machines
            )
            weight = sum(sizes[o] * heads[o].mean() for o in machines)
            per_m += (sign * xs > 0) * abs(float(np.sum(list(made)))) / max(weight, 1e-9)
        self.is_exact = False
        return self.program.function(flow, xs, per_m * xs * lost, -self._wanted(i))

    def _steered(self, i: int, o: int, outlet: Outlet, head: Floats) -> Affine:
        """A reservoir's outlet. Returns its power."""
        program, flow, held = self.program, self.flow(o), self.horizon.held
        if outlet.smallest_move_m3s or outlet.least_between_moves_s:
            self.nudged += moving(
                program, outlet, flow, self.seconds, held.flows[o], held.moved_s[o]
            )
        if outlet.is_gate:
            self.unturbined += flow
            if not outlet.forbidden:
                return self.none
        points = Points.of(outlet, self.model.largest_flows[o], float(head.mean()), True)
        xs = np.tile(points.flows, (len(flow), 1))
        ys = power_of(outlet, xs, head[:, None])
        beside_a_gap = np.append(points.gaps, False) | np.append(False, points.gaps)
        sharp = (bends(xs, ys, self._wanted(i)) & ~beside_a_gap) | points.rough_edges
        self._wears(o, Zoned(outlet, points, program.pieces(flow, xs, sharp, points.gaps)))
        return self.zoned[o].pieces.curve(ys)

    def _wears(self, o: int, zoned: Zoned) -> None:
        self.zoned[o], held = zoned, self.horizon.held
        known = self.seconds, self.inside, held.running[o], held.switched_s[o]
        cost, starts, hurried = switching(self.program, zoned, *known)
        self.wear += cost * self.plant.wear_weights[o]
        self.starts, self.hurried = self.starts + starts, self.hurried + hurried

    def _one_way_at_a_time(self, node: Reservoir) -> None:
        own = list(zip(self._outlets(node), node.outlets, strict=True))
        for to in dict.fromkeys(outlet.reach.to for _, outlet in own if outlet.pump):
            pumps = self.program.variable(0.0, 1.0, True)
            for o, outlet in ((o, one) for o, one in own if one.reach.to == to and not one.is_gate):
                ways = {count: runs for runs, count in self.zoned[o].running()}
                if -1 in ways:
                    self.program.require(ways[-1] - pumps, high=0.0)
                if outlet.power:
                    share = self.flow(o) * (1 / max(self.model.largest_flows[o], 1e-9))
                    self.program.require((ways[1] if outlet.unit else share) + pumps, high=1.0)

    def _run_of_river(self, i: int, node: RunOfRiver, arriving: Affine) -> Affine:
        """Its outlets fill in order, so all is a function of what arrives. Returns its power."""
        own, (low, high) = self._outlets(node), self.program.extent(arriving)
        most = self.model.largest_flows[own] * self.when.available[:, own]
        each = [
            Points.of(one, size, float(net_head(one, node.level_m, size / 2)), False)
            for one, size in zip(node.outlets, self.model.largest_flows[own], strict=True)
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
        sharp = bends(xs, np.sum(powers, axis=0), self._wanted(i))
        if len({node.spill, *(one.reach for one in node.outlets)}) > 1 or any(
            term.at.node == node.name and term.at.outlet for term in self.model.terms
        ):
            sharp |= np.any([bends(xs, ys, 0.0) for ys in (*flows, *powers)], axis=0)
        gaps = np.concatenate([*([False, *points.gaps] for points in each), [False]])
        sharp &= ~(np.append(gaps, False) | np.append(False, gaps))
        sharp[:, 1:-1] |= np.concatenate([points.rough_edges for points in each])
        pieces, first = self.program.pieces(arriving, xs, sharp, gaps), 1
        for o, outlet, points, flow, power in zip(
            own, node.outlets, each, flows, powers, strict=True
        ):
            at, passed = NODE_READINGS * len(self.plant.nodes) + 2 * o, pieces.curve(flow)
            column = self.program.variable(0.0, most[:, o - own[0]])
            self.program.require(column - passed, 0.0, 0.0)
            self.readings[at : at + 2] = column, pieces.curve(power)
            self._wears(o, Zoned(outlet, points, pieces, first))
            first += len(points.flows)
        return pieces.curve(np.sum(powers, axis=0))

    def _wanted(self, i: int) -> Floats:
        """[step]: 1 if more of a node's power is better, and 0 if it may not be."""
        wanted, name = np.ones(len(self.seconds)), self.plant.nodes[i].name
        for term, rate in zip(self.model.terms, self.when.rate.T, strict=True):
            if term.at.quantity == "power" and term.at.node in (None, name):
                wanted *= (rate == 0) if term.sense > 0 or term.anchor else (rate >= 0)
        return wanted

    def _withdraw(self, i: int, water: Affine) -> Affine:
        """What a node's withdrawals take. That is no choice, or the solver would ration it."""
        node, total = self.model.net.nodes[i], self.none
        for w in range(node.first_withdrawal, node.end_withdrawal):
            demand = self.when.demand[:, w]
            spare = water - total - self.when.reserved[:, w] / self.seconds
            low, high = self.program.extent(spare)
            xs = np.column_stack([low, np.clip(0, low, high), np.clip(demand, low, high), high])
            ys = np.clip(xs, 0.0, demand[:, None])
            taken = self.program.variable(ys[:, 0], ys[:, -1])
            self.program.require(taken - self.program.function(spare, xs, ys, 0.0), 0.0, 0.0)
            self.readings[-1 - len(self.plant.withdrawals) + w] = taken
            self._send(self.model.net.withdrawals[w], taken)
            total += taken
        return total

    def _send(self, reach: Records, flow: Affine) -> None:
        if reach.to == NONE:
            return
        low, high = self.program.extent(flow)
        if len(flow.columns) > 1:  # a column of its own keeps the rows downstream short
            column = self.program.variable(low, high)
            self.program.require(column - flow, 0.0, 0.0)
            flow = column
        volume, steps = flow * self.seconds, len(self.horizon.rivers)
        for lag, share in enumerate(arrivals(self.model.net, reach).tolist()):
            self._arriving[reach.to] += volume.delayed(lag) * (share / self.seconds)
            self._late[reach.to] += volume[max(steps - lag, 0) : steps].total() * share

    def _outlets(self, node: Node) -> list[int]:
        own = self.plant.outlets_of(node)
        return list(range(own.start, own.stop))
