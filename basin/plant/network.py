"""The parts of a river network. Flows are in m³/s, levels in m, volumes in m³, power in MW."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from basin.plant.curves import Curve, NeuralRating, Table
from basin.plant.goals import Varying, Yearly
from basin.time.calendar import Period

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

    @property
    def is_interlocked(self) -> bool:
        return self.consent or self.notice_s > 0


Inflows: TypeAlias = tuple[tuple[str, float], ...]
"""Series that feed a node, each with its factor."""


@dataclass(frozen=True)
class Reservoir:
    """Stored water, with controlled outlets. A release is allocated to them in their order."""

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


@dataclass(frozen=True)
class Point:
    """A place on the river where flow or level matters. All its water goes on by `spill`."""

    name: str
    inflows: Inflows = ()
    rating: Curve | NeuralRating | None = None  # level as a function of flow
    spill: Reach = Reach()
    outlets: tuple[Outlet, ...] = ()


Node: TypeAlias = Reservoir | RunOfRiver | Point
