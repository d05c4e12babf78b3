"""Bumpless transfer: when control changes hands, the release moves from where it is in a line."""

from dataclasses import dataclass, field, replace

import numpy as np

from basin.arrays import Floats
from basin.plant.plant import Plant
from controller.inner_loop.pid import Pid

PLANT = "plant"
"""Who sets the gates while Forebay only advises."""

_SLACK = 0.02
"""The share by which a transfer may stray beyond both its ends, as a trim or a new solve can."""
_SOURCES = ("mpc", "value", "rule", "hold", "override", PLANT)
"""A change towards the front of this list is bumpless. Falling back, or an override, is a step."""


@dataclass(frozen=True)
class LoopState:
    """What one reservoir's control loop carries from tick to tick."""

    source: str | None = None  # who set the gates last; None before the first decision
    pid: Pid = field(default_factory=Pid)
    transfer_from: float | None = None  # when the transfer in progress began
    transfer_m3s: tuple[float, ...] = ()  # [outlet]: the step that it spreads over time
    deviating_since: float | None = None  # when the release stopped following its setpoint


def transferred(
    plant: Plant, now: float, loop: LoopState, source: str, flows: Floats, last: Floats
) -> tuple[Floats, LoopState]:
    """`flows` plus what is left of the step from `last`, the flows when `source` took over."""
    takes_over = loop.source is not None and _SOURCES.index(source) < _SOURCES.index(loop.source)
    loop = replace(loop, source=source)
    if takes_over and np.isfinite(last).all():
        loop = replace(loop, transfer_from=now, transfer_m3s=tuple((last - flows).tolist()))
    if loop.transfer_from is None:
        return flows, loop
    left = 1 - (now - loop.transfer_from) / max(plant.control.transfer_s, 2 * plant.tick_s)
    if not 0 < left <= 1 or source in ("hold", "override", PLANT) or not plant.control.transfer_s:
        return flows, replace(loop, transfer_from=None, transfer_m3s=())
    eased = np.maximum(
        flows + left * np.array(loop.transfer_m3s), np.fmin(np.fmin(flows, last), 0.0)
    )
    low, high = sorted((float(last.sum()), float(flows.sum())))
    slack = _SLACK * max(high, -low)
    if eased.sum() < low - slack or eased.sum() > high + slack:
        # The plan has changed under the transfer, which goes on from the release as it is.
        return last, replace(loop, transfer_m3s=tuple(((last - flows) / left).tolist()))
    return eased, loop
