"""The water and the power of a whole horizon as one mixed-integer program: `step` in linear form.

Curves of one quantity are sampled from the simulator's own. What depends on two, as power does on
flow and head, is linearised about a reference run. A caller repeats that about each new answer.

Storage is counted in steps of 1 m³/s, so that the program is well scaled.
"""

from typing import Any, NamedTuple

import numpy as np

from basin.arrays import Flags, Floats, Records
from basin.physics.conditions import Conditions
from basin.physics.linear.outlets import Held, Zoned
from basin.physics.linear.program import Affine, Program
from basin.physics.linear.stations import reservoir_power, run_of_river_power
from basin.physics.model import Model, Rollout
from basin.physics.packed import NONE, State, arrivals
from basin.physics.terms import FLOW, NODE_READINGS, POWER, STORAGE
from basin.plant.curves import Curve, Table, simplified
from basin.plant.network import Node, Reservoir, RunOfRiver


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
        self.rivers = horizon.rivers[self.last]
        self.inside = np.arange(len(self.seconds)) < steps
        self.none = Affine.of(0 * self.seconds)
        self.reference = reference.readings[0, self.last]
        self.reference_storage = reference.storage[0]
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
        inflow = self._arriving[i] + self.rivers @ self.model.net.gains[i]
        if isinstance(node, Reservoir):
            spill, release, power = self._reservoir(i, node, inflow)
        else:
            release = spill = inflow - self._withdraw(i, inflow)
            power = (
                run_of_river_power(self, i, node, release)
                if isinstance(node, RunOfRiver)
                else self.none
            )
        for o in self.outlets(node):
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
        first, own = self.horizon.state.storage[index], self.outlets(node)
        if (evaporation := self.when.evaporation[:, index]).any():
            inflow, self.is_exact = (
                inflow - evaporation * node.area(self.reference_storage[self.last, index]),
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
        return spill, release, reservoir_power(self, i, index, node, before)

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
        for o in self.outlets(node):
            low, least = program.extent(self.flow(o))[0], 0 * self.seconds
            if (
                node.when_full == "outlets"
                and not node.outlets[o - self.outlets(node)[0]].forbidden
            ):
                least = np.minimum(widest[o] * self.when.available[:, o], room)
                least, room = np.minimum(least, self.horizon.most[self.last, o]), room - least
            program.require(
                self.flow(o) - spills * (least - low), low=low, where=(least > low) & self.inside
            )

    def _capacities(self, index: int, node: Reservoir, is_fixed: Flags) -> None:
        """Those that follow the level, and the one that the outlets share."""
        own = self.outlets(node)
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

    def outlets(self, node: Node) -> list[int]:
        own = self.plant.outlets_of(node)
        return list(range(own.start, own.stop))
