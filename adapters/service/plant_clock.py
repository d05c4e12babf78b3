"""Ticks that are set off by the plant's `clock` messages."""

import queue
import threading
import time

from adapters.mqtt.payloads import Malformed, parse_clock
from adapters.service.alarms import AlarmBook
from adapters.service.cycle import Cycle
from adapters.service.inbox import Inbox, Inputs
from basin.plant.plant import Plant
from controller.snapshot import Alarm

_JUMPED = Alarm(
    "clock.jumped",
    "warning",
    "The plant's clock jumped by more than a step. It is treated as an outage.",
)


class PlantClock:
    """The inputs are frozen as each `clock` message arrives, and decided in that order."""

    def __init__(self, plant: Plant, cycle: Cycle, inbox: Inbox, alarms: AlarmBook) -> None:
        self._plant, self._cycle, self._inbox, self._alarms = plant, cycle, inbox, alarms
        self._queue: queue.Queue[Inputs | str | None] = queue.Queue(maxsize=10_000)
        self._thread = threading.Thread(target=self._work, name="ticks", daemon=True)
        self._latest, self._stopping = cycle.time, False
        self._has_heard, self.missed = False, 0

    def now(self) -> float | None:
        return self._cycle.time

    @property
    def is_current(self) -> bool:
        """Whether `now` is the plant's time, as far as can be known."""
        return self._has_heard and self._latest == self._cycle.time

    @property
    def is_ticking(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        if self._thread.is_alive():
            self._offer(None)
            self._thread.join(10)

    def hurry(self) -> None:
        """Nothing can be decided between two of the plant's messages."""

    def resume(self) -> None:
        """The service may speak again. The plant's time has stood still, so the answers hold."""
        if self._cycle.turn:
            self._offer(None)

    def watch(self) -> None:
        """The plant keeps the time."""

    def receive(self, payload: bytes, retained: bool) -> None:
        if retained:
            return
        try:
            now = parse_clock(payload)
        except Malformed as error:
            self._offer(f"A clock message was refused: {error}.")
            return
        self._has_heard = True
        if self._latest is None or now > self._latest:
            self._latest = now
            self._offer(self._inbox.take(now))
        elif now == self._latest:
            self._offer(None)
        else:
            sent, latest = (self._plant.calendar.iso(moment) for moment in (now, self._latest))
            self._offer(f"The plant's clock went back from {latest} to {sent}. It gets no answer.")

    def _offer(self, item: Inputs | str | None) -> None:
        try:
            self._queue.put_nowait(item)
        except queue.Full:
            self.missed += 1

    def _work(self) -> None:
        """An item is a tick's inputs, a complaint, or None for a time that was repeated."""
        while True:
            item = self._queue.get()
            if self._stopping:
                return
            if isinstance(item, str):
                refused = Alarm("clock.refused", "warning", item)
                self._alarms.set("clock", [refused], self._cycle.time or time.time())
            elif item is None:
                self._cycle.repeat()
            else:
                self._alarms.set("clock", [_JUMPED] * self._has_jumped(item.time), item.time)
                self._cycle.decide(item)

    def _has_jumped(self, now: float) -> bool:
        if (last := self._cycle.time) is None:
            return False
        start, end = self._plant.calendar.time_grid_from(last, 1, self._plant.step)
        return bool(now - last > end - start + 1e-3)
