"""Sensor validation: quality, range, age, order, spikes and flatlines.

Each signal has a channel, which checks its readings as they arrive. Only validated readings reach
a snapshot.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isfinite
from typing import Literal, TypeAlias

from basin.physics.terms import Scales
from basin.plant.network import Point, Reservoir
from basin.plant.plant import Plant
from controller.estimation.estimator import Estimate
from controller.estimation.flatline import FlatlineDetector
from controller.snapshot import Alarm, Reading

Quality: TypeAlias = Literal["good", "uncertain", "bad"]
Fault: TypeAlias = Literal[
    "malformed", "retained", "bad quality", "not a number", "out of range", "future-dated",
    "stale", "duplicate", "out of order", "spike", "frozen", "missing",
]  # fmt: skip

_CONFIRMATIONS = 3
"""A jump that this many readings in a row agree on, or carry further, is real."""
_FROZEN_REPEATS = 3


_BEYOND_RECORD = 10.0
_EFFECTS = {
    "missing": "No reading has come yet.",
    "stale": "No fresh reading has come.",
    "frozen": "It is not used until its value changes.",
}


@dataclass(frozen=True)
class Expectation:
    """What a signal's sound readings look like, in SI."""

    kind: Literal["level", "flow", "flag", "driver"]
    max_age_s: float
    low: float = -inf
    high: float = inf
    jitter: float = inf  # it may differ from the last by this, plus `rate` for each second between
    rate: float = inf
    frozen_after_s: float = inf
    rests: bool = False  # it is then frozen only if the flows also say that it has moved
    required: bool = False  # or else it is only missed once it has been seen


@dataclass(frozen=True)
class Health:
    reading: Reading | None  # the last valid one, however old
    fault: Fault | None
    uncertain: bool


@dataclass
class Channel:
    expected: Expectation
    skew_s: float  # how far ahead of ours a sensor's clock may be
    last: Reading | None = None
    faults: Counter[Fault] = field(default_factory=Counter)
    should_have_moved: bool = False
    """Set by flatline detection, and true until the value changes."""
    unchanged_since: float = inf
    _repeats: int = 0
    _frozen: bool = False
    _rate: float = 0.0  # of the last change that was accepted, beyond the jitter
    _uncertain: bool = False
    _fault: Fault | None = None
    _suspect: tuple[Reading, int] | None = None
    _volume: float = 0.0
    _seconds: float = 0.0

    def offer(
        self, reading: Reading, quality: Quality, now: float, waited_s: float = 0.0
    ) -> Fault | None:
        """The reading may have been kept for up to `waited_s`, which does not make it stale."""
        if self.last and self.last.time > now + self.skew_s:  # our clock has been set back
            self.last = None
        flaw = self._flaw(reading, quality, now, waited_s)
        if fault := flaw or self._spike(reading) or self._flatline(reading):
            return self.reject(fault)
        if self.last:
            beyond = max(abs(reading.value - self.last.value) - self.expected.jitter, 0.0)
            self._rate = beyond / (reading.time - self.last.time)
        span = min(reading.time - self.last.time, self.expected.max_age_s) if self.last else 1e-3
        self._volume, self._seconds = self._volume + span * reading.value, self._seconds + span
        self.last, self._uncertain = reading, quality == "uncertain"
        return None

    def reject(self, fault: Fault) -> Fault:
        self.faults[fault] += 1
        if fault != "duplicate":  # MQTT may deliver twice, and nothing is lost by it
            self._fault = fault
        return fault

    def take(self, now: float) -> tuple[Reading | None, Health]:
        """What to decide on, and what has gone wrong since the last time of asking."""
        reading, fault = self.last, self._fault
        if reading and self.expected.kind == "flow" and self._seconds > 0:
            reading = Reading(reading.time, self._volume / self._seconds)
        if self._frozen:
            reading, fault = None, "frozen"
        elif reading is None:
            fault = fault or ("missing" if self.expected.required else None)
        elif not -self.skew_s <= now - reading.time <= self.expected.max_age_s:
            fault = fault or "stale"
            reading = reading if self.expected.kind == "flag" else None  # a trip does not lapse
        self._fault, self._volume, self._seconds = None, 0.0, 0.0
        return reading, Health(self.last, fault, self._uncertain)

    def _flaw(
        self, reading: Reading, quality: Quality, now: float, waited_s: float
    ) -> Fault | None:
        if quality == "bad":
            return "bad quality"
        if not isfinite(reading.value):
            return "not a number"
        if not self.expected.low <= reading.value <= self.expected.high:
            return "out of range"
        if reading.time > now + self.skew_s:
            return "future-dated"
        if self.last and reading.time == self.last.time:
            return "duplicate"
        if now - waited_s - reading.time > self.expected.max_age_s:
            return "stale"
        return "out of order" if self.last and reading.time < self.last.time else None

    def _spike(self, reading: Reading) -> Fault | None:
        suspect, self._suspect = self._suspect, None
        if self.last is None or self._follows(self.last, reading):
            return None
        agrees = suspect is not None and (
            self._follows(suspect[0], reading)
            or (reading.value - suspect[0].value) * (suspect[0].value - self.last.value) > 0
        )
        count = suspect[1] + 1 if suspect and agrees else 1
        if count >= _CONFIRMATIONS:
            return None
        self._suspect = reading, count
        return "spike"

    def _follows(self, earlier: Reading, later: Reading) -> bool:
        """A flood beyond all records still passes, as its last rate of rise is allowed for."""
        seconds = max(later.time - earlier.time, 1e-9)
        reach = self.expected.jitter + (self.expected.rate + self._rate) * seconds
        return abs(later.value - earlier.value) <= reach

    def _flatline(self, reading: Reading) -> Fault | None:
        is_shut = self.expected.kind == "flow" and reading.value == 0
        if self.last is None or reading.value != self.last.value or is_shut:
            self.unchanged_since, self._repeats = reading.time, 0
            self._frozen = self.should_have_moved = False
            return None
        self._repeats += 1
        long = reading.time - self.unchanged_since >= self.expected.frozen_after_s
        suspect = self.should_have_moved or not self.expected.rests
        self._frozen = long and suspect and self._repeats >= _FROZEN_REPEATS
        return "frozen" if self._frozen else None


def expectations(plant: Plant, scales: Scales) -> dict[str, Expectation]:
    """Defaults that are wide enough for any real event. The plant file may narrow them."""
    age = max(3 * plant.tick_s, 60.0)
    signals = {name: Expectation("driver", max(age, plant.step_s)) for name in plant.drivers}
    most = _BEYOND_RECORD * float(scales.flood_m3s.max())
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
        signals[f"{node.name}/level"] = Expectation(
            "level",
            age,
            low - margin,
            high + margin,
            jitter=0.05 + 8 * plant.loop(node).level_noise_m,
            rate=max(2 * flood, capacity) / area,
            frozen_after_s=max(3 * plant.tick_s, 1800.0),
            rests=True,
            required=True,
        )
        outflow = Expectation("flow", age, -0.01 * flood, most + capacity)
        signals[f"{node.name}/release"] = outflow
        signals[f"{node.name}/remote"] = Expectation("flag", inf, 0.0, 1.0)
        for outlet in node.outlets:
            signals[f"{node.name}/{outlet.name}/flow"] = outflow
    for node, outlet in plant.outlets:
        signals[f"{node.name}/{outlet.name}/available"] = Expectation("flag", inf, 0.0, 1.0)
    return signals


class Instruments:
    """All of a plant's channels."""

    def __init__(self, plant: Plant, expected: Mapping[str, Expectation], skew_s: float) -> None:
        self._plant = plant
        self.channels = {name: Channel(one, skew_s) for name, one in expected.items()}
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

    def restore(self, readings: Mapping[str, Reading]) -> None:
        """After a restart, recall trips and local control, which a plant may report only once."""
        for name, reading in readings.items():
            if name in self.channels and self.channels[name].expected.kind == "flag":
                self.channels[name].last = reading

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
