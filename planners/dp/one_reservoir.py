"""A much faster Bellman backup for the commonest plant: one reservoir with one destination.

There the reward is a sum of three parts: the release's effect downstream, the power that it makes
at a head, and the cost of the level that it leaves. The simulator tabulates each once, over a grid
of releases and storages. The backup, in `one_reservoir_kernel`, only adds up shifted rows.
"""

from collections.abc import Sequence
from math import ceil
from weakref import WeakKeyDictionary

import numpy as np

from basin.arrays import Flags, Floats
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import NONE, Net
from basin.physics.terms import FLOW, NODE_READINGS, POWER
from basin.plant.goals import Limit
from planners.dp.bellman import Backup, SearchBackup, Stages
from planners.dp.cautious import cautious
from planners.dp.one_reservoir_kernel import Tables, back_up, padded, tabulate
from planners.dp.search import Search
from planners.value.spline import Spline

_RARE_RATIO = 1.12
"""The ratio of neighbours in the release grid's top: forced spill, or more than any flood."""
_LAST_TABLES = WeakKeyDictionary[Model, tuple[object, Tables]]()


def backup_for(search: Search, spline: Spline, stages: Stages, releases: int = 0) -> Backup:
    """The fastest backup for the plant. `releases` sizes `ReservoirBackup`'s release grid."""
    caution = search.model.plant.control.caution
    return cautious(lambda own: _fastest(search, spline, own, releases), stages, caution)


def _fastest(search: Search, spline: Spline, stages: Stages, releases: int) -> Backup:
    if spline.degree == 1 and is_one_reservoir(search):
        # Several inflow samples smooth a coarse release grid. With one sample, neighbouring
        # releases must end within about a storage cell of each other.
        moved = search.usual.max() * stages.when.seconds.max() / search.model.usable[0]
        fine = int(np.clip(3.6 * moved * spline.points[0], 60, 200))
        usual = fine if stages.rivers.shape[2] == 1 else 60
        # A seasonal reservoir with only turbines moves about a cell in a step, and needs fewer.
        if stages.rivers.shape[2] > 1 and search.ceiling.max() <= search.usual.max():
            usual = int(np.clip(16 * moved * spline.points[0], 16, usual))
        return ReservoirBackup(search, spline.points[0], stages, releases or usual)
    return SearchBackup(search, stages, spline, spline.grid, spline.fit)


def is_one_reservoir(search: Search) -> bool:
    """Whether the plant's reward separates as `ReservoirBackup` needs."""
    model = search.model
    nodes, outlets, reservoir = model.net.nodes, model.net.outlets, model.reservoir_nodes[0]
    if len(model.routes) != 1 or nodes[reservoir].to != outlets[model.routes[0]].to:
        return False
    if model.plant.reservoirs[0].withdrawals or model.plant.has_pumps:
        return False
    fed = any(reservoir in nodes for nodes in model.fed_nodes)
    own = (None, model.plant.reservoirs[0].name)
    powers = [term for term in model.terms if term.at.quantity == "power" and term.at.node in own]
    return not fed and all(term.sense == 0 and term.at.outlet is None for term in powers)


class ReservoirBackup:
    def __init__(self, search: Search, points: int, stages: Stages, releases: int) -> None:
        self._model, self._stages = search.model, stages
        model, when = search.model, stages.when
        self._reservoir = reservoir = model.plant.reservoirs[0]
        self._node = int(model.reservoir_nodes[0])
        self._storages = np.linspace(reservoir.empty_m3, reservoir.full_m3, points)
        self._releases = self._release_grid(search, releases)
        self._inflow = stages.rivers @ model.net.gains[self._node]

        terms = model.net.terms
        on_reservoir = terms["node"] == self._node
        quantity = np.array([term.at.quantity for term in model.terms])
        of_level = on_reservoir & np.isin(quantity, ("level", "storage"))
        of_power = (quantity == "power") & (on_reservoir | (terms["node"] == NONE))
        self._power_value = when.rate[:, of_power] @ terms["weight"][of_power]
        if model.net.outlets["has_bypass"].any():
            self._power_value = np.maximum(self._power_value, 0.0)
        self._downstream = self._tabulate_downstream(~of_level & (terms["table"] == NONE))
        self._level = self._tabulate_level(of_level) if of_level.any() else None
        outages, self._outage = np.unique(when.available, axis=0, return_inverse=True)
        self._tables = [self._kept_tables(available) for available in outages]

    def __call__(self, t: int, later: Floats) -> Floats:
        when = self._stages.when
        if self._level is not None:
            later = later + self._level[t]
        if when.evaporation[t, 0]:
            lost = when.evaporation[t, 0] * when.seconds[t] * self._reservoir.area(self._storages)
            later = np.array([np.interp(self._storages - lost, self._storages, v) for v in later])
        ahead = self._stages.realisations(t, later)
        return back_up(
            self._tables[self._outage[t]],
            when.seconds[t],
            self._power_value[t],
            self._downstream[t],
            self._inflow[t],
            np.array(ahead.probability),
            ahead.decide,
            ahead.evaluate,
        )

    def _release_grid(self, search: Search, count: int) -> Floats:
        """Even steps up to the turbines' size, widening ones beyond, and every threshold."""
        model, route = self._model, self._model.routes[0]
        knee = max(float(search.usual[route]), 1e-9)
        flood = 2 * float(search.scales.flood_m3s[self._node])
        top = max(min(flood, float(search.ceiling[route])), knee)
        beyond = round(0.45 * count) if top > 1.01 * knee else 0
        grid = [np.linspace(0, knee, count - beyond), np.geomspace(knee, top, beyond + 1)]
        emptying = self._reservoir.usable_m3 / float(self._stages.when.seconds.min())
        rarest = max(flood, min(emptying, float(search.ceiling[route])))
        if rarest > top:
            steps = min(ceil(np.log(rarest / top) / np.log(_RARE_RATIO)), count // 3)
            grid.append(np.geomspace(top, rarest, steps + 1))
        grid += [np.ravel(outlet.forbidden) for outlet in self._reservoir.outlets]
        for k, term in enumerate(model.terms):
            if term.at.quantity == "flow" and (term.sense or isinstance(term.goal, Limit)):
                grid.append(np.unique(self._stages.when.threshold[:, k])[: count // 2])
        return np.unique(np.maximum(np.concatenate(grid), 0.0))

    def _unbounded(self, counted: Flags | None = None) -> Net:
        """The river network with a reservoir that never empties or fills, and only some terms."""
        net = self._model.net
        nodes = net.nodes.copy()
        nodes[self._node].empty, nodes[self._node].full = -np.inf, np.inf
        terms = net.terms.copy()
        terms["weight"] *= False if counted is None else counted
        return net._replace(nodes=nodes, terms=terms, outlets=net.outlets.copy())

    def _tabulate(
        self,
        net: Net,
        when: Conditions,
        rivers: Floats,
        storages: Floats,
        releases: Floats,
        readings: Sequence[int] = (),
    ) -> Floats:
        """Some readings, or else the reward, as [stage, inflow, release, storage, reading]."""
        table = np.empty((*rivers.shape[:2], len(releases), len(storages), len(readings) or 1))
        state, out = self._model.at_rest(storages[:1]), self._model.outcome()
        asked, node = np.zeros(len(out.flows)), self._node
        when = when._replace(evaporation=np.zeros_like(when.evaporation))
        rivers, read = np.array(rivers, order="C"), np.array(readings, dtype=np.int64)
        tabulate(net, when, rivers, storages, releases, node, read, asked, state, out, table)
        return table

    def _tabulate_downstream(self, counted: Flags) -> Floats:
        """The reward of each release below the dam, as [stage, inflow, release]."""
        net, (stages, states, samples, _) = self._unbounded(counted), self._stages.rivers.shape
        net.outlets["power"][self._model.plant.outlets_of(self._reservoir)] = NONE
        rivers = self._stages.rivers.reshape(stages, states * samples, -1)
        when, full = self._stages.when, self._storages[-1:]
        if np.delete(net.gains, self._node, axis=0).any():
            return self._tabulate(net, when, rivers, full, self._releases)[..., 0, 0]
        # No river joins below, so stages differ only in their conditions, and most do not.
        if (net.outlets["power"] == NONE).all():
            counted = counted & [
                t.at.quantity != "power" or t.sense != 0 for t in self._model.terms
            ]
        if not counted.any():
            return np.zeros((stages, 1, len(self._releases)))
        shared = [when.seconds, when.available, when.power_pays]
        columns = np.column_stack([*shared, when.rate[:, counted], when.threshold[:, counted]])
        _, firsts, kinds = np.unique(columns, axis=0, return_index=True, return_inverse=True)
        when = when.during(firsts)
        return self._tabulate(net, when, rivers[firsts, :1], full, self._releases)[kinds, ..., 0, 0]

    def _tabulate_level(self, counted: Flags) -> Floats:
        """The reward of each storage at a stage's end, as [stage, storage]."""
        when = self._stages.when
        dry = np.zeros((len(when.seconds), 1, self._stages.rivers.shape[-1]))
        table = self._tabulate(self._unbounded(counted), when, dry, self._storages, np.zeros(1))
        return table[:, 0, 0, :, 0]

    def _kept_tables(self, available: Floats) -> Tables:
        """They hardly ever differ from one week to the next, so the model's last are kept."""
        key = len(self._storages), self._releases.tobytes(), available.tobytes()
        if (last := _LAST_TABLES.get(self._model)) is None or last[0] != key:
            last = _LAST_TABLES[self._model] = key, self._tabulate_reservoir(available)
        return last[1]

    def _tabulate_reservoir(self, available: Floats) -> Tables:
        """The power and feasibility of each release at each storage, under these outages."""
        reservoir, releases = self._reservoir, self._releases
        instant = self._stages.when.during(slice(0, 1))._replace(
            seconds=np.array([1e-6]), available=available[None].copy(), power_pays=np.array([True])
        )
        probe = (self._unbounded(), instant, np.zeros((1, 1, self._stages.rivers.shape[-1])))
        readings = [NODE_READINGS * self._node + i for i in (POWER, FLOW)]
        table = self._tabulate(*probe, self._storages, releases, readings)[0, 0]
        power, passed = table[..., 0], table[..., 1]
        allowed = passed >= releases[:, None] * (1 - 1e-9)
        if reservoir.flood_table:
            levels = reservoir.curve(self._storages)
            least = reservoir.flood_table(levels) * (levels >= reservoir.flood_table.x[0])
            allowed &= releases[:, None] >= np.minimum(least, (releases[:, None] * allowed).max(0))
        possible = np.flatnonzero(allowed.any(axis=1)).max() + 1  # more can only be forced out
        head_share, cells = 1.0 if reservoir.head_at == "end" else 0.5, np.arange(power.shape[1])
        return Tables(
            releases,
            padded(power),
            padded(power[:, cells + ((cells[-1] - cells) * head_share).astype(int)]),
            np.where(allowed[:possible], 0.0, -1e300),
            float(self._storages[1] - self._storages[0]),
            head_share,
            reservoir.when_full == "outlets",
        )
