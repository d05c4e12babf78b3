"""The piecewise-linear form without its integers, one stage at a time: SDDP's stage problems.

The stages share no column. Each has its starting storages and its inflows as columns too, so that
a solver can fix them and read their marginal values. Every curve is replaced by its envelope.

Power is flow times head, which no linear program holds. A machine makes its curve at the reference
head, plus what its reference flow would gain from the head's departure. So stored water keeps its
worth as head. A reservoir may spill before it is full, but never more than flows in.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from basin.arrays import Floats, Records
from basin.physics.conditions import Conditions
from basin.physics.linear.outlets import Points, power_of
from basin.physics.linear.program import Affine, Program
from basin.physics.model import Model
from basin.physics.packed import NONE
from basin.physics.terms import FLOW, NODE_READINGS, POWER, STORAGE
from basin.plant.curves import Curve, simplified
from basin.plant.network import Node, Outlet, Point, Reservoir

_TOLERANCE = 3e-3
"""Of an envelope, as a share of its range."""
_SAMPLES = 33


class Reference(NamedTuple):
    """A typical run, about which heads and evaporation are linearised."""

    storage: Floats  # [stage, reservoir]: at each one's start
    readings: Floats  # [stage, reading]
    rivers: Floats  # [stage, river]


def envelope(xs: Floats, ys: Floats) -> tuple[Floats, Floats]:
    """The corners of the least concave function above some points, whose `xs` rise."""
    kept: list[int] = []
    for i in range(len(xs)):
        while len(kept) > 1:
            a, b = kept[-2:]
            if (ys[b] - ys[a]) * (xs[i] - xs[a]) > (ys[i] - ys[a]) * (xs[b] - xs[a]):
                break
            kept.pop()
        kept.append(i)
    return simplified(xs[kept], ys[kept], _TOLERANCE * np.ptp(ys))


class Relaxed:
    """For a model with no memory. A river's flow is `mean` × its column − `shift`."""

    def __init__(
        self, model: Model, when: Conditions, reference: Reference, mean: Floats, shift: Floats
    ) -> None:
        self.model, self.plant, self.when, self.seconds = model, model.plant, when, when.seconds
        self.unit_s, self.is_exact = float(when.seconds.mean()), True
        self.reference, self.rivers, self._usual = reference.readings, reference.rivers, reference
        self.program = program = Program(len(when.seconds))
        self.wear = self.lacking = self.spilled = self.none = Affine.of(0 * when.seconds)
        self.readings = [self.none] * reference.readings.shape[1]
        self.before, self.after = ([program.variable(0, 1) for _ in model.empty] for _ in range(2))
        """[reservoir]: its fill."""
        self.ratios = [program.variable(0.0, 10.0) for _ in shift]
        self.unbounded: list[Affine] = []
        """Columns whose upper bounds only scale other parts of the program."""
        flows = [r * own - by for r, own, by in zip(self.ratios, mean.T, shift, strict=True)]
        self._arriving = [
            sum((flow * gain for flow, gain in zip(flows, gains, strict=True) if gain), self.none)
            for gains in model.net.gains
        ]
        for i, node in enumerate(self.plant.nodes):
            self._node(i, node)

    def typical(self, x: Floats) -> Reference:
        """The reference that a solution makes."""
        fills = np.column_stack([fill.at(x) for fill in self.before])
        readings = np.column_stack([reading.at(x) for reading in self.readings])
        return Reference(self.model.empty + fills * self.model.usable, readings, self.rivers)

    def of_start(self, index: int, xs: Floats, ys: Floats, wanted: float) -> Affine:
        """A function of a reservoir's storage at the start. `wanted` is 1 if more is better."""
        fills = (xs - self.model.empty[index]) / self.model.usable[index]
        cut_off = float((ys * wanted - np.interp(fills, *envelope(fills, ys * wanted))).max())
        return (self._enveloped(self.before[index], fills, ys * wanted) + cut_off) * wanted

    def storages(self, reservoir: Reservoir, *_curves: Curve) -> Floats:
        return np.linspace(reservoir.empty_m3, reservoir.full_m3, _SAMPLES)

    def _enveloped(self, value: Affine, xs: Floats, ys: Floats) -> Affine:
        xs, ys = envelope(xs, ys)
        slopes = np.diff(ys) / np.diff(xs)
        lines: list[Affine] = [
            (value - x) * slope + y for x, y, slope in zip(xs, ys, slopes, strict=False)
        ]
        if len(lines) == 1:
            return lines[0]
        found = self.program.variable(ys.min(), ys.max())
        for line in lines:
            self.program.require(found - line, high=0.0)
        return found

    def _node(self, i: int, node: Node) -> None:
        program, inflow = self.program, self._arriving[i]
        own = range(*self.plant.outlets_of(node).indices(len(self.plant.outlets)))
        driest, wettest = program.extent(inflow)
        spill = program.variable(0.0, np.maximum(wettest, 0.0))
        self.unbounded.append(spill)
        release, power = spill, self.none
        for o, outlet in zip(own, node.outlets, strict=True):
            flow, made = self._outlet(i, node, o, outlet)
            at = NODE_READINGS * len(self.plant.nodes) + 2 * o
            self.readings[at : at + 2] = flow, made
            self._send(self.model.net.outlets[o], flow)
            release, power = release + flow, power + made
        kept = inflow - release - self._withdrawn(i)
        if isinstance(node, Reservoir):
            kept = self._stored(i, node, kept)
            program.require(spill - inflow, high=np.maximum(-driest, 0.0) + self._rain(node))
            self.spilled += spill
        if driest.min() < 0 or (isinstance(node, Reservoir) and node.evaporation):
            lacking = program.variable()
            self.lacking, kept = self.lacking + lacking, kept + lacking
        program.require(kept, 0.0, 0.0)
        self._send(self.model.net.nodes[i], spill)
        self.readings[NODE_READINGS * i + FLOW] = release
        self.readings[NODE_READINGS * i + POWER] = power
        self.readings[-1] += power

    def _rain(self, node: Reservoir) -> Floats:
        gained = -self.when.evaporation[:, self.plant.reservoirs.index(node)]
        return np.asarray(2 * np.maximum(gained, 0.0) * max(node.area.y))

    def _stored(self, i: int, node: Reservoir, net: Affine) -> Affine:
        """What is left of the `net` inflow once the storage has changed, which must be nothing."""
        index, storages = self.plant.reservoirs.index(node), self.storages(node)
        before, after = self.before[index], self.after[index]
        self.readings[NODE_READINGS * i + STORAGE] = after * node.usable_m3 + node.empty_m3
        if (evaporation := self.when.evaporation[:, index]).any():
            usual, areas = self._usual.storage[:, index], node.area(storages)
            grown = (before - (usual - node.empty_m3) / node.usable_m3) * (areas[-1] - areas[0])
            net -= (grown + node.area(usual)) * evaporation
        own = self.plant.outlets_of(node)
        flows = self.readings[NODE_READINGS * len(self.plant.nodes) :][
            2 * own.start : 2 * own.stop : 2
        ]
        shares = self.when.available[:, own].T
        bounds = [(o.capacity, q, a) for o, q, a in zip(node.outlets, flows, shares, strict=True)]
        bounds += (
            [(node.capacity, sum(flows, self.none), 1 + 0 * shares[0])] if node.capacity else []
        )
        for curve, flow, share in bounds:
            most = np.maximum(curve(node.curve(storages)), 0.0) + 0 * storages
            if (most.min() * share < (1 - 1e-9) * self.program.extent(flow)[1]).any():
                self.program.require(flow - self.of_start(index, storages, most, 1) * share, high=0)
        return net - (after - before) * (node.usable_m3 / self.seconds)

    def _outlet(self, i: int, node: Node, o: int, outlet: Outlet) -> tuple[Affine, Affine]:
        """Its flow and its power."""
        assert not isinstance(node, Point)
        program, most, share = self.program, self.model.largest_flows[o], self.when.available[:, o]
        if outlet.is_gate:
            return program.variable(0.0, most * share), self.none
        levels, rise = self._levels(i, node)
        flow = power = self.none
        if outlet.power and most > 0:
            head_m = float(self._heads(i, node, o, levels, np.array([most / 2])).mean())
            xs = Points.of(outlet, most, head_m, True).flows
            xs = np.union1d(xs[xs >= 0], np.linspace(0, most, 5)[: 5 * (not outlet.forbidden)])
            xs = envelope(xs, power_of(outlet, xs, self._heads(i, node, o, levels, xs)).mean(0))[0]
            ys = power_of(outlet, xs, self._heads(i, node, o, levels, xs)).T
            for (low, high), made in zip(pairwise(xs), np.diff(ys, axis=0), strict=True):
                part = program.variable(0.0, (high - low) * share)
                flow, power = flow + part, power + part * (made / (high - low))
        if outlet.pump:
            xs = np.array([-outlet.pump.capacity_m3s])
            drawn = power_of(outlet, xs, self._heads(i, node, o, levels, xs))[:, 0]
            part = program.variable(0.0, -xs[0] * share)
            flow, power = flow - part, power + part * (drawn / -xs[0])
        usual = self.model.flows(self.reference)[:, [o]]
        heads = self._heads(i, node, o, levels, usual)
        per_m = (
            power_of(outlet, usual, heads + 0.05) - power_of(outlet, usual, heads - 0.05)
        ) / 0.1
        return flow, power + rise * per_m[:, 0]

    def _levels(self, i: int, node: Node) -> tuple[Floats, Affine]:
        """[stage]: the reference level that sets the head, and the level's rise above it."""
        assert not isinstance(node, Point)
        if not isinstance(node, Reservoir):
            return node.level_m + 0 * self.seconds, self.none
        index, share = self.plant.reservoirs.index(node), 1.0 if node.head_at == "end" else 0.5
        ends = self._usual.storage[:, index], self.reference[:, NODE_READINGS * i + STORAGE]
        usual, fills = (1 - share) * ends[0] + share * ends[1], np.linspace(0, 1, _SAMPLES)
        levels = node.curve(self.storages(node))
        fill = self.before[index] * (1 - share) + self.after[index] * share
        there = np.interp((usual - node.empty_m3) / node.usable_m3, *envelope(fills, levels))
        return node.curve(usual), self._enveloped(fill, fills, levels) - there

    def _heads(self, i: int, node: Node, o: int, levels: Floats, flows: Floats) -> Floats:
        """[stage, flow]: net heads, with the station's other machines loaded in proportion."""
        own, outlet = self.plant.outlets_of(node), self.plant.outlets[o][1]
        sizes = self.model.spans[own] / max(self.model.spans[o], 1e-9)
        machines = [not one.is_gate for one in node.outlets]
        turbined = self.model.flows(self.reference)[:, own] @ machines
        bypassed = np.maximum(self.reference[:, NODE_READINGS * i + FLOW] - turbined, 0.0)
        passing = np.maximum(flows * (sizes @ machines), 0.0) + bypassed[:, None]
        heads = levels[:, None] - (outlet.tailwater(passing) if outlet.tailwater else 0 * passing)
        if outlet.penstock:
            shared = flows * (sizes @ [one.penstock == outlet.penstock for one in node.outlets])
            heads = heads - outlet.penstock.friction * shared * np.abs(shared)
        return np.asarray(np.maximum(heads + 0 * passing, 0.1))

    def _withdrawn(self, i: int) -> Affine:
        """Here a withdrawal is a choice, which the price of its shortfall settles."""
        node, total = self.model.net.nodes[i], self.none
        for w in range(node.first_withdrawal, node.end_withdrawal):
            taken = self.program.variable(0.0, self.when.demand[:, w])
            self.readings[-1 - len(self.plant.withdrawals) + w] = taken
            self._send(self.model.net.withdrawals[w], taken)
            total += taken
        return total

    def _send(self, reach: Records, flow: Affine) -> None:
        if reach.to != NONE:
            self._arriving[reach.to] += flow * float(reach.arrives)
