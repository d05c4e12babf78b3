"""Kennebec B: the error of linear, spline and Corridor DP against their number of points.

It is the experiment of Lamontagne's Table 5 (2013): deterministic DP over three stages, judged
against the finest spline at test points in the corridor.
"""

import argparse
import time
from datetime import date
from pathlib import Path

import numpy as np

from adapters.config import load
from basin.arrays import Floats
from benchmarks.harness import hardware, print_table
from benchmarks.summers import TRAIN
from planners.dp.bellman import Stages, sweep
from planners.dp.fitted import Fitted, FittedBackup, Multistage, forward_pass, periodic_problem
from planners.methods.corridor import even_corridor
from planners.parallel import silent
from planners.training import Training
from planners.value.radial import Corridor
from planners.value.spline import Spline

RESERVOIRS, FINEST = 4, 9
WEEKS = {"June": 22, "August": 31, "October": 39}
SUMMER = slice(22, 44)
BACKBONES = {3: 2, 4: 3, 5: 3, 6: 4}
"""For as many points as a grid of this size has, the size of the backbone among them."""
WIDTH, TESTS = 0.1, 500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the case's files")
    parser.add_argument("--drain", action="store_true", help="use a terminal value of zero")
    given = parser.parse_args()
    site = load(Path(__file__).parent / "plant.toml", given.data)
    period = site.plant.calendar.period(*map(date.fromisoformat, TRAIN.split("..")))
    year = periodic_problem(Training(site.plant, site.record(), period), seed=0)
    coarse = Spline((3,) * RESERVOIRS, 3)
    plan = Fitted(coarse, *backup_on(year, coarse).solve(silent))
    seen = forward_pass(year, plan, seed=0).fills[SUMMER]

    rng = np.random.default_rng(0)
    tests = seen.reshape(-1, RESERVOIRS)[rng.integers(seen.size // RESERVOIRS, size=TESTS)]
    tests = np.clip(tests + rng.uniform(-WIDTH, WIDTH, tests.shape), 0.0, 1.0)

    def first_values(surface: Spline | Corridor) -> Floats:
        values = []
        for first in WEEKS.values():
            backup, terminal = backup_on(three_weeks(year, first), surface), plan.table[first + 3]
            left = coarse.value(terminal, backup.fills[3]) - coarse.value(terminal, coarse.grid[:1])
            swept = sweep(backup, 3, left[None] * (not given.drain))
            values.append(surface.value(surface.fit(swept[0, 0]), tests))
        return np.array(values)

    true = first_values(Spline((FINEST,) * RESERVOIRS, 3))

    def scaled_msre(surface: Spline | Corridor) -> str:
        return f"{1000 * np.mean((1 - first_values(surface) / true) ** 2):.4f}"  # eq. 18

    def row(size: int) -> tuple[str, ...]:
        grid, corridor = (size,) * RESERVOIRS, "–"
        if size in BACKBONES:
            backbone = Spline((BACKBONES[size],) * RESERVOIRS, 3)
            centres = even_corridor(seen, size**RESERVOIRS - len(backbone.grid), WIDTH, rng)
            corridor = scaled_msre(Corridor(backbone, centres))
        spline = scaled_msre(Spline(grid, 3)) if size < FINEST else "0"
        return f"{size**RESERVOIRS:,}", scaled_msre(Spline(grid, 1)), spline, corridor

    print(f"{hardware()}\n")
    rows = [row(size) for size in range(2, FINEST + 1)]
    print_table(
        "Scaled mean squared relative error", ("Points", "Linear", "Spline", "Corridor"), rows
    )
    print(f"CPU time: {time.process_time():.0f} s")


def three_weeks(year: Multistage, first: int) -> Multistage:
    """With each week's mean inflow as certain."""
    weeks, stages, certain = slice(first, first + 3), year.stages, np.ones((3, 1, 1))
    rivers = (stages.probability[weeks, ..., None] * stages.rivers[weeks]).sum(
        axis=2, keepdims=True
    )
    known = Stages(stages.when.during(weeks), rivers, certain, certain[..., None])
    return Multistage(year.search, known)


def backup_on(problem: Multistage, surface: Spline | Corridor) -> FittedBackup:
    points = surface.grid if isinstance(surface, Spline) else surface.points
    fills = np.broadcast_to(points, (len(problem.stages) + 1, *points.shape))
    return FittedBackup(problem, surface, fills, lambda _t, values: surface.fit(values))


if __name__ == "__main__":
    main()
