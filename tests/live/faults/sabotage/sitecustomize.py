"""On the PYTHONPATH of a service, it lets a test step the clock and spoil the solver."""

import datetime
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

FOLDER = Path(os.environ["SABOTAGE"])


def spoil_solver():
    from controller.scheduling.mpc.problem import NoSolution
    from controller.scheduling.mpc.solver import Solver

    solve, fault = Solver.__call__, (FOLDER / "solver").read_text

    def spoilt(self, problem):
        while fault() == "hang":
            (FOLDER / "hanging").touch()
            time.sleep(0.02)
        if fault() == "fail":
            raise NoSolution("the solver ended with Infeasible_Problem_Detected")
        if fault() == "raise":
            raise MemoryError
        solved = solve(self, problem)
        return replace(solved, flows=solved.flows * float("nan")) if fault() == "nan" else solved

    Solver.__call__ = spoilt


def offset_clock():
    from apscheduler.schedulers import base

    class Offset(datetime.datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.datetime.fromtimestamp(time.time(), tz)

    true_time = time.time
    time.time = lambda: true_time() + float((FOLDER / "offset").read_text())
    base.datetime = Offset


if "solver" in sys.orig_argv:
    spoil_solver()
elif "run" in sys.orig_argv:
    offset_clock()
