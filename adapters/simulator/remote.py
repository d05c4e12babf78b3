"""The simulated plant's end of the wire: readings out, on the site's own topics; setpoints in."""

import json
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from math import nan
from secrets import token_hex
from typing import Any, TypeAlias

from adapters.mqtt.broker import Broker
from adapters.mqtt.link import Link, Listener
from adapters.mqtt.payloads import (
    Malformed,
    SignalSetting,
    dump,
    forecast_payload,
    parse_json,
    parse_time,
)
from basin.hydrology.forecast import Forecast
from basin.plant.plant import Plant
from controller.studies.emulator.sensors import Report
from controller.studies.emulator.watchdog import Setpoint

_Fields: TypeAlias = dict[tuple[str, ...], Any]


@dataclass(frozen=True)
class Received:
    time: float
    is_setpoint: bool  # or else advice
    setpoint: Setpoint

    @property
    def source(self) -> str:
        return self.setpoint.source

    @property
    def reason(self) -> str:
        return self.setpoint.reason

    def is_older_than(self, other: "Received") -> bool:
        return self.time <= other.time and self.setpoint.seq < other.setpoint.seq


class Remote:
    def __init__(
        self,
        plant: Plant,
        settings: Mapping[str, SignalSetting],
        broker: Broker,
        flaw: Callable[[str, Setpoint], str | None] | None = None,
    ) -> None:
        """With `flaw`, which judges a setpoint, each one gets a receipt."""
        self._flaw = flaw
        self._plant, self._settings, self._root = plant, settings, f"forebay/{plant.site}/"
        topics = [self._root + topic for topic in ("setpoint/+", "advice/+", "status")]
        self.link = Link(
            broker, f"forebay-plant-{token_hex(4)}", Listener(topics, self._receive, self._forget)
        )
        self._changed = threading.Condition()
        self.answers: dict[str, Received] = {}
        self.status: Mapping[str, Any] = {}
        self._setpoints: deque[tuple[str, Setpoint]] = deque(maxlen=10_000)
        self._issued: dict[str, tuple[float, bytes]] = {}
        self._retained: set[str] = set()

    @property
    def service_is_online(self) -> bool:
        return self.link.is_ready and self.status.get("state") == "online"

    def send(
        self, now: float, reports: Iterable[Report], forecasts: Mapping[str, Forecast]
    ) -> None:
        for message in messages(self._plant, self._settings, reports):
            self.link.publish(message.topic, message.payload, message.retain)
            if message.retain:
                self._retained.add(message.topic)
        for name, forecast in forecasts.items():
            self._send_forecast(f"forecast/{name}", forecast)
        self.link.publish(f"{self._root}clock", {"time": self._plant.calendar.iso(now)})

    def close(self) -> None:
        """Leave nothing on the broker that could mislead a later run."""
        for topic in self._retained:
            self.link.publish(topic, "", retain=True)
        self.link.close()

    def take_setpoints(self) -> list[tuple[str, Setpoint]]:
        with self._changed:
            taken = list(self._setpoints)
            self._setpoints.clear()
        return taken

    def answered(self, time: float, timeout_s: float) -> bool:
        """Wait until every reservoir has its answer for `time`."""

        def complete() -> bool:
            answers = (self.answers.get(reservoir.name) for reservoir in self._plant.reservoirs)
            return all(answer and abs(answer.time - time) < 1e-3 for answer in answers)

        with self._changed:
            return self._changed.wait_for(complete, timeout_s)

    def _send_forecast(self, signal: str, forecast: Forecast) -> None:
        """Each issue once, and again to a service that has just started."""
        identity = forecast.issued_at, forecast.members.tobytes()
        if self._issued.get(signal) != identity:
            self._issued[signal] = identity
            setting = self._settings.get(signal, SignalSetting())
            local = replace(forecast, members=forecast.members / setting.factor)
            payload = forecast_payload(local, self._plant.calendar)
            self.link.publish(setting.topic_of(self._plant.site, signal), payload)

    def _forget(self) -> None:
        self._issued = {}

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        kind, _, name = topic.removeprefix(self._root).partition("/")
        try:
            message = parse_json(payload)
            if kind == "status":
                if message.get("started_at") != self.status.get("started_at"):
                    self._forget()
                self.status = message
                return
            answer = Received(parse_time(message["time"]), kind == "setpoint", _setpoint(message))
        except (Malformed, AttributeError, KeyError, TypeError, ValueError, OverflowError):
            return
        with self._changed:
            known = self.answers.get(name)
            if retained or (known and answer.is_older_than(known)):
                return
            if answer.is_setpoint and self._flaw:
                flaw = self._flaw(name, answer.setpoint)
                receipt = {"seq": answer.setpoint.seq, "accepted": not flaw, "reason": flaw}
                self.link.publish(f"{self._root}receipt/{name}", receipt)
            self.answers[name] = answer
            if answer.is_setpoint:
                self._setpoints.append((name, answer.setpoint))
            self._changed.notify_all()


def _setpoint(message: Mapping[str, Any]) -> Setpoint:
    def flow(value: Any) -> float:
        return float(value) if type(value) in (int, float) else nan

    return Setpoint(
        int(message["seq"]),
        parse_time(message["valid_until"]),
        flow(message["release_m3s"]),
        {str(outlet): flow(value) for outlet, value in message["outlets"].items()},
        str(message.get("source")),
        str(message.get("reason")),
    )


@dataclass(frozen=True)
class Message:
    topic: str
    payload: str
    retain: bool = False


def messages(
    plant: Plant, settings: Mapping[str, SignalSetting], reports: Iterable[Report]
) -> list[Message]:
    """Signals on one topic share a message, unless a fault makes their fields disagree."""
    drafts: list[tuple[str, bool, _Fields]] = []
    latest: dict[tuple[str, bool], _Fields] = {}
    for report in reports:
        setting = settings.get(report.signal, SignalSetting())
        key = setting.topic_of(plant.site, report.signal), report.retained
        fields = {
            setting.time_field: plant.calendar.iso(report.time),
            setting.field: (report.value - setting.datum_m) / setting.factor,
            setting.quality_field: report.quality,
        }
        shared = latest.get(key)
        if shared and setting.field not in shared and _agree(shared, fields):
            shared |= fields
        else:
            latest[key] = fields
            drafts.append((*key, fields))
    return [Message(topic, _payload(fields), retain) for topic, retain, fields in drafts]


def _agree(one: _Fields, other: _Fields) -> bool:
    return all(one[path] == other[path] for path in one.keys() & other.keys())


def _payload(fields: _Fields) -> str:
    if () in fields:
        return json.dumps(fields[()])
    document: dict[str, Any] = {}
    for (*parents, key), value in fields.items():
        table = document
        for parent in parents:
            table = table.setdefault(parent, {})
        table[key] = value
    return dump(_with_lists(document))


def _with_lists(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if set(value) == {str(position) for position in range(len(value))}:
        return [_with_lists(value[str(position)]) for position in range(len(value))]
    return {key: _with_lists(item) for key, item in value.items()}
