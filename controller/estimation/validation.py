"""Sensor validation: quality, range, age, order, spikes and flatlines.

Each signal has a channel, which checks its readings as they arrive. Only validated readings reach
a snapshot.
"""

from collections.abc import Collection, Mapping
from math import inf

from basin.physics.terms import Scales
from basin.plant.network import Point, Reservoir
from basin.plant.plant import Plant
from basin.time.calendar import DAY
from controller.estimation.channels import Channel, Expectation, FlagChannel, Health
from controller.estimation.drivers import plausible_range, uses
from controller.estimation.estimator import Estimate
from controller.estimation.flatline import FlatlineDetector
from controller.snapshot import Alarm, Reading, Snapshot

_METER_MEMORY_S = 7 * DAY
"""A meter that had been silent for longer before a restart is taken to have been removed."""
_BEYOND_RECORD = 10.0
_EFFECTS = {
    "missing": "No reading has come yet.",
    "stale": "No fresh reading has come.",
    "frozen": "It is not used until its value changes.",
    "unconfirmed": "It may have changed while Forebay could not hear, and has not been sent since.",
    "conflicting": "Two values have the same time, so the lower one stands until a later report.",
}


def expectations(plant: Plant, scales: Scales) -> dict[str, Expectation]:
    """Defaults that are wide enough for any real event. The plant file may narrow them."""
    age = max(3 * plant.tick_s, 60.0)
    most = _BEYOND_RECORD * float(scales.flood_m3s.max())
    signals = {
        name: Expectation("driver", max(age, plant.step_s), *plausible_range(plant, own, most))
        for name, own in zip(plant.drivers, uses(plant), strict=True)
    }
    for river in plant.rivers:
        factor = min(f for node in plant.nodes for name, f in node.inflows if name == river)
        size = float(scales.flood_m3s.max()) / (abs(factor) or 1.0)
        signals[river] = Expectation(
            "flow", age, -size, _BEYOND_RECORD * size, size / 4, size / 3600
        )
    for node, flood in zip(plant.nodes, scales.flood_m3s.tolist(), strict=True):
        if isinstance(node, Point) and node.rating:
            signals[f"{node.name}/level"] = Expectation("level", age)
        if not isinstance(node, Reservoir):
            continue
        low, high = node.level(node.empty_m3), node.level(node.full_m3)
        margin = max(0.25 * (high - low), 2.0)
        area = float(node.area([node.empty_m3, node.full_m3]).min())
        capacity = float(sum(outlet.capacity(high) for outlet in node.outlets))
        lifted = sum(outlet.pump.capacity_m3s for outlet in node.outlets if outlet.pump)
        exchanged = sum(  # with a station above, its level follows that too
            max(
                float(one.capacity(above.level(above.full_m3))),
                one.pump.capacity_m3s if one.pump else 0.0,
            )
            for above in plant.reservoirs
            for one in above.outlets
            if one.unit and one.reach.to == node.name
        )
        signals[f"{node.name}/level"] = Expectation(
            "level",
            age,
            low - margin,
            high + margin,
            jitter=0.05 + 8 * plant.loop(node).level_noise_m,
            rate=(max(2 * flood, capacity, lifted) + exchanged) / area,
            frozen_after_s=max(3 * plant.tick_s, 1800.0),
            rests=True,
            required=True,
        )
        outflow = Expectation("flow", age, -0.01 * flood - 1.5 * lifted, most + capacity)
        signals[f"{node.name}/release"] = outflow
        signals[f"{node.name}/remote"] = Expectation("flag", inf, 0.0, 1.0)
        for outlet in node.outlets:
            signals[f"{node.name}/{outlet.name}/flow"] = outflow
            if outlet.unit:
                signals[f"{node.name}/{outlet.name}/state"] = Expectation("flag", inf, -1.0, 1.0)
    for node, outlet in plant.outlets:
        signals[f"{node.name}/{outlet.name}/available"] = Expectation("flag", inf, 0.0, 1.0)
    return signals


class Instruments:
    """All of a plant's channels."""

    def __init__(self, plant: Plant, expected: Mapping[str, Expectation], skew_s: float) -> None:
        self._plant = plant
        self.channels = {
            name: (FlagChannel if one.kind == "flag" else Channel)(one, skew_s)
            for name, one in expected.items()
        }
        self._flags = {n: c for n, c in self.channels.items() if isinstance(c, FlagChannel)}
        self._meters = {
            r.name: (f"{r.name}/release", *(f"{r.name}/{o.name}/flow" for o in r.outlets))
            for r in plant.reservoirs
        }
        self._recalled: Mapping[str, Reading] = {}  # meters that were heard before a restart
        self.health: dict[str, Health] = {}
        self._flatlines: dict[str, FlatlineDetector] = {}

    def take(self, now: float) -> tuple[dict[str, Reading], list[Alarm]]:
        readings, alarms, health = {}, [], {}
        for name, channel in self.channels.items():
            reading, health[name] = channel.take(now)
            if reading:
                readings[name] = reading
            if fault := health[name].fault:
                effect = _EFFECTS.get(fault, "Such readings are not used.")
                message = f"The signal {name} is faulty: {fault}. {effect}"
                alarms.append(Alarm(f"signal.{name}", "warning", message))
        self.health = health
        return readings, alarms

    def meters(self) -> dict[str, Reading]:
        """The latest reading of each outflow meter that the site is known to have."""
        return {
            name: reading
            for names in self._meters.values()
            for name in names
            if (reading := self.channels[name].last or self._recalled.get(name))
        }

    def release_of(self, reservoir: str) -> Reading | None:
        whole, *each = [self.channels[n].last for n in self._meters.get(reservoir, ())] or [None]
        if whole or not (each and len(read := [one for one in each if one]) == len(each)):
            return whole
        return Reading(min(one.time for one in read), sum(one.value for one in read))

    def doubt_flags(self, also: Collection[str] = ()) -> None:
        """Every flag that the site has ever sent, and `also` those, may have changed unheard."""
        for name, flag in self._flags.items():
            if flag.last or name in also:
                flag.doubt = flag.doubt or "unconfirmed"

    def doubted_flags(self) -> tuple[str, ...]:
        """Each `available` that may not hold for the whole of the latest metered release.

        A release is a mean since the reading before, so it can include a unit that has tripped.
        """
        doubted = []
        for name, flag in self._flags.items():
            meter = self.channels.get(f"{name.partition('/')[0]}/release")
            if name.endswith("/available") and meter and meter.last:
                began = meter.earlier_time or meter.last.time - meter.expected.max_age_s
                doubted += [name] * bool(flag.doubt or flag.fell_at > began)
        return tuple(doubted)

    def went_local_at(self, reservoir: str) -> float:
        flag = self._flags.get(f"{reservoir}/remote")
        return flag.fell_at if flag else -inf

    def silent_from(self, after: float) -> float:
        """When next a signal becomes stale, or Forebay blind, unless a reading comes first."""
        levels = (f"{reservoir.name}/level" for reservoir in self._plant.reservoirs)
        blind_after_s = dict(zip(levels, self._plant.blind_after_s, strict=True))
        times = [
            channel.last.time + seconds
            for name, channel in self.channels.items()
            if channel.last
            for seconds in (channel.expected.max_age_s, blind_after_s.get(name, inf))
        ]
        return min((time for time in times if time >= after), default=inf)

    def restore(self, snapshot: Snapshot) -> None:
        """After a restart: the flags, the levels that a spike would differ from, and the meters."""
        for name, reading in snapshot.readings.items():
            if name in self.channels and self.channels[name].expected.kind in ("flag", "level"):
                self.channels[name].last = reading
            if name in self._flags and reading.value < 1:
                self._flags[name].fell_at = reading.time
        meters = snapshot.delivery.meters if snapshot.delivery else snapshot.readings
        self._recalled = {
            n: r for n, r in meters.items() if snapshot.time - r.time < _METER_MEMORY_S
        }
        self.doubt_flags()

    def detect_flatlines(
        self, estimate: Estimate, seconds: float, readings: Mapping[str, Reading]
    ) -> None:
        """Check each level that has not changed against the flows of the last `seconds`.

        `seconds` is zero after an outage, when the estimate has only a guess at the inflow.
        """
        for i, reservoir in enumerate(self._plant.reservoirs):
            name, flatline = reservoir.name, self._flatlines.get(reservoir.name)
            channel = self.channels[f"{name}/level"]
            inflow, release = float(estimate.inflow_m3s[i]), float(estimate.release_m3s[i])
            gauged = all(river in readings for river, _ in reservoir.inflows)
            metered = f"{name}/release" in readings or all(
                f"{name}/{outlet.name}/flow" in readings for outlet in reservoir.outlets
            )
            if flatline is None or flatline.since != channel.unchanged_since:
                seen_moving = flatline is not None and flatline.since < inf and seconds > 0
                error = float(abs(estimate.covariance[i, 1, 1]) ** 0.5) if seen_moving else inf
                since = channel.unchanged_since
                self._flatlines[name] = FlatlineDetector(reservoir, since, inflow, error, release)
            elif not seconds:
                flatline.inflow_error_m3s = inf
            elif metered and channel.last:
                flatline.add(channel.last.value, inflow if gauged else None, release, seconds)
                channel.should_have_moved |= flatline.is_flatlined
