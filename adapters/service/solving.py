"""The MPC's solver, in a process of its own and against a deadline."""

import time
from concurrent.futures import Future
from typing import Any

from adapters.parallel.worker import Worker, WorkerDied
from basin.physics.terms import Scales
from basin.plant.plant import Plant
from controller.scheduling.mpc.problem import NoSolution, Problem, Solved
from controller.scheduling.mpc.solver import Solver

PATIENCE_S = 120.0
"""For starting and building, and on the plant's clock for solving too: there only a hang counts."""


class GuardedSolver:
    """Building a program may outlast a deadline. It then goes on, while a fallback answers."""

    def __init__(self, plant: Plant, scales: Scales, deadline_s: float) -> None:
        self._deadline_s = deadline_s
        self.worker = Worker("solver", Solver, plant, scales)
        self._built: set[tuple[object, ...]] = set()
        self._building: tuple[Future[Any], tuple[object, ...], float] | None = None
        self._left_s = deadline_s
        self._restart()

    def begin_tick(self) -> None:
        """A tick may solve several times. They share one deadline, or the tick would be late."""
        self._left_s = self._deadline_s

    def __call__(self, problem: Problem) -> Solved:
        if self._left_s <= 0:
            raise NoSolution(f"the solver missed its deadline of {self._deadline_s:g} s")
        due = time.monotonic() + self._left_s
        try:
            return self._solve(problem, due)
        finally:
            self._left_s = due - time.monotonic()

    def _solve(self, problem: Problem, due: float) -> Solved:
        size = (problem.surface.size, *problem.scenarios.flows.shape[:2], bool(problem.ranking))
        if not self._building and self.worker.pid is None:
            self._restart()
        try:
            self._await_building(due)
            if size not in self._built:
                self._building = self.worker.submit("prepare", problem), size, time.monotonic()
                self._await_building(due)
                if due - time.monotonic() < self._deadline_s / 2:
                    raise NoSolution("the solver has only just been built")
            solved: Solved = self.worker.submit("__call__", problem).result(due - time.monotonic())
        except TimeoutError:
            self.worker.kill()
            self._restart()
            raise NoSolution(f"the solver missed its deadline of {self._deadline_s:g} s") from None
        except WorkerDied as error:
            self._restart()
            raise NoSolution(str(error)) from error
        return solved

    def close(self) -> None:
        self.worker.close()

    def wait_until_started(self, seconds: float) -> bool:
        try:
            self._await_building(time.monotonic() + seconds)
        except (NoSolution, TimeoutError, WorkerDied):
            return False
        return True

    def _await_building(self, due: float) -> None:
        if self._building:
            future, size, since = self._building
            try:
                future.exception(max(due - time.monotonic(), 0.0))
            except TimeoutError:
                if time.monotonic() - since < PATIENCE_S:
                    raise NoSolution("the solver is still being built") from None
                raise
            self._building = None
            future.result()
            self._built.add(size)

    def _restart(self) -> None:
        self._built = set()
        self._building = self.worker.submit("__repr__"), (), time.monotonic()
