"""A program under test, in a process of its own: its memory is its own, and so are its packages.

A contender is a class. `prepare` is given a turn's question, `run` is timed, and `answer` puts
what `run` returned into the form that all contenders share. It may leave the time of a part of
`run` in `part_s`.
"""

import importlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, peak_mb

_ENVIRONMENT = {
    **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1"),
    # Or glibc would give NumPy's temporary arrays back to the system, which halves its speed.
    **dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(32 * 2**20)),
    "PYTHONWARNINGS": "ignore",
}


class Contender:
    def __init__(self, name: str, python: Path | str, kind: str, **setting: float) -> None:
        """`kind` is a class in this folder, as `module.Class`."""
        self.name, self.peak_mb = name, 0.0
        self.seconds, self.parts_s = list[float](), list[float]()
        self._process = subprocess.Popen(
            [python, "-m", __name__, kind, json.dumps(setting)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=ROOT,
            env=os.environ | _ENVIRONMENT,
        )

    def ask(self, timed: bool = True, **question: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        print(_spelt(question), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise SystemExit(f"{self.name} failed, as it says above.")
        seconds, part_s, self.peak_mb, answer = json.loads(line)
        self.seconds += [seconds] * timed
        self.parts_s += [part_s] * (timed and part_s is not None)
        return np.array(answer)

    def __enter__(self) -> "Contender":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()


def _spelt(thing: object) -> str:
    return json.dumps(thing, default=lambda array: array.tolist())


def _serve(kind: str, setting: str) -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a solver prints must not be taken for an answer
    module, name = kind.split(".")
    contender = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    working = contender(**json.loads(setting))
    for line in sys.stdin:
        if question := json.loads(line):
            working.prepare(**{key: np.array(value)[()] for key, value in question.items()})
        began = time.perf_counter()
        result = working.run()
        seconds = time.perf_counter() - began
        figures = seconds, getattr(working, "part_s", None), peak_mb()
        print(_spelt([*figures, working.answer(result)]), file=answers, flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
