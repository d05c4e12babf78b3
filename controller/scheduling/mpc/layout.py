"""Where each variable and constraint sits in a step's block, and the unit that scales it to 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from basin.arrays import Floats, Symbol
from basin.physics.model import Model
from basin.physics.packed import NONE
from basin.physics.terms import RANK_FACTORS, Scales
from basin.plant.curves import Curve, Table
from basin.plant.goals import Limit, Place
from basin.plant.network import Reservoir, RunOfRiver
from basin.time.calendar import DAY
from planners.dp.search import Search

FILLS = np.linspace(0, 1, 17)


class Blocks:
    """Named stretches of a vector."""

    def __init__(self, **sizes: int) -> None:
        ends = np.cumsum(list(sizes.values())).tolist()
        self.names, self.size = tuple(sizes), ends[-1]
        self._slices = {
            name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)
        }

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def split(self, vector: Symbol) -> dict[str, Symbol]:
        return {name: vector[part] for name, part in self._slices.items() if part.stop > part.start}


def is_varying(curve: Curve) -> bool:
    return len(set(curve.y)) > 1 if isinstance(curve, Table) else len(curve.coefficients) > 1


def storage_limits(model: Model, reservoir: Reservoir) -> list[int]:
    """The terms that keep a reservoir below or above some storage, from the lowest rank up."""
    ranked = [
        (term.goal.rank, k)
        for k, term in enumerate(model.terms)
        if isinstance(term.goal, Limit) and not term.anchor
        if term.at == Place("storage", reservoir.name)
    ]
    return [k for _, k in sorted(ranked)]


@dataclass(frozen=True, eq=False)
class Layout:
    model: Model
    scales: Scales

    @cached_property
    def hinges(self) -> list[int]:
        """The terms that need a slack."""
        return [k for k, term in enumerate(self.model.terms) if term.sense]

    @cached_property
    def variables(self) -> Blocks:
        """`stored` is the storage above empty. `lacking` is a slack on the water balance."""
        reservoirs, outlets = len(self.model.empty), len(self.model.plant.outlets)
        return Blocks(
            flows=outlets,
            spill=reservoirs,
            lacking=reservoirs,
            stored=reservoirs,
            slack=len(self.hinges),
        )

    @cached_property
    def parameters(self) -> Blocks:
        plant, terms = self.model.plant, len(self.model.terms)
        return Blocks(
            seconds=1,
            rate=terms,
            threshold=terms,
            evaporation=len(plant.reservoirs),
            available=len(plant.outlets),
            demand=len(plant.withdrawals),
            reserved=len(plant.withdrawals),
            spill_price=len(plant.reservoirs),
            rivers=len(plant.rivers),
        )

    @cached_property
    def rows(self) -> Blocks:
        """A balance is zero. The others are at most zero."""
        reservoirs = len(self.model.empty)
        return Blocks(
            balance=reservoirs, capacity=len(self.capacity_outlets), hinge=len(self.hinges)
        )

    @cached_property
    def capacity_outlets(self) -> list[slice | None]:
        """For each constraint on capacity, the outlets that it bounds; None at run of river."""
        rows: list[slice | None] = []
        for node in self.model.plant.nodes:
            own = self.model.plant.outlets_of(node)
            if isinstance(node, Reservoir):
                numbered = enumerate(node.outlets, own.start)
                rows += [slice(o, o + 1) for o, outlet in numbered if is_varying(outlet.capacity)]
                rows += [own] if node.capacity else []
            elif isinstance(node, RunOfRiver) and node.outlets:
                rows.append(None)
        return rows

    @cached_property
    def capacities_by_fill(self) -> Floats:
        """The most that each outlet can pass at each of `FILLS`."""
        model = self.model
        return np.array([model.capacities(model.empty + fill * model.usable) for fill in FILLS])

    @cached_property
    def drains(self) -> Floats:
        """[node, reservoir]: the share of a loss on the river that each reservoir bears."""
        is_river = self.model.net.nodes["reservoir"] == NONE
        return np.asarray(self.model.net.lands * is_river[:, None])

    @cached_property
    def steps_until_fed(self) -> Floats:
        """[reservoir]: the whole steps before a release from upstream can reach it."""
        times = (self.model.travel_times[node] for node in self.model.reservoir_nodes)
        return np.floor([min(each, default=np.inf) / self.model.plant.step_s for each in times])

    @cached_property
    def largest_areas(self) -> Floats:
        return np.array([1.1 * max(reservoir.area.y) for reservoir in self.model.plant.reservoirs])

    @cached_property
    def is_withdrawn_from(self) -> Floats:
        return np.array([float(bool(r.withdrawals)) for r in self.model.plant.reservoirs])

    @cached_property
    def node_m3s(self) -> Floats:
        usual = Search(self.model, self.scales).usual
        totals = np.bincount(self.model.outlet_nodes, usual, minlength=len(self.scales.mean_m3s))
        return np.asarray(np.where(totals > 0, totals, 2 * self.scales.mean_m3s))

    @cached_property
    def reward_unit(self) -> float:
        largest = self.node_m3s[self.model.reservoir_nodes].max()
        return float(self.scales.water_value * largest * self.model.plant.step_s)

    @property
    def lacking_cost(self) -> float:
        return 10 * max(RANK_FACTORS.values()) * self.scales.steepest

    @cached_property
    def slack_units(self) -> Floats:
        plant, units = self.model.plant, []
        for k in self.hinges:
            term, flow = self.model.terms[k], self.node_m3s[self.model.net.terms[k].node]
            if term.exponent > 1 and term.weight:
                days = plant.step_s / DAY
                units.append((self.reward_unit / abs(term.weight * days)) ** (1 / term.exponent))
            else:
                sizes = {"flow": flow, "storage": flow * plant.step_s, "level": 1.0, "power": flow}
                units.append(sizes[term.at.quantity] / term.scale)
        return np.array(units)

    @cached_property
    def units(self) -> Floats:
        reservoirs = self.node_m3s[self.model.reservoir_nodes]
        flows = self.node_m3s[self.model.outlet_nodes]
        stored = reservoirs * self.model.plant.step_s
        return np.concatenate([flows, reservoirs, reservoirs, stored, self.slack_units])
