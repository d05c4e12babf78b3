"""What the console draws: the river network, and one reservoir's history and schedule.

Both come with the limits and thresholds on their levels and flows.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from adapters.web.api.status import finite
from adapters.web.console.history import INFLOW, MEGAWATTS, RELEASE, TURBINES, History, Row
from basin.arrays import Floats
from basin.physics.days import resolve
from basin.physics.model import Model
from basin.physics.terms import FLOW, LEVEL, NODE_READINGS, POWER
from basin.plant.goals import Limit, Objective
from basin.plant.network import Node, Point, Reservoir
from basin.plant.plant import Plant
from controller.memory import Memory
from controller.scheduling.schedule import Schedule
from controller.snapshot import Snapshot

Values = list[float | None]


class Bound(BaseModel):
    name: str
    side: Literal["min", "max"]
    values: list[float | None] = Field(description="Null while it does not apply.")


def numbers(values: Floats) -> list[float | None]:
    return [finite(value) for value in values.round(4).tolist()]


def bounds_on(
    plant: Plant, node: Node, quantity: Literal["level", "flow"], times: Floats, drivers: Floats
) -> list[Bound]:
    day, bounds = plant.calendar.day_of_year(times), []
    goals: list[Limit | Objective] = [*plant.limits, *plant.objectives]
    for goal in goals:
        as_storage = quantity == "level" and goal.at.quantity == "storage"
        is_here = goal.at.node == node.name and goal.at.outlet is None
        if not (is_here and (goal.at.quantity == quantity or as_storage)):
            continue
        holds = goal.season.holds(day)
        if isinstance(goal, Limit) and goal.kind in ("min", "max") and not goal.stand_in:
            given = goal.value
            holds = holds if goal.by is None else holds & (day.astype(int) == goal.by)
        elif isinstance(goal, Objective) and goal.kind in ("excess", "deficit"):
            given = goal.threshold
        else:
            continue
        values = np.where(holds, resolve(plant, given, day, drivers), np.nan)
        if as_storage and isinstance(node, Reservoir):
            values = node.curve(values)
        if np.isfinite(values).any():
            side: Literal["min", "max"] = "max" if goal.kind in ("max", "excess") else "min"
            bounds.append(Bound(name=goal.name, side=side, values=numbers(values)))
    return bounds


class DrawnNode(BaseModel):
    name: str
    kind: Literal["reservoir", "run_of_river", "point"]
    to: list[str]
    outlets: list[str]
    pumps: bool = Field(default=False, description="Whether its release can be negative.")
    empty_m: float | None = None
    full_m: float | None = None
    level_m: float | None = Field(default=None, description="Of a rated point.")
    measured: bool = Field(default=False, description="Or else that level is the plan's.")
    flow_m3s: float | None = Field(default=None, description="By the plan, over this step.")
    power_mw: float | None = Field(default=None, description="Worked out from flow and head.")
    bounds: list[Bound] = Field(default=[], description="On its level, now.")


class Cascade(BaseModel):
    step_s: float
    tick_s: float
    demo: bool = Field(description="Whether the plant is simulated, and `/api/demo` exists.")
    rivers: list[str] = Field(description="The series that are flows.")
    nodes: list[DrawnNode] = Field(description="Each before all that it feeds.")


def destinations(node: Node) -> list[str]:
    reaches = [*(outlet.reach for outlet in node.outlets), node.spill]
    return list(dict.fromkeys(reach.to for reach in reaches if reach.to))


def drawn_node(
    plant: Plant, node: Node, present: tuple[Memory, Snapshot] | None, latest: Row | None
) -> DrawnNode:
    drawn = DrawnNode(
        name=node.name,
        kind="point" if isinstance(node, Point) else "run_of_river",
        to=destinations(node),
        outlets=[outlet.name for outlet in node.outlets],
        pumps=any(outlet.pump for outlet in node.outlets),
    )
    generates = not all(outlet.is_gate for outlet in node.outlets)
    if isinstance(node, Reservoir):
        drawn.kind = "reservoir"
        drawn.empty_m, drawn.full_m = node.level(node.empty_m3), node.level(node.full_m3)
        if latest and generates:
            drawn.power_mw = finite(latest.means[MEGAWATTS, plant.reservoirs.index(node)])
    if not (present and (schedule := present[0].schedule)):
        return drawn
    snapshot, planned = present[1], schedule.readings[0, NODE_READINGS * plant.nodes.index(node) :]
    drawn.flow_m3s = finite(planned[FLOW])
    drawn.bounds = bounds_on(plant, node, "level", np.array([snapshot.time]), schedule.drivers[:1])
    if isinstance(node, Point) and node.rating:
        drawn.measured = f"{node.name}/level" in snapshot.readings
        drawn.level_m = finite(snapshot.value(f"{node.name}/level", planned[LEVEL]))
    elif generates and not isinstance(node, Reservoir):
        drawn.power_mw = finite(planned[POWER])
    return drawn


class Stretch(BaseModel):
    """A lake's level stands at its time. The rest holds from the time before up to it."""

    times: list[str]
    level_m: Values
    inflow_m3s: Values
    turbines_m3s: Values
    spill_m3s: Values = Field(description="All that passes no turbine.")
    power_mw: Values
    price: Values
    downstream_level_m: Values


class Trends(BaseModel):
    reservoir: str
    past: Stretch
    schedule: Stretch | None
    inflow_members_m3s: list[Values] = Field(description="The ensemble, at the schedule's times.")
    generates: bool
    price_unit: str | None
    downstream: str | None = Field(description="The next rated point or reservoir.")
    level_bounds: list[Bound] = Field(description="At the past's times, then the schedule's.")
    release_bounds: list[Bound]
    downstream_bounds: list[Bound]


class TrendReader:
    def __init__(self, model: Model, history: History, reservoir: Reservoir) -> None:
        self._model, self._plant, self._history = model, model.plant, history
        self._reservoir, self._index = reservoir, model.plant.reservoirs.index(reservoir)
        self._below = _next_level(model.plant, reservoir)
        self._revenue = next((o for o in model.plant.objectives if o.kind == "revenue"), None)

    def trends(self, schedule: Schedule | None, past_s: float) -> Trends:
        plant, reservoir, below = self._plant, self._reservoir, self._below
        rows = self._history.rows()
        recent = [row for row in rows if row.time >= rows[-1].time - past_s]
        # A row's prices hold from its time on, and are drawn up to the next row's.
        recent[1:] = [replace(row, drivers=before.drivers) for before, row in pairwise(recent)]
        past = _with_gaps(recent, 2 * max(self._history.spacing_s, plant.step_s))
        plan = self._planned(schedule) if schedule else []
        times, drivers = self._times_and_drivers([*past, *plan])
        members = schedule.inflow[:, :, self._index] if schedule else np.empty((0, 0))
        return Trends(
            reservoir=reservoir.name,
            past=self._series(past),
            schedule=self._series(plan) if plan else None,
            inflow_members_m3s=[numbers(np.r_[member[0], member]) for member in members],
            generates=bool(self._history.turbines[self._index].any()),
            price_unit=f"{self._revenue.unit}/MWh" if self._revenue else None,
            downstream=below.name if below else None,
            level_bounds=bounds_on(plant, reservoir, "level", times, drivers),
            release_bounds=bounds_on(plant, reservoir, "flow", times, drivers),
            downstream_bounds=bounds_on(plant, below, "level", times, drivers) if below else [],
        )

    def _planned(self, schedule: Schedule) -> list[Row]:
        """In the history's form. The first row repeats the first step, to give it a start."""
        model, plant, readings = self._model, self._plant, schedule.readings
        release = model.of_reservoirs(readings, FLOW)
        inflow = release + np.diff(schedule.storage, axis=0) / np.diff(schedule.time_grid)[:, None]
        turbines = model.flows(readings) @ self._history.turbines.T
        means = np.stack([inflow, turbines, release, model.of_reservoirs(readings, POWER)], axis=1)
        steps = np.r_[0, np.arange(len(readings))]
        levels = readings[:, NODE_READINGS * np.arange(len(plant.nodes)) + LEVEL][steps]
        for i, reservoir in enumerate(plant.reservoirs):
            levels[:, model.reservoir_nodes[i]] = reservoir.curve(schedule.storage[:, i])
        return [
            Row(time, level, means[t], schedule.drivers[t])
            for time, level, t in zip(schedule.time_grid.tolist(), levels, steps, strict=True)
        ]

    def _series(self, rows: Sequence[Row]) -> Stretch:
        plant, (times, drivers) = self._plant, self._times_and_drivers(rows)
        means = np.array([row.means[:, self._index] for row in rows]).reshape(-1, 4).T
        day = plant.calendar.day_of_year(times)
        price = resolve(plant, self._revenue.rate, day, drivers) if self._revenue else np.nan

        def levels(node: Node | None) -> Values:
            at = plant.nodes.index(node) if node else None
            return numbers(np.array([np.nan if at is None else row.levels[at] for row in rows]))

        return Stretch(
            times=[plant.calendar.iso(row.time) for row in rows],
            level_m=levels(self._reservoir),
            inflow_m3s=numbers(means[INFLOW]),
            turbines_m3s=numbers(means[TURBINES]),
            spill_m3s=numbers((means[RELEASE] - means[TURBINES]).clip(min=0.0)),
            power_mw=numbers(means[MEGAWATTS]),
            price=numbers(np.broadcast_to(price, len(rows))),
            downstream_level_m=levels(self._below),
        )

    def _times_and_drivers(self, rows: Sequence[Row]) -> tuple[Floats, Floats]:
        drivers = np.array([row.drivers for row in rows])
        shape = len(rows), len(self._plant.drivers)
        return np.array([row.time for row in rows]), drivers.reshape(shape)


def _with_gaps(rows: list[Row], longest_s: float) -> list[Row]:
    """No line is drawn across an outage."""
    broken = rows[:1]
    for before, row in pairwise(rows):
        if row.time - before.time > longest_s:
            broken.append(Row(row.time - 1, row.levels * np.nan, row.means * np.nan, row.drivers))
        broken.append(row)
    return broken


def _next_level(plant: Plant, node: Node) -> Node | None:
    while below := destinations(node):
        node = plant.node(below[0])
        if isinstance(node, Reservoir) or (isinstance(node, Point) and node.rating):
            return node
    return None
