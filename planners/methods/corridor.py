"""Corridor DP (Lamontagne 2013, section 6): sample the storages that the plant really visits.

    V_t(s) = max over r of E[reward(s, r, q) + V_t+1(s')]

The cost-to-go V is a coarse spline, the backbone, plus radial basis functions in the corridor. The
release r is chosen before the inflow q is known, and there is no hydrologic state. The backbone is
first solved alone and simulated. The storages that it visits are the first corridor. Simulating the
best solution so far gives each later, narrower one.
"""

import numpy as np

from basin.arrays import Floats
from planners.dp.fitted import (
    Fitted,
    FittedBackup,
    Multistage,
    periodic_problem,
    proximity,
    refined,
)
from planners.dp.flow_classes import ClassWeights
from planners.method import Cost, Method, search_seconds
from planners.parallel import Progress
from planners.plan import Options, Solution
from planners.training import Training
from planners.value.function import StagedValue
from planners.value.radial import Corridor
from planners.value.spline import Spline

_Pass = Fitted[Spline | Corridor]


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    fitted = learn(periodic_problem(training, options.seed), options, progress)
    year, no_state = training.coarse_year, ClassWeights(np.zeros((len(fitted.table), 1)))
    value = StagedValue(fitted.surface, year.days, fitted.table[:, None], no_state, year.calendar)
    return Solution(value, fitted.convergence)


def _sizes(dimensions: int, options: Options) -> tuple[int, int]:
    """The backbone's points for each reservoir, and the corridor's in all."""
    points = options.points or (4 if dimensions <= 4 else 3 if dimensions <= 5 else 2)
    return points, options.samples or min(15 * dimensions**2 + 10, 400)


def learn(problem: Multistage, options: Options, progress: Progress) -> _Pass:
    """Solve on the backbone, then on ever narrower corridors, and keep what earns most."""
    points, count = _sizes(problem.dimensions, options)
    backbone, rng = Spline((points,) * problem.dimensions, 3), np.random.default_rng(options.seed)

    def again(before: _Pass, seen: Floats, width: float) -> _Pass:
        corridor = Corridor(backbone, even_corridor(seen, count, width, rng))
        fills = _at_every_stage(problem, corridor.points)
        near = proximity(fills, seen, width)

        def fit(t: int, values: Floats) -> Floats:
            return corridor.fit(values, problem.fit_weights(values, near[t]))

        guess = before.surface.value(before.table[0], corridor.points)
        return Fitted(corridor, *FittedBackup(problem, corridor, fills, fit).solve(progress, guess))

    grid = _at_every_stage(problem, backbone.grid)
    alone = FittedBackup(problem, backbone, grid, lambda _t, values: backbone.fit(values))
    return refined(problem, Fitted(backbone, *alone.solve(progress)), again, options.seed)


def even_corridor(fills: Floats, count: int, width: float, rng: np.random.Generator) -> Floats:
    """`count` centres within `width` of the visited `fills`, with neither clusters nor holes.

    A random cloud around the fills is thinned by farthest-point sampling.
    """
    seen = fills.reshape(-1, fills.shape[-1])
    cloud = seen[rng.integers(len(seen), size=max(12 * count, 4000))]
    cloud = np.clip(cloud + rng.uniform(-width, width, cloud.shape), 0.0, 1.0)
    kept, distance = [0], np.full(len(cloud), np.inf)
    while len(kept) < count:
        distance = np.minimum(distance, np.linalg.norm(cloud - cloud[kept[-1]], axis=1))
        kept.append(int(np.argmax(distance)))
    return np.asarray(cloud[kept])


def _at_every_stage(problem: Multistage, points: Floats) -> Floats:
    return np.broadcast_to(points, (len(problem.stages) + 1, *points.shape))


def cost(training: Training, options: Options) -> Cost:
    points, centres = _sizes(dimensions := len(training.plant.reservoirs), options)
    coefficients = (points + 2.0) ** dimensions
    surface_s = 2e-10 * coefficients + 2e-9 * centres
    seconds = search_seconds(training, points**dimensions + centres, 6, surface_s, sweeps=10)
    return Cost(seconds, 24 * training.coarse_year.stages * coefficients)


METHOD = Method("corridor", solve, cost, ("points", "samples"), order=3)
