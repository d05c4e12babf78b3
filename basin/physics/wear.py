"""Starts, stops, rough running, gate moves and least times, counted from the outlets' flows."""

from typing import NamedTuple

import numpy as np

from basin.arrays import Floats
from basin.physics.model import Model
from basin.plant.network import Node, Outlet
from basin.plant.plant import Plant

_SLIGHT = 1e-4
"""A flow or a change of less than this share of an outlet's capacity is rounding."""


class Tally(NamedTuple):
    """Each is by outlet. A reversal is a stop and a start."""

    starts: Floats
    stops: Floats
    rough_s: Floats
    moves: Floats
    travel_m3s: Floats  # the sum of the changes in flow, up and down

    def cost(self, plant: Plant) -> Floats:
        """[outlet], in the unit of the objective that each is charged to."""
        rates = [
            (o.wear.start_cost, o.wear.stop_cost, o.wear.rough_cost_per_s) for _, o in plant.outlets
        ]
        return np.asarray((np.array(self[:3]) * np.transpose(rates)).sum(axis=0))


def running(model: Model, flows: Floats) -> Floats:
    """How many units run at `flows` [..., outlet]; -1 for one that pumps. NaN stays NaN."""
    slight = _SLIGHT * model.spans
    counts = np.sign(flows) * (np.abs(flows) > slight)
    for o, (_, outlet) in enumerate(model.plant.outlets):
        if outlet.wear.starts_at:
            reached = flows[..., o, None] >= np.array(outlet.wear.starts_at) * (1 - 1e-9)
            counts[..., o] = reached.sum(axis=-1) + 0 * flows[..., o]
        elif outlet.is_gate:
            counts[..., o] = 0.0
    return np.asarray(counts)


def tally(model: Model, before: Floats, flows: Floats, seconds: Floats) -> Tally:
    """Over `flows` [step, outlet]. Where `before` is NaN, the first step changes nothing."""
    flows = np.vstack([np.where(np.isnan(before), flows[0], before), flows])
    counts, moved = running(model, flows), np.abs(np.diff(flows, axis=0))
    changes = np.diff([np.maximum(counts, 0), np.maximum(-counts, 0)], axis=1)
    rough, slight = np.zeros(flows.shape[1]), _SLIGHT * model.spans
    for o, (_, outlet) in enumerate(model.plant.outlets):
        for low, high in outlet.wear.rough:
            rough[o] += seconds @ (
                (low + slight[o] < flows[1:, o]) & (flows[1:, o] < high - slight[o])
            )
    moves = moved > slight
    return Tally(
        np.maximum(changes, 0).sum(axis=(0, 1)),
        np.maximum(-changes, 0).sum(axis=(0, 1)),
        rough,
        moves.sum(axis=0).astype(float),
        (moved * moves).sum(axis=0),
    )


def least_time_name(node: Node, unit: Outlet, is_on: bool) -> str:
    """As alarms, results and confirmations call it."""
    return f"{node.name}.{unit.name}.least_{'on' if is_on else 'off'}"


class LeastTimes:
    """By how much units' least times were cut short, for whatever cause. At first, all are free."""

    def __init__(self, model: Model, before: Floats, steps: int) -> None:
        self._model, self._states = model, running(model, before)
        self._switched_at = np.full(len(before), -np.inf)
        self._rules = {
            (o, is_on): (least_time_name(node, outlet, is_on), least_s)
            for o, (node, outlet) in enumerate(model.plant.outlets)
            if outlet.unit
            for is_on, least_s in ((True, outlet.unit.least_on_s), (False, outlet.unit.least_off_s))
            if least_s
        }
        self.short_s = {name: np.zeros(steps) for name, _ in self._rules.values()}

    def add(self, step: int, time: float, flows: Floats) -> None:
        if not self._rules:
            return
        states = running(self._model, flows)
        for o in np.flatnonzero(np.abs(states - self._states) > 0).tolist():
            was = self._states[o]
            self._ended(step, o, bool(was), time - self._switched_at[o])
            if was * states[o] < 0:
                self._ended(step, o, False, 0.0)
            self._switched_at[o] = time
        self._states = states

    def _ended(self, step: int, o: int, is_on: bool, lasted_s: float) -> None:
        name, least_s = self._rules.get((o, is_on), ("", 0.0))
        if least_s - lasted_s > 1e-3:
            self.short_s[name][step] = max(self.short_s[name][step], least_s - lasted_s)
