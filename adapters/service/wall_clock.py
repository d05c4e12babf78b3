"""Ticks that are set off by the wall clock, through APScheduler."""

import threading
import time
from datetime import UTC, datetime

from apscheduler.events import EVENT_JOB_MAX_INSTANCES, EVENT_JOB_MISSED
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from adapters.service.alarms import AlarmBook
from adapters.service.cycle import Cycle
from adapters.service.inbox import Inbox
from adapters.service.operator_state import OperatorState
from basin.plant.plant import Plant
from controller.snapshot import Alarm

_STEP_S = 2.0
"""A change in the wall clock's lead on the monotonic one, beyond which it has been stepped."""
_NOTICE_S = 600.0
_FIRST_READINGS_S = 2.0


def _steady() -> float:
    """A monotonic time that, where the system offers one, also runs while it is suspended."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class _Ticks(BaseTrigger):  # type: ignore[misc]
    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime:
        after = max(now, previous or now).timestamp()
        return datetime.fromtimestamp(
            self._plant.calendar.time_grid_from(after, 1, self._plant.tick)[1], UTC
        )


class WallClock:
    def __init__(
        self, plant: Plant, cycle: Cycle, inbox: Inbox, operator: OperatorState, alarms: AlarmBook
    ) -> None:
        self._plant = plant
        self._cycle = cycle
        self._inbox = inbox
        self._operator = operator
        self._alarms = alarms
        self._scheduler = BackgroundScheduler(
            timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None}
        )
        self._scheduler.add_listener(self._skipped, EVENT_JOB_MISSED | EVENT_JOB_MAX_INSTANCES)
        self._lead = time.time() - _steady()
        self._lock = threading.Lock()
        self._watching = threading.Lock()
        self._started = self._finished = _steady()
        self._notices: dict[str, tuple[Alarm, float]] = {}
        self._has_looked, self._stepped_s = False, 0.0
        self.missed = 0

    @staticmethod
    def now() -> float | None:
        return time.time()

    @property
    def is_ticking(self) -> bool:
        return _steady() - self._finished < 3 * self._plant.tick_s + 30

    def start(self) -> None:
        self._started = self._finished = _steady()
        self._scheduler.add_job(self._tick, _Ticks(self._plant), id="tick")
        self._scheduler.start()

    def stop(self) -> None:
        if self._scheduler.running:
            self._scheduler.shutdown()

    def hurry(self) -> None:
        """Decide now, without waiting for the next tick: an operator has acted."""
        if self._scheduler.running:
            self._scheduler.add_job(
                self._tick, args=[False], id="hurry", replace_existing=True, max_instances=4
            )

    def receive(self, _payload: bytes, _retained: bool) -> None:
        """The plant's clock is not followed."""

    def watch(self) -> None:
        """Called often: a clock that is set back would stall APScheduler silently."""
        now = self._noticed_time()
        if not self._has_looked and self._scheduler.running and self._inbox.has_all_levels:
            self._has_looked = True
            self.hurry()
        if any(override.until <= now for override in self._operator.orders.overrides.values()):
            self._operator.expire(now)
            self.hurry()
        alarms = [alarm for alarm, until in list(self._notices.values()) if _steady() < until]
        stalled = Alarm("tick.stalled", "critical", "No tick has finished for a long while.")
        self._alarms.set("clock", alarms + [stalled] * (not self.is_ticking), now)

    def _tick(self, scheduled: bool = True) -> None:
        with self._lock:
            now, last = round(self._noticed_time(), 3), self._cycle.time
            with self._watching:
                stepped, self._stepped_s = self._stepped_s, 0.0
            if stepped:
                self._cycle.shift(stepped)
            start = float(self._plant.calendar.time_grid_from(now + 1e-3, 1, self._plant.tick)[0])
            on_time = now - start < min(self._plant.tick_s / 4, 1.0)
            if scheduled and on_time and (last is None or not start <= last <= now):
                now = start
            settling = (
                not self._inbox.has_all_levels and _steady() - self._started < _FIRST_READINGS_S
            )
            if now != last and not settling:
                self._has_looked = self._has_looked or self._inbox.has_all_levels
                self._cycle.decide(self._inbox.take(now))
            self._finished = _steady()

    def _noticed_time(self) -> float:
        """The time, once all that expires by it has been moved with any step of the clock."""
        with self._watching:
            now = time.time()
            lead = now - _steady()
            step, self._lead = lead - self._lead, lead
            if abs(step) > _STEP_S:
                self._stepped_s += step
                self._operator.shift(step)
        if abs(step) > _STEP_S:
            self._notice(
                "clock.stepped",
                f"The system clock was stepped by {step:+.0f} s. "
                "Overrides keep the time they had left.",
            )
            if self._scheduler.running:
                self._scheduler.reschedule_job("tick", trigger=_Ticks(self._plant))
        return now

    def _skipped(self, event: object) -> None:
        if getattr(event, "job_id", None) == "tick":
            self.missed += 1
            self._notice(
                "tick.missed", "A tick was missed, as the one before it was still running."
            )

    def _notice(self, name: str, message: str) -> None:
        self._notices[name] = Alarm(name, "warning", message), _steady() + _NOTICE_S
