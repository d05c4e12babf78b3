"""Costly requests run one at a time and between ticks, with which they share the GIL."""

import time
from collections.abc import Callable
from typing import TypeVar

from anyio import CapacityLimiter, to_thread

from adapters.service.cycle import Cycle

T = TypeVar("T")

_PATIENCE_S = 1.0
"""In lock step the ticks may never pause, and a request must still get its turn."""


class BackgroundQueue:
    """Waiting requests hold no thread, so they cannot crowd out an operator's command."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self._one = cycle, CapacityLimiter(1)

    async def run(self, work: Callable[[], T]) -> T:
        def between_ticks() -> T:
            deadline = time.monotonic() + _PATIENCE_S
            while self._cycle.is_deciding and time.monotonic() < deadline:
                time.sleep(0.005)
            return work()

        return await to_thread.run_sync(between_ticks, limiter=self._one)
