"""The river network as the console draws it, with the limits on its levels and flows."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from adapters.web.api.status import finite
from adapters.web.console.history import MEGAWATTS, Row
from basin.arrays import Floats
from basin.physics.conditions import resolve
from basin.physics.terms import FLOW, LEVEL, NODE_READINGS, POWER
from basin.plant.goals import Limit, Objective
from basin.plant.network import Node, Point, Reservoir
from basin.plant.plant import Plant
from controller.memory import Memory
from controller.snapshot import Snapshot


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
        elif isinstance(goal, Objective) and goal.sign < 0:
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
    )
    generates = any(outlet.power for outlet in node.outlets)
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
