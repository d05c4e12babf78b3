"""Ticks that are set off by the wall clock, and decisions between them that cannot wait."""

import threading

from adapters.service.alarms import AlarmBook
from adapters.service.cycle import Cycle
from adapters.service.dispatch import Dispatcher
from adapters.service.inbox import Inbox
from adapters.service.operator_state import OperatorState
from adapters.service.world import World
from basin.plant.plant import Plant
from controller.snapshot import Alarm

_STEP_S = 2.0
"""A change in the wall clock's lead on the monotonic one, beyond which it has been stepped."""
_FIRST_READINGS_S = 1.0, 2.0
"""How long the first decision waits: with all the levels in, and without."""
_NEWS_S, _RETRY_S = 1.0, 5.0
"""The least time between two decisions, for news from the plant and for a lost setpoint."""


class WallClock:
    is_current = True

    def __init__(
        self,
        plant: Plant,
        cycle: Cycle,
        inbox: Inbox,
        operator: OperatorState,
        dispatcher: Dispatcher,
        alarms: AlarmBook,
        world: World,
    ) -> None:
        self._plant, self._cycle, self._inbox = plant, cycle, inbox
        self._operator, self._dispatcher, self._alarms = operator, dispatcher, alarms
        self._wall, self._steady, self._timer = world.wall, world.steady, world.timer()
        self._lead = self._wall() - self._steady()
        self._lock, self._watching = threading.Lock(), threading.Lock()
        self._started = self._finished = self._steady()
        self._last_tick: int | None = None
        self._stepped_s, self._is_owed = 0.0, True
        self.missed = 0

    def now(self) -> float | None:
        return self._wall()

    @property
    def is_ticking(self) -> bool:
        return self._steady() - self._finished < 3 * self._plant.tick_s + 30

    def start(self) -> None:
        self._started = self._finished = self._steady()
        self._timer.start(self._plant, self._tick)

    def stop(self) -> None:
        self._timer.stop()

    def hurry(self) -> None:
        """Decide now, without waiting for the next tick."""
        self._is_owed = True
        self._timer.hurry()

    def resume(self) -> None:
        """The service may speak again. What it could not send is decided afresh."""
        self.hurry()

    def receive(self, _payload: bytes, _retained: bool) -> None:
        """The plant's clock is not followed."""

    def watch(self) -> None:
        """Called often: a clock that is set back would stall APScheduler silently."""
        now = self._noticed_time()
        if any(override.until <= now for override in self._operator.orders.overrides.values()):
            self._operator.expire(now)
            self._is_owed = True
        if not (self._lock.locked() or self._is_settling) and self._is_due(now):
            self._timer.hurry()
        stalled = Alarm("tick.stalled", "critical", "No tick has finished for a long while.")
        self._alarms.set("clock", [stalled] * (not self.is_ticking), now)

    @property
    def _is_settling(self) -> bool:
        waited_s = self._steady() - self._started
        return waited_s < _FIRST_READINGS_S[not self._inbox.has_all_levels]

    def _is_due(self, now: float) -> bool:
        idle_s = self._steady() - self._finished
        return (
            self._is_owed
            or (idle_s >= _NEWS_S and (self._inbox.has_news or self._inbox.has_fallen_silent(now)))
            or (idle_s >= _RETRY_S and self._dispatcher.is_worth_retrying(now))
            or self._dispatcher.has_served_notice(self._cycle.time or now, now)
        )

    def _tick(self, scheduled: bool) -> None:
        with self._lock:
            if self._is_settling or not (scheduled or self._is_due(self._noticed_time())):
                return
            now, last, calendar = (
                round(self._noticed_time(), 3),
                self._cycle.time,
                self._plant.calendar,
            )
            with self._watching:
                stepped, self._stepped_s = self._stepped_s, 0.0
            if stepped:
                self._cycle.shift(stepped)
            start = float(calendar.time_grid_from(now + 1e-3, 1, self._plant.tick)[0])
            on_time = now - start < min(self._plant.tick_s / 4, 1.0)
            if scheduled and on_time and (last is None or not start <= last <= now):
                now = start
            if now != last:
                self._is_owed = False
                self._count_missed(calendar.index(start, self._plant.tick), bool(stepped))
                self._cycle.decide(self._inbox.take(now))
            self._finished = self._steady()

    def _count_missed(self, tick: int, was_stepped: bool) -> None:
        """From the gap since the last decision, whatever its cause."""
        last, self._last_tick = self._last_tick, tick
        if last is not None and not was_stepped and (missed := tick - last - 1) > 0:
            self.missed += missed
            message = f"No decision was made in {missed} tick(s): the service was held up."
            self._alarms.flash(Alarm("tick.missed", "warning", message), self._wall())

    def _noticed_time(self) -> float:
        """The time, once all that expires by it has been moved with any step of the clock."""
        with self._watching:
            now = self._wall()
            lead = now - self._steady()
            step, self._lead = lead - self._lead, lead
            if abs(step) > _STEP_S:
                self._stepped_s += step
                self._is_owed = True
                self._operator.shift(step)
        if abs(step) > _STEP_S:
            message = (
                f"The system clock was stepped by {step:+.0f} s. "
                "Overrides keep the time they had left."
            )
            self._alarms.flash(Alarm("clock.stepped", "warning", message), now)
            self._timer.reschedule()
        return now
