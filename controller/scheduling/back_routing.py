"""Route drawn years backwards through a reservoir, to find the storages that keep its limits.

For each year and stage that gives the most storage that still has room for the floods to come, and
the least that lasts through the droughts:

    most_t  = min(highest storage, most_t+1) - inflow_t + greatest release_t
    least_t = max(lowest storage, least_t+1) - inflow_t + minimum release_t

Reservoirs that share a limit count as one. Ramps on flow, and limits on power or on single outlets,
are left out, which errs towards there being no breach.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from basin.arrays import Flags, Floats
from basin.hydrology.inflows import InflowModel
from basin.physics.model import Model
from basin.physics.terms import Anchor
from basin.plant.curves import Curve
from basin.plant.goals import Limit, Place, Rank
from basin.plant.network import Node, Point, Reservoir

_YEARS, _UNBOUNDED_M3S = 64, 1e7
_RAMP_SHARE = 0.8
"""A level cannot be held at the very limit of its ramp, as the inflow is uncertain."""


@dataclass(frozen=True, eq=False)
class Seasons:
    """A year's conditions, in the stages of the inflow model."""

    model: Model
    inflows: InflowModel
    thresholds: Floats  # [stage, term]; NaN where a limit does not hold
    demand: Floats  # [stage, withdrawal]
    available: Floats  # [this year and the next, stage, outlet]


@lru_cache(maxsize=4)
def _drawn_years(inflows: InflowModel) -> Floats:
    """Flows [stage, year, river], after a quarter of a year in which the years part."""
    grid, rng = inflows.year.time_grid, np.random.default_rng(0)
    antecedent = np.repeat(inflows.usual(), _YEARS, axis=0)
    antecedent = inflows.simulate(antecedent, grid[3 * len(grid) // 4 :], rng)[1][-1]
    return inflows.simulate(antecedent, grid, rng)[0].transpose(1, 0, 2)


class Group:
    """Some reservoirs as one, whose outflow is the flow at `node`, under the limits from `rank` up.

    Its storages are [stage, year], in m³. They are None where nothing could ever be breached.
    """

    def __init__(self, seasons: Seasons, node: int, members: Flags, rank: Rank) -> None:
        self._seasons, self._model, self._rank = seasons, seasons.model, rank
        model, self._node = seasons.model, seasons.model.plant.nodes[node]
        self._members = [
            r for r, counts in zip(model.plant.reservoirs, members, strict=True) if counts
        ]
        self._empty = sum(reservoir.empty_m3 for reservoir in self._members)
        self._full = sum(reservoir.full_m3 for reservoir in self._members)
        self._seconds = np.diff(seasons.inflows.year.time_grid)
        self._are_members = np.isin(range(len(model.net.nodes)), model.reservoir_nodes[members])
        # The nodes whose water reaches the group's own through no reservoir but the members.
        self._counted = self._are_members | (np.arange(len(model.net.nodes)) == node)
        for i in reversed(range(len(self._counted))):
            if i not in model.reservoir_nodes:
                self._counted[i] |= any(self._counted[to] for to in model.fed_nodes[i])
        self._can_store = self._counted & model.reaches[:, self._are_members].any(axis=1)

    def most(self) -> Floats | None:
        if (room := self._floods) is None:
            return None
        (inflow, allowed), highest, lowest = room, self._storage(1), self._storage(-1)
        storages, falls = np.linspace(self._empty, self._full, 33), self._ramped(-1)
        most, after = np.empty(inflow.shape), np.full((2, _YEARS), self._full)
        for capacities in self._capacities(storages)[::-1]:
            after = np.roll(after, 1, axis=1)  # each year is followed by another
            for t in reversed(range(len(inflow))):
                # The first row keeps the level down, and the second keeps the lake from spilling.
                kept = np.minimum(after[0], highest[t])
                passed = np.minimum(np.interp(kept, storages, capacities[t]), allowed[t])
                before = kept + (passed - inflow[t]) * self._seconds[t]
                if falls is not None:
                    before = np.minimum(before, np.interp(kept, storages, falls[t]))
                after[0] = np.where(kept < self._full, before, self._full)
                after[1] += (allowed[t] - inflow[t]) * self._seconds[t]
                np.clip(after, min(lowest[t], highest[t]), self._full, out=after)
                most[t] = after.min(axis=0)
        return np.minimum(most, highest[:, None]) if self._steps_are_finer else most

    def least(self) -> Floats | None:
        if (want := self._droughts) is None:
            return None
        (loss, is_needed), highest, lowest = want, self._storage(1), self._storage(-1)
        if loss.max() <= 0 and np.ptp(lowest) == 0:
            return None
        storages, rises = np.linspace(self._empty, self._full, 33), self._ramped(1)
        least, after = np.empty(loss.shape), np.full(_YEARS, self._empty)
        for _ in range(2):
            after = np.roll(after, 1)
            for t in reversed(range(len(loss))):
                kept = np.maximum(after, lowest[t])
                after = kept + loss[t] * self._seconds[t] * ((kept > self._empty) | is_needed[t])
                if rises is not None:
                    after = np.maximum(after, np.interp(kept, storages, rises[t]))
                least[t] = after = np.clip(after, self._empty, max(highest[t], lowest[t]))
        return np.maximum(least, lowest[:, None]) if self._steps_are_finer else least

    def most_on_the_way(self, travel_s: float) -> Floats | None:
        """With the water in transit: what can be held or passed until it has all come."""
        if (room := self._floods) is None:
            return None
        (inflow, allowed), highest = room, self._storage(1)
        storages = np.linspace(self._empty, self._full, 33)
        each = zip(highest, self._capacities(storages)[0], strict=True)
        passed = np.array(
            [np.interp(h, storages, c) if h < self._full else np.inf for h, c in each]
        )
        return self._after(travel_s, highest, np.minimum(allowed, passed[:, None]) - inflow)

    def least_on_the_way(self, travel_s: float) -> Floats | None:
        """With the water in transit: what lasts until a later release from upstream can come."""
        if (want := self._droughts) is None:
            return None
        (loss, is_needed), lowest = want, self._storage(-1)
        matters = is_needed | (lowest > self._empty)[:, None]
        least = self._after(travel_s, lowest, loss * matters)
        is_idle = self._after(travel_s, 0 * lowest, matters.astype(float)) <= 0
        return np.where(is_idle, -_UNBOUNDED_M3S * travel_s, least)

    def usual_inflow(self) -> tuple[Floats, Floats]:
        """Each river's factor in all that flows in, and the median of that in each stage."""
        gains = self._model.net.gains[self._counted].sum(axis=0)
        return gains, np.median(self._rivers(self._counted), axis=1)

    def name(self, sense: int) -> str:
        """A limit of this rank that the bound protects: on that side and at the node, if any is."""
        nodes, side = (
            {node.name for node in self._nodes(self._counted)},
            "max" if sense > 0 else "min",
        )

        def fit(limit: Limit) -> tuple[bool, ...]:
            return limit.rank == self._rank, limit.kind == side, limit.at.node == self._node.name

        limits = (
            one for one in self._model.plant.limits if one.at.node in nodes and not one.stand_in
        )
        return max(limits, key=fit).name

    @cached_property
    def _floods(self) -> tuple[Floats, Floats] | None:
        """What flows in, and the most that limits let out."""
        greatest, is_dam = self._flow(1), isinstance(self._node, Reservoir)
        has_limit = np.isfinite(greatest).any() or (is_dam and self._storage(1).min() < self._full)
        names = {node.name for node in self._nodes(self._counted)}
        above = (node for node in self._nodes(self._counted) if node is not self._node)
        reaches = (
            reach for node in above for reach in (node.spill, *(o.reach for o in node.outlets))
        )
        if not has_limit or any(reach.to not in names or reach.loss for reach in reaches):
            return None
        inflow = self._rivers(self._can_store) - self._withdrawn(self._can_store)[:, None]
        below = self._counted & ~self._can_store
        allowed = (greatest + self._withdrawn(below))[:, None] - self._rivers(below)
        return inflow, np.clip(allowed, 0.0, _UNBOUNDED_M3S)

    @cached_property
    def _droughts(self) -> tuple[Floats, Flags] | None:
        """What the members lose while the minimums are met, and when any minimum needs them.

        Withdrawals upstream of a minimum take their water whatever their rank.
        """
        at_node = np.array([node is self._node for node in self._model.plant.nodes])
        minimum = np.maximum(self._flow(-1), 0.0) + self._withdrawn(
            at_node & ~self._are_members, self._rank
        )
        is_dam, is_ranked = (
            isinstance(self._node, Reservoir),
            self._withdrawn(self._are_members, self._rank) > 0,
        )
        if not (
            minimum.any() or (is_dam and (is_ranked.any() or self._storage(-1).max() > self._empty))
        ):
            return None
        below = self._counted & ~self._can_store
        on_the_way = self._withdrawn(below & ~at_node, is_net=True) * (minimum > 0)
        released = np.maximum((minimum + on_the_way)[:, None] - self._rivers(below), 0.0)
        is_needed = (released > 0) | is_ranked[:, None]
        taken = self._withdrawn(self._can_store, is_net=True)[:, None] * is_needed
        return released + taken - self._rivers(self._can_store), is_needed

    @property
    def _steps_are_finer(self) -> bool:
        """Then a limit on level holds from the start of a stage, and not only at its end."""
        return self._model.plant.step != self._seasons.inflows.year.step

    def _after(self, seconds: float, storage: Floats, flows: Floats) -> Floats:
        """`storage` that long after each stage's start, plus the volume of `flows` until then."""
        stages, times = len(storage), np.append(0.0, np.tile(self._seconds, 3).cumsum())
        volumes = np.tile(flows * self._seconds[:, None], (3, 1))
        so_far = np.vstack([np.zeros(_YEARS), volumes.cumsum(axis=0)])
        end = np.interp(times[:stages] + seconds - 1e-3, times, np.arange(len(times)) - 1e-9)
        t, share = end.astype(int), (end % 1)[:, None]
        return np.asarray(
            storage[t % stages, None] + so_far[t] + share * volumes[t] - so_far[:stages]
        )

    def _nodes(self, chosen: Flags) -> list[Node]:
        return [
            node for node, counts in zip(self._model.plant.nodes, chosen, strict=True) if counts
        ]

    def _rivers(self, nodes: Flags) -> Floats:
        return np.asarray(
            _drawn_years(self._seasons.inflows) @ self._model.net.gains[nodes].sum(axis=0)
        )

    def _withdrawn(self, nodes: Flags, rank: int = 0, is_net: bool = False) -> Floats:
        """[stage]: the demands from `rank` up. Net, they are less what returns to the group."""
        names, within = ({node.name for node in self._nodes(n)} for n in (nodes, self._counted))
        shares = [
            (node.name in names and (one.rank or 0) >= rank)
            * (one.return_flow.loss if is_net and one.return_flow.to in within else 1.0)
            for node, one in self._model.plant.withdrawals
        ]
        return np.asarray(self._seasons.demand @ np.array(shares, dtype=float))

    def _strictest(self, place: Place, sense: int, anchor: Anchor = Anchor.ZERO) -> Floats:
        """[stage]: infinite where nothing holds."""
        thresholds = self._seasons.thresholds
        columns = [
            sense * thresholds[:, k]
            for k, term in enumerate(self._model.terms)
            if isinstance(term.goal, Limit) and term.goal.rank >= self._rank
            if (term.at, term.sense, term.anchor) == (place, sense, anchor) and not term.table
        ]
        return np.asarray(sense * np.fmin.reduce([np.full(len(thresholds), np.inf), *columns]))

    def _storage(self, sense: int) -> Floats:
        limits = ((r, self._strictest(Place("storage", r.name), sense)) for r in self._members)
        return np.asarray(sum(np.clip(bound, r.empty_m3, r.full_m3) for r, bound in limits))

    def _ramped(self, sense: int) -> Floats | None:
        """[stage, storage]: from how far a lone reservoir may rise, or fall, to each storage."""
        lake, storages = self._members[0], np.linspace(self._empty, self._full, 33)
        by_level, by_volume = (
            self._strictest(Place(q, lake.name), sense, Anchor.LAST_STEP)[:, None]
            for q in ("level", "storage")
        )
        if len(self._members) > 1 or not (np.isfinite(by_level) | np.isfinite(by_volume)).any():
            return None
        per_m = lake.area(storages)
        change = np.minimum(np.minimum(sense * by_level * per_m, sense * by_volume), lake.usable_m3)
        return np.asarray(storages - sense * _RAMP_SHARE * change)

    def _flow(self, sense: int) -> Floats:
        """The bound on the flow at the node, its level's included."""
        node, inflows = self._node, self._seasons.inflows
        flow = self._strictest(Place("flow", node.name), sense)
        if isinstance(node, Point) and isinstance(node.rating, Curve):
            flows = np.linspace(0, 1, 1001) ** 3 * float(inflows.ceiling @ inflows.shares)
            levels = np.maximum.accumulate(node.rating(flows))
            level = self._strictest(Place("level", node.name), sense)
            rated = np.interp(level, levels, flows, right=np.inf if sense > 0 else None)
            flow = (np.minimum if sense > 0 else np.maximum)(flow, rated)
        return flow

    def _capacities(self, storages: Floats) -> Floats:
        """[year, stage, storage]: the node's greatest release, unless spill would do as well."""
        node, available = self._node, self._seasons.available
        if (
            not isinstance(node, Reservoir)
            or self._strictest(Place("storage", node.name), 1).min() >= node.full_m3
        ):
            return np.full((*available.shape[:2], len(storages)), _UNBOUNDED_M3S)
        levels = node.curve(np.minimum(storages - self._empty + node.empty_m3, node.full_m3))
        each = np.array([outlet.capacity(levels) * np.ones(len(levels)) for outlet in node.outlets])
        passed = available[..., self._model.plant.outlets_of(node)] @ each
        return np.asarray(np.minimum(passed, node.capacity(levels) if node.capacity else np.inf))
