"""How far the operators' orders for a reservoir have got along the command path."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from controller.operator.orders import Orders
from controller.safety.command_path import Issued, Record

Stage: TypeAlias = Literal[
    "none", "accepted", "withheld", "decided", "sent", "refused", "delivered", "followed",
    "lapsed", "ending", "ended",
]  # fmt: skip

UNDER_WAY: tuple[Stage, ...] = ("accepted", "decided", "sent", "lapsed")
"""The plant should have a setpoint on the present orders, and is not known to."""

_PENDING: dict[Stage, str] = {
    "accepted": "no setpoint has been decided on the present orders yet",
    "withheld": "Forebay only advises it, as an alarm explains",
    "decided": "its setpoint is decided, and has not been sent",
    "sent": "its setpoint is sent, and is not known to have arrived",
    "lapsed": "its setpoint has lapsed",
    "ending": "its last setpoint may still stand, as the ending is not known to have arrived",
}


@dataclass(frozen=True)
class Progress:
    stage: Stage
    standing: Issued | None  # delivered and unexpired
    in_command: bool  # the standing one was decided on the same orders as the latest answer
    pending: str | None  # why the orders are not in effect at the plant


def progress(
    orders: Orders,
    reservoir: str,
    record: Record,
    latest: Issued | None,
    now: float,
    is_ending: bool,
    is_followed: bool,
) -> Progress:
    """`latest` is the reservoir's last answer."""
    standing, sent = record.standing(now), record.find(latest.seq) if latest else None
    stage: Stage
    if is_ending:
        stage = "ending"
    elif not orders.commands(reservoir):
        stage = "ended" if standing else "none"
    elif latest is None or latest.revision != orders.revision:
        stage = "accepted"
    elif not latest.answer.in_command or (
        standing and standing.is_ending and standing.seq > latest.seq
    ):
        stage = "withheld"
    elif now >= latest.valid_until:
        stage = "lapsed"
    elif sent is None:
        stage = "decided"
    elif not record.is_delivered(sent):
        stage = "sent" if sent.refusal is None else "refused"
    else:
        stage = "followed" if is_followed else "delivered"
    pending = _PENDING.get(stage)
    if stage == "refused" and sent:
        pending = f"the plant refused its setpoint: {sent.refusal}"
    in_command = bool(
        latest
        and latest.answer.in_command
        and standing
        and standing.revision == latest.revision
        and not (standing.is_ending or record.sent[-1].is_ending)
    )
    return Progress(stage, standing, in_command, pending)


def is_withdrawn(
    orders: Orders, reservoir: str, record: Record, latest: Issued | None, now: float
) -> bool:
    """Whether a setpoint that may stand has lost its authority, with none coming to replace it.

    Forebay's own setpoint is left to lapse when it goes blind, as `auto` has not ended.
    """
    if not orders.commands(reservoir):
        return True
    if latest is None or latest.answer.in_command or latest.revision != orders.revision:
        return False
    return any(one.answer.source == "override" for one in record.possible(now))
