"""The `status` topic: this service's heartbeat, and the rule that a plant has one commander.

The right to speak is a lease, which the broker renews by acknowledging a heartbeat. A service
whose lease has run out, or that has just connected, first listens for another's heartbeat, and
yields if it hears one. One that takes over from a silent commander waits out that one's lease.
"""

import threading
from collections import deque
from collections.abc import Callable, Mapping
from math import inf
from typing import Any

from adapters.mqtt.link import Acknowledged
from adapters.mqtt.payloads import Malformed, parse_json, parse_time
from adapters.service.world import World
from basin.time.calendar import Calendar

FORMAT = 1
"""Of all the payloads that the service sends."""
HEARTBEAT_S = 2.0
_LEASE_S = 8.0
_RETAINED_WAIT_S, _LISTEN_S, _OUTWAIT_S = 0.25, HEARTBEAT_S + 0.5, _LEASE_S + 2.0


class Presence:
    """`host` tells two copies of one state folder apart."""

    def __init__(self, instance: str, host: str, calendar: Calendar, world: World) -> None:
        self.instance, self._host, self._calendar = instance, host, calendar
        self._wall, self._steady, self._lock = world.wall, world.steady, threading.Lock()
        self._started = round(self._wall(), 6)
        self.rival: str | None = None
        """The instance to which this one must yield."""
        self.has_spoken = False
        self.yielded: str | None = None
        """A sentence on an instance that came back while this one had command."""
        self.predecessor: tuple[str, int] | None = None
        """The instance that has commanded since this one, and its `seq`, until `take_over`."""
        self._took_over_at: float | None = None
        self._listened_from = self._listen_until = inf
        self._next_beat, self._leased_until, self._has_claimed = 0.0, -inf, False
        self._beats: deque[tuple[float, Acknowledged]] = deque(maxlen=8)

    @property
    def may_speak(self) -> bool:
        with self._lock:
            return self._holds_lease()

    @property
    def beat_is_due(self) -> bool:
        with self._lock:
            if self._leased_until > -inf and not self._holds_lease():
                self._listen(_LISTEN_S)
            return self.rival is None and self._steady() >= max(self._listen_until, self._next_beat)

    def connecting(self) -> None:
        with self._lock:
            self._listen(inf)

    def subscribed(self) -> None:
        """A first start waits only for the retained status, which names any commander."""
        with self._lock:
            wait_s = _LISTEN_S if self.has_spoken else _RETAINED_WAIT_S
            self._listen(_OUTWAIT_S if self.predecessor else wait_s)

    def prompt(self) -> None:
        self._next_beat = 0.0

    def take_over(self) -> tuple[str, int] | None:
        """Before a beat: the instance, if any, that commanded since this one, and its `seq`."""
        with self._lock:
            predecessor, self.predecessor = self.predecessor, None
            if predecessor:
                self._took_over_at = round(self._wall(), 6)
            return predecessor

    def beat(
        self,
        now: float | None,
        facts: Mapping[str, Any],
        publish: Callable[[Mapping[str, Any]], Acknowledged | None],
    ) -> None:
        with self._lock:
            sent_at = self._steady()
            self._next_beat, self._has_claimed, self.has_spoken = sent_at + HEARTBEAT_S, True, True
            if acknowledged := publish(self.status("online", now, facts)):
                self._beats.append((sent_at, acknowledged))

    def status(self, state: str, now: float | None, facts: Mapping[str, Any]) -> dict[str, Any]:
        iso = self._calendar.iso
        return {
            "format": FORMAT,
            "state": state,
            "instance": self.instance,
            "time": iso(self._wall() if now is None else now),
            "started_at": iso(self._started),
            "host": self._host,
            "took_over_at": self._took_over_at and iso(self._took_over_at),
            **facts,
        }

    def hear(self, payload: bytes, retained: bool) -> None:
        try:
            status = parse_json(payload)
            if not isinstance(status, dict) or status.get("instance") is None:
                return
            started = parse_time(status["started_at"]) if "started_at" in status else -inf
            took_over = parse_time(status["took_over_at"]) if status.get("took_over_at") else -inf
        except Malformed:
            return
        is_online, name = status.get("state") == "online", ascii(str(status["instance"])[:40])
        same_folder = status["instance"] == self.instance
        is_own = same_folder and status.get("host") == self._host
        with self._lock:
            if retained and self._has_claimed and not is_own:
                # It was slow to come. It still comes before the claim's acknowledgement.
                self._listen(0.0)
            if not is_online and self._has_claimed:  # a late will has replaced our retained status
                self._next_beat = 0.0
            elif is_own:
                pass  # this process, or one that held the folder's lock before it
            elif is_online and not retained:
                ours = self._took_over_at or -inf, -self._started
                theirs = (took_over if "host" in status else ours[0]), -started
                if self._has_claimed and ours > theirs:
                    self.yielded = f"Instance {name} spoke too, and must yield to this one."
                    self._next_beat = 0.0
                else:
                    self.rival = name
            elif not self._has_claimed:
                if not same_folder or "host" in status:
                    seq = status.get("seq")
                    self.predecessor = name, seq if type(seq) is int and seq < 2**52 else 0
                # One that is online may only be paused, or have died with the broker.
                wait_s = _OUTWAIT_S if is_online else _LISTEN_S * (not same_folder)
                self._listen_until = self._listened_from + max(wait_s, _RETAINED_WAIT_S)

    def _listen(self, seconds: float) -> None:
        self._listened_from = self._steady() if seconds < inf else inf
        self._listen_until = self._listened_from + seconds
        self._next_beat, self._leased_until, self._has_claimed = 0.0, -inf, False
        self._beats.clear()

    def _holds_lease(self) -> bool:
        """A lease that has once run out is not renewed by a late acknowledgement."""
        now = self._steady()
        while self._beats and not -inf < self._leased_until <= now:
            sent_at, acknowledged = self._beats[0]
            if not acknowledged():
                break
            self._leased_until = sent_at + _LEASE_S
            self._beats.popleft()
        return self.rival is None and now < self._leased_until
