"""A plant packed for the kernels at one length of step, with its topology and rollouts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from basin.arrays import Floats, Ints
from basin.compiled import inner_kernel, kernel
from basin.physics.conditions import Conditions, conditions
from basin.physics.packed import NONE, Net, Outcome, State, pack
from basin.physics.step import BY_OUTLET, BY_ROUTE, land, step
from basin.physics.terms import NODE_READINGS, Scales, Term, reading_count, terms_of
from basin.plant.network import Reservoir, RunOfRiver, reaches_from
from basin.plant.plant import Plant


class Rollout(NamedTuple):
    """The result of simulating a schedule on several inflow scenarios."""

    reward: Floats  # [scenario]
    readings: Floats  # [scenario, step, reading]
    raw: Floats  # [scenario, step, term]
    tail_raw: Floats  # the same for the steps of the tail; see `step.finish`
    storage: Floats  # [scenario, step + 1, reservoir]
    left: Floats  # [scenario, reservoir]: the last storage, with the water in transit


@dataclass(frozen=True, eq=False)
class Model:
    plant: Plant
    terms: list[Term]
    net: Net

    @classmethod
    def exact(cls, plant: Plant, scales: Scales | None = None, step_s: float = 0.0) -> "Model":
        """The plant as it is, at `step_s` or else its own step."""
        terms = terms_of(plant, scales)
        return cls(plant, terms, pack(plant, terms, step_s or plant.step_s))

    @classmethod
    def memoryless(cls, plant: Plant, scales: Scales | None = None) -> "Model":
        """The plant as planners see it: storage is all its state, so water arrives at once."""
        terms = terms_of(plant, scales, stand_ins=True)
        apart = _gates_with_goals(plant, terms)
        return cls(plant, terms, pack(plant, terms, np.inf, apart, pools=True))

    def with_outlets_apart(self) -> "Model":
        """For a search of one step: each outlet that a limit or a cost singles out is a route."""
        plant = self.plant
        singled_out = {f"{term.at.node}/{term.at.outlet}" for term in self.terms if term.sense}
        apart = singled_out | _gates_with_goals(plant, self.terms)
        return replace(self, net=pack(plant, self.terms, plant.step_s, apart))

    @cached_property
    def reservoir_nodes(self) -> Ints:
        """Each reservoir's position among the nodes."""
        return np.flatnonzero(self.net.nodes["reservoir"] != NONE)

    @cached_property
    def limit_terms(self) -> range:
        return range(len(self.plant.objectives), len(self.terms))

    @cached_property
    def tail(self) -> int:
        """Steps that follow a horizon, until its last release has passed every point."""
        return int(self.net.nodes["tail"].max())

    @cached_property
    def bottomless(self) -> "Model":
        """With reservoirs that never run out."""
        nodes = self.net.nodes.copy()
        nodes["empty"] = -np.inf
        return replace(self, net=self.net._replace(nodes=nodes))

    @cached_property
    def unbounded(self) -> "Model":
        """With reservoirs that neither run out nor spill, for flows that are known to pass."""
        nodes = self.bottomless.net.nodes.copy()
        nodes["full"] = np.inf
        return replace(self, net=self.net._replace(nodes=nodes))

    @cached_property
    def unbanded(self) -> "Model":
        """With no forbidden bands, as the MPC sees the plant."""
        outlets = self.net.outlets.copy()
        outlets["forbidden"], outlets["pump_least"] = len(self.net.numbers), 0.0
        numbers = np.append(self.net.numbers, [0.0, 0.0])
        return replace(self, net=self.net._replace(outlets=outlets, numbers=numbers))

    @cached_property
    def steady(self) -> "Model":
        """`unbounded`, and with no travel times: one step shows where held flows settle."""
        return replace(self, net=pack(self.plant, self.terms, np.inf)).unbounded

    @cached_property
    def empty(self) -> Floats:
        return np.array([reservoir.empty_m3 for reservoir in self.plant.reservoirs])

    @cached_property
    def usable(self) -> Floats:
        return np.array([reservoir.usable_m3 for reservoir in self.plant.reservoirs])

    @cached_property
    def routes(self) -> Ints:
        """The planners' decisions: each reservoir's best outlet to each of its destinations."""
        spans = (self.plant.outlets_of(reservoir) for reservoir in self.plant.reservoirs)
        return np.unique(np.concatenate([self.net.outlets["route"][span] for span in spans]))

    @cached_property
    def controlled(self) -> Ints:
        """The outlets that belong to reservoirs."""
        return np.flatnonzero(np.isin(self.outlet_nodes, self.reservoir_nodes))

    @cached_property
    def outlet_nodes(self) -> Ints:
        nodes = self.net.nodes
        return np.repeat(np.arange(len(nodes)), nodes["end_outlet"] - nodes["first_outlet"])

    @cached_property
    def largest_flows(self) -> Floats:
        """The most that each outlet can pass, at any level."""
        fills = np.linspace(0, 1, 33)
        flows = [self.capacities(self.empty + fill * self.usable) for fill in fills]
        return np.asarray(np.max(flows, axis=0))

    @cached_property
    def pump_capacities(self) -> Floats:
        """The most that each outlet can lift, as a positive flow."""
        return np.array(self.net.outlets["pump_capacity"])

    @cached_property
    def spans(self) -> Floats:
        """The size of each outlet: its largest flow in either direction."""
        return np.asarray(np.maximum(self.largest_flows, self.pump_capacities))

    def capacities(self, storage: Floats) -> Floats:
        """The most that each outlet can pass on its own, with the reservoirs at `storage`."""
        flows, storages = list[float](), iter(storage)
        for node in self.plant.nodes:
            if isinstance(node, Reservoir):
                level = node.curve(next(storages))
                shared = float(node.capacity(level)) if node.capacity else np.inf
                flows += [min(float(outlet.capacity(level)), shared) for outlet in node.outlets]
            elif isinstance(node, RunOfRiver):
                flows += [float(outlet.capacity(node.level_m)) for outlet in node.outlets]
        return np.maximum(flows, 0.0)

    @cached_property
    def reaches(self) -> Floats:
        """[node, node]: 1 where the first one's water passes the second, itself included."""
        reaches = np.eye(len(self.net.nodes), dtype=bool)
        for i, fed in enumerate(self.fed_nodes):
            for to in fed:
                reaches[:, to] |= reaches[:, i]
        return reaches.astype(float)

    @cached_property
    def fed_nodes(self) -> list[set[int]]:
        """For each node, those that its water goes to next."""
        names = [node.name for node in self.plant.nodes]
        return [{names.index(r.to) for r in reaches_from(n) if r.to} for n in self.plant.nodes]

    @cached_property
    def river_reaches(self) -> Floats:
        """[node, node]: as `reaches`, but not into or through another reservoir."""
        reaches = np.eye(len(self.net.nodes), dtype=bool)
        for i, fed in enumerate(self.fed_nodes):
            for to in fed.difference(self.reservoir_nodes):
                reaches[:, to] |= reaches[:, i]
        return reaches.astype(float)

    @cached_property
    def travel_times(self) -> list[set[float]]:
        """For each node: in seconds, by every way from the outlets of the dams just above it."""
        times = {node.name: set[float]() for node in self.plant.nodes}
        for node in self.plant.nodes:
            is_dam = isinstance(node, Reservoir)
            before = {0.0} if is_dam else times[node.name]
            for reach in (
                [outlet.reach for outlet in node.outlets] if is_dam else reaches_from(node)
            ):
                if reach.to:
                    times[reach.to] |= {
                        time + delay for time in before for delay, _ in reach.delays
                    }
        return list(times.values())

    @cached_property
    def reservoirs_below(self) -> Floats:
        """[reservoir, reservoir]: 1 where the second is downstream of the first."""
        among_reservoirs = self.reaches[np.ix_(self.reservoir_nodes, self.reservoir_nodes)]
        return np.asarray(among_reservoirs - np.eye(len(self.empty)))

    @cached_property
    def natural_gains(self) -> Floats:
        """[node, river]: each river's factor in a node's natural flow, with no storage or loss.

        A node with several destinations counts in full at each of them, but once at any node.
        """
        return np.asarray(self.reaches.T @ self.net.gains)

    def fill(self, storage: Floats) -> Floats:
        """Storage from 0, empty, to 1, full."""
        return (storage - self.empty) / self.usable

    def flows(self, readings: Floats) -> Floats:
        """The outlets' flows among some readings."""
        first = NODE_READINGS * len(self.net.nodes)
        return readings[..., first : first + 2 * len(self.net.outlets) : 2]

    def taken(self, readings: Floats) -> Floats:
        """The withdrawals' flows among some readings."""
        return readings[..., -1 - len(self.net.withdrawals) : -1]

    def of_reservoirs(self, readings: Floats, quantity: int) -> Floats:
        """The reservoirs' `FLOW`, `LEVEL`, `STORAGE` or `POWER` among some readings."""
        return readings[..., NODE_READINGS * self.reservoir_nodes + quantity]

    def at_rest(self, storage: Floats) -> State:
        """A state with no water in transit, and no earlier step for a ramp to start from."""
        nodes, anchors = self.net.nodes, np.full(len(self.terms), np.nan)
        slots = 2 + int(
            max([*nodes["lag"], *self.net.outlets["lag"], *self.net.withdrawals["lag"]])
        )
        return State(np.array(storage, dtype=float), np.zeros((len(nodes), slots)), anchors)

    def outcome(self) -> Outcome:
        """Blank arrays for `step` to fill."""
        nodes, outlets = len(self.net.nodes), len(self.net.outlets)
        sizes = (reading_count(self.plant), len(self.terms), outlets, nodes, nodes, nodes, outlets)
        return Outcome._make(np.zeros(size) for size in sizes)

    def conditions(
        self,
        time_grid: Floats,
        drivers: Floats,
        outages: bool = True,
        live: bool = False,
        only: Sequence[int] | None = None,
    ) -> Conditions:
        return conditions(self.plant, self.terms, time_grid, drivers, outages, live, only)

    def roll_out(
        self, state: State, when: Conditions, rivers: Floats, asked: Floats, by_route: bool = False
    ) -> Rollout:
        """Simulate `asked` [scenario, step, outlet] under `rivers` [scenario, step, river].

        The tail takes any further rows of `when`, and otherwise repeats the last.
        """
        out, (scenarios, steps, _), reservoirs = self.outcome(), rivers.shape, len(state.storage)
        run = Rollout(
            np.zeros(scenarios),
            np.empty((scenarios, steps, len(out.readings))),
            np.empty((scenarios, steps, len(out.raw))),
            np.zeros((scenarios, self.tail, len(out.raw))),
            np.empty((scenarios, steps + 1, reservoirs)),
            np.empty((scenarios, reservoirs)),
        )
        flows = np.empty((scenarios, steps, len(out.flows)))
        flows[:] = asked
        mode = BY_ROUTE if by_route else BY_OUTLET
        rivers = np.array(rivers, dtype=float, order="C")
        _roll_out(self.net, when, rivers, flows, mode, state, state.copy(), out, run)
        return run


def _gates_with_goals(plant: Plant, terms: list[Term]) -> set[str]:
    """Gates that are wanted for their own flow, or as a way round a cap on power.

    By merit they would get no water until the turbines were at their capacity.
    """
    wanted = {(t.at.node, t.at.outlet) for t in terms if t.sense <= 0 and t.at.quantity == "flow"}
    capped = {t.at.node for t in terms if t.sense > 0 and t.at.quantity == "power"}
    return {
        name
        for name, (node, outlet) in zip(plant.outlet_names, plant.outlets, strict=True)
        if outlet.is_gate and any(other.power for other in node.outlets)
        if (node.name, outlet.name) in wanted or capped & {None, node.name}
    }


@inner_kernel
def restore(state: State, start: State) -> None:
    """Make `state` equal to `start`."""
    copy(start.storage, state.storage)
    copy(start.anchors, state.anchors)
    for node in range(len(start.in_transit)):
        copy(start.in_transit[node], state.in_transit[node])


@inner_kernel
def copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _roll_out(
    net: Net,
    when: Conditions,
    rivers: Floats,
    asked: Floats,
    mode: int,
    start: State,
    state: State,
    out: Outcome,
    run: Rollout,
) -> None:
    last = rivers.shape[1] - 1
    for m in range(len(rivers)):
        restore(state, start)
        copy(state.storage, run.storage[m, 0])
        for t in range(last + 1):
            run.reward[m] += step(net, when, t, rivers[m, t], asked[m, t], mode, state, out)
            copy(out.readings, run.readings[m, t])
            copy(out.raw, run.raw[m, t])
            copy(state.storage, run.storage[m, t + 1])
        for number in range(land(net, state)):
            row = min(last + 1 + number, len(when.seconds) - 1)
            for k in range(len(net.terms)):  # a term that the tail skips keeps its raw value
                out.raw[k] = 0.0
            run.reward[m] += step(net, when, row, rivers[m, last], out.flows, number, state, out)
            copy(out.raw, run.tail_raw[m, number])
        copy(state.storage, run.left[m])
