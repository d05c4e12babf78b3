"""How gates move: by no less than their smallest move, and no sooner than their least time allows.

These rules give way to every limit. A gate may also lead a ramp up to a unit's start.
"""

import numpy as np

from basin.arrays import Floats
from basin.physics.linear.outlets import Held
from basin.plant.network import Reservoir
from controller.safety.guard import FeasibleRange, Guarded, guard


def steadied(reservoir: Reservoir, flows: Floats, held: Held, own: slice) -> Floats:
    """`flows`, with each outlet left where it is if its move would be too small or too soon."""
    last = held.flows[own]
    smallest, least_s = np.transpose(
        [(o.smallest_move_m3s, o.least_between_moves_s) for o in reservoir.outlets]
    )
    is_small = (np.abs(flows - last) < smallest * (1 - 1e-6)) & (flows != 0)
    return np.where(
        (is_small | (held.moved_s[own] + 1e-6 < least_s)) & ~np.isnan(last), last, flows
    )


def rounded_up(
    reservoir: Reservoir, result: Guarded, last: Floats, feasible: FeasibleRange
) -> Guarded:
    """Widen a small move that a limit has forced to the smallest, if no other limit minds."""
    smallest, moves = (
        np.array([o.smallest_move_m3s for o in reservoir.outlets]),
        result.flows - last,
    )
    is_small = (moves != 0) & (np.abs(moves) < smallest * (1 - 1e-6)) & (result.flows != 0)
    if not is_small.any():
        return result
    wider = guard(
        np.where(is_small, np.maximum(last + np.sign(moves) * smallest, 0.0), result.flows),
        feasible,
    )
    is_no_worse = wider.shortfalls <= result.shortfalls
    return Guarded(wider.flows, result.held_by, wider.unmet) if is_no_worse else result


def bridged(
    reservoir: Reservoir, asked: Floats, result: Guarded, feasible: FeasibleRange
) -> Guarded:
    """Where a ramp keeps a unit from starting, a gate takes the release up to where it can."""
    if not any(bound.is_ramp and bound.limit == result.held_by for bound in feasible.bounds):
        return result
    each = list(zip(reservoir.outlets, asked, result.flows, feasible.capacities, strict=True))
    waiting = {one.reach.to for one, wanted, given, _ in each if one.unit and wanted > 0 == given}
    for o, (one, _, _, capacity) in enumerate(each):
        if one.is_gate and capacity > 0 and one.reach.to in waiting and not one.is_interlocked:
            flows = result.flows.copy()
            flows[o] += max(asked.sum() - flows.sum(), 0.0)
            found = guard(flows, feasible)
            if found.shortfalls <= result.shortfalls:
                return Guarded(found.flows, result.held_by, found.unmet)
    return result
