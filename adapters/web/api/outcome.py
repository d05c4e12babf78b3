"""An override's preview, as the API gives it."""

from typing import Literal

from pydantic import BaseModel, Field

from basin.physics.model import Rollout
from basin.physics.terms import FLOW, LEVEL, NODE_READINGS
from basin.plant.network import Point
from basin.plant.plant import Plant
from controller.operator.preview import Preview


class BrokenLimit(BaseModel):
    name: str
    rank: Literal["safety", "licence", "money"]
    time: str = Field(description="When it is broken by the most.")
    amount: float
    unit: str


class Course(BaseModel):
    """By node: the reservoir, and everything downstream of it."""

    level_m: dict[str, list[float]] = Field(description="Of reservoirs, at each of `times`.")
    flow_m3s: dict[str, list[float]] = Field(description="What leaves a node, between `times`.")
    river_level_m: dict[str, list[float]] = Field(description="Of rated points, between `times`.")


class Outcome(BaseModel):
    revision: int = Field(description="Send it with the override.")
    min_m3s: float = Field(description="The least that can be asked for.")
    max_m3s: float
    limits: list[BrokenLimit] = Field(description="Each needs confirming. Highest rank first.")
    cost: float = Field(description="Against the plan, with the water left counted at its value.")
    cost_unit: str = Field(description="That of the first gain. The rest count by weight.")
    planned_until: str = Field(
        description="The cost ends here, and `planned` then holds its flows."
    )
    times: list[str]
    overridden: Course
    planned: Course


def outcome_of(preview: Preview, reservoir: str, revision: int) -> Outcome:
    plant = preview.model.plant
    weighed = sorted((goal for goal in plant.objectives if goal.weight), key=lambda g: -g.sign)
    weight, unit = (weighed[0].weight, weighed[0].unit) if weighed else (1.0, "")
    shown = _downstream(plant, reservoir)
    broken = (
        {**vars(b), "name": b.limit, "rank": rank.name.lower(), "time": plant.calendar.iso(b.time)}
        for b, rank in preview.broken
    )
    return Outcome(
        revision=revision,
        min_m3s=0.0,
        max_m3s=preview.most_m3s,
        limits=[BrokenLimit.model_validate(limit) for limit in broken],
        cost=preview.cost / weight,
        cost_unit=unit,
        planned_until=plant.calendar.iso(preview.planned_until),
        times=[plant.calendar.iso(edge) for edge in preview.time_grid],
        overridden=_course(plant, preview.overridden, shown),
        planned=_course(plant, preview.planned, shown),
    )


def _downstream(plant: Plant, reservoir: str) -> set[str | None]:
    reached: set[str | None] = {reservoir}
    for node in plant.nodes:
        if node.name in reached:
            reached |= {node.spill.to, *(outlet.reach.to for outlet in node.outlets)}
    return reached


def _course(plant: Plant, run: Rollout, shown: set[str | None]) -> Course:
    nodes = [(NODE_READINGS * i, node) for i, node in enumerate(plant.nodes) if node.name in shown]
    return Course(
        level_m={
            reservoir.name: reservoir.curve(run.storage[0, :, i]).tolist()
            for i, reservoir in enumerate(plant.reservoirs)
            if reservoir.name in shown
        },
        flow_m3s={node.name: run.readings[0, :, at + FLOW].tolist() for at, node in nodes},
        river_level_m={
            node.name: run.readings[0, :, at + LEVEL].tolist()
            for at, node in nodes
            if isinstance(node, Point) and node.rating
        },
    )
