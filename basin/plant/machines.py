"""Turbines, pumps and penstocks, and what it costs to start and run them. Power is in MW."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from basin.arrays import Floats
from basin.plant.curves import Curve, HillChart

MW_PER_M3S_M = 9.81e-3
Bands: TypeAlias = tuple[tuple[float, float], ...]
"""Ranges of flow, in rising order. Their ends are outside them."""


@dataclass(frozen=True)
class Turbine:
    """Power is 9.81 kW × efficiency × head × flow."""

    efficiency: Curve | HillChart  # a function of head, or of flow and head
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
class FlowTurbine:
    """Power follows the flow alone, as where the head hardly varies or is not known."""

    power: Curve


Machine: TypeAlias = Turbine | ScaledTurbine | FlowTurbine


@dataclass(frozen=True)
class Pump:
    """It lifts water from where its outlet leads. That outlet's flow and power are then negative.

    With a `Turbine` as its `power`, it draws 9.81 kW × head × flow / efficiency.
    """

    capacity_m3s: float
    least_m3s: float  # the same as its capacity, at a fixed speed
    power: Turbine | FlowTurbine


@dataclass(frozen=True)
class Penstock:
    """The outlets that name it all lose a head of `friction` × (their summed flow)²."""

    name: str
    friction: float


@dataclass(frozen=True)
class Unit:
    """Marks an outlet as one machine, which is stopped, generating or pumping."""

    least_on_s: float = 0.0
    least_off_s: float = 0.0


@dataclass(frozen=True)
class Wear:
    """What starts, stops and rough running cost, in the unit of the objective `charged_to`."""

    start_cost: float = 0.0
    stop_cost: float = 0.0
    rough: Bands = ()
    rough_cost_per_s: float = 0.0
    charged_to: str | None = None
    starts_at: tuple[float, ...] = ()
    """For a station that is described as a whole: the flow from which each of its units runs."""


NO_WEAR = Wear()


def tailwater_of(machine: Machine | None) -> Curve | None:
    return machine.tailwater if isinstance(machine, Turbine | ScaledTurbine) else None


def generated(machine: Machine, flow_m3s: ArrayLike, head_m: ArrayLike) -> Floats:
    """At a net head. The simulator's `step` has the compiled form of this."""
    flow, head = np.broadcast_arrays(flow_m3s, np.maximum(head_m, 0.0))
    if isinstance(machine, FlowTurbine):
        power = machine.power(flow)
    elif isinstance(machine, Turbine):
        power = MW_PER_M3S_M * efficiency(machine, flow, head) * head * flow
    else:
        root = np.sqrt(head / machine.reference_head_m)
        power = root**3 * machine.reference(flow / np.maximum(root, 1e-9))
    return np.where(flow > 0, power, 0.0)


def drawn(pump: Pump, flow_m3s: ArrayLike, head_m: ArrayLike) -> Floats:
    """The power that lifts a flow. Both are given as positive."""
    flow, head = np.broadcast_arrays(flow_m3s, np.maximum(head_m, 0.0))
    if isinstance(pump.power, FlowTurbine):
        return generated(pump.power, flow, head)
    return np.asarray(MW_PER_M3S_M * head * flow / efficiency(pump.power, flow, head))


def efficiency(machine: Turbine, flow_m3s: ArrayLike, head_m: ArrayLike) -> Floats:
    curve = machine.efficiency
    return curve(flow_m3s, head_m) if isinstance(curve, HillChart) else curve(head_m)


def corners(machine: Machine, head_m: float) -> tuple[float, ...]:
    """The flows at which its tables have points."""
    if isinstance(machine, Turbine):
        return machine.efficiency.flows if isinstance(machine.efficiency, HillChart) else ()
    if isinstance(machine, FlowTurbine):
        return getattr(machine.power, "x", ())
    root = (max(head_m, 0.0) / machine.reference_head_m) ** 0.5
    return tuple(root * flow for flow in getattr(machine.reference, "x", ()))
