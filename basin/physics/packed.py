"""A plant flattened into a few arrays, so that one compiled kernel serves every plant."""

from collections.abc import Collection, Iterable, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from basin.arrays import Floats, Records
from basin.physics.terms import Term, reading_index
from basin.plant.curves import UPSTREAM, Curve, HillChart, NeuralRating, Polynomial, Table, constant
from basin.plant.machines import FlowTurbine, Machine, ScaledTurbine
from basin.plant.network import Node, Outlet, Point, Reach, Reservoir, merit_order
from basin.plant.plant import Plant
from basin.plant.stations import best_output, pooled, rated, station_tailwater

NONE = -1
TABLE, POLYNOMIAL, NEURAL = range(3)
BY_HEAD, SCALED, BY_FLOW, BY_CHART, POOLED = range(5)
"""What a machine's curve gives: efficiency by head; power at the reference head; power by flow;
efficiency by flow and head; or, for planners, a unit's share of its station's best output."""


def _record(integers: str, reals: str) -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]
    return np.dtype((np.record, fields))


# A field that names a curve holds its position in `numbers`. `to`, `lag` and `arrives` describe
# a reach: the node that it leads to, its travel time in steps, and the share that is not lost.
# With a `spread`, `lag` is the longest time, and that lists the shares that take 0, 1, 2 ... steps.
# `tail` is how many steps a reservoir's release may take to reach the node: see `step.finish`.
# A route is a node's outlets to one destination, and `route` is the best of them by merit. When
# water is asked for by route, the outlet that is served in this one's turn is `in_turn`. A turbine
# `has_bypass` if its route has a gate too. `reference_head` is 0 except for a `ScaledTurbine`.
# `penstock` is the first outlet on the same one. Pooled units share their route's flow by `rated`.
NODE = _record(
    "reservoir first_outlet end_outlet first_withdrawal end_withdrawal level area capacity "
    "opens_when_full head_at_end has_pumps tail to spread",
    "lag arrives empty full",
)
OUTLET = _record(
    "capacity power power_kind tailwater forbidden route in_turn has_bypass to spread "
    "pump pump_kind penstock",
    "lag arrives reference_head friction pump_capacity pump_least rated pump_rated",
)
WITHDRAWAL = _record("to spread", "lag arrives")
TERM = _record("reading node sense anchor table either_way", "weight scale exponent")


class Net(NamedTuple):
    """The river network, with the terms of its reward."""

    nodes: Records
    outlets: Records
    withdrawals: Records
    terms: Records
    gains: Floats  # [node, river]: each river's factor in a node's local inflow
    lands: Floats  # [node, reservoir]: where the water in transit to a node ends up, as shares
    numbers: Floats  # curves, each as its kind, its length and its data


class State(NamedTuple):
    """The state that one step passes to the next."""

    storage: Floats  # [reservoir], m³
    in_transit: Floats  # [node, steps from now], m³
    anchors: Floats  # [term]: what a ramp or a steady flow is measured from; NaN until known

    def copy(self) -> "State":
        return State._make(array.copy() for array in self)


class Outcome(NamedTuple):
    """What happened in one step."""

    readings: Floats  # see `reading_index`
    raw: Floats  # [term]: its raw value; see `terms`
    flows: Floats  # [outlet], m³/s
    spill: Floats  # [node], m³/s that passed no outlet
    inflow: Floats  # [node], m³/s from rivers and from upstream
    gone: Floats  # [node], m³ evaporated, lost on the way or passed out of the system
    unplaced: Floats  # [outlet]: scratch, for the part of a route's release not yet allocated


def pack(
    plant: Plant,
    terms: Sequence[Term],
    step_s: float,
    apart: Collection[str] = (),
    pools: bool = False,
) -> Net:
    """Pack a plant for steps of about `step_s`. With an infinite one, water arrives at once.

    Each outlet that is named in `apart` is a route of its own. With `pools`, a station's units
    make its best output: see `basin.plant.stations`.
    """
    packer = _Packer(plant, step_s, apart, pools)
    withdrawals = _rows(WITHDRAWAL, (packer.reach(w.return_flow) for _, w in plant.withdrawals))
    nodes = _rows(NODE, (packer.node(node) for node in plant.nodes))
    outlets = _rows(OUTLET, (packer.outlet(*pair) for pair in plant.outlets))
    packed_terms = _rows(TERM, (packer.term(term) for term in terms))
    gains = np.array([[dict(n.inflows).get(r, 0.0) for r in plant.rivers] for n in plant.nodes])
    lands = np.zeros((len(nodes), len(plant.reservoirs)))
    for i in reversed(range(len(nodes))):
        if nodes[i].reservoir != NONE:
            lands[i, nodes[i].reservoir] = 1.0
        elif nodes[i].to != NONE:
            lands[i] = nodes[i].arrives * lands[nodes[i].to]
    for i, node in enumerate(nodes):
        returns = withdrawals[node.first_withdrawal : node.end_withdrawal]
        for reach in (node, *outlets[node.first_outlet : node.end_outlet], *returns):
            if reach.to != NONE and nodes[reach.to].reservoir == NONE:
                nodes[reach.to].tail = max(nodes[reach.to].tail, nodes[i].tail + ceil(reach.lag))
    return Net(nodes, outlets, withdrawals, packed_terms, gains, lands, np.array(packer.numbers))


def arrivals(net: Net, reach: Records) -> Floats:
    """The shares of a step's water that arrive 0, 1, 2 ... steps later."""
    if reach.spread == NONE:
        return np.asarray(reach.arrives * _in_steps([(reach.lag, 1.0)]))
    length = int(net.numbers[reach.spread + 1])
    return np.asarray(reach.arrives * net.numbers[reach.spread + 2 :][:length])


def _in_steps(lags: Sequence[tuple[float, float]]) -> Floats:
    shares = np.zeros(int(max(lags)[0]) + 2)
    for lag, share in lags:
        shares[int(lag) :][:2] += share * (1 - lag % 1), share * (lag % 1)
    return shares


def _rows(dtype: np.dtype[np.void], rows: Iterable[dict[str, float]]) -> Records:
    return np.array([tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype)


class _Packer:
    def __init__(self, plant: Plant, step_s: float, apart: Collection[str], pools: bool) -> None:
        self.plant, self.step_s, self.apart, self.pools = plant, step_s, apart, pools
        self.position = {node.name: i for i, node in enumerate(plant.nodes)}
        self.numbers: list[float] = []

    def node(self, node: Node) -> dict[str, float]:
        outlets = self.plant.outlets_of(node)
        row = {"first_outlet": outlets.start, "end_outlet": outlets.stop, **self.reach(node.spill)}
        first = sum(len(n.withdrawals) for n in self.plant.nodes[: self.position[node.name]])
        row |= {"first_withdrawal": first, "end_withdrawal": first + len(node.withdrawals)}
        if not isinstance(node, Reservoir):
            level = node.rating if isinstance(node, Point) else constant(node.level_m)
            return row | {"reservoir": NONE, "capacity": NONE, "level": self.curve(level, node)}
        return row | {
            "reservoir": self.plant.reservoirs.index(node),
            "level": self.curve(node.curve),
            "area": self.curve(node.area),
            "capacity": self.curve(node.capacity),
            "opens_when_full": node.when_full == "outlets",
            "head_at_end": node.head_at == "end",
            "has_pumps": any(outlet.pump for outlet in node.outlets),
            "empty": node.empty_m3,
            "full": node.full_m3,
        }

    def outlet(self, node: Node, outlet: Outlet) -> dict[str, float]:
        def way(one: Outlet) -> tuple[str | None, str]:
            return one.reach.to, one.name if f"{node.name}/{one.name}" in self.apart else ""

        first = self.plant.outlets_of(node).start
        route = [o for o in merit_order(node) if way(node.outlets[o]) == way(outlet)]
        has_gate = isinstance(node, Reservoir) and any(node.outlets[o].is_gate for o in route)
        row = {
            "capacity": self.curve(outlet.capacity),
            "route": first + route[0],
            "in_turn": first + route[sorted(route).index(node.outlets.index(outlet))],
            "has_bypass": outlet.power is not None and has_gate,
            "pump_capacity": outlet.pump.capacity_m3s if outlet.pump else 0.0,
            **self.reach(outlet.reach),
        }
        if self.pools and isinstance(node, Reservoir) and (units := pooled(node, outlet)):
            return row | self.pooled(node, outlet, units)
        if penstock := outlet.penstock:
            row["penstock"] = first + [one.penstock for one in node.outlets].index(penstock)
            row["friction"] = penstock.friction
        row["power"], row["power_kind"] = self.machine(outlet.power)
        row["pump"], row["pump_kind"] = self.machine(outlet.pump.power if outlet.pump else None)
        return row | {
            "forbidden": self.store(TABLE, len(outlet.forbidden), np.ravel(outlet.forbidden)),
            "tailwater": self.curve(outlet.tailwater),
            "reference_head": getattr(outlet.power, "reference_head_m", 0.0),
            "pump_least": outlet.pump.least_m3s if outlet.pump else 0.0,
        }

    def machine(self, machine: Machine | None) -> tuple[int, int]:
        if machine is None:
            return NONE, BY_HEAD
        if isinstance(machine, ScaledTurbine):
            return self.curve(machine.reference), SCALED
        if isinstance(machine, FlowTurbine):
            return self.curve(machine.power), BY_FLOW
        if isinstance(machine.efficiency, HillChart):
            return self.chart(machine.efficiency), BY_CHART
        return self.curve(machine.efficiency), BY_HEAD

    def pooled(self, node: Reservoir, unit: Outlet, units: list[Outlet]) -> dict[str, float]:
        row: dict[str, float] = {"power": NONE, "pump": NONE, "forbidden": self.store(TABLE, 0, ())}
        for key, size, pumping in (("power", "rated", False), ("pump", "pump_rated", True)):
            if own := rated(node, unit, pumping):
                share = own / sum(rated(node, one, pumping) for one in units)
                chart = self.chart(best_output(node, tuple(units), pumping), share)
                row |= {key: chart, f"{key}_kind": POOLED, size: own}
        return row | {"tailwater": self.curve(station_tailwater(units))}

    def chart(self, chart: HillChart, share: float = 1.0) -> int:
        """Its heads, and then a table by flow for each."""
        position = self.store(TABLE, len(chart.heads), chart.heads)
        for values in chart.values:
            self.store(TABLE, len(values), (share * x for x in (*chart.flows, *values)))
        return position

    def term(self, term: Term) -> dict[str, float]:
        copied = ("sense", "anchor", "weight", "scale", "exponent", "either_way")
        return {
            "reading": reading_index(self.plant, term.at),
            "node": self.position.get(term.at.node or "", NONE),
            "table": self.curve(term.table),
            **{key: getattr(term, key) for key in copied},
        }

    def reach(self, reach: Reach) -> dict[str, float]:
        to = self.position.get(reach.to or "", NONE)
        row = {"to": to, "lag": reach.travel_s / self.step_s, "arrives": 1 - reach.loss}
        if not reach.spread:
            return row | {"spread": NONE}
        shares = _in_steps([(seconds / self.step_s, share) for seconds, share in reach.spread])
        return row | {"spread": self.store(TABLE, len(shares), shares)}

    def curve(self, curve: Curve | NeuralRating | None, node: Node | None = None) -> int:
        if isinstance(curve, Table):
            return self.store(TABLE, len(curve.x), (*curve.x, *curve.y))
        if isinstance(curve, Polynomial):
            return self.store(POLYNOMIAL, len(curve.coefficients), curve.coefficients)
        if curve is None or node is None:
            return NONE
        units = neural_units(curve, node, self.plant.rivers)
        return self.store(NEURAL, len(units), (curve.output_bias, *units.ravel()))

    def store(self, kind: int, length: int, data: Iterable[float]) -> int:
        position = len(self.numbers)
        self.numbers += [float(kind), float(length), *data]
        return position


def neural_units(rating: NeuralRating, node: Node, rivers: Sequence[str]) -> Floats:
    """A row for each unit: its output weight, its bias, and weights on upstream and each river."""
    columns = {name: i + 2 for i, name in enumerate((UPSTREAM, *rivers))}
    units = np.zeros((len(rating.hidden_bias), 2 + len(columns)))
    units[:, 0], units[:, 1] = rating.output_weights, rating.hidden_bias
    for name, weights in zip(rating.inputs, np.transpose(rating.hidden_weights), strict=True):
        units[:, columns[name]] = weights * dict(node.inflows).get(name, 1.0)
    return units
