"""One step of the river network in CasADi: `basin.physics.step` in a form that IPOPT can solve.

Turbine flow, gate flow and spill are separate variables, each excess is a slack, and the corners of
curves are rounded, so that no min, max or kink is left. Forbidden bands are left out, since they
would make the feasible set disconnected. A commitment's bounds keep to one side of each, and the
guard applies them in any case.
"""

import casadi as ca
import numpy as np

from basin.arrays import Symbol
from basin.physics.packed import NONE, arrivals, neural_units
from basin.physics.terms import NODE_READINGS, POWER, Anchor, Term, shortfall_terms
from basin.plant.curves import Curve, HillChart, NeuralRating, Polynomial, Table, simplified
from basin.plant.goals import Limit
from basin.plant.machines import MW_PER_M3S_M, FlowTurbine, Machine, ScaledTurbine
from basin.plant.network import Node, Outlet, Point, Reservoir, RunOfRiver
from controller.scheduling.mpc.layout import Layout, is_varying

_GATE_COST, _SPILL_COST = 1e-5, 1e-4
"""Shares of the usual water value. They only break ties: keep water, and use gates first."""
_EARLY_SPILL_COST = 20.0
"""Water spills only from a full reservoir, so the product of spill and free storage has a price."""


_TOLERANCE = 5e-4
"""A table's points are dropped while it stays within this share of its range."""
_ROUNDING = 0.2
"""A corner is rounded over this share of the shorter segment beside it."""
_DEMAND_ROUNDING = 0.01
"""The same, as a share of its demand, where a withdrawal begins and where it is satisfied."""


def stage_function(layout: Layout) -> ca.Function:
    """Maps a step's variables, the state before it, its parameters and the nodes whose power
    counts, to its scaled reward, its constraints and the state after it."""
    model = layout.model
    rest = model.at_rest(model.empty)
    inputs = [
        ca.SX.sym("x", layout.variables.size),
        ca.SX.sym("storage", len(rest.storage)),
        ca.SX.sym("in_transit", *rest.in_transit.shape),
        ca.SX.sym("anchors", len(rest.anchors)),
        ca.SX.sym("p", layout.parameters.size),
        ca.SX.sym("powered", len(model.net.nodes)),
    ]
    return ca.Function("stage", inputs, _Step(layout, *inputs).outputs())


class _Step:
    def __init__(
        self,
        layout: Layout,
        x: Symbol,
        storage: Symbol,
        in_transit: Symbol,
        anchors: Symbol,
        p: Symbol,
        powered: Symbol,
    ) -> None:
        self.layout, self.model, self.plant = layout, layout.model, layout.model.plant
        self.x = layout.variables.split(x * layout.units)
        self.p = layout.parameters.split(p)
        self.before, self.anchors, self.in_transit = storage, anchors, ca.SX(in_transit)
        self.readings = ca.SX.zeros(len(self.model.outcome().readings))
        self.rows: dict[str, list[Symbol]] = {name: [] for name in layout.rows.names}
        self.cost: Symbol = 0.0
        self.start_levels: dict[str | None, Symbol] = {}
        self.shortfall_terms = shortfall_terms(self.plant, self.model.terms)
        self.offered: dict[int, Symbol] = {}
        """By term: a shortfall is measured from the water on offer, which has no corner."""
        for i, node in enumerate(self.plant.nodes):
            self._node(i, node)
            self.readings[-1] += powered[i] * self.readings[NODE_READINGS * i + POWER]

    def outputs(self) -> list[Symbol]:
        reward, anchors = -self.cost * self.p["seconds"], ca.SX(self.anchors)
        for k, term in enumerate(self.model.terms):
            value, rate = self.readings[int(self.model.net.terms[k].reading)], self.p["rate"][k]
            value = self.offered.get(k, value)
            reward += term.weight * rate * (self._hinge(k, term, value) if term.sense else value)
            if term.anchor == Anchor.LAST_STEP:
                anchors[k] = value
            elif term.anchor == Anchor.SEASON_START:
                anchors[k] = ca.if_else(rate == 0, value, anchors[k])
        rows = ca.vertcat(*(row for name in self.layout.rows.names for row in self.rows[name]))
        moved_on = ca.horzcat(self.in_transit[:, 1:], ca.SX.zeros(self.in_transit.size1()))
        after = self.x["stored"] + self.model.empty
        return [reward / self.layout.reward_unit, rows, after, moved_on, anchors]

    def _node(self, i: int, node: Node) -> None:
        seconds, own = self.p["seconds"], self.plant.outlets_of(node)
        upstream = self.in_transit[i, 0] / seconds
        inflow = upstream + ca.dot(ca.DM(self.model.net.gains[i]), self.p["rivers"])
        flows = [self.x["flows"][o] for o in range(own.start, own.stop)]
        storage: Symbol = 0.0
        if isinstance(node, Reservoir):
            spill, storage, level, head_level = self._reservoir(i, node, inflow, flows)
            release = sum(flows) + spill
        else:
            taken = self._withdraw(i, inflow)
            release, spill = inflow - taken, inflow - taken - sum(flows)
            level = head_level = self._river_level(i, node, upstream - taken, release)
            if flows:
                self._at_most(i, sum(flows), release)
        total: Symbol = 0.0
        for o, (outlet, flow) in enumerate(zip(node.outlets, flows, strict=True), own.start):
            power = self._power(i, outlet, self._head(i, outlet, head_level, release, flows), flow)
            at = NODE_READINGS * len(self.plant.nodes) + 2 * o
            self.readings[at], self.readings[at + 1], total = flow, power, total + power
            self._send(self.model.net.outlets[o], flow * seconds)
        self._send(self.model.net.nodes[i], spill * seconds)
        at = NODE_READINGS * i
        self.readings[at : at + NODE_READINGS] = ca.vertcat(release, level, storage, total)

    def _reservoir(
        self, i: int, node: Reservoir, inflow: Symbol, flows: list[Symbol]
    ) -> tuple[Symbol, ...]:
        """Return its spill, its storage and level at the end, and the level that sets its head."""
        reservoir = self.plant.reservoirs.index(node)
        unit_m3 = self.layout.node_m3s[i] * self.plant.step_s
        before, after = self.before[reservoir], self.x["stored"][reservoir] + node.empty_m3
        spill, lacking = self.x["spill"][reservoir], self.x["lacking"][reservoir]
        if node.evaporation:
            area = smooth(node.area, before, node.empty_m3, node.full_m3)
            inflow -= self.p["evaporation"][reservoir] * area
        taken = self._withdraw(i, before / self.p["seconds"] + inflow)
        gain = inflow + lacking - taken - sum(flows) - spill
        self.rows["balance"].append((after - before - gain * self.p["seconds"]) / unit_m3)

        start = self.start_levels[node.name] = self._level(node, before)
        first, gates = self.plant.outlets_of(node).start, 0.0
        for o, (outlet, flow) in enumerate(zip(node.outlets, flows, strict=True), first):
            gates += flow if outlet.is_gate else 0.0
            if is_varying(outlet.capacity):
                capacity = self._of_level(node, outlet.capacity, start)
                self._at_most(i, flow, self.p["available"][o] * capacity)
        if node.capacity:
            self._at_most(i, sum(flows), self._of_level(node, node.capacity, start))

        free_storage = (node.full_m3 - after) / node.usable_m3
        waste = _GATE_COST * gates + (_SPILL_COST + _EARLY_SPILL_COST * free_storage) * spill
        self.cost += self.layout.scales.water_value * waste + self.layout.lacking_cost * lacking
        self.cost += self.p["spill_price"][reservoir] * spill
        level = self._level(node, after)
        head_level = level if node.head_at == "end" else self._level(node, (before + after) / 2)
        return spill, after, level, head_level

    def _withdraw(self, i: int, water_m3s: Symbol) -> Symbol:
        """What a node's withdrawals take. It is no variable, or the solver would ration it."""
        node, total = self.model.net.nodes[i], 0.0
        for w in range(node.first_withdrawal, node.end_withdrawal):
            demand = self.p["demand"][w]
            spare = water_m3s - total - self.p["reserved"][w] / self.p["seconds"]
            width = _DEMAND_ROUNDING * demand + 1e-9
            taken = _rounded_ramp(spare, width) - _rounded_ramp(spare - demand, width)
            self.readings[self.readings.numel() - 1 - len(self.plant.withdrawals) + w] = taken
            self.offered[self.shortfall_terms[w]] = ca.if_else(demand > 0, spare, 0.0)
            self._send(self.model.net.withdrawals[w], taken * self.p["seconds"])
            total += taken
        return total

    def _at_most(self, i: int, flow: Symbol, most: Symbol) -> None:
        self.rows["capacity"].append((flow - ca.fmax(most, 0)) / self.layout.node_m3s[i])

    def _river_level(
        self, i: int, node: Point | RunOfRiver, upstream: Symbol, flow: Symbol
    ) -> Symbol:
        if isinstance(node, RunOfRiver):
            return node.level_m
        if isinstance(node.rating, NeuralRating):
            units = ca.DM(neural_units(node.rating, node, self.plant.rivers))
            hidden = ca.tanh(units[:, 1:] @ ca.vertcat(1, upstream, self.p["rivers"]))
            return node.rating.output_bias + ca.dot(units[:, 0], hidden)
        return self._of_flow(i, node.rating, flow) if node.rating else 0.0

    def _head(
        self, i: int, outlet: Outlet, level: Symbol, release: Symbol, flows: list[Symbol]
    ) -> Symbol:
        if outlet.tailwater is None:
            return 0.0
        release = ca.fmax(release, 0) if self.model.net.nodes[i].has_pumps else release
        head = level - self._of_flow(i, outlet.tailwater, release)
        if outlet.penstock:
            each = zip(self.plant.nodes[i].outlets, flows, strict=True)
            shared = sum(flow for other, flow in each if other.penstock == outlet.penstock)
            head -= outlet.penstock.friction * shared * ca.fabs(shared)
        return head

    def _power(self, i: int, outlet: Outlet, head: Symbol, flow: Symbol) -> Symbol:
        made = self._machine(i, outlet.power, head, flow) if outlet.power else 0.0
        if not (pump := outlet.pump):
            return made
        pumps = flow < -1e-4 * pump.capacity_m3s  # the solver's bounds are a little loose
        return ca.if_else(pumps, -self._machine(i, pump.power, head, -flow, pumps=True), made)

    def _machine(
        self, i: int, machine: Machine, head: Symbol, flow: Symbol, pumps: bool = False
    ) -> Symbol:
        if isinstance(machine, FlowTurbine):
            return self._of_flow(i, machine.power, flow)
        if isinstance(machine, ScaledTurbine):
            root = ca.sqrt(ca.fmax(head, 1e-3) / machine.reference_head_m)
            return root**3 * self._of_flow(i, machine.reference, flow / root)
        if isinstance(chart := machine.efficiency, HillChart):
            weights = (Table(chart.heads, tuple(own)) for own in np.eye(len(chart.heads)))
            share = sum(
                _of_head(weight, head) * self._of_flow(i, Table(chart.flows, row), flow)
                for weight, row in zip(weights, chart.values, strict=True)
            )
        else:
            share = _of_head(chart, head)
        return MW_PER_M3S_M * (1 / share if pumps else share) * head * flow

    def _hinge(self, k: int, term: Term, value: Symbol) -> Symbol:
        threshold = self.p["threshold"][k] + (self.anchors[k] if term.anchor else 0.0)
        if term.table:
            node = self.plant.node(term.at.node or "")
            assert isinstance(node, Reservoir)
            threshold = self._of_level(node, _from_zero(term.table), self.start_levels[node.name])
        slack = self.x["slack"][self.layout.hinges.index(k)]
        unit = self.layout.slack_units[self.layout.hinges.index(k)]
        self.rows["hinge"].append((term.sense * (value - threshold) / term.scale - slack) / unit)
        if term.either_way:  # |d| = 2 max(d, 0) - d
            return 2 * slack - (value - threshold) / term.scale
        if term.exponent not in (1, 2):
            slack += 1e-6 * unit  # at zero, the second derivative would be infinite
        return slack**term.exponent

    def _send(self, reach: Symbol, volume: Symbol) -> None:
        if reach.to != NONE:
            for slot, share in enumerate(arrivals(self.model.net, reach).tolist()):
                self.in_transit[int(reach.to), slot] += share * volume

    def _level(self, node: Reservoir, storage: Symbol) -> Symbol:
        return smooth(node.curve, storage, node.empty_m3, node.full_m3)

    def _of_level(self, node: Reservoir, curve: Curve, level: Symbol) -> Symbol:
        return smooth(curve, level, node.level(node.empty_m3), node.level(node.full_m3))

    def _of_flow(self, i: int, curve: Curve, flow: Symbol) -> Symbol:
        return _of_flow(self.layout, i, curve, flow)


def _of_flow(layout: Layout, i: int, curve: Curve, flow: Symbol) -> Symbol:
    return smooth(curve, flow, 0.0, 4 * max(layout.scales.flood_m3s[i], layout.node_m3s[i]))


def _of_head(curve: Curve, head: Symbol) -> Symbol:
    low, high = (curve.x[0], curve.x[-1]) if isinstance(curve, Table) else (0.0, 0.0)
    return smooth(curve, head, low - 1e3, high + 1e3)


def level_corrections(layout: Layout) -> dict[int, Table]:
    """By term: what to add to a bound on a point's level, as its rating's corners are rounded."""
    model, corrections = layout.model, {}
    for k, term in enumerate(model.terms):
        node = model.plant.node(term.at.node) if term.at.node else None
        is_bound = isinstance(term.goal, Limit) and term.at.quantity == "level" and not term.anchor
        if is_bound and isinstance(node, Point) and isinstance(rating := node.rating, Table):
            flows = np.interp(
                np.arange(16 * len(rating.x) - 15) / 16, range(len(rating.x)), rating.x
            )
            flows = np.unique(flows)[:: -term.sense]  # on a flat stretch, its far end counts
            levels, first = np.unique(rating(flows), return_index=True)
            rounded = _of_flow(layout, model.net.terms[k].node, rating, ca.DM(flows[first]))
            corrections[k] = Table(tuple(levels), tuple(np.array(rounded).ravel() - levels))
    return corrections


def _from_zero(table: Table) -> Table:
    """A flood table asks for nothing below its first level. Here it gets there within 5 cm."""
    return Table((table.x[0] - 0.05, *table.x), (0.0, *table.y)) if table.y[0] else table


def smooth(curve: Curve, x: Symbol, low: float, high: float) -> Symbol:
    """`curve` at `x`. It is true to the curve from `low` to `high`, and straight beyond."""
    if isinstance(curve, Polynomial):
        value = 0.0
        for coefficient in reversed(curve.coefficients):
            value = value * x + coefficient
        return value
    xs = np.unique([low, *(point for point in curve.x if low < point < high), high])
    if len(xs) == 1:
        return float(curve(low))
    xs, ys = simplified(xs, curve(xs), _TOLERANCE * np.ptp(curve(xs)))
    slopes, lengths = np.diff(ys) / np.diff(xs), np.diff(xs)
    value = float(ys[0]) + float(slopes[0]) * (x - float(xs[0]))
    widths = _ROUNDING * np.minimum(lengths[1:], lengths[:-1])
    for corner, turn, width in np.column_stack([xs[1:-1], np.diff(slopes), widths]).tolist():
        value += turn * _rounded_ramp(x - corner, width)
    return value


def _rounded_ramp(x: Symbol, width: Symbol) -> Symbol:
    """max(x, 0), with a parabola in place of its corner from -`width` to `width`."""
    bend = ca.fmin(ca.fmax(x + width, 0), 2 * width)
    return bend**2 / (4 * width) + ca.fmax(x - width, 0)
