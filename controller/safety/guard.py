"""The last word on every setpoint, whatever its source. It uses no solver and trusts no input.

Physics comes first. Then each limit, from the highest rank down, narrows the flows that are still
allowed. One that cannot be met is approached as nearly as those above it permit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats
from basin.plant.goals import Rank


@dataclass(frozen=True)
class Bound:
    """What a limit asks, at this moment, of a reservoir's release or of one of its outlets."""

    limit: str
    rank: Rank
    low: float = -np.inf
    high: float = np.inf
    outlet: int | None = None
    is_ramp: bool = False  # it is measured from the actual outflow
    is_assumed: bool = False  # and that is only the likeliest of several setpoints


@dataclass(frozen=True, eq=False)
class FeasibleRange:
    """What one reservoir may release now."""

    capacities: Floats  # [outlet]
    most: float  # through all the outlets together
    forbidden: Sequence[Sequence[tuple[float, float]]]  # [outlet]
    bounds: Sequence[Bound] = ()


@dataclass(frozen=True, eq=False)
class Guarded:
    flows: Floats
    held_by: str | None  # the limit that changed what was asked
    unmet: tuple[tuple[Bound, float], ...]  # with their shortfalls in m³/s

    def regret(self, asked: Floats) -> tuple[float, ...]:
        """Orders outcomes: shortfalls by rank first, then the distance from what was asked."""
        short = (sum(amount for b, amount in self.unmet if b.rank == r) for r in sorted(Rank)[::-1])
        return (*(round(amount, 6) for amount in short), float(np.abs(self.flows - asked).sum()))


def guard(asked: Floats, feasible: FeasibleRange) -> Guarded:
    """The allowed flows that are nearest to `asked`. Whatever is not a number counts as zero."""
    high = np.fmax(np.where(feasible.capacities < np.inf, feasible.capacities, 0.0), 0.0)
    most = min(float(np.fmax(feasible.most, 0.0)), float(high.sum()))
    asked, low = np.minimum(np.fmax(asked, 0.0), high), np.zeros(len(high))
    bounds = sorted(feasible.bounds, key=lambda bound: -bound.rank)
    result = _nearest(asked, low, high, most, bounds)
    while band := _band_entered(result.flows, feasible):
        o, lower, upper = band
        sides = [(low, np.where(np.arange(len(high)) == o, lower, high))]
        raised = np.where(np.arange(len(low)) == o, upper, low)
        if upper <= high[o] and raised.sum() <= most:
            sides.append((raised, high))
        tried = [(_nearest(asked, *side, most, bounds), side) for side in sides]
        result, (low, high) = min(tried, key=lambda pair: pair[0].regret(asked))
    return result


def _nearest(
    asked: Floats, low: Floats, high: Floats, most: float, bounds: Sequence[Bound]
) -> Guarded:
    low, high = low.copy(), high.copy()
    least, held_by = 0.0, None
    for bound in bounds:
        least, most = max(least, float(low.sum())), min(most, float(high.sum()))
        if (o := bound.outlet) is None:
            least, most = _narrowed(least, most, bound)
        else:
            floor = min(max(low[o], least - (high.sum() - high[o])), high[o])
            ceiling = max(min(high[o], most - (low.sum() - low[o])), floor)
            new_low, new_high = _narrowed(floor, ceiling, bound)
            low[o] = new_low if bound.low > low[o] else low[o]
            high[o] = new_high if bound.high < high[o] else high[o]
        if held_by is None and _shortfall(bound, asked):
            held_by = bound.limit

    flows = np.clip(asked, low, high)
    for o in range(len(flows)):
        flows[o] = min(flows[o] + max(least - flows.sum(), 0.0), high[o])
    for o in reversed(range(len(flows))):
        flows[o] = max(flows[o] - max(flows.sum() - most, 0.0), low[o])
    unmet = tuple((bound, amount) for bound in bounds if (amount := _shortfall(bound, flows)))
    moved = np.abs(flows - asked).sum() > 1e-3 * (1 + asked.sum())
    return Guarded(flows, held_by if moved else None, unmet)


def _narrowed(least: float, most: float, bound: Bound) -> tuple[float, float]:
    """A bound that is not a number changes nothing, as no comparison with it holds."""
    if bound.low > least:
        least = min(bound.low, most)
    if bound.high < most:
        most = max(bound.high, least)
    return least, most


def _shortfall(bound: Bound, flows: Floats) -> float:
    flow = float(flows.sum() if bound.outlet is None else flows[bound.outlet])
    amount = max(0.0, bound.low - flow, flow - bound.high)
    return amount if amount > 1e-9 * (1 + flow) else 0.0


def _band_entered(flows: Floats, feasible: FeasibleRange) -> tuple[int, float, float] | None:
    for o, (flow, bands) in enumerate(zip(flows, feasible.forbidden, strict=True)):
        for lower, upper in bands:
            if lower < flow < upper:
                return o, lower, upper
    return None
