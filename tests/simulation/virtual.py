"""Virtual time: a queue of events, and processes that can be paused and killed."""

import heapq
from itertools import count


class Killed(BaseException):
    """Unwinds whatever a process was doing as it died."""


class Clock:
    def __init__(self, now):
        self.now, self._events, self._order = now, [], count()
        self.depth = 0
        """How many calls are waiting, each with time passing inside it."""

    def at(self, time, action, *arguments):
        heapq.heappush(self._events, (max(time, self.now), next(self._order), action, arguments))

    def after(self, seconds, action, *arguments):
        self.at(self.now + seconds, action, *arguments)

    def run_until(self, time):
        while self._events and self._events[0][0] <= time:
            self.now, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)
        self.now = max(self.now, time)


class Process:
    """While it is paused, what its threads should do piles up. They then wake in any order."""

    def __init__(self, clock, dice):
        self._clock, self._dice = clock, dice
        self.is_alive, self.paused_at, self._held = True, None, {}

    @property
    def is_running(self):
        return self.is_alive and self.paused_at is None

    def do(self, thread, action, *arguments):
        if self.is_running:
            try:
                action(*arguments)
            except Killed:
                assert not self.is_alive
        elif self.is_alive:
            self._held.setdefault(thread, []).append((action, arguments))

    def after(self, seconds, thread, action, *arguments):
        self._clock.after(seconds, self.do, thread, action, *arguments)

    def pause(self):
        self.paused_at = self._clock.now

    def resume(self):
        threads, self._held, self.paused_at = list(self._held.items()), {}, None
        self._dice.shuffle(threads)
        for thread, actions in threads:
            for action, arguments in actions:
                self.do(thread, action, *arguments)

    def wait(self, seconds):
        """Block the calling thread. Everything else goes on meanwhile."""
        self._clock.depth += 1
        try:
            self._clock.run_until(self._clock.now + seconds)
            while self.is_alive and not self.is_running:
                self._clock.run_until(self._clock.now + 0.5)
        finally:
            self._clock.depth -= 1
        if not self.is_alive:
            raise Killed


class Timer:
    """The service's `Timer`. As with APScheduler, ticks that were held up run as one."""

    def __init__(self, clock, process):
        self._clock, self._process = clock, process
        self._tick, self._is_busy, self._is_hurried = None, False, False

    def start(self, plant, tick):
        self._tick, self._tick_s = tick, plant.tick_s
        self._schedule()

    def hurry(self):
        if self._tick and not self._is_hurried:
            self._is_hurried = True
            self._process.after(0.002, "hurry", self._run, False)

    def reschedule(self):
        """The virtual clock is never stepped."""

    def stop(self):
        self._tick = None

    def _schedule(self):
        self._process.after(
            self._tick_s - self._clock.now % self._tick_s + 0.003, "tick", self._run
        )

    def _run(self, scheduled=True):
        if not self._tick:
            return
        if self._is_busy:
            self._process.after(0.05, "hurry", self._run, scheduled)
            return
        if scheduled:
            self._schedule()
        else:
            self._is_hurried = False
        self._is_busy = True
        try:
            self._tick(scheduled)
        finally:
            self._is_busy = False
