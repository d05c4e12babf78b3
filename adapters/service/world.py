"""All by which the service meets the world, so that a test can run it on a virtual one."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Protocol

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from adapters.mqtt.broker import Broker
from adapters.mqtt.link import Acknowledged, Link, Listener
from adapters.service.committing import Commitments, Committing
from adapters.service.solving import GuardedSolver
from basin.physics.terms import Scales
from basin.plant.plant import Plant
from controller.scheduling.mpc.problem import Problem, Solved
from planners.plan import Plan

Clock = Callable[[], float]


class Connection(Protocol):
    """See `Link`."""

    trouble: str
    refused: frozenset[str]

    @property
    def is_ready(self) -> bool: ...
    def open(self) -> None: ...
    def close(self) -> None: ...
    def publish(
        self, topic: str, document: Mapping[str, Any], retain: bool = False
    ) -> Acknowledged | None: ...


class Timer(Protocol):
    """It calls `tick(True)` at each of the plant's ticks, and `tick(False)` when it is hurried."""

    def start(self, plant: Plant, tick: Callable[[bool], None]) -> None: ...
    def hurry(self) -> None: ...
    def reschedule(self) -> None: ...
    def stop(self) -> None: ...


class TimedSolver(Protocol):
    """See `GuardedSolver`."""

    def __call__(self, problem: Problem) -> Solved: ...
    def begin_tick(self) -> None: ...
    def wait_until_started(self, seconds: float) -> bool: ...
    def close(self) -> None: ...


class _Ticks(BaseTrigger):  # type: ignore[misc]
    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime:
        after = max(now, previous or now).timestamp()
        return datetime.fromtimestamp(
            self._plant.calendar.time_grid_from(after, 1, self._plant.tick)[1], UTC
        )


class ScheduledTimer:
    """A `Timer` on APScheduler's threads."""

    def __init__(self) -> None:
        self._scheduler = BackgroundScheduler(
            timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None}
        )

    def start(self, plant: Plant, tick: Callable[[bool], None]) -> None:
        self._trigger, self._tick = _Ticks(plant), tick
        self._scheduler.add_job(tick, self._trigger, args=[True], id="tick")
        self._scheduler.start()

    def hurry(self) -> None:
        if self._scheduler.running:
            self._scheduler.add_job(
                self._tick, args=[False], id="hurry", replace_existing=True, max_instances=4
            )

    def reschedule(self) -> None:
        if self._scheduler.running:
            self._scheduler.reschedule_job("tick", trigger=self._trigger)

    def stop(self) -> None:
        if self._scheduler.running:
            self._scheduler.shutdown()


def _steady() -> float:
    """A monotonic time that, where the system offers one, also runs while it is suspended."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


@dataclass(frozen=True)
class World:
    wall: Clock = time.time
    steady: Clock = _steady
    sleep: Callable[[float], None] = time.sleep
    connection: Callable[[Broker, str, Listener], Connection] = Link
    timer: Callable[[], Timer] = ScheduledTimer
    solver: Callable[[Plant, Scales, float], TimedSolver] = GuardedSolver
    committing: Callable[[Plant, Plan, bool, Callable[[], None]], Committing] = Commitments
