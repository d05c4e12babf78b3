"""The status, and an operator's commands."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from adapters.service.commands import LONGEST_REASON, Commands, Signature
from adapters.service.service import Service
from adapters.web.api.background import Lane
from adapters.web.api.gate import Operator, Viewer
from adapters.web.api.outcome import Outcome, outcome_of
from adapters.web.api.refusals import documented
from adapters.web.api.status import OverrideStatus, Status
from adapters.web.api.status_reader import StatusReader, override_status
from controller.operator.orders import Proposal
from controller.snapshot import Mode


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


class OverrideReceipt(Receipt):
    override: OverrideStatus


def router(service: Service) -> APIRouter:
    routes = APIRouter(prefix="/api", tags=["operating"], responses=documented(401, 403, 413, 422))
    commands, previews, conflict = Commands(service), Lane(service.cycle), documented(409)

    def receipt(message: str) -> Receipt:
        return Receipt(message=message, revision=service.operator.orders.revision)

    @routes.get("/status")
    def status(_: Viewer) -> Status:
        return StatusReader(service).status()

    @routes.put("/mode", responses=conflict)
    def set_mode(change: ModeChange, who: Operator) -> Receipt:
        """Entering `advisory` ends all overrides."""
        return Receipt(**vars(commands.set_mode(change.mode, change.by(who.name))))

    @routes.post("/overrides/{reservoir}/preview")
    async def preview_override(reservoir: str, release: Release, _: Viewer) -> Outcome:
        """What an override would do, on the expected inflows. It changes nothing."""
        revision = service.operator.orders.revision
        return await previews.run(
            lambda: outcome_of(commands.preview(release.of(reservoir)), reservoir, revision)
        )

    @routes.put("/overrides/{reservoir}", responses=conflict)
    def set_override(reservoir: str, new: NewOverride, who: Operator) -> OverrideReceipt:
        override, done = commands.set_override(new.of(reservoir), new.confirm, new.by(who.name))
        shown = override_status(service.plant, override, service.clock.now())
        return OverrideReceipt(**vars(done), override=shown)

    @routes.delete("/overrides/{reservoir}", responses=conflict)
    def clear_override(
        reservoir: str, signed: Annotated[Signed, Query()], who: Operator
    ) -> Receipt:
        """It is no error if there is none: it may just have expired."""
        done = commands.clear_override(reservoir, signed.by(who.name))
        return Receipt(**vars(done)) if done else receipt(f"{reservoir} has no override.")

    @routes.put("/consents/{reservoir}/{outlet}", responses=conflict)
    def give_consent(reservoir: str, outlet: str, signed: Signed, who: Operator) -> Receipt:
        return Receipt(**vars(commands.consent(f"{reservoir}/{outlet}", True, signed.by(who.name))))

    @routes.delete("/consents/{reservoir}/{outlet}", responses=conflict)
    def withdraw_consent(
        reservoir: str, outlet: str, signed: Annotated[Signed, Query()], who: Operator
    ) -> Receipt:
        """An outlet that is already open stays open."""
        done = commands.consent(f"{reservoir}/{outlet}", False, signed.by(who.name))
        return Receipt(**vars(done))

    @routes.post("/acknowledgements")
    def acknowledge_alarm(given: Acknowledgement, who: Operator) -> Receipt:
        commands.acknowledge(given.alarm, who.name)
        return receipt(f"Alarm {given.alarm} acknowledged.")

    return routes
