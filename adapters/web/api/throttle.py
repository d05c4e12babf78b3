"""Slow down the guessing of passwords."""

import time
from collections.abc import Callable

_FIRST_WAIT_S, _LONGEST_WAIT_S, _FORGET_S = 15.0, 300.0, 3600.0


class Throttle:
    """After `free` failures, each further one doubles the wait. It keeps `size` keys at most."""

    def __init__(
        self, free: int, size: int = 4096, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._free, self._size, self._clock = free, size, clock
        self._failures: dict[str, tuple[int, float]] = {}

    def __len__(self) -> int:
        return len(self._failures)

    def wait_s(self, key: str) -> float:
        count, last = self._failures.get(key, (0, 0.0))
        if count < self._free:
            return 0.0
        wait = min(_FIRST_WAIT_S * 2.0 ** min(count - self._free, 10), _LONGEST_WAIT_S)
        return max(last + wait - self._clock(), 0.0)

    def fail(self, key: str) -> None:
        now = self._clock()
        count, last = self._failures.pop(key, (0, now))
        if len(self._failures) >= self._size:
            # Dropping the oldest instead would let a stream of new keys free a throttled one.
            del self._failures[min(self._failures, key=self._failures.__getitem__)]
        self._failures[key] = (count if now - last < _FORGET_S else 0) + 1, now

    def take_back(self, key: str) -> None:
        count, last = self._failures.pop(key, (0, 0.0))
        if count > 1:
            self._failures[key] = count - 1, last

    def forget(self, key: str) -> None:
        self._failures.pop(key, None)
