"""One reservoir's history and schedule, on one time axis."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from pydantic import BaseModel, Field

from adapters.web.console.cascade import Bound, bounds_on, destinations, numbers
from adapters.web.console.history import INFLOW, MEGAWATTS, RELEASE, TURBINES, History, Row
from basin.arrays import Floats
from basin.physics.conditions import resolve
from basin.physics.model import Model
from basin.physics.terms import FLOW, LEVEL, NODE_READINGS, POWER
from basin.plant.network import Node, Point, Reservoir
from basin.plant.plant import Plant
from controller.scheduling.schedule import Schedule

Values = list[float | None]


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
