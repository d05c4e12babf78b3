"""The plant's actual outflow: by the setpoint that stands there, or else by its meters.

Ramps, bumpless transfers and interlocks all start from this, and never from what was only decided.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, nan
from typing import Literal, TypeAlias

import numpy as np

from basin.arrays import Flags, Floats, zeroed
from basin.physics.model import Model
from basin.physics.start import assumed_flows
from basin.plant.network import Reservoir, merit_order
from basin.plant.plant import Plant
from controller.estimation.estimator import Estimate, among_units
from controller.snapshot import Flows, Snapshot

Basis: TypeAlias = Literal["commanded", "measured", "awaited", "assumed"]
"""`awaited` is assumed too, but only until a meter that the site has is heard again."""

METER_ERROR = 0.05
"""Of a metered release, as a share of it."""
_DEVIATION, _IDLE = 0.1, 0.02
"""A release follows its setpoint within this share of it, plus this share of an everyday one."""


@dataclass(frozen=True, eq=False)
class Outflow:
    flows: Floats  # [outlet]; NaN if unknown
    basis: tuple[Basis, ...]  # [reservoir]
    unconfirmed: tuple[Floats, ...]  # [reservoir][setpoint, outlet]: these may stand instead


def deviates(setpoint_m3s: float, release_m3s: float, usual_m3s: float) -> bool:
    """False where either is unknown."""
    return bool(
        abs(release_m3s - setpoint_m3s) > _DEVIATION * abs(setpoint_m3s) + _IDLE * usual_m3s
    )


def standing_flows(plant: Plant, snapshot: Snapshot, decided: Floats | None) -> Floats:
    """The setpoints that stand at the plant, by outlet. NaN where none does."""
    if snapshot.delivery is None and decided is not None:
        return decided
    flows = np.full(len(plant.outlets), nan)
    for reservoir in plant.reservoirs:
        standing = snapshot.delivery and snapshot.delivery.standing.get(reservoir.name)
        if standing and snapshot.is_remote(reservoir.name):
            for row in _rows(reservoir, [standing]):
                flows[plant.outlets_of(reservoir)] = row
    return flows


def metered(snapshot: Snapshot, signal: str) -> float:
    """A flow meter's latest reading. NaN if it is stale, or from before a setpoint lapsed."""
    if snapshot.delivery is None or signal not in snapshot.readings:
        return snapshot.value(signal)
    latest = snapshot.delivery.meters.get(signal, snapshot.readings[signal])
    lapsed_at = snapshot.delivery.lapsed_at.get(signal.partition("/")[0], -inf)
    return latest.value if latest.time >= lapsed_at else nan


def doubted_outlets(plant: Plant, snapshot: Snapshot) -> Flags:
    """[outlet]: those that may have passed more of the metered release than their flag allows."""
    doubted = snapshot.delivery.doubted if snapshot.delivery else ()
    return np.array([f"{name}/available" in doubted for name in plant.outlet_names])


def actual_outflow(
    model: Model, snapshot: Snapshot, estimate: Estimate, standing: Floats, available: Floats
) -> Outflow:
    plant, flows, bases, unconfirmed = model.plant, estimate.flows.copy(), list[Basis](), []
    available = np.maximum(available, doubted_outlets(plant, snapshot))  # the meter is surer
    for i, reservoir in enumerate(plant.reservoirs):
        own, name, delivery = plant.outlets_of(reservoir), reservoir.name, snapshot.delivery
        unconfirmed.append(_rows(reservoir, delivery.unconfirmed.get(name, ()) if delivery else ()))
        if not np.isnan(standing[own]).any():
            flows[own] = standing[own]
            bases.append("commanded")
            continue
        signals = [f"{name}/{outlet.name}/flow" for outlet in reservoir.outlets]
        each = np.array([metered(snapshot, signal) for signal in signals])
        release = metered(snapshot, f"{name}/release")
        if np.isnan(release := each.sum() if np.isnan(release) else release):
            heard = delivery.meters.keys() if delivery else set[str]()
            has_meter = f"{name}/release" in heard or heard >= set(signals)
            bases.append("awaited" if has_meter else "assumed")
            if np.isnan(estimate.release_m3s[i]):
                stated, most = reservoir.start_release_m3s, model.largest_flows[own]
                flows[own] = nan if stated is None else assumed_flows(reservoir, stated, most)
        else:
            bases.append("measured")
            most = model.capacities(estimate.storage) * available
            most = model.largest_flows * available if estimate.is_blind(plant, i) else most
            if any(outlet.unit for outlet in reservoir.outlets):
                lifts = (model.pump_capacities * available)[own]
                each = among_units(snapshot, reservoir, release, each, flows[own], most[own], lifts)
            flows[own] = _apportioned(reservoir, release, each, flows[own], most[own])
    return Outflow(flows, tuple(bases), tuple(unconfirmed))


def _apportioned(
    reservoir: Reservoir, release: float, each: Floats, before: Floats, most: Floats
) -> Floats:
    """Share what no outlet's own meter explains.

    An interlocked one gets only what is left over, and only if that is more than the meter's error.
    """
    least = [-np.inf if outlet.pump else 0.0 for outlet in reservoir.outlets]
    flows, unmetered = np.maximum(zeroed(each), least), np.isnan(each)
    interlocked = np.array([outlet.is_interlocked for outlet in reservoir.outlets])
    if (shares := before * unmetered * ~interlocked).any():
        flows += np.minimum(max(release - flows.sum(), 0.0) * shares / shares.sum(), most)
    for o in sorted(
        (o for o in merit_order(reservoir) if unmetered[o]), key=lambda o: bool(interlocked[o])
    ):
        if (rest := release - flows.sum()) > METER_ERROR * abs(release) * interlocked[o]:
            flows[o] = min(flows[o] + rest, most[o])
    return flows


def _rows(reservoir: Reservoir, setpoints: Iterable[Flows]) -> Floats:
    """[setpoint, outlet]. One that is from before an edit of the outlets says nothing of them."""
    names = [outlet.name for outlet in reservoir.outlets]
    rows = [[one[name] for name in names] for one in setpoints if one.keys() == set(names)]
    return np.array(rows, dtype=float).reshape(-1, len(names))
