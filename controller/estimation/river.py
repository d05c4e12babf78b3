"""The river's state, from running the simulator on the measured releases.

That gives the water in transit, and the values from which ramps and steady limits are measured. At
a start, the releases are taken to have been steady. A reservoir's inflow is net of its withdrawals.
"""

from math import nan

import numpy as np

from basin.arrays import Flags, Floats
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import Outcome, State
from basin.physics.start import flowing, steady_flows
from basin.physics.step import BY_ROUTE, step

_PART_TICK = 0.75
"""A decision that comes sooner than this share of a tick moves the water in transit in part."""


class River:
    def __init__(self, model: Model) -> None:
        """`model` is in ticks."""
        self._model, self._plant = model, model.plant
        self._gains = model.net.gains[model.reservoir_nodes]
        self._net = model.bottomless.net  # a measured release did happen, whatever the estimate
        self._terms = [
            k for k in model.limit_terms if model.terms[k].anchor or model.plant.withdrawals
        ]

    def follow(
        self,
        last: State,
        since: float,
        now: float,
        flows: Floats,
        release: Floats,
        rivers: Floats,
        drivers: Floats,
    ) -> tuple[State, Floats, Floats]:
        """The state now, and each reservoir's upstream inflow and evaporation since then."""
        model, plant = self._model, self._plant
        ticks = max(round((now - since) / plant.tick_s), 1)
        time_grid = now - max(now - since, 1e-3) / ticks * np.arange(ticks, -1, -1.0)
        when = model.conditions(
            time_grid, drivers[None].repeat(ticks, 0), outages=False, only=self._terms
        )
        unknown = np.isnan(release)
        if unknown.any() and plant.has_memory:
            is_known = np.isin(model.outlet_nodes, model.reservoir_nodes[~unknown]) | (flows > 0)
            flows = steady_flows(model, last.storage, when, rivers, np.where(is_known, flows, nan))
        if since < now:
            state, inflow = self._ticks(last, when, flows, rivers)
        else:
            state, out = flowing(model, last.storage, when, rivers, flows)
            np.copyto(state.anchors, last.anchors, where=~np.isnan(last.anchors))
            inflow = self._less_withdrawals(out)
        if unknown.any():
            state.anchors[self._resting_on(unknown)] = nan
        areas = [r.area(s) for r, s in zip(plant.reservoirs, last.storage, strict=True)]
        upstream = inflow[model.reservoir_nodes] - self._gains @ rivers
        return state, upstream, when.evaporation.mean(axis=0) * areas

    def _ticks(
        self, last: State, when: Conditions, flows: Floats, rivers: Floats
    ) -> tuple[State, Floats]:
        """The state after the ticks of `when`, and each node's mean inflow in them."""
        state, out, ticks = last.copy(), self._model.outcome(), len(when.seconds)
        inflow, share = np.zeros(len(out.inflow)), float(when.seconds.sum()) / self._plant.tick_s
        left_behind = state.in_transit * (1 - share if share < _PART_TICK else 0.0)
        state.in_transit[:] -= left_behind
        for t in range(ticks):
            step(self._net, when, t, rivers, flows, BY_ROUTE, state, out)
            inflow += self._less_withdrawals(out) / ticks
        state.in_transit[:] += left_behind
        return state, inflow

    def _less_withdrawals(self, out: Outcome) -> Floats:
        inflow = out.inflow.copy()
        for w, (node, _) in enumerate(self._plant.withdrawals):
            inflow[self._plant.nodes.index(node)] -= self._model.taken(out.readings)[w]
        return inflow

    def _resting_on(self, unknown: Flags) -> Flags:
        """[term]: those at or below reservoirs whose release is neither known nor stated."""
        model, stated = (
            self._model,
            [r.start_release_m3s is not None for r in self._plant.reservoirs],
        )
        below = model.river_reaches[model.reservoir_nodes[unknown & ~np.array(stated)]].any(axis=0)
        return np.asarray(np.append(below, below.any())[model.net.terms["node"]])
