"""A schedule: releases over a horizon, with the storages and breaches that they lead to."""

from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats, expected
from basin.physics.conditions import Conditions
from basin.physics.model import Model, Rollout
from basin.physics.terms import FLOW, Term
from basin.plant.goals import UNITS, Limit
from basin.plant.network import Reservoir
from controller.forecasting.scenarios import InflowScenarios
from controller.scheduling.mpc.problem import Iterate
from controller.snapshot import Source

_SLIGHT = 1e-3
"""A limit has not given way until it is passed by this share of its flow, or this many metres."""


@dataclass(frozen=True)
class Breach:
    """A limit that gives way, at its worst. `amount` is in SI."""

    limit: str
    time: float
    amount: float
    unit: str


@dataclass(frozen=True, eq=False)
class Schedule:
    """Figures are expectations over the members, unless they have an axis for them."""

    source: Source
    time_grid: Floats
    flows: Floats  # [step, outlet]: what is asked for
    storage: Floats  # [time, reservoir]
    readings: Floats  # [step, reading]
    inflow: Floats  # [member, step, reservoir]
    drivers: Floats  # [step, series]
    water_value: Floats  # [reservoir]: of one more m³, in the weighted objective
    breaches: tuple[Breach, ...] = ()
    reasons: tuple[str, ...] = ()  # one for each reservoir
    warm: Iterate | None = None
    conceded: tuple[float, ...] = ()
    """[term]: how far its first step lets each limit give way. Empty unless it is in rank order."""
    averts: tuple[str, ...] = ()  # [reservoir]: a limit past the horizon that bounds its storage
    rivers: tuple[float, ...] = ()  # as last measured when it was made; NaN where none is

    def storage_at(self, time: float) -> Floats:
        share = (time - self.time_grid[0]) / (self.time_grid[1] - self.time_grid[0])
        return np.asarray(self.storage[0] + share * (self.storage[1] - self.storage[0]))


def schedule_of(
    source: Source,
    model: Model,
    ensemble: InflowScenarios,
    when: Conditions,
    drivers: Floats,
    flows: Floats,
    run: Rollout,
    water_value: Floats,
    rivers: Floats,
) -> Schedule:
    """Sum up `run`, the simulation of `flows` [member, step, outlet]. `when` may have a tail."""
    probability, time_grid, raw = ensemble.scenarios.probability, ensemble.time_grid, run.raw
    if len(tail := when.seconds[raw.shape[1] :]):
        time_grid = np.append(time_grid, time_grid[-1] + tail.cumsum())
        raw = np.concatenate([raw, run.tail_raw], axis=1)
    asked = expected(probability, flows)
    asked[0] = flows[0, 0]
    stored = np.diff(run.storage, axis=1) / when.seconds[: len(asked), None]
    return Schedule(
        source=source,
        time_grid=ensemble.time_grid,
        flows=asked,
        storage=expected(probability, run.storage),
        readings=expected(probability, run.readings),
        inflow=stored + model.of_reservoirs(run.readings, FLOW),
        drivers=drivers,
        water_value=water_value,
        rivers=tuple(rivers.tolist()),
        breaches=worst_breaches(model, time_grid, _median(raw, probability), when.threshold),
    )


def worst_breaches(
    model: Model, time_grid: Floats, raw: Floats, threshold: Floats
) -> tuple[Breach, ...]:
    """Each limit's worst step in `raw` [step, term], if it gave way at all."""
    worst: dict[str, Breach] = {}
    for k, term in enumerate(model.terms):
        if isinstance(term.goal, Limit) and raw[:, k].any():
            amounts, unit = shortfalls(model, term, raw[:, k], threshold[:, k])
            t, name = int(np.argmax(amounts)), term.goal.name
            if amounts[t] > (worst[name].amount if name in worst else 0.0):
                worst[name] = Breach(name, float(time_grid[t]), float(amounts[t]), unit)
    return tuple(worst.values())


def shortfalls(model: Model, term: Term, raw: Floats, threshold: Floats) -> tuple[Floats, str]:
    """How far a limit gave way in each step, in its own quantity's unit. Rounding counts as 0."""
    quantity, node = term.goal.at.quantity, model.plant.node(term.at.node) if term.at.node else None
    slight = _SLIGHT * (1 + np.abs(threshold))
    if isinstance(node, Reservoir) and term.at.quantity == "storage":
        area = node.area(threshold)
        raw, slight = (raw / area, _SLIGHT) if quantity == "level" else (raw, _SLIGHT * area)
    elif quantity == "level":
        slight = _SLIGHT
    return np.where(raw > slight, raw, 0.0), UNITS[quantity]


def _median(values: Floats, probability: Floats) -> Floats:
    """Across members. A limit that only the wettest one breaks is not yet expected to give way."""
    if len(probability) == 1:
        return np.asarray(values[0])
    order = np.argsort(values, axis=0)
    middle = (np.cumsum(probability[order], axis=0) < 0.5).sum(axis=0, keepdims=True)
    member = np.take_along_axis(order, middle, axis=0)
    return np.asarray(np.take_along_axis(values, member, axis=0)[0])
