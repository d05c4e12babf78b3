"""The command path: one record, for each reservoir, of the setpoints that may stand at the plant.

A setpoint is decided, then sent, then delivered, and at last it lapses or is ended. Between sending
and delivery, the plant may hold either it or the one before.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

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

    def standing(self, now: float) -> Issued | None:
        return self.delivered if self.delivered and now < self.delivered.valid_until else None

    def unconfirmed(self, now: float) -> list[Issued]:
        """Those that were sent after the last delivered one, and so may stand in its place."""
        after = self.delivered.seq if self.delivered else -1
        later = (one for one in self.sent if one.seq > after and one.refusal is None)
        return [one for one in later if now < one.valid_until]

    def possible(self, now: float) -> list[Issued]:
        standing = self.standing(now)
        return [*([standing] if standing else []), *self.unconfirmed(now)]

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
