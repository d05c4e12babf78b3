"""Where values are sampled, on a grid or a scatter, and the value function fitted to them."""

import math
from dataclasses import replace

import numpy as np
import scipy

from basin.arrays import Floats
from basin.plant.plant import Plant
from basin.time.calendar import Calendar
from planners.plan import Options
from planners.value.function import StagedValue, StateWeights, Surface, ValueFunction
from planners.value.neural import NeuralNetwork, NeuralValue
from planners.value.spline import Spline

_POINTS = {1: 81, 2: 11, 3: 6, 4: 4}
"""A grid's default number of storages for each reservoir, by the number of reservoirs."""
MOST_ON_A_GRID = 4
"""With more reservoirs than this, values are sampled on a scatter and not on a grid."""


def choose_grid(plant: Plant, options: Options) -> Spline:
    """A fine linear grid for one reservoir. More need a cubic spline on a coarse grid."""
    dimensions = len(plant.reservoirs)
    linear = options.interpolation == "linear" if options.interpolation else dimensions == 1
    return Spline((options.points or _POINTS.get(dimensions, 3),) * dimensions, 1 if linear else 3)


def staged_value(
    grid: Spline,
    time_grid: Floats,
    values: Floats,
    hydrology: StateWeights,
    calendar: Calendar | None = None,
) -> StagedValue:
    """From `values` [boundary, state, point] on `grid`."""
    return StagedValue(grid.rounded, time_grid, grid.rounded.fit(values), hydrology, calendar)


def grid_of(surface: Surface) -> Spline | None:
    """The grid that `staged_value` made a surface from. None for a surface that has no grid."""
    if not isinstance(surface, Spline):
        return None
    return replace(surface, degree=1) if surface.degree == 2 else surface


def scattered_fills(dimensions: int, count: int, seed: int) -> Floats:
    """A Halton sample of fills. Some are exactly empty or full, as reservoirs often are."""
    inside = scipy.stats.qmc.Halton(dimensions, seed=seed).random(count)
    return np.asarray(np.clip(1.2 * inside - 0.1, 0.0, 1.0))


def sample_count(plant: Plant, options: Options) -> int:
    """How many `sample_fills` there are, without making them."""
    points = _grid(plant, options).points
    return math.prod(points) if len(points) <= MOST_ON_A_GRID else 60 * len(points)


def sample_fills(plant: Plant, options: Options) -> Floats:
    """Where values are to be sampled: on a grid if one is affordable, or else on a scatter."""
    if len(plant.reservoirs) <= MOST_ON_A_GRID:
        return _grid(plant, options).grid
    return scattered_fills(len(plant.reservoirs), sample_count(plant, options), options.seed)


def fitted_value(
    plant: Plant, options: Options, days: Floats, values: Floats, hydrology: StateWeights
) -> ValueFunction:
    """From `values` [boundary, state, point] at `sample_fills`.

    On a grid it is a spline. On a scatter it is a neural network, of the mean over the states.
    """
    dimensions = len(plant.reservoirs)
    if dimensions <= MOST_ON_A_GRID:
        return staged_value(_grid(plant, options), days, values, hydrology, plant.calendar)
    network, fills = NeuralNetwork(dimensions, 2 * dimensions), sample_fills(plant, options)
    rng = np.random.default_rng(options.seed)
    table = [network.untrained(rng)]
    for stage in values.mean(axis=1):
        table.append(network.fit(fills, stage, network.reinitialised(table[-1], rng), 30)[0])
    return NeuralValue(network, days, np.array(table[1:]), plant.calendar)


def _grid(plant: Plant, options: Options) -> Spline:
    """Coarser than dynamic programming's, as each point costs many simulated years."""
    points = {1: 21, 2: 7, 3: 5}.get(len(plant.reservoirs))
    return choose_grid(plant, replace(options, points=options.points or points))
