"""The `status` topic: this service's heartbeat, and detection of a second one from its own."""

import time
from collections.abc import Mapping
from typing import Any

from adapters.mqtt.payloads import Malformed, parse_json, parse_time
from basin.time.calendar import Calendar

FORMAT = 1
"""Of all the payloads that the service sends."""
HEARTBEAT_S = 2.0
_RETAINED_WAIT_S = 0.25
_LISTEN_S = 2.5 * HEARTBEAT_S


class Presence:
    """After each connection it listens before it speaks, for longer if another was last online."""

    def __init__(self, instance: str, calendar: Calendar) -> None:
        self.instance, self._calendar, self._started = instance, calendar, time.time()
        self.rival: str | None = None
        self._quiet_until, self._next_beat = float("inf"), 0.0
        self._has_spoken = False

    @property
    def may_speak(self) -> bool:
        return self.rival is None and time.monotonic() >= self._quiet_until

    @property
    def beat_is_due(self) -> bool:
        return self.may_speak and time.monotonic() >= self._next_beat

    def connected(self) -> None:
        self._quiet_until = time.monotonic() + _RETAINED_WAIT_S * (not self._has_spoken)
        self._next_beat = 0.0

    def prompt(self) -> None:
        self._next_beat = 0.0

    def hear(self, payload: bytes, retained: bool) -> None:
        try:
            status = parse_json(payload)
            if not isinstance(status, dict) or status.get("state") != "online":
                return
            is_younger = "started_at" in status and parse_time(status["started_at"]) > self._started
        except Malformed:
            return
        # A copy of the state folder has our `instance`, but not our time of starting.
        started = self._calendar.iso(self._started)
        is_ours = (
            status.get("instance") == self.instance and status.get("started_at", started) == started
        )
        if is_ours or status.get("instance") is None:
            return
        if retained:  # it may have died with the broker, and so left no will
            self._quiet_until = time.monotonic() + _LISTEN_S
        elif not (is_younger and self._has_spoken):
            self.rival = ascii(str(status["instance"])[:40])

    def beat(self, state: str, now: float | None, facts: Mapping[str, Any]) -> dict[str, Any]:
        self._next_beat, self._has_spoken = time.monotonic() + HEARTBEAT_S, True
        return self.status(state, now, facts)

    def status(self, state: str, now: float | None, facts: Mapping[str, Any]) -> dict[str, Any]:
        iso = self._calendar.iso
        moment = time.time() if now is None else now
        return {
            "format": FORMAT,
            "state": state,
            "instance": self.instance,
            "time": iso(moment),
            "started_at": iso(self._started),
            **facts,
        }
