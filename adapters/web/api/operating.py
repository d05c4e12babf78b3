"""The routes for the status, an operator's commands and the preview of an override."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from adapters.service.commands import LONGEST_REASON, Commands, Done, Signature
from adapters.service.service import Service
from adapters.web.api.auth import Operator, Viewer
from adapters.web.api.background import BackgroundQueue
from adapters.web.api.refusals import documented
from adapters.web.api.status import (
    DeliveryStatus,
    OverrideStatus,
    Status,
    StatusReader,
    delivery_status,
    override_status,
)
from basin.physics.model import Rollout
from basin.physics.terms import FLOW, LEVEL, NODE_READINGS
from basin.plant.network import Point
from basin.plant.plant import Plant
from controller.operator.orders import Proposal
from controller.operator.preview import Preview
from controller.snapshot import Mode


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
    min_m3s: float = Field(description="The least that can be asked for. Below 0, it is pumped.")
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


def _outcome(preview: Preview, reservoir: str, revision: int) -> Outcome:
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
        min_m3s=preview.least_m3s,
        max_m3s=preview.most_m3s,
        limits=[BrokenLimit.model_validate(limit) for limit in broken],
        cost=preview.cost / weight,
        cost_unit=unit,
        planned_until=plant.calendar.iso(preview.planned_until),
        times=[plant.calendar.iso(time) for time in preview.time_grid],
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


class Signed(BaseModel, extra="forbid"):
    reason: str = Field(default="", max_length=LONGEST_REASON)
    revision: int | None = Field(
        default=None, description="As last seen. If it has since changed, the answer is 409."
    )

    def by(self, author: str) -> Signature:
        return Signature(author, self.reason, self.revision)


class Justified(Signed):
    reason: str = Field(max_length=LONGEST_REASON)


class ModeChange(Justified):
    mode: Mode


class Release(BaseModel, extra="forbid"):
    release_m3s: float = Field(strict=True, allow_inf_nan=False)
    duration_s: float = Field(strict=True, allow_inf_nan=False)
    outlet: str | None = Field(default=None, description="Null sets the whole reservoir's release.")

    def of(self, reservoir: str) -> Proposal:
        return Proposal(reservoir, self.release_m3s, self.duration_s, self.outlet or None)


class NewOverride(Release, Justified):
    confirm: list[str] = Field(default=[], description="Limits that it may break.")


class Acknowledgement(BaseModel, extra="forbid"):
    alarm: str


class Receipt(BaseModel):
    message: str
    revision: int
    delivery: dict[str, DeliveryStatus] = Field(
        default={}, description="By reservoir: how far the command had got when this was sent."
    )


class OverrideReceipt(Receipt):
    override: OverrideStatus


def router(service: Service) -> APIRouter:
    routes = APIRouter(prefix="/api", tags=["operating"], responses=documented(401, 403, 413, 422))
    commands, previews, conflict = (
        Commands(service),
        BackgroundQueue(service.cycle),
        documented(409),
    )

    def receipt(message: str) -> Receipt:
        return Receipt(message=message, revision=service.operator.orders.revision)

    def delivered(done: Done, *reservoirs: str) -> dict[str, Any]:
        message, reached = commands.await_delivery(done, reservoirs)
        delivery = {name: delivery_status(service.plant, one) for name, one in reached.items()}
        return {"message": message, "revision": done.revision, "delivery": delivery}

    @routes.get("/status")
    def status(_: Viewer) -> Status:
        return StatusReader(service).status()

    @routes.put("/mode", responses=conflict)
    def set_mode(change: ModeChange, who: Operator) -> Receipt:
        """Entering `advisory` ends all overrides."""
        done = commands.set_mode(change.mode, change.by(who.name))
        return Receipt(**delivered(done, *(r.name for r in service.plant.reservoirs)))

    @routes.post("/overrides/{reservoir}/preview")
    async def preview_override(reservoir: str, release: Release, _: Viewer) -> Outcome:
        """What an override would do, on the expected inflows. It changes nothing."""
        revision = service.operator.orders.revision
        return await previews.run(
            lambda: _outcome(commands.preview(release.of(reservoir)), reservoir, revision)
        )

    @routes.put("/overrides/{reservoir}", responses=conflict)
    def set_override(reservoir: str, new: NewOverride, who: Operator) -> OverrideReceipt:
        override, done = commands.set_override(new.of(reservoir), new.confirm, new.by(who.name))
        shown = override_status(service.plant, override, service.clock.now())
        return OverrideReceipt(**delivered(done, reservoir), override=shown)

    @routes.delete("/overrides/{reservoir}", responses=conflict)
    def clear_override(
        reservoir: str, signed: Annotated[Signed, Query()], who: Operator
    ) -> Receipt:
        """It is no error if there is none: it may just have expired."""
        done = commands.clear_override(reservoir, signed.by(who.name))
        return (
            Receipt(**delivered(done, reservoir))
            if done
            else receipt(f"{reservoir} has no override.")
        )

    @routes.put("/consents/{reservoir}/{outlet}", responses=conflict)
    def give_consent(reservoir: str, outlet: str, signed: Signed, who: Operator) -> Receipt:
        done = commands.consent(f"{reservoir}/{outlet}", True, signed.by(who.name))
        return Receipt(**delivered(done, reservoir))

    @routes.delete("/consents/{reservoir}/{outlet}", responses=conflict)
    def withdraw_consent(
        reservoir: str, outlet: str, signed: Annotated[Signed, Query()], who: Operator
    ) -> Receipt:
        """An outlet that is already open stays open."""
        done = commands.consent(f"{reservoir}/{outlet}", False, signed.by(who.name))
        return Receipt(**delivered(done, reservoir))

    @routes.post("/acknowledgements")
    def acknowledge_alarm(given: Acknowledgement, who: Operator) -> Receipt:
        commands.acknowledge(given.alarm, who.name)
        return receipt(f"Alarm {given.alarm} acknowledged.")

    return routes
