"""What has come from the plant since the last decision. The network thread only fills this."""

import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from math import inf

from adapters.mqtt.payloads import (
    Malformed,
    Sample,
    SignalSetting,
    has_value,
    parse_forecast,
    parse_json,
    sample_in,
)
from basin.hydrology.forecast import Forecast
from basin.physics.terms import Scales
from basin.plant.plant import Plant, signal_kinds
from controller.estimation.channels import Expectation
from controller.estimation.estimator import Estimate
from controller.estimation.validation import Instruments, expectations
from controller.snapshot import Alarm, Reading, Snapshot

_WALL_SKEW_S, _PLANT_SKEW_S = 30.0, 1.0
_MOST_WAITING = 20_000
"""Readings of one signal that are kept for the plant's next clock message. The oldest go first."""


@dataclass(frozen=True, eq=False)
class Inputs:
    time: float
    readings: Mapping[str, Reading]
    forecasts: Mapping[str, Forecast]
    alarms: list[Alarm]
    meters: Mapping[str, Reading]  # each outflow meter's latest reading, however old
    doubted: tuple[str, ...]  # flags


class Inbox:
    """With a `clock`, readings are judged as they come. Without, they wait to be told the time."""

    def __init__(
        self,
        plant: Plant,
        scales: Scales,
        settings: Mapping[str, SignalSetting],
        clock: Callable[[], float] | None,
    ) -> None:
        self._plant, self._clock, self._lock = plant, clock, threading.Lock()
        self._skew_s = _WALL_SKEW_S if clock else _PLANT_SKEW_S
        expected = {
            name: _adjusted(e, settings.get(name))
            for name, e in expectations(plant, scales).items()
        }
        self.instruments = Instruments(plant, expected, self._skew_s)
        self.instruments.doubt_flags(also=settings)
        levels = (expected[f"{reservoir.name}/level"] for reservoir in plant.reservoirs)
        self._silence_s = max(
            min(e.max_age_s for e in levels), 0.0 if clock else 1.5 * plant.step_s
        )
        self._routes: dict[str, list[tuple[str, SignalSetting]]] = defaultdict(list)
        for name in signal_kinds(plant):
            setting = settings.get(name, SignalSetting())
            self._routes[setting.topic_of(plant.site, name)].append((name, setting))
        self._waiting: dict[str, deque[tuple[Sample, bool]]] = defaultdict(
            lambda: deque(maxlen=_MOST_WAITING)
        )
        self._forecasts: dict[str, Forecast] = {}
        self._new_forecasts: dict[str, deque[Forecast]] = defaultdict(lambda: deque(maxlen=4))
        self._complaints: dict[str, str] = {}
        self._last_time = self._taken_at = -inf
        self._heard_at = inf
        self._awaited = {f"{reservoir.name}/level" for reservoir in plant.reservoirs}
        self._unheard = set(self._awaited)
        self._doubted: tuple[str, ...] = ()
        self._is_waiting = False
        self.has_news = False
        """Whether something has come that should not wait for the next tick."""

    @property
    def topics(self) -> list[str]:
        """The filters that bring every signal."""
        own = [f"forebay/{self._plant.site}/{branch}/" for branch in ("telemetry", "forecast")]
        mapped = [topic for topic in self._routes if not topic.startswith(tuple(own))]
        return [*(f"{branch}#" for branch in own), *mapped]

    @property
    def has_all_levels(self) -> bool:
        return not self._unheard

    def is_local(self, reservoir: str) -> bool:
        channel = self.instruments.channels.get(f"{reservoir}/remote")
        return bool(channel and channel.last and channel.last.value <= 0.5)

    def has_fallen_silent(self, now: float) -> bool:
        """Whether a signal has become too old since the last decision."""
        return self.instruments.silent_from(self._taken_at) < now

    def release_of(self, reservoir: str) -> Reading | None:
        """The latest metered release, however old."""
        return self.instruments.release_of(reservoir)

    def interrupted(self) -> None:
        """There has been a gap in hearing."""
        with self._lock:
            self.instruments.doubt_flags()

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        routes = self._routes.get(topic)
        if not routes or not payload:  # an empty payload only clears a retained one
            return
        name, setting = routes[0]
        try:
            if name not in self.instruments.channels:
                forecast = parse_forecast(payload, setting.factor)
                with self._lock:
                    self._new_forecasts[name.removeprefix("forecast/")].append(forecast)
                return
            document = parse_json(payload)
        except Malformed as error:
            for name, _ in routes:
                self._refuse(name, topic, error)
            return
        # A topic with several signals may carry only those that have changed.
        for name, setting in [route for route in routes if has_value(document, route[1])] or routes:
            try:
                sample = sample_in(document, setting)
            except Malformed as error:
                self._refuse(name, topic, error)
                continue
            with self._lock:
                if self._clock:
                    self._offer(name, sample, retained, self._clock())
                else:
                    self._waiting[name].append((sample, retained))

    def take(self, now: float) -> Inputs:
        with self._lock:
            waited_s, self._taken_at = now - self._taken_at, now
            waited_s = waited_s if 0 < waited_s <= self._plant.step_s else 0.0
            for name, heard in self._waiting.items():
                unstamped = [one for one in heard if one[0].time is None]
                for one in [one for one in heard if one[0].time is not None] + unstamped[-1:]:
                    self._offer(name, *one, now, waited_s)
            self._waiting.clear()
            readings, alarms = self.instruments.take(now)
            self._accept_forecasts(now)
            complaints, self._complaints = self._complaints, {}
            forecasts, meters = dict(self._forecasts), self.instruments.meters()
            self._doubted = self.instruments.doubted_flags()
            levels = {f"{reservoir.name}/level" for reservoir in self._plant.reservoirs}
            self._awaited, self.has_news = (levels - readings.keys()) | self._unheard, False
        alarms += [Alarm(f"signal.{name}", "warning", text) for name, text in complaints.items()]
        distinct = list({alarm.name: alarm for alarm in alarms}.values())
        return Inputs(now, readings, forecasts, distinct, meters, self._doubted)

    def decided(self, inputs: Inputs, estimate: Estimate, waiting: Iterable[str] = ()) -> None:
        """`waiting` are the reservoirs that Forebay could command on a new reading of a meter."""
        seconds = inputs.time - self._last_time
        seconds = seconds if 0 < seconds <= 2 * self._plant.step_s else 0.0
        with self._lock:
            self.instruments.detect_flatlines(estimate, seconds, inputs.readings)
            of_these = tuple(f"{reservoir}/" for reservoir in waiting)
            self._is_waiting = bool(of_these)
            self._awaited |= {
                name
                for name, reading in inputs.meters.items()
                if name.startswith(of_these)
                and (name not in inputs.readings or reading.time < inputs.time - 1)
            }
        self._last_time = inputs.time

    def restore(self, snapshot: Snapshot) -> None:
        """From the last decision before a restart."""
        with self._lock:
            self.instruments.restore(snapshot)
            known = self._plant.forecast_names
            self._forecasts = {n: f for n, f in snapshot.forecasts.items() if n in known}

    def _refuse(self, name: str, topic: str, error: Malformed) -> None:
        with self._lock:
            self._complaints[name] = f"A message on {topic} was refused: {error}."
            if channel := self.instruments.channels.get(name):
                channel.reject("malformed")
                self.has_news |= channel.has_news

    def _offer(
        self, name: str, sample: Sample, retained: bool, now: float, waited_s: float = 0.0
    ) -> None:
        channel = self.instruments.channels[name]
        age_s = inf if sample.time is None else now - sample.time
        if now - self._heard_at > self._silence_s:  # the plant's own link may have been down
            self.instruments.doubt_flags()
        self._heard_at = now
        if retained and channel.expected.kind != "flag" and age_s > channel.expected.max_age_s:
            channel.reject("retained")
            return
        reading = Reading(now if sample.time is None else sample.time, sample.value)
        fault = channel.offer(reading, sample.quality, now, waited_s, sample.time is not None)
        if fault in (None, "duplicate"):
            self._unheard.discard(name)
        self.has_news |= channel.has_news or (fault is None and name in self._awaited)
        self.has_news |= self._is_waiting and self.instruments.doubted_flags() != self._doubted

    def _accept_forecasts(self, now: float) -> None:
        """The latest issue stands. One that has run out stays, so that its age is reported."""
        for name, forecasts in self._new_forecasts.items():
            for forecast in forecasts:
                held = self._forecasts.get(name)
                if forecast.issued_at > now + self._skew_s:
                    when = self._plant.calendar.iso(forecast.issued_at)
                    self._complaints[f"forecast/{name}"] = (
                        f"A forecast of {name} was refused: it is future-dated, {when}."
                    )
                elif not held or not forecast.issued_at < held.issued_at <= now + self._skew_s:
                    self._forecasts[name] = forecast
        self._new_forecasts.clear()


def _adjusted(expected: Expectation, setting: SignalSetting | None) -> Expectation:
    if setting is None:
        return expected
    low, high = setting.plausible or (expected.low, expected.high)
    age = setting.max_age_s or expected.max_age_s
    frozen = setting.frozen_after_s or expected.frozen_after_s
    rests = expected.rests and setting.frozen_after_s is None
    return replace(expected, low=low, high=high, max_age_s=age, frozen_after_s=frozen, rests=rests)
