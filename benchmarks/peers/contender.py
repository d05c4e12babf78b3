"""A program under test, in a process of its own: its memory is its own, and so are its packages.

A contender is a class. `prepare` is given a turn's question, `run` is timed, and `answer` puts
what `run` returned into the form that all contenders share.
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


class Contender:
    def __init__(self, name: str, python: Path | str, kind: str, **setting: float) -> None:
        """`kind` is a class in this folder, as `module.Class`."""
        self.name, self.seconds, self.peak_mb = name, list[float](), 0.0
        self._process = subprocess.Popen(
            [python, "-m", __name__, kind, json.dumps(setting)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=ROOT,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )

    def ask(self, timed: bool = True, **question: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        print(_spelt(question), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise SystemExit(f"{self.name} failed, as it says above.")
        seconds, self.peak_mb, answer = json.loads(line)
        self.seconds += [seconds] * timed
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
        print(_spelt([seconds, peak_mb(), working.answer(result)]), file=answers, flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
