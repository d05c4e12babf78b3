"""Work for other processes, which must be able to import it."""

import os
import signal
import time
from pathlib import Path

import numpy as np

from basin.errors import InputError


def draw(seed):
    numbers = np.random.default_rng(seed).standard_normal(3)
    return float(numbers.sum()), numbers


def surroundings(_):
    return os.getpid(), os.environ.get("OPENBLAS_NUM_THREADS")


def refuse(task):
    raise InputError(f"no {task}")


def die(_):
    os.kill(os.getpid(), signal.SIGKILL)


def gated(folder, task):
    """Leaves a mark. All but the first two tasks wait until the gate exists."""
    Path(folder, f"began-{task}-{os.getpid()}").touch()
    while task >= 2 and not Path(folder, "gate").exists():
        time.sleep(0.02)
    return draw(task)
