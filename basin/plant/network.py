"""The parts of a river network. Flows are in m³/s, levels in m, volumes in m³, power in MW."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from basin.arrays import Floats
from basin.plant.curves import Curve, NeuralRating, Table
from basin.plant.goals import Rank, Varying, Yearly
from basin.time.calendar import Period, Season

MW_PER_M3S_M = 9.81e-3


@dataclass(frozen=True)
class Turbine:
    """Power is 9.81 kW × efficiency × head × flow."""

    efficiency: Curve  # a function of head
    tailwater: Curve  # its level, a function of the node's whole release


@dataclass(frozen=True)
class ScaledTurbine:
    """A curve measured at one head, scaled to others (Grinberg et al. 2014, eq. 1).

    With r = head / `reference_head_m`, power is r^1.5 × `reference`(flow / r^0.5).
    """

    reference: Curve  # MW, a function of flow
    reference_head_m: float
    tailwater: Curve


@dataclass(frozen=True)
class Reach:
    """Where water goes: to a node, or with None out of the system."""

    to: str | None = None
    travel_s: float = 0.0
    loss: float = 0.0  # the share that never arrives


@dataclass(frozen=True)
class Outage:
    period: Period
    available: float = 0.0  # the share of capacity that is left


@dataclass(frozen=True)
class Outlet:
    name: str
    capacity: Curve  # a function of level
    reach: Reach = Reach()
    power: Turbine | ScaledTurbine | None = None
    forbidden: tuple[tuple[float, float], ...] = ()
    """Rough zones, in rising order, their ends allowed. A minimum stable flow is a band from 0."""
    outages: tuple[Outage, ...] = ()
    consent: bool = False  # opens only after an operator agrees
    notice_s: float = 0.0  # opens only this long after it is announced
    recorded: str | None = None  # the series of its past flow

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
    level_m: float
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


def shared_out(node: Node, release_m3s: float, capacities: Floats, order: Iterable[int]) -> Floats:
    """A release by outlet. Each keeps out of its forbidden bands, and the next takes the rest."""
    flows, left = np.zeros(len(node.outlets)), release_m3s
    for o in order:
        wish = min(left, capacities[o])
        flows[o] = next((low for low, high in node.outlets[o].forbidden if low < wish < high), wish)
        left -= flows[o]
    return flows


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
    head = max(level - float(outlet.power.tailwater(flow)), 1e-3)
    if isinstance(outlet.power, Turbine):
        return MW_PER_M3S_M * float(outlet.power.efficiency(head)) * head
    root = (head / outlet.power.reference_head_m) ** 0.5
    return float(root**3 * outlet.power.reference(flow / root)) / flow
