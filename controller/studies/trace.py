"""A simulated run, gathered from ticks into control steps."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from basin.arrays import Floats
from basin.physics.model import Model
from basin.physics.packed import State
from basin.physics.simulator import Tick
from basin.physics.terms import FLOW, shortfall_terms
from basin.physics.wear import LeastTimes, Tally, tally
from basin.plant.goals import Limit
from controller.scheduling.schedule import Breach, shortfalls

_PROVEN = 1e-3
_TALLIED_AT_ONCE = 4096


@dataclass(frozen=True)
class Violation:
    """How a limit fared over a run."""

    worst: Breach
    first: float
    steps: int


@dataclass(frozen=True)
class Optimality:
    """What is known of a schedule that was made with all the series known."""

    method: Literal["milp", "dp", "nlp"]
    gap: float | None = None  # by `milp`: the share by which a better schedule may exist
    is_exact: bool = True  # or else `gap` holds only for the plant as it was linearised

    @property
    def is_proven(self) -> bool:
        return self.method == "dp" or (self.gap is not None and self.gap <= _PROVEN)


@dataclass(eq=False)
class Trace:
    """Rows are steps. Flows, power and a point's level are means over the step."""

    model: Model
    time_grid: Floats
    start: State
    flows_before: Floats | None = None  # [outlet], in the tick before the start
    sources: list[str] = field(default_factory=list)
    reasons: list[tuple[str, ...]] = field(default_factory=list)
    alarms: Counter[str] = field(default_factory=Counter)  # ticks for which each was active
    fallbacks: Counter[str] = field(default_factory=Counter)  # the same, for each one's message
    facts: dict[str, object] = field(default_factory=dict)  # for the summary
    optimality: Optimality | None = None

    def __post_init__(self) -> None:
        plant, steps = self.model.plant, len(self.time_grid) - 1
        reservoirs, terms = len(plant.reservoirs), len(self.model.terms)
        self.storage = np.tile(self.start.storage, (steps + 1, 1))
        self.setpoints, self.inflow = np.zeros((2, steps, reservoirs))
        self.water_value = np.full(
            (steps, reservoirs), np.nan
        )  # of a m³, in the weighted objective
        self.readings = np.zeros((steps, len(self.model.outcome().readings)))
        self.rivers = np.zeros((steps, len(plant.rivers)))
        self.drivers = np.zeros((steps, len(plant.drivers)))
        self.amounts, self.thresholds, self._raw = np.zeros((3, steps, terms))
        self.demand = np.zeros((steps, len(plant.withdrawals)))
        self._shortfall_terms = shortfall_terms(plant, self.model.terms)
        self.gone_m3 = 0.0
        self.in_transit = self.start.in_transit.sum(axis=1)  # [node]: on its way there
        self._owners = self.model.outlet_nodes[:, None] == self.model.reservoir_nodes
        unknown = np.full(len(plant.outlets), np.nan)
        self._last_flows = unknown if self.flows_before is None else self.flows_before
        self._charged = np.zeros(steps + 1)  # the weighted cost of wear, up to each step's end
        self._least_times = LeastTimes(self.model, self._last_flows, steps)
        self._ticks, self._tally = list[Tick](), np.zeros((len(Tally._fields), len(unknown)))

    def add(self, tick: Tick, asked: Floats, storage: Floats, in_transit: Floats) -> None:
        t = int(np.searchsorted(self.time_grid, (tick.start + tick.end) / 2)) - 1
        share = (tick.end - tick.start) / (self.time_grid[t + 1] - self.time_grid[t])
        self.setpoints[t] += share * (asked @ self._owners)
        self.inflow[t] += share * tick.inflow[self.model.reservoir_nodes]
        self.readings[t] += share * tick.readings
        self.rivers[t] += share * tick.rivers
        self.drivers[t] += share * tick.drivers
        self.amounts[t] += tick.amounts
        self.demand[t] += share * tick.thresholds[self._shortfall_terms]
        self.thresholds[t] = tick.thresholds
        np.maximum(self._raw[t], tick.raw, out=self._raw[t])
        self.storage[t + 1] = storage
        self.gone_m3 += tick.gone_m3
        self.in_transit = in_transit.sum(axis=1)
        self._least_times.add(t, tick.start, tick.flows)
        self._ticks.append(tick)
        if len(self._ticks) == _TALLIED_AT_ONCE:
            self.wear()
        plant = self.model.plant
        if any(plant.wear_weights) and tick.end > self.time_grid[t + 1] - 1e-6:
            self._charged[t + 1] = self.wear().cost(plant) @ plant.wear_weights

    def wear(self) -> Tally:
        """Starts, rough running and moves so far, counted tick by tick."""
        if self._ticks:
            flows, seconds = (
                np.array([t.flows for t in self._ticks]),
                np.array([t.end - t.start for t in self._ticks]),
            )
            self._tally += tally(self.model, self._last_flows, flows, seconds)
            self._ticks, self._last_flows = [], flows[-1]
        return Tally(*self._tally)

    @property
    def releases(self) -> Floats:
        return self.model.of_reservoirs(self.readings, FLOW)

    @property
    def shortfall(self) -> Floats:
        """[step, withdrawal], in m³/s."""
        short = self.demand - self.model.taken(self.readings)
        return np.where(short > 1e-6 * self.demand, short, 0.0)

    def below_empty(self) -> dict[str, Violation]:
        """By reservoir: the steps that it ended below empty, which losses alone can bring about."""
        found = {}
        for reservoir, storage in zip(self.model.plant.reservoirs, self.storage[1:].T, strict=True):
            if len(
                steps := np.flatnonzero(storage < reservoir.empty_m3 - 1e-6 * reservoir.usable_m3)
            ):
                depth = reservoir.level(reservoir.empty_m3) - reservoir.level(float(storage.min()))
                worst = Breach(
                    reservoir.name, float(self.time_grid[np.argmin(storage)]), depth, "m"
                )
                found[reservoir.name] = Violation(
                    worst, float(self.time_grid[steps[0]]), len(steps)
                )
        return found

    def total(self, objective: int, with_stored: bool = False) -> float:
        """An objective's sum, with or without its credit for the change in storage."""
        plant = self.model.plant
        stored_credit = dict(plant.objectives[objective].stored)
        credits = [stored_credit.get(r.name, 0.0) for r in plant.reservoirs]
        stored = float((self.storage[-1] - self.storage[0]) @ credits)
        return float(self.amounts[:, objective].sum()) + with_stored * stored

    @property
    def scores(self) -> Floats:
        """Each step's weighted objective, with stored water credited and wear charged."""
        plant = self.model.plant
        weights = [goal.sign * goal.weight for goal in plant.objectives]
        stored = np.diff(self.storage, axis=0) @ plant.stored_credit
        return np.asarray(
            self.amounts[:, : len(weights)] @ weights + stored - np.diff(self._charged)
        )

    @property
    def score(self) -> float:
        return float(self.scores.mean())

    @property
    def imbalance(self) -> float:
        """The water that is unaccounted for, as a share of all that came in."""
        came = float(np.diff(self.time_grid) @ self.rivers @ self.model.net.gains.sum(axis=0))
        reached = self.storage[len(self.sources) or -1]  # a run may be cut short
        stored = float((reached - self.storage[0]).sum())
        arrived = float(self.start.in_transit.sum() - self.in_transit.sum())
        missing = came + arrived - stored - self.gone_m3
        return abs(missing) / max(abs(came), self.gone_m3, 1.0)

    def broken(self) -> dict[str, tuple[Floats, str]]:
        """How far each limit gave way in each step, and the unit of that."""
        amounts: dict[str, tuple[Floats, str]] = {}
        for k, term in enumerate(self.model.terms):
            if isinstance(term.goal, Limit):
                short, unit = shortfalls(self.model, term, self._raw[:, k], self.thresholds[:, k])
                other_side = amounts.get(term.goal.name, (short, unit))[0]
                amounts[term.goal.name] = np.maximum(short, other_side), unit
        return amounts | {name: (short, "s") for name, short in self._least_times.short_s.items()}

    def violations(self) -> list[Violation]:
        found = []
        for name, (short, unit) in self.broken().items():
            if short.any():
                worst = Breach(
                    name, float(self.time_grid[np.argmax(short)]), float(short.max()), unit
                )
                steps = np.flatnonzero(short)
                found.append(Violation(worst, float(self.time_grid[steps[0]]), len(steps)))
        return found
