"""The reason for each release: one plain sentence for an operator, read from the schedule."""

from collections.abc import Collection
from operator import attrgetter

import numpy as np

from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import NONE, State
from basin.physics.start import instant
from basin.physics.terms import FLOW, NODE_READINGS, POWER, withdrawal_at
from basin.plant.goals import Limit, Objective
from basin.plant.network import Reservoir
from basin.plant.wording import Words, figure
from basin.time.calendar import HOUR
from controller.scheduling.schedule import Schedule

_NEAR = 2e-3
_rank = attrgetter("rank")


def explain(
    model: Model, schedule: Schedule, state: State, when: Conditions, assumed: Collection[str]
) -> tuple[str, ...]:
    """Each reason goes on from "Releasing 120 m³/s". `assumed` names goals of assumed value."""
    return tuple(
        _Reader(model, schedule, state, when, assumed, r).reason() for r in model.plant.reservoirs
    )


def for_limit(name: str, is_kept: bool, is_assumed: bool, giving_way: str | None = None) -> str:
    limit = f"the limit {name}{', at an assumed value' * is_assumed}"
    other = f", so {giving_way} gives way" if giving_way else ""
    return (
        f" to keep {limit}{other}." if is_kept else f", which is as near as it can come to {limit}."
    )


def claims_to_keep(reason: str, limit: str) -> bool:
    return reason.startswith((f" to keep the limit {limit}.", f" to keep the limit {limit},"))


class _Reader:
    def __init__(
        self,
        model: Model,
        schedule: Schedule,
        state: State,
        when: Conditions,
        assumed: Collection[str],
        reservoir: Reservoir,
    ) -> None:
        self.model, self.schedule, self.state, self.when = model, schedule, state, when
        self.assumed, self.reservoir = assumed, reservoir
        self.words, self.index = Words(model.plant), model.plant.reservoirs.index(reservoir)
        self.node, self.own = (
            int(model.reservoir_nodes[self.index]),
            model.plant.outlets_of(reservoir),
        )
        self.release = float(schedule.flows[0, self.own].sum())
        self.inflow = schedule.inflow[:, :, self.index]
        self.fills = model.fill(schedule.storage)[:, self.index]
        powered = model.net.outlets["power"][self.own] != NONE
        self.turbines = float(model.largest_flows[self.own] @ powered)
        gates = float(schedule.flows[0, self.own] @ ~powered)
        self.spilling = 0 < 0.01 * self.turbines < gates

    def reason(self) -> str:
        if self.schedule.source == "hold":
            return ", as before: nothing better could be worked out."
        if self.schedule.source == "rule":
            return self._limit() or " to follow the guide curve."
        return self._limit() or self._flood() or self._bound() or self._water_value()

    def _limit(self) -> str | None:
        """The highest limit, here or just downstream, that the first step sits on or beyond."""
        near = [
            (term.goal, beyond)
            for k, term in enumerate(self.model.terms)
            if isinstance(term.goal, Limit)
            and self._is_ours(k)
            and (beyond := self._beyond(k)) > -1
        ]
        broken = max((limit for limit, beyond in near if beyond > 1), key=_rank, default=None)
        kept = max((limit for limit, beyond in near if beyond <= 1), key=_rank, default=None)
        if kept and (broken is None or (kept.rank >= broken.rank and kept.name != broken.name)):
            return for_limit(
                kept.name, True, kept.name in self.assumed, broken.name if broken else None
            )
        later = self.schedule.averts[self.index] if self.schedule.averts else ""
        ranks = {limit.name: limit.rank for limit in self.model.plant.limits}
        if later and (broken is None or ranks[later] > broken.rank):
            other = f", so {broken.name} gives way" if broken else ""
            return f" to avert a likely breach of the limit {later} later on{other}."
        return for_limit(broken.name, False, broken.name in self.assumed) if broken else None

    def _beyond(self, k: int) -> float:
        """How far the first step is beyond a limit: 1 is only just. NaN if it does not hold."""
        term = self.model.terms[k]
        threshold = self.when.threshold[0, k] + (self.state.anchors[k] if term.anchor else 0.0)
        if term.table:
            level = self.reservoir.level(self.state.storage[self.index])
            threshold = float(term.table(level)) if level >= term.table.x[0] else np.nan
        sizes = {"storage": self.reservoir.usable_m3 / 10, "level": 1.0}
        near = _NEAR * sizes.get(term.at.quantity, 1 + abs(threshold))
        beyond = float(term.sense * (self._reading(k) - threshold) / near)
        if beyond <= 1 and (w := withdrawal_at(self.model.plant, term.at)) is not None:
            # It takes no more than its demand, so it binds only if it leaves nothing spare.
            left = self.schedule.readings[0, NODE_READINGS * self.model.net.terms[k].node + FLOW]
            spare = left - self.when.reserved[0, w] / self.when.seconds[0]
            is_spent = (
                term.at.node != self.reservoir.name and threshold > 0 and spare < 0.02 * threshold
            )
            beyond = 0.0 if is_spent else np.nan
        return beyond if self.when.rate[0, k] else np.nan

    def _reading(self, k: int) -> float:
        return float(self.schedule.readings[0, self.model.net.terms[k].reading])

    def _flood(self) -> str | None:
        time_grid, typical = (
            self.schedule.time_grid,
            np.sort(self.inflow, axis=0)[len(self.inflow) // 2],
        )
        rising = self.fills[1] > self.fills[0]
        for k, term in enumerate(self.model.terms):
            if term.goal.kind == "excess" and self._is_ours(k):
                near = self._reading(k) > 0.98 * self.when.threshold[0, k]
                at_risk = near and self.when.rate[0, k]
                if at_risk and term.at.node != self.reservoir.name and rising:
                    held = self.words.flow(max(typical[0] - self.release, 0.0))
                    return f" and holding back {held}, to spare {term.at.node} a flood."
        peak = int(np.argmax(typical))
        coming = peak > 0 and typical[peak] > max(1.3 * typical[0], self.turbines, self.release)
        is_drawn_down = self.fills[1] < self.fills[0] and typical[0] >= 0  # and not by pumps
        if coming and is_drawn_down and self.fills[peak:].max() > self.fills[1]:
            flood, day = (
                self.words.flow(typical[peak]),
                self.words.when(time_grid[peak], time_grid[0]),
            )
            return f" to make room: {flood} is forecast for {day}."
        if self.spilling and self.fills[1] < 1 - _NEAR and self.when.power_pays[0]:
            return " to keep room for the floods that this season may bring."
        return None

    def _bound(self) -> str | None:
        if self.fills[1] > 1 - _NEAR and self.release > 0:
            return " because the lake is full: what flows in must flow out."
        if self.fills[1] < _NEAR and self.release >= 0:
            return ", all there is: the lake is drawn down to empty."
        return None

    def _water_value(self) -> str:
        """The water value in the first objective's own terms, against what it would earn now."""
        gains = [o for o in self.model.plant.objectives if o.sign > 0 and o.weight > 0]
        if not gains:
            return ", which best balances the objectives now against later."
        goal, water_value, below = gains[0], self.schedule.water_value[self.index], self._below()
        if below is not None and self.turbines:
            water_value -= self.schedule.water_value[below]
        water_value, mwh_per_m3 = water_value / goal.weight, self._mwh_per_m3()
        if goal.kind == "revenue" and mwh_per_m3 and self.release < 0:
            price, lifted = figure(self._price(goal)), figure(water_value / mwh_per_m3)
            costs = "is assumed to cost" if goal.name in self.assumed else "costs"
            paid = f"{price} {goal.unit}/MWh"
            return f": power {costs} {paid}, and the water that it lifts is worth {lifted}."
        if goal.kind == "revenue" and mwh_per_m3:
            price, stored = figure(self._price(goal)), figure(water_value / mwh_per_m3)
            sells = "is assumed to sell" if goal.name in self.assumed else "sells"
            return (
                f": power {sells} at {price} {goal.unit}/MWh, and stored water is worth {stored}."
            )
        if goal.kind == "energy" and mwh_per_m3:
            now, later = 1e3 * mwh_per_m3, 1e3 * water_value * goal.scale
            return f": a m³ makes {now:.3f} kWh now, and is worth {later:.3f} kWh if stored."
        here = f": 1,000 m³ is worth {figure(1e3 * water_value)} {goal.unit} stored here"
        if below is None:
            return f"{here}."
        there = figure(1e3 * self.schedule.water_value[below] / goal.weight)
        return f"{here}, and {there} in {self.model.plant.reservoirs[below].name}."

    def _price(self, revenue: Objective) -> float:
        k = self.model.plant.objectives.index(revenue)
        return float(self.when.rate[0, k] * HOUR / self.when.seconds[0])

    def _mwh_per_m3(self) -> float:
        """What a m³ makes or draws now, or would make at half capacity if all is idle."""
        model, readings = self.model, self.schedule.readings[0]
        powered = np.array([not outlet.is_gate for _, outlet in model.plant.outlets])
        if model.of_reservoirs(readings, POWER)[self.index] == 0 and self.turbines:
            when = instant(self.when)._replace(available=np.ones((1, len(powered))))
            state = model.at_rest(self.state.storage)
            dry, half = np.zeros((1, 1, len(model.plant.rivers))), model.largest_flows * powered / 2
            readings = model.roll_out(state, when, dry, half).readings[0, 0]
        flow = model.flows(readings)[self.own] @ powered[self.own]
        return (
            float(model.of_reservoirs(readings, POWER)[self.index] / flow / HOUR) if flow else 0.0
        )

    def _below(self) -> int | None:
        net = self.model.net
        to = net.outlets[self.own.start].to
        return int(np.argmax(net.lands[to])) if to != NONE and net.lands[to].any() else None

    def _is_ours(self, k: int) -> bool:
        """Whether a term is on this reservoir's flows or power, or on the river before the next."""
        node = self.model.net.terms[k].node
        return bool(self.turbines if node == NONE else self.model.river_reaches[self.node, node])
