"""What an operator can do. A command is checked, journalled and saved before it is acknowledged."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from adapters.service.service import Service
from adapters.service.undelivered import DELIVERY_S
from adapters.storage.codec import flattened
from basin.errors import InputError
from basin.plant.wording import Words
from controller.memory import Memory
from controller.operator.orders import (
    Orders,
    Proposal,
    confirmed_limits,
    consent_lasts_s,
    reservoir_named,
)
from controller.operator.preview import Preview
from controller.operator.progress import UNDER_WAY, Progress
from controller.scheduling.fallback import FALLBACK_CHAIN
from controller.scheduling.mpc.problem import no_solver
from controller.snapshot import Mode, Override, Snapshot
from controller.step import Controller

LONGEST_REASON = 500


class Outdated(InputError):
    """Someone else has acted since the operator last looked."""


@dataclass(frozen=True)
class Signature:
    author: str
    reason: str = ""
    revision: int | None = None  # of the orders that the author saw; None does not check


@dataclass(frozen=True)
class Done:
    message: str
    revision: int  # that the command made


class Commands:
    """Each raises `InputError` if it is refused, and then has changed nothing."""

    def __init__(self, service: Service) -> None:
        self._service, self._plant, self._operator = service, service.plant, service.operator

    def set_mode(self, mode: Mode, signed: Signature) -> Done:
        with self._orders(signed) as orders:
            changed = orders.with_mode(mode)
            ended = ", ".join(sorted(set(orders.overrides) - set(changed.overrides)))
            summary = f"Mode set to {mode}." + (ended and f" This ends the override of {ended}.")
            done = self._give(changed, signed, summary, mode=mode, before=orders.mode)
            self._operator.damaged = False
            return done

    def preview(self, proposal: Proposal) -> Preview:
        reservoir, now = reservoir_named(self._plant, proposal.reservoir), self._now()
        controller = self._service.engine.controller
        memory, snapshot = self._service.cycle.present or _before_any_decision(controller, now)
        override = proposal.starting(self._plant, snapshot.time)
        meters = snapshot.delivery.meters if snapshot.delivery else {}
        snapshot = replace(snapshot, delivery=self._service.dispatcher.delivery(now, meters))
        return controller.preview(memory, snapshot, reservoir, override)

    def set_override(
        self, proposal: Proposal, confirm: Sequence[str], signed: Signature
    ) -> tuple[Override, Done]:
        plant, name = self._plant, proposal.reservoir
        with self._orders(signed) as orders:
            orders.refuse_overrides_in_advisory()
        outcome = self.preview(proposal)
        confirmed = confirmed_limits(outcome, confirm)
        override = proposal.starting(plant, self._now())
        override = replace(
            override,
            author=signed.author,
            reason=signed.reason.strip(),
            confirmed=confirmed,
            uses=outcome.uses,
        )
        where = "/".join(filter(None, (name, proposal.outlet)))
        flow, until = Words(plant).flow(override.release_m3s), round(override.until)
        summary = f"Override of {where}: {flow} until {plant.calendar.iso(until)}."
        if confirmed:
            summary += f" The operator confirmed, and has the last word on: {', '.join(confirmed)}."
        for outlet in reservoir_named(plant, name).outlets:
            if outlet.notice_s and outlet.name in outcome.uses:
                summary += (
                    f" If {outlet.name} is shut, it opens only after its notice of "
                    f"{_span(outlet.notice_s)}."
                )
        with self._orders(signed) as orders:
            changed, given = orders.with_override(name, override), flattened(override)
            return override, self._give(changed, signed, summary, reservoir=name, override=given)

    def clear_override(self, name: str, signed: Signature) -> Done | None:
        """None if there was none, which is no error: it may just have expired."""
        reservoir_named(self._plant, name)
        with self._orders(signed, needs_reason=False) as orders:
            if name not in orders.overrides:
                return None
            summary = f"Override of {name} ended."
            return self._give(orders.without_override(name), signed, summary, reservoir=name)

    def consent(self, outlet: str, given: bool, signed: Signature) -> Done:
        """`outlet` is `<reservoir>/<name>`."""
        lasts_s = consent_lasts_s(self._plant, outlet)
        with self._orders(signed, needs_reason=False) as orders:
            changed = orders.with_consent(outlet, self._now() + lasts_s if given else None)
            summary = f"Consent to open {outlet} {'given' if given else 'withdrawn'}."
            return self._give(changed, signed, summary, outlet=outlet)

    def await_delivery(
        self, done: Done, reservoirs: Sequence[str]
    ) -> tuple[str, dict[str, Progress]]:
        """Wait a moment for a command to reach the plant. Return what to say, and its stage."""
        service, world = self._service, self._service.setup.world
        on_wall, due = service.setup.clock == "wall", world.steady() + DELIVERY_S
        while True:
            reached = {
                name: service.dispatcher.progress(name, service.now()) for name in reservoirs
            }
            stages = {one.stage for one in reached.values()}
            is_coming = "ending" in stages or (on_wall and bool(stages & {*UNDER_WAY}))
            if not (is_coming and service.is_ready and world.steady() < due):
                break
            world.sleep(0.02)
        pending = [f"{name}: {one.pending}" for name, one in reached.items() if one.pending]
        if stages == {"accepted"} and not on_wall and service.is_ready:
            outcome = " It takes effect at the plant's next clock message."
        elif pending:
            cause = "" if service.link.is_ready else " There is no connection to the broker."
            outcome = f" NOT IN EFFECT at the plant ({'; '.join(pending)}).{cause}"
        else:
            outcome = " Delivered to the plant." * (stages != {"none"})
        stop = "." * bool(outcome and not done.message.endswith((".", "!", "?")))
        return done.message + stop + outcome, reached

    def acknowledge(self, alarm: str, author: str) -> None:
        service = self._service
        if not any(entry.alarm.name == alarm for entry in service.alarms.listed()):
            raise InputError(f"There is no alarm '{alarm}' on the list.")
        service.recorder.note(
            "command", service.clock.now(), f"Alarm {alarm} acknowledged.", {"alarm": alarm}, author
        )
        service.alarms.acknowledge(alarm, author)

    @contextmanager
    def _orders(self, signed: Signature, needs_reason: bool = True) -> Iterator[Orders]:
        if (needs_reason and not signed.reason.strip()) or len(signed.reason) > LONGEST_REASON:
            raise InputError(
                f"Give a reason, of up to {LONGEST_REASON} characters. It goes into the journal."
            )
        with self._operator.lock:
            if signed.revision not in (None, self._operator.orders.revision):
                raise Outdated(
                    f"The state has changed since you looked. {self._operator.last_change} Look "
                    "again, then repeat the command if it still applies."
                )
            yield self._operator.orders

    def _give(self, orders: Orders, signed: Signature, summary: str, **details: object) -> Done:
        reason = signed.reason.strip()
        summary += f" Reason: {reason}" if reason else ""
        changed = self._operator.change(
            orders, self._service.clock.now(), signed.author, summary, reason=reason, **details
        )
        self._service.presence.prompt()
        self._service.clock.hurry()
        return Done(summary, changed.revision)

    def _now(self) -> float:
        if (now := self._service.clock.now()) is None:
            raise InputError(
                "The plant has not sent the time yet, so nothing can be given an expiry."
            )
        return now


def _before_any_decision(controller: Controller, now: float) -> tuple[Memory, Snapshot]:
    """An operator can take over even before the first decision."""
    snapshot = Snapshot(now, {}, mode="advisory")
    plain = Controller(controller.plant, controller.plan, no_solver, FALLBACK_CHAIN[2:])
    return plain.step(Memory(), snapshot).memory, snapshot


def _span(seconds: float) -> str:
    return f"{seconds:g} s" if seconds % 60 else f"{seconds / 60:g} min"
