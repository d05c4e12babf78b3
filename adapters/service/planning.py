"""The seasonal and weekly layers, rerun in worker processes.

On the wall clock, control never waits: it uses the last good value until a new one is swapped in.
On the plant's clock it does wait, so that results do not depend on the machine's speed.
"""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any

from adapters.parallel.worker import Worker
from basin.errors import InputError
from basin.plant.fingerprint import fingerprint
from basin.plant.plant import Plant
from controller.scheduling.commitment.layer import EFFORT, Commitment, Committer, Request
from controller.scheduling.planning_layers import Covers, Due, checked, checked_week
from controller.snapshot import Alarm
from planners.plan import Plan
from planners.seasonal import replan
from planners.value.function import ValueFunction
from planners.weekly import Week, WeekAhead

log = logging.getLogger(__name__)

WEEK_PATIENCE_S, SEASON_PATIENCE_S = 600.0, 6 * 3600.0
_NICE = 10


@dataclass(frozen=True, eq=False)
class Planner:
    """What a worker holds."""

    plant: Plant
    plan: Plan

    def week(self, ahead: WeekAhead) -> Week:
        return checked_week(self.plant, self.plan, ahead)

    def commit(self, request: Request, seconds: float | None) -> Commitment:
        due = time.monotonic() + (seconds or inf)
        return self._committer.commit(
            request, replace(EFFORT, seconds_left=lambda: due - time.monotonic())
        )

    @cached_property
    def _committer(self) -> Committer:
        return Committer(self.plant, self.plan.scales)

    def season(self, path: Path, data: Path, now: float) -> Plan | None:
        """The files are read again, as the record may have grown."""
        # Imported here to spare the weekly worker, which never ends, the memory of pandas and pint.
        from adapters.config import load
        from adapters.series import forget_files

        site = load(path, data)
        if fingerprint(site.plant) != self.plan.physics:
            raise InputError(f"{path} has changed since the service started")
        plan = replan(self.plant, self.plan, site.record(), now)
        forget_files()
        if plan:
            checked(plan.value)
        return plan


class Job:
    """One layer's worker, with at most one run under way."""

    def __init__(
        self,
        layer: str,
        plant: Plant,
        plan: Plan,
        patience_s: float,
        clock: Callable[[], float],
        failed: Callable[[str], Alarm] | None = None,
    ) -> None:
        self._failed = failed or self._keeps_water_value
        self.layer, self._patience_s, self._clock = layer, patience_s, clock
        self.worker = Worker(f"{layer}-planner", Planner, plant, plan, nice=_NICE)
        self._run: tuple[Future[Any], float] | None = None
        self.alarms: list[Alarm] = []
        self.runs = 0

    @property
    def busy(self) -> bool:
        return self._run is not None

    def start(self, method: str, *arguments: object) -> Future[Any]:
        self._run = self.worker.submit(method, *arguments), self._clock()
        return self._run[0]

    def collect(self, wait: bool) -> tuple[bool, Any]:
        """Whether a run has just ended well, and its result."""
        if self._run is None:
            return False, None
        future, since = self._run
        left = self._patience_s - (self._clock() - since)
        if not (wait or future.done() or left < 0):
            return False, None
        self._run = None
        try:
            result = future.result(max(left, 0.0))
        except Exception as error:
            self.worker.kill()
            cause = str(error).rstrip(".") or f"it took over {self._patience_s:g} s"
            self.alarms = [self._failed(cause)]
            return False, None
        self.alarms, self.runs = [], self.runs + 1
        return True, result

    def _keeps_water_value(self, cause: str) -> Alarm:
        message = f"The {self.layer} replan failed: {cause}. The last good value of water stands."
        return Alarm(f"replan.{self.layer}", "warning", message)


class Weeks:
    """The weekly layer, as the controller sees it."""

    def __init__(self, job: Job, waits: bool) -> None:
        self.job, self._waits = job, waits
        self._due: WeekAhead | None = None
        self._running: WeekAhead | None = None
        self._latest: tuple[WeekAhead, Week] | None = None
        self.consulted: WeekAhead | None = None
        """What the week that the last decision used was planned from."""

    @property
    def planned_at(self) -> float | None:
        return float(self._latest[0].time_grid[0]) if self._latest else None

    def __call__(self, due: Due | None) -> Covers:
        self._due = due.ahead() if due else self._due
        return self

    def covering(self, time: float) -> ValueFunction | None:
        if self._waits and self._due and time < self._due.end:
            self.advance()
            self._collect(wait=True)
        value = self._latest[1].covering(time) if self._latest else None
        if value and self._latest:
            self.consulted = self._latest[0]
        return value

    def advance(self) -> bool:
        """Take in a finished run and start the one that is due. True if there is a new week."""
        is_new = self._collect(wait=False)
        if self._due and not self.job.busy:
            self._running, self._due = self._due, None
            self.job.start("week", self._running)
        return is_new

    def _collect(self, wait: bool) -> bool:
        done, week = self.job.collect(wait)
        if done and self._running:
            self._latest = self._running, week
        return done
