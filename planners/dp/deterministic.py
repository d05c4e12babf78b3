"""Deterministic dynamic programming on the true inflows: the perfect-foresight bound."""

import numpy as np

from basin.arrays import Floats
from basin.physics.conditions import Conditions
from planners.dp.bellman import Stages, sweep
from planners.dp.one_reservoir import ReservoirBackup
from planners.dp.search import Search
from planners.parallel import Progress
from planners.value.function import Surface
from planners.value.spline import Spline

_MOST_VALUES = 20_000_000
_RELEASES = 400


def best_releases(
    search: Search,
    when: Conditions,
    rivers: Floats,
    storage: Floats,
    terminal: tuple[Surface, Floats],
    progress: Progress,
) -> Floats:
    """One reservoir's best releases by route, as [step, outlet].

    `terminal` is the terminal value, as a surface and its coefficients.
    """
    count = len(rivers)
    grid = Spline((int(np.clip(_MOST_VALUES // count, 100, 800)),), 1)
    stages = Stages(when, rivers[:, None, None], np.ones((count, 1, 1)), np.ones((count, 1, 1, 1)))
    backup = ReservoirBackup(search, grid.points[0], stages, _RELEASES)
    last = terminal[0].value(terminal[1], grid.grid)[None]
    values = sweep(backup, count, last, lambda share: progress("Looking ahead", share))

    releases, only = np.empty((count, len(search.ceiling))), np.zeros(1, dtype=np.int64)
    for t in range(count):
        now, ahead = stages.conditions(t), stages.realisations(t, values[t + 1])
        _, best, after = search.best(grid, now, ahead, only, storage[None], halvings=14)
        releases[t], storage = best[0], after[0]
    return releases
