"""Corridor DP (Lamontagne 2013, section 6): spend the points where the lakes really go.

The backbone is solved alone, and followed. The storages that it visits are the first corridor,
on which the whole is solved. Following the best solution so far gives each later, narrower one.
"""

import numpy as np

from basin.arrays import Floats
from planners.dp.fitted import Course, Fitted, FittedBackup, nearness, refined, yearly_course
from planners.dp.flow_classes import ClassWeights
from planners.parallel import Progress
from planners.plan import Options, Solution
from planners.training import Training
from planners.value.function import StagedValue
from planners.value.radial import Corridor
from planners.value.spline import Spline


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    fitted = learn(yearly_course(training, options.seed), options, progress)
    year, no_state = training.coarse_year, ClassWeights(np.zeros((len(fitted.table), 1)))
    value = StagedValue(fitted.surface, year.days, fitted.table[:, None], no_state, year.calendar)
    return Solution(value, fitted.convergence)


def sizes(reservoirs: int, options: Options) -> tuple[int, int]:
    """The backbone's points for each lake, and the corridor's in all."""
    points = options.points or (4 if reservoirs <= 4 else 3 if reservoirs <= 5 else 2)
    return points, options.samples or min(15 * reservoirs**2 + 10, 400)


def learn(course: Course, options: Options, progress: Progress) -> Fitted[Spline | Corridor]:
    rng, (points, count) = np.random.default_rng(options.seed), sizes(course.reservoirs, options)
    backbone = Spline((points,) * course.reservoirs, 3)

    def again(
        before: Fitted[Spline | Corridor], seen: Floats, width: float
    ) -> Fitted[Spline | Corridor]:
        corridor = Corridor(backbone, even_corridor(seen, count, width, rng))
        fills = _at_every_edge(course, corridor.points)
        near = nearness(fills, seen, width)

        def fit(edge: int, values: Floats) -> Floats:
            return corridor.fit(values, course.trust(values, near[edge]))

        guess = before.surface.value(before.table[0], corridor.points)
        return Fitted(corridor, *FittedBackup(course, corridor, fills, fit).solve(progress, guess))

    grid = _at_every_edge(course, backbone.grid)
    alone = FittedBackup(course, backbone, grid, lambda _edge, values: backbone.fit(values))
    return refined(course, Fitted(backbone, *alone.solve(progress)), again, options.seed)


def even_corridor(fills: Floats, count: int, width: float, rng: np.random.Generator) -> Floats:
    """Fill round the visited points, then thin to `count`: always keep the one that is furthest
    from all those kept, which leaves neither clusters nor holes."""
    seen = fills.reshape(-1, fills.shape[-1])
    cloud = seen[rng.integers(len(seen), size=max(12 * count, 4000))]
    cloud = np.clip(cloud + rng.uniform(-width, width, cloud.shape), 0.0, 1.0)
    kept, distance = [0], np.full(len(cloud), np.inf)
    while len(kept) < count:
        distance = np.minimum(distance, np.linalg.norm(cloud - cloud[kept[-1]], axis=1))
        kept.append(int(np.argmax(distance)))
    return np.asarray(cloud[kept])


def _at_every_edge(course: Course, points: Floats) -> Floats:
    return np.broadcast_to(points, (len(course.stages) + 1, *points.shape))
