"""The limits and thresholds that are drawn against a level or a flow."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from adapters.web.api.status_reader import finite
from basin.arrays import Floats
from basin.physics.conditions import resolve
from basin.plant.goals import Limit, Objective
from basin.plant.network import Node, Reservoir
from basin.plant.plant import Plant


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
