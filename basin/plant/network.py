"""The parts of a river network. Flows are in m³/s, levels in m, volumes in m³, power in MW."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from basin.arrays import Floats
from basin.plant.curves import Curve, NeuralRating, Table
from basin.plant.goals import Rank, Varying, Yearly
from basin.plant.machines import (
    NO_WEAR,
    Bands,
    Machine,
    Penstock,
    Pump,
    Unit,
    Wear,
    generated,
    tailwater_of,
)
from basin.time.calendar import Period, Season


@dataclass(frozen=True)
class Reach:
    """Where water goes: to a node, or with None out of the system."""

    to: str | None = None
    travel_s: float = 0.0  # with a `spread`, the longest of its times
    loss: float = 0.0  # the share that never arrives
    spread: tuple[tuple[float, float], ...] = ()

    @property
    def delays(self) -> tuple[tuple[float, float], ...]:
        """Each travel time, with the share of the water that takes it."""
        return self.spread or ((self.travel_s, 1.0),)


@dataclass(frozen=True)
class Outage:
    period: Period
    available: float = 0.0  # the share of capacity that is left


@dataclass(frozen=True)
class Outlet:
    name: str
    capacity: Curve  # a function of level
    reach: Reach = Reach()
    power: Machine | None = None
    forbidden: Bands = ()  # a minimum stable flow is a band from 0
    outages: tuple[Outage, ...] = ()
    consent: bool = False  # opens only after an operator agrees
    notice_s: float = 0.0  # opens only this long after it is announced
    recorded: str | None = None  # the series of its past flow
    unit: Unit | None = None
    pump: Pump | None = None
    penstock: Penstock | None = None
    wear: Wear = NO_WEAR
    smallest_move_m3s: float = 0.0  # but it may always shut
    least_between_moves_s: float = 0.0

    @property
    def is_gate(self) -> bool:
        return not (self.power or self.pump)

    @property
    def tailwater(self) -> Curve | None:
        return tailwater_of(self.power or (self.pump.power if self.pump else None))

    @property
    def least_stable_m3s(self) -> float:
        return next((high for low, high in self.forbidden if low == 0), 0.0)

    @property
    def bands(self) -> Bands:
        """`forbidden`, after the flows that are too small for its pump."""
        return ((-self.pump.least_m3s, 0.0), *self.forbidden) if self.pump else self.forbidden

    @property
    def is_interlocked(self) -> bool:
        return self.consent or self.notice_s > 0


@dataclass(frozen=True)
class Withdrawal:
    """Water that others take, for irrigation or supply. Forebay does not steer it.

    It takes its demand, as far as there is water beyond what the same node's minimums of a higher
    rank need. A limit or an objective of the same name prices its shortfall.
    """

    name: str
    demand: Varying
    season: Season = field(default_factory=Season)
    return_flow: Reach = Reach()  # its `loss` is the share that is consumed
    rank: Rank | None = None  # None: its shortfall only has a cost


Inflows: TypeAlias = tuple[tuple[str, float], ...]
"""Series that feed a node, each with its factor."""


@dataclass(frozen=True)
class Reservoir:
    """Stored water, with controlled outlets."""

    name: str
    curve: Table  # level as a function of storage; both increase
    empty_m3: float
    full_m3: float
    outlets: tuple[Outlet, ...]
    inflows: Inflows = ()
    spill: Reach = Reach()  # where water goes that would rise above full
    capacity: Curve | None = None  # a function of level, for all the outlets together
    when_full: Literal["spill", "outlets"] = "spill"
    """With `outlets`, a full reservoir opens its outlets to pass a surplus before it spills."""
    head_at: Literal["mean", "end"] = "mean"  # the storage, within a step, that sets the head
    evaporation: Varying = 0.0  # m/s
    flood_table: Table | None = None  # minimum release by level; none below its first level
    guide: Yearly | None = None  # the site's own guide curve (rule curve), as levels
    withdrawals: tuple[Withdrawal, ...] = ()  # served in this order, and before the outlets
    recorded: str | None = None  # the series of its past release
    start_release_m3s: float | None = None  # before a start, if no meter or record gives it
    has_level: bool = True  # if not, `curve` is only a scale of its fill, and is shown nowhere

    @property
    def usable_m3(self) -> float:
        return self.full_m3 - self.empty_m3

    def level(self, storage_m3: float) -> float:
        return self.curve.extended(storage_m3)

    def storage(self, level_m: float) -> float:
        return self._inverse.extended(level_m)

    @cached_property
    def area(self) -> Table:
        """The surface area in m², as a function of storage."""
        storage, level = np.array(self.curve.x), np.array(self.curve.y)
        middles = (storage[1:] + storage[:-1]) / 2
        return Table(tuple(middles.tolist()), tuple((np.diff(storage) / np.diff(level)).tolist()))

    @cached_property
    def _inverse(self) -> Table:
        return Table(self.curve.y, self.curve.x)


@dataclass(frozen=True)
class RunOfRiver:
    """A plant that stores nothing. What arrives fills its outlets in order; the rest spills."""

    name: str
    level_m: float  # 0 where none is given, as no outlet depends on it
    outlets: tuple[Outlet, ...]
    inflows: Inflows = ()
    spill: Reach = Reach()
    withdrawals: tuple[Withdrawal, ...] = ()


@dataclass(frozen=True)
class Point:
    """A place on the river where flow or level matters. Its water goes on by `spill`."""

    name: str
    inflows: Inflows = ()
    rating: Curve | NeuralRating | None = None  # level as a function of flow
    spill: Reach = Reach()
    outlets: tuple[Outlet, ...] = ()
    withdrawals: tuple[Withdrawal, ...] = ()


Node: TypeAlias = Reservoir | RunOfRiver | Point


def reaches_from(node: Node) -> tuple[Reach, ...]:
    """Every way by which water leaves a node."""
    returns = (withdrawal.return_flow for withdrawal in node.withdrawals)
    return (node.spill, *(outlet.reach for outlet in node.outlets), *returns)


def merit_order(node: Node) -> list[int]:
    """A node's outlets, from the one that Forebay would rather use.

    Turbines come first, by their power for each m³/s when the reservoir is full. Then come gates
    that are free to open, and last those that need consent or notice.
    """

    def demerit(o: int) -> tuple[float, bool, float]:
        outlet = node.outlets[o]
        return -round(specific_power(node, outlet), 9), outlet.is_interlocked, outlet.reach.loss

    return sorted(range(len(node.outlets)), key=demerit)


def zones(bands: Bands, most_m3s: float, least_m3s: float = 0.0) -> list[tuple[float, float]]:
    """The ranges of flow that `bands` leave. One may be a single flow, such as zero."""
    edges = [least_m3s, *(edge for band in bands for edge in band), most_m3s]
    pairs = zip(edges[::2], edges[1::2], strict=True)
    clipped = ((max(low, least_m3s), min(high, most_m3s)) for low, high in pairs)
    return [(low, high) for low, high in clipped if low <= high]


def shared_out(node: Node, release_m3s: float, capacities: Floats, order: Iterable[int]) -> Floats:
    """A release by outlet. Each keeps out of its forbidden bands, and the next takes the rest.

    The fewest units that can pass it share it, in proportion to their capacities. A negative
    release is shared likewise among the pumps, whose `capacities` must then be given.
    """
    flows, left, turns = np.zeros(len(node.outlets)), abs(release_m3s), list(order)
    for turn, o in enumerate(turns):
        outlet, wish = node.outlets[o], min(left, capacities[o])
        if outlet.unit and wish < left:
            sums = np.cumsum([capacities[p] for p in turns[turn:] if node.outlets[p].unit])
            wish *= min(
                left / max(sums[min(int(sums.searchsorted(left)), len(sums) - 1)], 1e-30), 1.0
            )
        bands = outlet.forbidden
        if release_m3s < 0:
            bands = ((0.0, outlet.pump.least_m3s if outlet.pump else np.inf),)
        for low, high in bands:
            if low < wish < high:
                wish = high if outlet.unit and high <= min(left, capacities[o]) else low
        flows[o], left = wish, left - wish
    return flows if release_m3s >= 0 else 0.0 - flows


def specific_power(node: Node, outlet: Outlet, fill: float = 1.0) -> float:
    """MW for each m³/s, with the outlet alone and wide open, and its reservoir this full."""
    if outlet.power is None or isinstance(node, Point):
        return 0.0
    level = (
        node.level(node.empty_m3 + fill * node.usable_m3)
        if isinstance(node, Reservoir)
        else node.level_m
    )
    flow = max(float(outlet.capacity(level)), 1e-9)
    return (
        float(generated(outlet.power, flow, np.maximum(net_head(outlet, level, flow), 1e-3))) / flow
    )


def net_head(outlet: Outlet, level_m: ArrayLike, flow_m3s: ArrayLike) -> Floats:
    """With the outlet alone. A pump, whose flow is negative, works against its penstock's loss."""
    flow = np.asarray(flow_m3s, dtype=float)
    below = outlet.tailwater(np.maximum(flow, 0.0)) if outlet.tailwater else 0.0
    lost = outlet.penstock.friction * flow * np.abs(flow) if outlet.penstock else 0.0
    return np.asarray(np.asarray(level_m) - below - lost)
