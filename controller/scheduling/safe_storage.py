"""What lies beyond the horizon, for each rank: the storages from which its limits can be kept.

Years drawn from the plan's inflow model are routed backwards. For each year and stage that gives
the most storage that still has room for the floods to come, and the least that lasts through the
droughts, under the limits of a rank and those above it:

    most_t  = min(highest storage, most_t+1) - inflow_t + greatest release_t
    least_t = max(lowest storage, least_t+1) - inflow_t + minimum release_t

Beyond the quantile at `breach_probability`, a breach is likely, and the distance is the volume by
which it is expected. Reservoirs that share a limit count as one. Whatever is left out, such as
ramps and limits on power, errs towards there being no breach.

It is worked out from the limits as they stand, so it stays true when they are edited.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from basin.arrays import Flags, Floats, Ints
from basin.hydrology.inflows import InflowModel
from basin.physics.model import Model
from basin.plant.curves import Curve
from basin.plant.goals import Limit, Place, Rank
from basin.plant.network import Point, Reservoir
from planners.plan import Plan

_YEARS = 64
STORAGE_SHARE = 0.1
"""A breach of storage is measured in this share of the usable volume."""


@dataclass(frozen=True, eq=False)
class SafeStorage:
    """Bounds on sums of storages, at one moment. Each is kept while `excess` is not positive."""

    ranks: Ints
    limits: tuple[str, ...]  # the limit that each one protects
    weights: Floats  # [bound, reservoir]: positive for a most, negative for a least
    bounds: Floats

    def excess(self, storage: Floats, left: Floats) -> Floats:
        """[..., bound]. Water in transit, which `left` includes, counts only towards a least."""
        upper, lower = np.maximum(self.weights, 0.0), np.minimum(self.weights, 0.0)
        return np.asarray(storage @ upper.T + left @ lower.T - self.bounds)


class SafeStorages:
    def __init__(self, model: Model, plan: Plan) -> None:
        self._model, self._plan, self._year = model, plan, plan.inflows.year

    def at(self, time: float) -> SafeStorage | None:
        if not (found := self._through_the_year):
            return None
        days, day = self._year.days, float(self._year.calendar.day_of_year(time))
        t = int(days.searchsorted(day, side="right")) - 1
        late = (day - days[t]) / (days[t + 1] - days[t])
        bounds = (1 - late) * found.bounds[t] + late * found.bounds[(t + 1) % len(found.bounds)]
        return SafeStorage(found.ranks, found.limits, found.weights, bounds)

    @cached_property
    def _through_the_year(self) -> SafeStorage | None:
        """Its bounds are [stage, bound]."""
        model, grid = self._model, self._year.time_grid
        probability = model.plant.control.breach_probability
        if not model.plant.limits or probability >= 1:
            return None
        when = model.conditions(grid, self._plan.profile.over(grid), outages=False)
        thresholds, rows = np.where(when.rate != 0, when.threshold, np.nan), []
        for node, members, sense in _groups(model):
            higher = np.full(len(thresholds), np.inf)
            for rank in sorted(Rank, reverse=True):
                group = _Group(
                    model, self._plan.inflows, thresholds, when.demand, node, members, rank
                )
                if (safe := group.most() if sense > 0 else group.least()) is None:
                    continue
                bound = np.quantile(sense * safe, probability, axis=1, method="lower")
                size = STORAGE_SHARE * model.usable[members].sum()
                physical = sense * (model.empty + model.usable * (sense > 0))[members].sum()
                if (bound < np.minimum(higher, physical) - 1e-6 * size).any():
                    higher, bound = bound, np.where(bound < physical, bound, physical + size * 1e-3)
                    rows.append((rank, group.name(sense), sense * members / size, bound / size))
        if not rows:
            return None
        ranks, names, weights, bounds = zip(*rows, strict=True)
        return SafeStorage(np.array(ranks), names, np.array(weights), np.array(bounds).T)


def _groups(model: Model) -> Iterator[tuple[int, Flags, int]]:
    """A node, the reservoirs that count as one for it, and 1 for a most or -1 for a least."""
    for i in range(len(model.net.nodes)):
        above, nearest = (
            r[model.reservoir_nodes, i] > 0 for r in (model.reaches, model.river_reaches)
        )
        if above.any():
            yield i, above, -1
            yield i, above, 1
            if (above != nearest).any():
                yield i, nearest, 1


@lru_cache(maxsize=4)
def _drawn_years(inflows: InflowModel) -> Floats:
    """Flows [stage, year, river], after a quarter of a year in which the years part."""
    grid, rng = inflows.year.time_grid, np.random.default_rng(0)
    antecedent = np.repeat(inflows.usual(), _YEARS, axis=0)
    antecedent = inflows.simulate(antecedent, grid[3 * len(grid) // 4 :], rng)[1][-1]
    return inflows.simulate(antecedent, grid, rng)[0].transpose(1, 0, 2)


@dataclass(frozen=True, eq=False)
class _Group:
    """Some reservoirs as one, whose outflow is the flow at `node`."""

    model: Model
    inflows: InflowModel
    thresholds: Floats  # [stage, term]; NaN where a limit does not hold
    demand: Floats  # [stage, withdrawal]
    node: int
    members: Flags
    rank: Rank

    def most(self) -> Floats | None:
        """[stage, year], in m³. None if nothing could ever be breached."""
        highest, greatest = self._storage(1), self._flow(1)
        is_point = self.node not in self.model.reservoir_nodes
        if not np.isfinite(greatest).any() and (is_point or (highest >= self._full).all()):
            return None
        if not self._all_passes_the_node():
            return None
        local, inflow = self._inflows()
        inflow = inflow - self._withdrawn(self._nodes)[:, None]
        allowed = np.maximum(greatest[:, None] - local, 0.0)
        seconds, lowest = self._seconds, self._storage(-1)
        storages, capacities = self._capacities()
        most, after = np.empty(inflow.shape), np.full((2, _YEARS), self._full)
        for _ in range(2):  # each year is followed by another
            after = np.roll(after, 1, axis=1)
            for t in reversed(range(len(inflow))):
                # The first row keeps the level down, and the second keeps the lake from spilling.
                after[0] = np.minimum(after[0], highest[t])
                is_free, passed = after[0] >= self._full, np.interp(after[0], storages, capacities)
                after[0] += (np.minimum(passed, allowed[t]) - inflow[t]) * seconds[
                    t
                ] + is_free * 1e30
                after[1] += (allowed[t] - inflow[t]) * seconds[t]
                np.clip(after, min(lowest[t], highest[t]), self._full, out=after)
                most[t] = after.min(axis=0)
        return np.minimum(most, highest[:, None]) if self._steps_are_finer else most

    def least(self) -> Floats | None:
        """[stage, year], in m³. None if nothing could ever be breached."""
        lowest, minimum = self._storage(-1), np.maximum(self._flow(-1), 0.0)
        at_node = np.arange(len(self._nodes)) == self.node
        minimum += self._withdrawn(at_node & ~self._are_members, self.rank)
        taken = self._withdrawn(self._are_members, self.rank)
        is_point, empty = (
            self.node not in self.model.reservoir_nodes,
            self.model.empty[self.members].sum(),
        )
        if not minimum.any() and (is_point or not (taken.any() or (lowest > empty).any())):
            return None
        local, inflow = self._inflows()
        needed = np.maximum(minimum[:, None] - local, 0.0) + taken[:, None]
        loss, highest = (needed - inflow) * self._seconds[:, None], self._storage(1)
        if loss.max() <= 0 and np.ptp(lowest) == 0:
            return None
        least, after = np.empty(inflow.shape), np.full(_YEARS, empty)
        for _ in range(2):
            after = np.roll(after, 1)
            for t in reversed(range(len(inflow))):
                after = np.maximum(after, lowest[t])
                after += loss[t] * ((after > empty) | (needed[t] > 0))
                least[t] = after = np.clip(after, empty, max(highest[t], lowest[t]))
        return np.maximum(least, lowest[:, None]) if self._steps_are_finer else least

    def name(self, sense: int) -> str:
        """A limit of this rank that the bound protects: on that side and at the node, if any is."""
        plant = self.model.plant
        nodes = {node.name for node, counts in zip(plant.nodes, self._nodes, strict=True) if counts}
        limits = (one for one in plant.limits if one.at.node in nodes and not one.stand_in)
        here, side = plant.nodes[self.node].name, "max" if sense > 0 else "min"
        return max(
            limits, key=lambda one: (one.rank == self.rank, one.kind == side, one.at.node == here)
        ).name

    @cached_property
    def _nodes(self) -> Flags:
        """[node]: those whose water reaches the node through no reservoir but the members."""
        model, nodes = self.model, self._are_members
        ends = nodes | (np.arange(len(nodes)) == self.node)
        for i in reversed(range(len(nodes))):
            ends[i] |= i not in model.reservoir_nodes and any(ends[to] for to in model.fed_nodes[i])
        return np.asarray(ends)

    @cached_property
    def _are_members(self) -> Flags:
        return np.isin(
            np.arange(len(self.model.net.nodes)), self.model.reservoir_nodes[self.members]
        )

    @property
    def _full(self) -> float:
        return float((self.model.empty + self.model.usable)[self.members].sum())

    @property
    def _seconds(self) -> Floats:
        return np.diff(self.inflows.year.time_grid)

    @property
    def _steps_are_finer(self) -> bool:
        """Then a limit on level holds from the start of a stage, and not only at its end."""
        return self.model.plant.step != self.inflows.year.step

    def _all_passes_the_node(self) -> bool:
        names = {
            node.name
            for node, counts in zip(self.model.plant.nodes, self._nodes, strict=True)
            if counts
        }
        above = (
            self.model.plant.node(name) for name in names - {self.model.plant.nodes[self.node].name}
        )
        reaches = (
            reach for node in above for reach in (node.spill, *(o.reach for o in node.outlets))
        )
        return all(reach.to in names and not reach.loss for reach in reaches)

    def _inflows(self) -> tuple[Floats, Floats]:
        """[stage, year]: what joins below the members, and what they can store."""
        model, flows = self.model, _drawn_years(self.inflows)
        stored = self._nodes & model.reaches[:, self._are_members].any(axis=1)
        below, above = (
            flows @ model.net.gains[n].sum(axis=0) for n in (self._nodes & ~stored, stored)
        )
        return below, above

    def _withdrawn(self, nodes: Flags, rank: int = 0) -> Floats:
        plant = self.model.plant
        counted = [
            nodes[plant.nodes.index(n)] and (w.rank or 0) >= rank for n, w in plant.withdrawals
        ]
        return np.asarray(self.demand @ np.array(counted, dtype=float))

    def _strictest(self, place: Place, sense: int) -> Floats:
        """[stage]: infinite where nothing holds."""
        columns = [
            sense * self.thresholds[:, k]
            for k, term in enumerate(self.model.terms)
            if isinstance(term.goal, Limit) and term.goal.rank >= self.rank
            if (term.at, term.sense) == (place, sense) and not (term.anchor or term.table)
        ]
        return np.asarray(sense * np.fmin.reduce([np.full(len(self.thresholds), np.inf), *columns]))

    def _storage(self, sense: int) -> Floats:
        reservoirs = (
            r for r, counts in zip(self.model.plant.reservoirs, self.members, strict=True) if counts
        )
        bounds = (
            np.clip(self._strictest(Place("storage", r.name), sense), r.empty_m3, r.full_m3)
            for r in reservoirs
        )
        return np.asarray(sum(bounds))

    def _flow(self, sense: int) -> Floats:
        """The bound on the flow at the node, its level's included."""
        node = self.model.plant.nodes[self.node]
        flow = self._strictest(Place("flow", node.name), sense)
        if isinstance(node, Point) and isinstance(node.rating, Curve):
            flows = np.linspace(0, 1, 1001) ** 3 * float(self.inflows.ceiling @ self.inflows.shares)
            levels, level = (
                np.maximum.accumulate(node.rating(flows)),
                self._strictest(Place("level", node.name), sense),
            )
            rated = np.interp(level, levels, flows, right=np.inf if sense > 0 else None)
            flow = (np.minimum if sense > 0 else np.maximum)(flow, rated)
        return flow

    def _capacities(self) -> tuple[Floats, Floats]:
        """The node's greatest release by storage: no bound, where spill would do as well."""
        model, node = self.model, self.model.plant.nodes[self.node]
        storages = np.linspace(model.empty[self.members].sum(), self._full, 33)
        if (
            not isinstance(node, Reservoir)
            or self._strictest(Place("storage", node.name), 1).min() >= node.full_m3
        ):
            return storages, np.full(len(storages), 1e30)
        own = np.minimum(storages - model.empty[self.members].sum() + node.empty_m3, node.full_m3)
        levels = node.curve(own)
        passed = sum(outlet.capacity(levels) * np.ones(len(levels)) for outlet in node.outlets)
        return storages, np.asarray(
            np.minimum(passed, node.capacity(levels) if node.capacity else np.inf)
        )
