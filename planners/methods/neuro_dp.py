"""Neuro-dynamic programming (de Rigo et al. 2001, eq. 11 and 12).

Each stage's value is backed up at a coarse sample of storages, and a small network is trained on
it, starting from the weights of the stage after. Later passes move half of each stage's sample
to where the best pass so far took the lakes at that time of year.
"""

import numpy as np

from basin.arrays import Floats
from planners.dp.fitted import Course, Fitted, FittedBackup, nearness, refined, yearly_course
from planners.parallel import Progress
from planners.plan import Options, Solution
from planners.training import Training
from planners.value.fitting import scattered_fills
from planners.value.neural import NeuralNetwork, NeuralValue

_ITERATIONS = 30


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    fitted = learn(yearly_course(training, options.seed), options, progress)
    year = training.coarse_year
    value = NeuralValue(fitted.surface, year.days, fitted.table, year.calendar)
    return Solution(value, fitted.convergence)


def sizes(reservoirs: int, options: Options) -> tuple[int, int]:
    """The network's units, and the storages that it is trained on."""
    units = min(4 + 3 * reservoirs, max(16, reservoirs + 4))
    return units, options.samples or min(
        4 * NeuralNetwork(reservoirs, units).size, max(500, 50 * reservoirs)
    )


def learn(course: Course, options: Options, progress: Progress) -> Fitted[NeuralNetwork]:
    rng, (units, count) = np.random.default_rng(options.seed), sizes(course.reservoirs, options)
    network, last = NeuralNetwork(course.reservoirs, units), len(course.stages)
    everywhere = np.tile(scattered_fills(course.reservoirs, count, options.seed), (last + 1, 1, 1))

    def solved(fills: Floats, near: Floats, guess: Floats | None = None) -> Fitted[NeuralNetwork]:
        weights = network.untrained(rng)

        def train(edge: int, values: Floats) -> Floats:
            nonlocal weights
            if not np.ptp(values):  # training on nothing would only erase the units
                return np.append(values[0], np.zeros(network.size - 1))
            start, trust = network.revived(weights, rng), course.trust(values, near[edge])
            weights = network.fit(fills[edge], values, start, _ITERATIONS, trust)[0]
            return weights

        return Fitted(network, *FittedBackup(course, network, fills, train).solve(progress, guess))

    def again(before: Fitted[NeuralNetwork], seen: Floats, width: float) -> Fitted[NeuralNetwork]:
        fills, nearby = everywhere.copy(), seen[:, rng.integers(seen.shape[1], size=count // 2)]
        fills[:, : count // 2] = np.clip(nearby + width * rng.standard_normal(nearby.shape), 0, 1)
        if course.start is None:
            fills[last] = fills[0]
        guess = network.value(before.table[0], fills[last])
        return solved(fills, nearness(fills, seen, width), guess)

    return refined(course, solved(everywhere, np.ones((last + 1, count))), again, options.seed)
