"""Units' least times on and off, and gates' smallest moves and least times between moves.

A unit's least time is a bound for the guard. It gives way to physics and to `safety`, and to an
operator who confirms it, but to nothing else. A gate's rules give way to every limit, and a gate
may lead a ramp up to a unit's start.
"""

from collections.abc import Iterator

import numpy as np

from basin.arrays import Floats
from basin.physics.linear.outlets import Held
from basin.plant.goals import Rank
from basin.plant.network import Reservoir
from controller.safety.guard import Bound, FeasibleRange, Guarded, guard


def least_times(reservoir: Reservoir, held: Held, own: slice) -> Iterator[Bound]:
    for o, outlet in enumerate(reservoir.outlets):
        if not outlet.unit:
            continue
        state, since_s = held.running[own][o], held.switched_s[own][o] + 1e-6
        ranges: dict[str, tuple[float, float]] = {}
        if state > 0 and since_s < outlet.unit.least_on_s:
            ranges["least_on"] = outlet.least_stable_m3s, np.inf
        elif state < 0 and outlet.pump and since_s < outlet.unit.least_on_s:
            ranges["least_on"] = -np.inf, -outlet.pump.least_m3s
        if state == 0 and since_s < outlet.unit.least_off_s:
            ranges["least_off"] = 0.0, 0.0
        elif state and outlet.pump and outlet.unit.least_off_s:  # it must rest before it reverses
            ranges["least_off"] = (0.0, np.inf) if state > 0 else (-np.inf, 0.0)
        for name, (low, high) in ranges.items():
            yield Bound(
                f"{reservoir.name}.{outlet.name}.{name}",
                Rank.LICENCE,
                low,
                high,
                o,
                is_least_time=True,
            )


def least_time_names(reservoir: Reservoir) -> set[str]:
    units = (outlet.name for outlet in reservoir.outlets if outlet.unit)
    return {f"{reservoir.name}.{name}.least_{side}" for name in units for side in ("on", "off")}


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
    is_no_worse = wider.regret(wider.flows) <= result.regret(result.flows)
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
            if found.regret(asked)[:-1] <= result.regret(asked)[:-1]:
                return Guarded(found.flows, result.held_by, found.unmet)
    return result
