"""The unit-commitment layer, in a worker process.

On the wall clock, control never waits for it: the last commitment stands until a new one is ready.
On the plant's clock it does wait, so that results do not depend on the machine's speed.
"""

import time
from collections.abc import Callable
from typing import Protocol

from adapters.service.planning import Job
from basin.plant.plant import Plant
from controller.scheduling.commitment.layer import Commitment, CommitmentLayer, Request, failed
from controller.snapshot import Alarm
from planners.plan import Plan

_SEARCH_S, _PATIENCE_S = 60.0, 300.0
"""On the wall clock the solver stops after the first. A worker is killed after the second."""


class Committing(CommitmentLayer, Protocol):
    """See `Commitments`."""

    consulted: Commitment | None

    def advance(self) -> bool: ...
    def decided(self) -> None: ...
    def close(self) -> None: ...


class Commitments:
    """`hurry` is called, from another thread, when a commitment has become ready."""

    def __init__(self, plant: Plant, plan: Plan, waits: bool, hurry: Callable[[], None]) -> None:
        self._job = Job("commitment", plant, plan, _PATIENCE_S, time.monotonic, failed)
        self._waits, self._hurry = waits, hurry
        self._due: Request | None = None
        self._ready: Commitment | None = None
        self.consulted: Commitment | None = None
        """The new commitment that the last decision took up, for the journal."""

    @property
    def alarms(self) -> list[Alarm]:
        return self._job.alarms

    def __call__(self, due: Callable[[], Request] | None) -> Commitment | None:
        if due and self._waits:
            self._job.start("commit", due(), None)
            self._ready = self._job.collect(wait=True)[1]
        elif due:
            self._due = due()
        self.consulted = self._ready
        return self._ready

    def advance(self) -> bool:
        """Take in a finished solve, and start the one that is due. True if there is news."""
        alarms = self._job.alarms
        self._ready = self._job.collect(wait=False)[1] or self._ready
        if self._due and not self._job.busy:
            self._job.start("commit", self._due, _SEARCH_S).add_done_callback(
                lambda _: self._hurry()
            )
            self._due = None
        return self._ready is not None or alarms != self._job.alarms

    def decided(self) -> None:
        """The decision is final, and its memory holds what it consulted."""
        if self._ready is self.consulted:
            self._ready = None
        self.consulted = None

    def close(self) -> None:
        self._job.worker.close()
