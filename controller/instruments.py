"""The signals that a plant may have, and what can be expected of each."""

from collections.abc import Mapping
from math import inf

from basin.network import Point, Reservoir
from basin.plant import Plant
from basin.terms import Scales
from controller.estimate import Estimate
from controller.signals import Channel, Expectation, Health
from controller.snapshot import Alarm, Reading
from controller.stillness import Stillness

_BEYOND_RECORD = 10.0
_EFFECTS = {
    "missing": "No reading has come yet.",
    "stale": "No fresh reading has come.",
    "frozen": "It is not used until its value changes.",
}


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
        self._still: dict[str, Stillness] = {}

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

    def balance(self, estimate: Estimate, seconds: float, readings: Mapping[str, Reading]) -> None:
        """Weigh each level that has not changed against the flows of the last `seconds`.

        `seconds` is zero after an outage, when the estimate has only a guess at the inflow.
        """
        for i, reservoir in enumerate(self._plant.reservoirs):
            name, still = reservoir.name, self._still.get(reservoir.name)
            channel = self.channels[f"{name}/level"]
            inflow, release = float(estimate.inflow_m3s[i]), float(estimate.release_m3s[i])
            gauged = all(river in readings for river, _ in reservoir.inflows)
            metered = f"{name}/release" in readings or all(
                f"{name}/{outlet.name}/flow" in readings for outlet in reservoir.outlets
            )
            if still is None or still.since != channel.unchanged_since:
                seen_moving = still is not None and still.since < inf and seconds > 0
                error = float(abs(estimate.covariance[i, 1, 1]) ** 0.5) if seen_moving else inf
                since = channel.unchanged_since
                self._still[name] = Stillness(reservoir, since, inflow, error, release)
            elif not seconds:
                still.inflow_error_m3s = inf
            elif metered and channel.last:
                still.add(channel.last.value, inflow if gauged else None, release, seconds)
                channel.should_have_moved |= still.is_belied
