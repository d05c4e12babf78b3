"""The command path: one record, for each reservoir, of the setpoints that may stand at the plant.

A setpoint is decided, then sent, then delivered, and at last it lapses or is ended. Between sending
and delivery, the plant may hold either it or the one before.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from math import inf

from controller.snapshot import Answer

VALID_TICKS = 3
"""How long a setpoint stands on the wall clock."""
_KEPT = 20
"""Unconfirmed setpoints. Each was held close to those before it, so the latest speak for all."""


class Proof(IntEnum):
    """Of delivery, from the weakest."""

    NONE = 0
    ACKNOWLEDGED = 1  # by the broker, which may yet have discarded it
    READ_BACK = 2  # from the broker, which has therefore passed it on
    RECEIPT = 3  # from the plant


@dataclass(frozen=True)
class Issued:
    """An answer, as it goes on the wire."""

    answer: Answer
    seq: int
    time: float
    valid_until: float
    revision: int  # of the orders that it was decided on
    is_ending: bool = False  # it only cuts an earlier setpoint short
    proof: int = Proof.NONE
    refusal: str | None = None  # the plant's reason


@dataclass(frozen=True)
class Record:
    sent: tuple[Issued, ...] = ()  # the oldest first
    needs: int = Proof.ACKNOWLEDGED  # the best proof that this site has been seen to give

    @cached_property
    def delivered(self) -> Issued | None:
        """The last that reached the plant, whether or not it has lapsed since."""
        return next((one for one in reversed(self.sent) if self.is_delivered(one)), None)

    def is_delivered(self, one: Issued) -> bool:
        return one.proof >= self.needs and one.refusal is None

    def find(self, seq: int) -> Issued | None:
        return next((one for one in reversed(self.sent) if one.seq == seq), None)

    @cached_property
    def later(self) -> tuple[Issued, ...]:
        """Those that were sent after the last delivered one, and so may have replaced it."""
        after = self.delivered.seq if self.delivered else -1
        return tuple(one for one in self.sent if one.seq > after and one.refusal is None)

    @cached_property
    def sure_until(self) -> float:
        """From this time the plant may be on its own control, whichever setpoint it took."""
        if self.delivered is None:
            return -inf
        return min(one.valid_until for one in (self.delivered, *self.later))

    def standing(self, now: float) -> Issued | None:
        return self.delivered if now < self.sure_until else None

    def possible(self, now: float) -> list[Issued]:
        """Each that the plant may hold now, the oldest first."""
        return [one for one in (self.delivered, *self.later) if one and now < one.valid_until]

    def unconfirmed(self, now: float) -> list[Issued]:
        """Those that may stand, and are not known to."""
        return [one for one in self.possible(now) if one is not self.standing(now)]

    def is_in_doubt(self, now: float) -> bool:
        """Whether other flows than the delivered ones may have come and gone since."""
        flows = self.delivered and self.delivered.answer.outlets
        return any(one.valid_until <= now and one.answer.outlets != flows for one in self.later)

    def adding(self, one: Issued) -> "Record":
        """A later refusal can undo a delivery, so the one before the last is kept too."""
        delivered = [each for each in self.sent if self.is_delivered(each)][-2:]
        after = delivered[-1].seq if delivered else -1
        later = [each for each in self.sent if each.seq > after][-_KEPT:]
        return replace(self, sent=(*delivered, *later, one))

    def proving(self, seq: int, proof: Proof, refusal: str | None = None) -> "Record":
        def proven(one: Issued) -> Issued:
            is_news = one.seq == seq and proof >= one.proof
            return replace(one, proof=int(proof), refusal=refusal) if is_news else one

        return replace(self, sent=tuple(map(proven, self.sent)))

    def settled(self) -> tuple[Issued, ...]:
        """For a later process, which has yet to learn what proof the site gives."""
        return tuple(
            replace(one, proof=int(Proof.RECEIPT if self.is_delivered(one) else Proof.NONE))
            for one in self.sent
        )

    def outlasts(self, time: float, now: float) -> bool:
        """Whether a setpoint that has not been ended may still stand at `time`."""
        return any(not one.is_ending and one.valid_until > time for one in self.possible(now))

    def would_extend(self, time: float, now: float) -> bool:
        """Whether an ending at `time` would prolong a setpoint that may stand."""
        return any(not one.is_ending and one.valid_until < time for one in self.possible(now))

    def ending(self, now: float, release_m3s: float | None, interlocked: Collection[str]) -> Issued:
        """The setpoint to cut short. It still needs its `seq` and its `valid_until`.

        If several may stand, it is the one nearest to the metered release, and it opens no
        interlocked outlet that any of them leaves shut.
        """
        possible = self.possible(now)
        if release_m3s is not None:
            possible.sort(key=lambda one: abs(one.answer.release_m3s - release_m3s))
        chosen, is_sure = possible[0], self.standing(now) is not None
        outlets = {
            name: is_sure * min(one.answer.outlets.get(name, 0.0) for one in possible)
            if name in interlocked
            else flow
            for name, flow in chosen.answer.outlets.items()
        }
        reason = "This setpoint is ending: the plant goes back to its own control."
        answer = replace(chosen.answer, outlets=outlets, reason=reason)
        return replace(chosen, answer=answer, is_ending=True, proof=int(Proof.NONE))
