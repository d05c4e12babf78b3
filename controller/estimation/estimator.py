"""State estimation: storage and inflow, from a Kalman filter on each reservoir's water balance.

A gauged inflow is taken as measured. An ungauged one is a random walk, which the level corrects.
Beside the filter, `river` follows the water that has been released.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import inf, nan

import numpy as np

from basin.arrays import Flags, Floats, Ints, zeroed
from basin.physics.model import Model
from basin.physics.packed import State
from basin.physics.terms import Anchor
from basin.plant.network import Reservoir, merit_order, shared_out
from basin.plant.plant import Plant
from basin.time.calendar import DAY
from controller.estimation.kalman import Kalman
from controller.estimation.river import River
from controller.snapshot import Snapshot
from planners.plan import Plan


@dataclass(frozen=True, eq=False)
class Estimate:
    """Flows are means since the estimate before. Arrays are by reservoir unless noted."""

    time: float
    state: State  # the water in transit is counted in ticks
    level_time: Floats  # of the last level that was used; -inf if there has been none
    local_m3s: Floats
    upstream_m3s: Floats
    covariance: Floats  # [reservoir, 2, 2]
    release_m3s: Floats  # NaN until known
    flows: Floats  # [outlet]
    rivers: Floats  # [river]; NaN if neither gauged nor deduced
    suspect: tuple[str, ...] = ()  # reservoirs whose last level failed the innovation test
    rejected_time: tuple[float, ...] = ()  # of the last level that failed it
    measured_m3: tuple[float, ...] = ()  # the storage when a level was last used; NaN if never

    @property
    def storage(self) -> Floats:
        return self.state.storage

    @property
    def inflow_m3s(self) -> Floats:
        return self.local_m3s + self.upstream_m3s

    def is_blind(self, plant: Plant, reservoir: int) -> bool:
        return bool(self.time - self.level_time[reservoir] > plant.blind_after_s[reservoir])


class Estimator:
    def __init__(self, plant: Plant, plan: Plan, in_transit: Floats | None = None) -> None:
        """`in_transit` is the water on its way at the very start, if a record gives it."""
        self._plant, self._plan, self._in_transit = plant, plan, in_transit
        self._model = model = Model.exact(plant, step_s=plant.tick_s)
        self._gains = model.net.gains[model.reservoir_nodes]
        self._mean = plan.scales.mean_m3s[model.reservoir_nodes]
        self._river = River(model)

    def update(
        self, last: Estimate | None, snapshot: Snapshot, asked: Floats | None, drivers: Floats
    ) -> Estimate:
        """`asked` is the setpoints that stand at the plant; NaN where none does."""
        plant, now = self._plant, snapshot.time
        gauged = np.array([snapshot.value(name) for name in plant.rivers])
        is_gauged = ~(self._gains[:, np.isnan(gauged)] != 0).any(axis=1)
        fresh_start = last is None or is_outage(plant, last.time, now)
        is_first = last is None
        if last is None or fresh_start:
            last = self._first(snapshot, last)
        flows, release = self._outflows(last, snapshot, asked)
        known = np.where(np.isnan(gauged), last.rivers, gauged)
        known = np.where(np.isnan(known), self._usual_rivers(now), known)
        local = np.where(is_gauged | fresh_start, self._gains @ known, last.local_m3s)
        state, upstream, evaporation = self._river.follow(
            last.state, last.time, now, flows, release, known, drivers
        )
        if is_first and self._in_transit is not None:
            state.in_transit[:] = self._in_transit

        covariance, level_time = last.covariance.copy(), last.level_time.copy()
        suspect, released = list[str](), zeroed(release)
        rejected_time = list(last.rejected_time or [-inf] * len(release))
        measured_m3 = list(last.measured_m3 or _as_if_measured(last))
        for i, reservoir in enumerate(plant.reservoirs):
            net = upstream[i] - evaporation[i] - released[i]
            kalman = Kalman(last.storage[i], local[i], covariance[i], now - last.time)
            kalman.predict(net, is_gauged[i], self._mean[i], released[i])
            kalman.storage = min(kalman.storage, max(reservoir.full_m3, last.storage[i]))
            kalman.storage = max(kalman.storage, min(reservoir.empty_m3, last.storage[i]))
            reading = snapshot.readings.get(f"{reservoir.name}/level")
            judged = max(level_time[i], rejected_time[i])  # no reading confirms itself
            if reading and np.isfinite(reading.value) and reading.time > judged:
                measured = reservoir.storage(reading.value)
                noise = plant.loop(reservoir).level_noise_m * float(reservoir.area(measured))
                metered = is_gauged[i] and f"{reservoir.name}/release" in snapshot.readings
                rejected = metered and kalman.fails_innovation_test(measured, noise)
                suspect += [reservoir.name] if rejected else []
                if not rejected or reservoir.name in last.suspect:  # twice in a row is no spike
                    kalman.correct(measured, noise)
                    level_time[i], measured_m3[i] = reading.time, float(kalman.storage)
                else:
                    rejected_time[i] = reading.time
            elif reservoir.name in last.suspect:
                suspect.append(reservoir.name)
            state.storage[i], covariance[i] = kalman.storage, kalman.covariance
            local[i] = local[i] if is_gauged[i] else kalman.inflow
        seen = np.isfinite(release) & (now - level_time <= plant.blind_after_s) & (not fresh_start)
        rivers = self._deduce(gauged, known, local, seen)
        return Estimate(
            now,
            state,
            level_time,
            local,
            upstream,
            covariance,
            release,
            flows,
            rivers,
            tuple(suspect),
            tuple(rejected_time),
            tuple(measured_m3),
        )

    def _first(self, snapshot: Snapshot, old: Estimate | None) -> Estimate:
        """The prior: nothing, or after an outage the last storages and steady limits' anchors."""
        model, count, now = self._model, len(self._mean), snapshot.time
        covariance = np.zeros((count, 2, 2))
        covariance[:, 0, 0], covariance[:, 1, 1] = (1e6 * model.usable) ** 2, self._mean**2
        level_time = old.level_time if old else np.full(count, -np.inf)
        state = model.at_rest(old.storage if old else model.empty + model.usable / 2)
        for i, reservoir in enumerate(self._plant.reservoirs):
            reading = snapshot.readings.get(f"{reservoir.name}/level")
            if reading and np.isfinite(reading.value) and reading.time > level_time[i]:
                state.storage[i] = reservoir.storage(reading.value)
        if old:
            running = self._steady_throughout(*sorted((old.time, now)))
            state.anchors[running] = old.state.anchors[running]
        return Estimate(
            time=now,
            state=state,
            level_time=np.where(level_time < now, level_time, -np.inf),
            local_m3s=np.zeros(count),
            upstream_m3s=np.zeros(count),
            covariance=covariance,
            release_m3s=old.release_m3s if old else np.full(count, np.nan),
            flows=old.flows if old else np.zeros(len(self._plant.outlets)),
            rivers=np.full(len(self._plant.rivers), np.nan),
            measured_m3=(old.measured_m3 or _as_if_measured(old)) if old else (),
        )

    def _steady_throughout(self, start: float, end: float) -> Flags:
        """[term]: the steady limits whose season has run, unbroken, from `start` to `end`."""
        days = np.linspace(start - 1e-3, end, min(int((end - start) / DAY), 800) + 2)
        time_grid = np.concatenate([[start - 2e-3], days, [end + 1e-3]])
        when = self._model.conditions(time_grid, self._plan.profile.over(time_grid), outages=False)
        steady = np.array([term.anchor == Anchor.SEASON_START for term in self._model.terms])
        return np.asarray(steady & when.rate.all(axis=0))

    def _outflows(
        self, last: Estimate, snapshot: Snapshot, asked: Floats | None
    ) -> tuple[Floats, Floats]:
        """Measured where they are. Otherwise as they were set, or else as they were."""
        flows, release = last.flows.copy(), last.release_m3s.copy()
        for i, reservoir in enumerate(self._plant.reservoirs):
            own = self._plant.outlets_of(reservoir)
            if asked is not None and not np.isnan(asked[own]).any():
                flows[own], release[i] = asked[own], asked[own].sum()
            metered = [snapshot.value(f"{reservoir.name}/{o.name}/flow") for o in reservoir.outlets]
            unmetered = np.isnan(metered)
            flows[own] = np.where(unmetered, flows[own], metered)
            if not unmetered.any() or (np.isfinite(release[i]) and not unmetered.all()):
                release[i] = flows[own].sum()
            release[i] = snapshot.value(f"{reservoir.name}/release", release[i])
            if (
                unmetered.any()
                and np.isfinite(release[i])
                and any(o.unit for o in reservoir.outlets)
            ):
                sizes = self._model.largest_flows[own], self._model.pump_capacities[own]
                metered = among_units(
                    snapshot, reservoir, release[i], np.array(metered), flows[own], *sizes
                ).tolist()
                flows[own] = np.where(unmetered := np.isnan(metered), flows[own], metered)
            if unmetered.any() and np.isfinite(release[i]):
                rest = max(release[i] - zeroed(metered).sum(), 0.0)
                shares = flows[own] * unmetered
                order = np.argsort(self._plant.merit[own])
                shares[order[np.argmax(unmetered[order])]] += not shares.any()
                placed = zeroed(metered) + rest * shares / shares.sum()
                flows[own] = self._within_capacity(own, order, placed)
        return flows, release

    def _within_capacity(self, own: slice, order: Ints, flows: Floats) -> Floats:
        """Pass what an outlet cannot have carried on to the next in `order`."""
        most = self._model.largest_flows[own]
        for o, following in pairwise(order):
            flows[following] += max(flows[o] - most[o], 0.0)
        return np.minimum(flows, most)

    def _usual_rivers(self, now: float) -> Floats:
        inflows = self._plan.inflows
        stage = inflows.year.stage(np.array([now, now]))[0]
        return np.asarray(np.exp(inflows.mean[stage]) - inflows.shift)

    def _deduce(self, gauged: Floats, guess: Floats, local: Floats, seen: Flags) -> Floats:
        """Share each reservoir's ungauged inflow among the rivers that bring it."""
        rivers = gauged.copy()
        for i in np.flatnonzero(seen):
            unknown = np.isnan(rivers) & (self._gains[i] != 0)
            if unknown.any():
                rest = local[i] - self._gains[i] @ zeroed(rivers)
                shares = np.maximum(guess[unknown], 1e-9)
                rivers[unknown] = rest * shares / (self._gains[i, unknown] @ shares)
        return rivers


def among_units(
    snapshot: Snapshot,
    reservoir: Reservoir,
    release: float,
    metered: Floats,
    before: Floats,
    capacities: Floats,
    lifts: Floats,
) -> Floats:
    """`metered` by outlet, with a share of the release for each unit that has no meter.

    Units that report their state, or else those that ran `before`, take it first.
    """
    outlets, rest = reservoir.outlets, release - zeroed(metered).sum()
    states = np.round([snapshot.value(f"{reservoir.name}/{o.name}/state") for o in outlets])
    is_open = np.isnan(metered) & [bool(outlet.unit) for outlet in outlets]
    rest -= (
        np.maximum(zeroed(before), 0.0) @ (np.isnan(metered) & ~is_open) * (rest * before.sum() > 0)
    )
    most = (capacities if rest >= 0 else lifts) * is_open * (np.isnan(states) | (states * rest > 0))
    runs = (most > 0) & (np.where(np.isnan(states), before, states) * rest > 0)
    flows = np.where(np.isnan(states), np.abs(zeroed(before)), most) * runs
    flows = np.minimum(abs(rest) * flows / max(flows.sum(), 1e-30), most)
    if (left := abs(rest) - flows.sum()) > 0.05 * abs(rest):
        flows += np.abs(
            shared_out(reservoir, np.sign(rest) * left, most * ~runs, merit_order(reservoir))
        )
    return np.where(is_open, np.sign(rest) * flows + 0.0, metered)


def is_outage(plant: Plant, last: float, now: float) -> bool:
    """Whether two decisions are too far apart for the second to go on from the first."""
    return not 0 < now - last <= 2 * plant.step_s + plant.tick_s


def _as_if_measured(estimate: Estimate) -> tuple[float, ...]:
    """For an estimate that does not say what was last measured."""
    return tuple(np.where(np.isfinite(estimate.level_time), estimate.storage, nan).tolist())
