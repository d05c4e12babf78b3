"""The controller, with its solver and planners in their own processes."""

import hashlib
import json
import logging
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from adapters.config import PlantFile
from adapters.service.on_file import OnFile
from adapters.service.planning import SEASON_PATIENCE_S, WEEK_PATIENCE_S, Job, Weeks
from adapters.service.solving import PATIENCE_S
from adapters.service.world import World
from adapters.storage.codec import encode
from adapters.storage.planfile import save_plan
from basin.hydrology.inflows import ExogenousState
from basin.plant.plant import Plant
from controller.memory import Memory
from controller.scheduling.fallback import FALLBACK_CHAIN
from controller.scheduling.planning_layers import season_is_due
from controller.snapshot import Alarm, Snapshot
from controller.step import Controller, Decision
from planners.plan import Plan

log = logging.getLogger(__name__)

_RETRY_S = 60.0


class Engine:
    """With `waits`, as on the plant's clock, a replan takes effect in the tick that is due."""

    def __init__(
        self, site: PlantFile, plant: Plant, plan: Plan, archive: Path, waits: bool, world: World
    ) -> None:
        self._world = world
        self._site, self.plant, self._archive, self._waits = site, plant, archive, waits
        self.on_file = OnFile(site)
        self.seasonal_runs = self._earlier_weekly_runs = 0
        self._unarchived: list[Alarm] = []
        self.hurry: Callable[[], None] = lambda: None
        """Asks for a tick at once."""
        self._adopt(plan)

    @property
    def alarms(self) -> list[Alarm]:
        return [*self.weeks.job.alarms, *self._season.alarms, *self._unarchived]

    @property
    def weekly_runs(self) -> int:
        return self._earlier_weekly_runs + self.weeks.job.runs

    def warm_up(self, now: float) -> None:
        """Make a decision and throw it away, so that no real one waits for a compiler."""
        Controller(self.plant, self.plan, self.solver, FALLBACK_CHAIN[1:]).step(
            Memory(), Snapshot(now, {})
        )
        if self.solver.wait_until_started(PATIENCE_S) and not self._waits:
            self.controller.step(Memory(), Snapshot(now, {}))
            self.solver.wait_until_started(PATIENCE_S)

    def refreshed(self, memory: Memory, now: float) -> Memory:
        """Start what is due and swap in what is ready. A new value calls for a new decision."""
        if self._unarchived and time.monotonic() > self._archived_at + _RETRY_S:
            self._archive_plan()
        if (
            memory.estimate
            and season_is_due(self.plant, memory.estimate.time, now)
            and not self._season.busy
        ):
            self._season.start("season", self._site.path, self._site.folder, now)
        done, plan = self._season.collect(self._waits)
        if done:
            self._season.worker.kill()  # it has nothing more to do for months
            self.seasonal_runs += 1
            log.info(
                "the seasonal layer %s", "has a new plan" if plan else "found nothing new to learn"
            )
        if plan:
            self._earlier_weekly_runs = self.weekly_runs
            self.close()
            self._adopt(plan)
        self.solver.begin_tick()
        is_new = not self._waits and any([self.weeks.advance(), self.commitments.advance()])
        return replace(memory, basis="") if is_new else memory

    def step(self, memory: Memory, snapshot: Snapshot) -> Decision:
        self.weeks.consulted = None
        decision = self.controller.step(memory, snapshot, self.weeks, self.commitments)
        if not self._waits:
            self.commitments.advance()
        if not self._waits and self.weeks.advance():
            return replace(decision, memory=replace(decision.memory, basis=""))
        return decision

    def close(self) -> None:
        for worker in (self.solver, self.weeks.job.worker, self._season.worker, self.commitments):
            worker.close()

    def _adopt(self, plan: Plan) -> None:
        plant = self.plant
        patient = self._waits and not plant.control.deadline_s
        self.solver = self._world.solver(
            plant, plan.scales, PATIENCE_S if patient else plant.deadline_s
        )
        self.controller = Controller(plant, plan, self.solver)
        self.weeks = Weeks(Job("weekly", plant, plan, WEEK_PATIENCE_S, time.monotonic), self._waits)
        self.commitments = self._world.committing(plant, plan, self._waits, lambda: self.hurry())
        self._season = Job("seasonal", plant, plan, SEASON_PATIENCE_S, time.monotonic)
        self.plan, self.plan_name = plan, _name(plan)
        self._archive_plan()

    def _archive_plan(self) -> None:
        self._unarchived, self._archived_at = [], time.monotonic()
        try:
            self._archive.mkdir(exist_ok=True)
            if not (self._archive / self.plan_name).exists():
                save_plan(self.plan, self._archive / self.plan_name)
        except OSError as error:
            message = (
                f"The plan could not be copied to the state folder ({error.strerror}), so "
                "decisions cannot be replayed."
            )
            self._unarchived = [Alarm("journal.plan", "warning", message)]


def _name(plan: Plan) -> str:
    """Plans that would decide differently have different names."""
    flows = plan.inflows.ceiling[None] / 20
    state = ExogenousState(plan.inflows.size(flows), plan.inflows.usual())
    identity = plan.data, plan.method, plan.options, plan.weights, plan.physics, plan.guide
    tree = encode((identity, plan.value.coefficients(plan.train.start, state)), np.ndarray.tolist)
    digest = hashlib.sha256(json.dumps(tree, sort_keys=True).encode())
    return f"{digest.hexdigest()[:16]}.plan"
