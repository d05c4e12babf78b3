"""Interlocks: outlets that go from shut to open only with consent, or after a delivered notice.

An outlet that is open needs neither. What shows it to be open is the setpoint that stands at the
plant or, where none does, the meters. Weak evidence holds a flow, and lets it go no higher.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

import numpy as np

from basin.arrays import Flags, Floats
from basin.physics.model import Model
from basin.plant.network import Reservoir
from basin.plant.plant import Plant
from controller.estimation.estimator import Estimate
from controller.estimation.outflow import METER_ERROR, Outflow, doubted_outlets, metered
from controller.scheduling.inputs import available_now, override_flows
from controller.scheduling.schedule import Schedule
from controller.snapshot import Alarm, Snapshot

_METER_ZERO, _METER_SURE = 0.0025, 0.02
"""Shares of an outlet's capacity. A meter that reads less than the first shows it shut, and one
that reads more than the second shows it open."""
_TRICKLE = 1e-3
"""A setpoint of less than this share of an everyday flow leaves an outlet shut."""
_AT_CREST = 0.999


@dataclass(frozen=True)
class Recalled:
    """What the interlocks carry from tick to tick, by `<reservoir>/<outlet>`."""

    held: Mapping[str, float]  # flows that only weak evidence keeps open
    derated: Mapping[str, float]  # the share that was available, where not all was


@dataclass(frozen=True, eq=False)
class Interlocks:
    """Arrays are by outlet."""

    ceilings: Floats  # the most that may be set: 0 if shut, the flow if held, inf if free
    not_open: Flags  # interlocked, and so needs consent or notice to pass more
    in_doubt: Flags  # taken for shut, though the meters cannot show that it is
    recalled: Recalled


def interlocks(
    model: Model,
    snapshot: Snapshot,
    estimate: Estimate,
    outflow: Outflow,
    usual: Floats,
    last: Recalled | None,
    wanted_since: Mapping[str, float],
) -> Interlocks | None:
    """None for a plant that has no interlock. Advice is free of them."""
    plant, last = model.plant, last or Recalled({}, {})
    if not any(outlet.is_interlocked for _, outlet in plant.outlets):
        return None
    available, names = available_now(plant, snapshot), plant.outlet_names
    before = np.array([last.derated.get(name, 1.0) for name in names])
    evidence = _Evidence(model, snapshot, estimate, outflow, usual, available, before, last.held)
    ceilings, held = np.full(len(names), inf), {}
    not_open, in_doubt = np.zeros((2, len(names)), dtype=bool)
    for o, (name, (node, outlet)) in enumerate(zip(names, plant.outlets, strict=True)):
        if not (isinstance(node, Reservoir) and outlet.is_interlocked):
            continue
        open_to, in_doubt[o] = evidence.open_to(node, o)
        not_open[o] = open_to < inf
        # A hold outlasts a spell of doubt, after which its setpoint may turn out to stand.
        most = max(open_to, last.held.get(name, 0.0))
        if 0 < most < inf and (open_to > 0 or evidence.may_be_open(node, o)):
            held[name] = most
        noticed = snapshot.time - _noticed_at(snapshot, name, wanted_since) >= outlet.notice_s
        if snapshot.commands(node.name) and not (noticed and _is_agreed(model, snapshot, o)):
            ceilings[o] = open_to
    derated = {name: s for name, s in zip(names, available.tolist(), strict=True) if s < 1}
    return Interlocks(ceilings, not_open, in_doubt, Recalled(held, derated))


def wanted(plant: Plant, schedule: Schedule, usual: Floats, ceilings: Floats) -> list[str]:
    """The interlocked outlets that a schedule opens soon enough for it to be time to ask."""
    ahead, names = schedule.time_grid[:-1] - schedule.time_grid[0], []
    for o, (name, (_, outlet)) in enumerate(zip(plant.outlet_names, plant.outlets, strict=True)):
        if outlet.is_interlocked:
            soon = schedule.flows[ahead <= outlet.notice_s + plant.step_s, o]
            passing = ceilings[o] if ceilings[o] < inf else 0.0
            names += [name] if (soon > passing + 0.01 * usual[o]).any() else []
    return names


def requests(model: Model, snapshot: Snapshot, wanted_since: Mapping[str, float]) -> list[Alarm]:
    """A notice stays up until its outlet has opened, or is no longer wanted."""
    plant, alarms = model.plant, []
    for name in wanted_since:
        o = plant.outlet_names.index(name)
        if not _is_agreed(model, snapshot, o):
            message = f"{name} should open, and opens no further until an operator consents."
            alarms.append(Alarm(f"consent.{name}", "critical", message))
        if notice_s := plant.outlets[o][1].notice_s:
            earliest = plant.calendar.iso(_noticed_at(snapshot, name, wanted_since) + notice_s)
            alarms.append(Alarm(f"notice.{name}", "warning", f"{name} may open from {earliest}."))
    return alarms


def _noticed_at(snapshot: Snapshot, name: str, wanted_since: Mapping[str, float]) -> float:
    """When the outlet's present notice was delivered. If it has not been, now."""
    since = wanted_since.get(name, snapshot.time)
    delivered = snapshot.delivery.notices.get(name, -inf) if snapshot.delivery else since
    return delivered if delivered >= since else snapshot.time


def _is_agreed(model: Model, snapshot: Snapshot, o: int) -> bool:
    """An override is consent to the outlets that it used when it was confirmed."""
    node, outlet = model.plant.outlets[o]
    if not outlet.consent or model.plant.outlet_names[o] in snapshot.consents:
        return True
    if not (isinstance(node, Reservoir) and (override := snapshot.overrides.get(node.name))):
        return False
    if override.uses is not None:
        return outlet.name in override.uses
    own = model.plant.outlets_of(node)
    return bool(
        override_flows(model.plant, node, override, model.largest_flows[own])[o - own.start] > 0
    )


@dataclass(frozen=True, eq=False)
class _Evidence:
    model: Model
    snapshot: Snapshot
    estimate: Estimate
    outflow: Outflow
    usual: Floats
    available: Floats
    available_before: Floats  # at the last decision
    held: Mapping[str, float]

    def open_to(self, reservoir: Reservoir, o: int) -> tuple[float, bool]:
        """How far an outlet is known to be open, and whether a shut one may in truth be open."""
        plant, trickle = self.model.plant, _TRICKLE * self.usual[o]
        if (self._unconfirmed(reservoir, o) <= trickle).any():
            return 0.0, False
        flow = float(self.outflow.flows[o])
        if self.outflow.basis[plant.reservoirs.index(reservoir)] != "commanded":
            return self._by_meters(reservoir, o, was_open=bool(flow > trickle))
        if flow <= trickle:
            return 0.0, False
        return (flow if flow <= self.held.get(plant.outlet_names[o], 0.0) else inf), False

    def may_be_open(self, reservoir: Reservoir, o: int) -> bool:
        flows = np.append(self._unconfirmed(reservoir, o), self.outflow.flows[o])
        return not (flows <= _TRICKLE * self.usual[o]).all()

    def _unconfirmed(self, reservoir: Reservoir, o: int) -> Floats:
        plant = self.model.plant
        setpoints = self.outflow.unconfirmed[plant.reservoirs.index(reservoir)]
        return setpoints[:, o - plant.outlets_of(reservoir).start]

    def _by_meters(self, reservoir: Reservoir, o: int, was_open: bool) -> tuple[float, bool]:
        model, plant, snapshot = self.model, self.model.plant, self.snapshot
        index, own = plant.reservoirs.index(reservoir), plant.outlets_of(reservoir)
        each = np.array([metered(snapshot, f"{name}/flow") for name in plant.outlet_names[own]])
        flow, rated = float(each[o - own.start]), model.largest_flows[o]
        if not np.isnan(flow):
            is_sure = flow > _METER_SURE * rated
            return (inf if is_sure else flow if flow > _METER_ZERO * rated else 0.0), False
        release = metered(snapshot, f"{reservoir.name}/release")
        if np.isnan(release):
            return 0.0, was_open
        is_blind = self.estimate.is_blind(plant, index)
        capacities = model.largest_flows if is_blind else model.capacities(self.estimate.storage)

        def beyond(others: Flags, shares: Floats) -> float:
            passed = np.where(np.isnan(each), (capacities * shares)[own], each)
            excess = release - float(passed[others].sum())
            return excess if excess > METER_ERROR * release else 0.0

        # A unit that has only just tripped, one that came back unheard, or water over the crest may
        # be in the reading.
        unheard, others = doubted_outlets(plant, snapshot), np.arange(len(each)) != o - own.start
        excess = beyond(others, np.max([self.available, self.available_before, unheard], axis=0))
        if excess and not model.fill(self.estimate.storage)[index] > _AT_CREST:
            return excess, False
        plain = np.array([not outlet.is_interlocked for outlet in reservoir.outlets])
        return 0.0, beyond(others & (plain | ~np.isnan(each)), self.available) > 0
