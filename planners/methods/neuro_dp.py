"""Neuro-dynamic programming (de Rigo et al. 2001, eq. 11 and 12).

    V_t(s) = max over r of E[reward(s, r, q) + N_t+1(s')]

The cost-to-go V_t is backed up at a coarse sample of storages s, and a small neural network N_t is
trained on it, starting from the weights of N_t+1. The release r is chosen before the inflow q is
known, and there is no hydrologic state. Later passes move half of each stage's sample to where the
best pass so far took the reservoirs at that time of year.
"""

import numpy as np

from basin.arrays import Floats
from planners.dp.fitted import (
    Fitted,
    FittedBackup,
    Multistage,
    inflow_samples,
    periodic_problem,
    proximity,
    refined,
)
from planners.method import Cost, Method, search_seconds
from planners.parallel import Progress
from planners.plan import Options, Solution
from planners.training import Training
from planners.value.fitting import scattered_fills
from planners.value.neural import NeuralNetwork, NeuralValue

_ITERATIONS = 30


def solve(training: Training, options: Options, progress: Progress) -> Solution:
    fitted = learn(periodic_problem(training, options.seed), options, progress)
    year = training.coarse_year
    value = NeuralValue(fitted.surface, year.days, fitted.table, year.calendar)
    return Solution(value, fitted.convergence)


def _sizes(dimensions: int, options: Options) -> tuple[int, int]:
    """The neural network's hidden units, and the number of storages that it is trained on."""
    units = min(4 + 3 * dimensions, max(16, dimensions + 4))
    weights = NeuralNetwork(dimensions, units).size
    return units, options.samples or min(4 * weights, max(500, 50 * dimensions))


def learn(problem: Multistage, options: Options, progress: Progress) -> Fitted[NeuralNetwork]:
    """Solve on an even scatter, then nearer the visited storages, and keep what earns most."""
    (units, count), last = _sizes(problem.dimensions, options), len(problem.stages)
    network, rng = NeuralNetwork(problem.dimensions, units), np.random.default_rng(options.seed)
    everywhere = np.tile(scattered_fills(problem.dimensions, count, options.seed), (last + 1, 1, 1))

    def solved(fills: Floats, near: Floats, guess: Floats | None = None) -> Fitted[NeuralNetwork]:
        theta = network.untrained(rng)

        def train(t: int, values: Floats) -> Floats:
            nonlocal theta
            if not np.ptp(values):  # training on a constant would only erase the units
                return np.append(values[0], np.zeros(network.size - 1))
            start = network.reinitialised(theta, rng)
            weights = problem.fit_weights(values, near[t])
            theta = network.fit(fills[t], values, start, _ITERATIONS, weights)[0]
            return theta

        return Fitted(network, *FittedBackup(problem, network, fills, train).solve(progress, guess))

    def again(before: Fitted[NeuralNetwork], seen: Floats, width: float) -> Fitted[NeuralNetwork]:
        fills, nearby = everywhere.copy(), seen[:, rng.integers(seen.shape[1], size=count // 2)]
        fills[:, : count // 2] = np.clip(nearby + width * rng.standard_normal(nearby.shape), 0, 1)
        if problem.start is None:
            fills[last] = fills[0]
        guess = network.value(before.table[0], fills[last])
        return solved(fills, proximity(fills, seen, width), guess)

    return refined(problem, solved(everywhere, np.ones((last + 1, count))), again, options.seed)


def cost(training: Training, options: Options) -> Cost:
    units, points = _sizes(len(training.plant.reservoirs), options)
    return Cost(search_seconds(training, points, inflow_samples(training), 2e-8 * units, sweeps=10))


METHOD = Method("neuro-dp", solve, cost, ("samples",), order=5)
