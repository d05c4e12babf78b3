"""The last word on every setpoint, whatever its source. It uses no solver and trusts no input.

Physics comes first. Then each limit, from the highest rank down, narrows the flows that are still
allowed. One that cannot be met is approached as nearly as those above it permit. Within a
rank, limits on flow come before those on level, so that no level is mended by a surge. Units'
least times come after `safety`, and before the other ranks.

The guard starts no pump, and lets no station pump and generate at once.

A schedule may let a limit give way for the sake of what is to come. The guard then allows as much,
and no more. Limits on power and further down the river are in `river_limits`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from basin.arrays import Flags, Floats
from basin.plant.goals import Rank

_TOP_UP = 0.01
"""While pumps run, an open gate may be opened further by only this share of their flow."""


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
    is_level: bool = False
    give: float = 0.0  # how far it may give way for a reason that lies outside these bounds
    is_least_time: bool = False

    @classmethod
    def pin(cls, outlet: int, flow_m3s: float) -> "Bound":
        """Holds an outlet at a flow, in the tier above every limit."""
        return cls("", max(Rank), flow_m3s, flow_m3s, outlet, is_least_time=True)

    def beyond(self, flows: Floats) -> Floats:
        """How far it is broken, for `flows` [..., outlet]. NaN where it is not a number."""
        flow = flows.sum(axis=-1) if self.outlet is None else flows[..., self.outlet]
        return np.asarray(np.fmax(self.low - flow, flow - self.high))

    @property
    def tier(self) -> int:
        """Its rank, with a place between two ranks for least times."""
        return 2 * self.rank + self.is_least_time

    @property
    def precedence(self) -> tuple[int, bool]:
        return -self.tier, self.is_level


@dataclass(frozen=True, eq=False)
class Station:
    """A reservoir's turbines and pumps that lead to one place."""

    outlets: Flags
    lifts: Floats  # [outlet]: the most that each pump can lift
    water_m3s: float  # the most that they can lift together, for lack of water or of room


@dataclass(frozen=True, eq=False)
class FeasibleRange:
    """What one reservoir may release now."""

    capacities: Floats  # [outlet]
    most: float  # through all the outlets together
    forbidden: Sequence[Sequence[tuple[float, float]]]  # [outlet]
    bounds: Sequence[Bound] = ()
    merit: Sequence[int] = ()  # [outlet]: 0 for the first to open further; by default in order
    stations: Sequence[Station] = ()  # those that have pumps
    gates: Sequence[int] = ()  # not opened so that pumps can run: those with no limit of their own


@dataclass(frozen=True, eq=False)
class Guarded:
    flows: Floats
    held_by: str | None  # the limit that changed what was asked
    unmet: tuple[tuple[Bound, float], ...]  # with their shortfalls in m³/s

    @property
    def shortfalls(self) -> tuple[float, ...]:
        """By tier, from the highest down."""
        over = [(bound.tier, max(amount - bound.give, 0.0)) for bound, amount in self.unmet]
        tiers = range(2 * max(Rank), 0, -1)
        return tuple(round(sum(by for tier, by in over if tier == each), 6) for each in tiers)

    def regret(self, asked: Floats) -> tuple[float, ...]:
        """Orders outcomes: shortfalls first, then the distance from what was asked."""
        return (*self.shortfalls, float(np.abs(self.flows - asked).sum()))


def guard(asked: Floats, feasible: FeasibleRange) -> Guarded:
    """The allowed flows that are nearest to `asked`. Whatever is not a number counts as zero."""
    high = np.fmax(np.where(feasible.capacities < np.inf, feasible.capacities, 0.0), 0.0)
    bounds = sorted(feasible.bounds, key=lambda bound: bound.precedence)
    if not feasible.stations:
        return _outside_bands(np.fmax(asked, 0.0), 0 * high, high, bounds, feasible)
    asked = np.nan_to_num(asked)
    ways = [_outside_bands(asked, *way, bounds, feasible) for way in _ways(asked, high, feasible)]
    return min(ways, key=lambda result: result.regret(asked))


def guard_around(
    asked: Floats, feasible: FeasibleRange, outlet: int, lifted: Sequence[Bound] = ()
) -> Guarded:
    """Where an operator has set one outlet, the others move first. They also do what they can for
    the `lifted` bounds, to which the operator's outlet is not held."""
    plain, flow = guard(asked, feasible), guard(asked, replace(feasible, bounds=())).flows[outlet]
    stays = Bound.pin(outlet, flow)
    for bounds in ([*feasible.bounds, *lifted], feasible.bounds)[not lifted :]:
        found = guard(asked, replace(feasible, bounds=[stays, *bounds]))
        found = replace(found, unmet=tuple(one for one in found.unmet if one[0] in feasible.bounds))
        if found.shortfalls <= plain.shortfalls and found.flows[outlet] == flow:
            return replace(found, held_by=None)
    return plain


def _ways(asked: Floats, high: Floats, feasible: FeasibleRange) -> Iterator[tuple[Floats, Floats]]:
    """The least and the most flows, for each choice of the stations that pump."""
    must = np.isin(
        range(len(high)), [b.outlet or 0 for b in feasible.bounds if b.high < 0 and b.is_least_time]
    )
    pumping = [one for one in feasible.stations if (one.outlets & (must | (asked < 0))).any()]
    for chosen in (combinations(pumping, count) for count in range(len(pumping) + 1)):
        for stations in chosen:
            least, most = 0 * high, high.copy()
            for station in stations:
                most[station.outlets], left = 0.0, station.water_m3s
                for o in (
                    *np.flatnonzero(station.outlets & must),
                    *np.flatnonzero(station.outlets & ~must & (asked < 0)),
                ):
                    lift, smallest = min(station.lifts[o], left), -feasible.forbidden[o][0][0]
                    if lift >= smallest:
                        least[o], left = -lift, left - np.clip(-asked[o], smallest, lift)
            for o in feasible.gates if stations else ():
                most[o] = min(most[o], max(asked[o], 0.0) - _TOP_UP * least.sum() * (asked[o] > 0))
            yield least, most


def _outside_bands(
    asked: Floats, low: Floats, high: Floats, bounds: Sequence[Bound], feasible: FeasibleRange
) -> Guarded:
    most = min(float(np.fmax(feasible.most, 0.0)), float(high.sum()))
    asked = np.minimum(asked, high)
    order = sorted(range(len(high)), key=lambda o: feasible.merit[o] if feasible.merit else o)
    result = _nearest(asked, low, high, most, bounds, order)
    while band := _band_entered(result.flows, feasible):
        o, lower, upper = band
        sides = [(low, np.where(np.arange(len(high)) == o, lower, high))]
        raised = np.where(np.arange(len(low)) == o, upper, low)
        if upper <= high[o] and (raised.sum() <= most or upper == 0):
            sides.append((raised, high))
        tried = [(_nearest(asked, *side, most, bounds, order), side) for side in sides]
        result, (low, high) = min(tried, key=lambda pair: pair[0].regret(asked))
    return result


def _nearest(
    asked: Floats,
    low: Floats,
    high: Floats,
    most: float,
    bounds: Sequence[Bound],
    order: Sequence[int],
) -> Guarded:
    low, high = low.copy(), high.copy()
    least, held_by = float(low.sum()), None
    for given in bounds:
        bound = (
            replace(given, low=given.low - given.give, high=given.high + given.give)
            if given.give
            else given
        )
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
    for o in order:
        flows[o] = min(flows[o] + max(least - flows.sum(), 0.0), high[o])
    for o in reversed(order):
        flows[o] = max(flows[o] - max(flows.sum() - most, 0.0), low[o])
    unmet = tuple((bound, amount) for bound in bounds if (amount := _shortfall(bound, flows)))
    moved = np.abs(flows - asked).sum() > 1e-3 * (1 + np.abs(asked).sum())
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
    return amount if amount > 1e-9 * (1 + abs(flow)) else 0.0


def _band_entered(flows: Floats, feasible: FeasibleRange) -> tuple[int, float, float] | None:
    for o, (flow, bands) in enumerate(zip(flows, feasible.forbidden, strict=True)):
        for lower, upper in bands:
            if lower < flow < upper:
                return o, lower, upper
    return None
