"""The alarm list. An alarm leaves it once it has both cleared and been acknowledged."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from controller.snapshot import Alarm

_FLASH_S = 600.0


@dataclass(frozen=True)
class Listed:
    alarm: Alarm
    group: str
    since: float
    active: bool = True
    acknowledged_by: str | None = None


class AlarmBook:
    """`announce` is told when an alarm is raised, changes in severity or source, or clears."""

    def __init__(
        self, announce: Callable[[Listed, float], None], steady: Callable[[], float]
    ) -> None:
        self._announce, self._steady, self._lock = announce, steady, threading.RLock()
        self._flashes: dict[str, tuple[Alarm, float]] = {}
        self._listed: dict[str, Listed] = {}

    def listed(self) -> list[Listed]:
        """The most urgent first."""
        with self._lock:
            return sorted(
                self._listed.values(),
                key=lambda e: (not e.active, e.alarm.severity != "critical", -e.since),
            )

    def set(self, group: str, alarms: Iterable[Alarm], now: float) -> None:
        """State all of a group's alarms that are active now. Its others have cleared."""
        active = {alarm.name: alarm for alarm in alarms}
        with self._lock:
            for name, entry in list(self._listed.items()):
                if entry.group == group and entry.active and name not in active:
                    self._announce(self._keep(replace(entry, active=False)), now)
            for name, alarm in active.items():
                known = self._listed.get(name)
                if known and known.active and _gist(known.alarm) == _gist(alarm):
                    self._keep(replace(known, alarm=alarm))
                else:
                    self._announce(self._keep(Listed(alarm, group, now)), now)

    def flash(self, alarm: Alarm, now: float) -> None:
        """Raise an alarm for something that has happened, and is over. It clears by itself."""
        with self._lock:
            self._flashes[alarm.name] = alarm, self._steady() + _FLASH_S
            self.watch(now)

    def watch(self, now: float) -> None:
        with self._lock:
            steady = self._steady()
            self.set("events", [a for a, until in self._flashes.values() if steady < until], now)

    def acknowledge(self, name: str, author: str) -> bool:
        with self._lock:
            if name not in self._listed:
                return False
            self._keep(replace(self._listed[name], acknowledged_by=author))
            return True

    def _keep(self, entry: Listed) -> Listed:
        if entry.active or not entry.acknowledged_by:
            self._listed[entry.alarm.name] = entry
        else:
            del self._listed[entry.alarm.name]
        return entry


def _gist(alarm: Alarm) -> tuple[str, str]:
    """An `assumed` alarm ends with where its value is from. Another source is news."""
    return alarm.severity, alarm.message.rpartition(": ")[2] * alarm.name.startswith("assumed.")
