"""Choose a grid of storages, and turn the values on it into a value function.

A value function from values that were simulated, for planners that find a policy instead.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from basin.arrays import Floats
from basin.plant.plant import Plant
from basin.time.calendar import Calendar
from planners.plan import Options
from planners.value.function import Hydrology, StagedValue, ValueFunction
from planners.value.neural import NeuralNetwork, NeuralValue
from planners.value.spline import Spline

_POINTS = {1: 81, 2: 11, 3: 6, 4: 4}


def choose_grid(plant: Plant, options: Options) -> Spline:
    """One lake affords a fine linear grid. More need the accuracy of a spline on a coarse one."""
    reservoirs = len(plant.reservoirs)
    linear = options.interpolation == "linear" if options.interpolation else reservoirs == 1
    return Spline((options.points or _POINTS.get(reservoirs, 3),) * reservoirs, 1 if linear else 3)


def staged_value(
    grid: Spline,
    time_grid: Floats,
    values: Floats,
    hydrology: Hydrology,
    calendar: Calendar | None = None,
) -> StagedValue:
    """A linear grid's corners are rounded here, as they would stall the MPC's solver."""
    surface = replace(grid, degree=2) if grid.degree == 1 else grid
    return StagedValue(surface, time_grid, surface.fit(values), hydrology, calendar)


def grid_of(surface: Spline) -> Spline:
    """The grid that `staged_value` made a surface from."""
    return replace(surface, degree=1) if surface.degree == 2 else surface


_MOST_ON_A_GRID = 4


def scattered_fills(reservoirs: int, count: int, seed: int) -> Floats:
    """Fills that cover the cube evenly. Some lie on its faces, where lakes often are."""
    inside = scipy.stats.qmc.Halton(reservoirs, seed=seed).random(count)
    return np.asarray(np.clip(1.2 * inside - 0.1, 0.0, 1.0))


def sample_count(plant: Plant, options: Options) -> int:
    reservoirs = len(plant.reservoirs)
    return (
        math.prod(_grid(plant, options).points)
        if reservoirs <= _MOST_ON_A_GRID
        else 60 * reservoirs
    )


def sample_fills(plant: Plant, options: Options) -> Floats:
    """Where values are to be simulated: a grid if one is affordable, or else a scatter."""
    reservoirs = len(plant.reservoirs)
    return (
        _grid(plant, options).grid
        if reservoirs <= _MOST_ON_A_GRID
        else scattered_fills(reservoirs, sample_count(plant, options), options.seed)
    )


def fitted_value(
    plant: Plant, options: Options, days: Floats, values: Floats, hydrology: Hydrology
) -> ValueFunction:
    """`values` is [edge, state, point], at `sample_fills`. A network takes the states' mean."""
    reservoirs = len(plant.reservoirs)
    if reservoirs <= _MOST_ON_A_GRID:
        return staged_value(_grid(plant, options), days, values, hydrology, plant.calendar)
    network, fills = NeuralNetwork(reservoirs, 2 * reservoirs), sample_fills(plant, options)
    rng = np.random.default_rng(options.seed)
    table = [network.untrained(rng)]
    for stage in values.mean(axis=1):
        table.append(network.fit(fills, stage, network.revived(table[-1], rng), iterations=30)[0])
    return NeuralValue(network, days, np.array(table[1:]), plant.calendar)


def _grid(plant: Plant, options: Options) -> Spline:
    points = {1: 21, 2: 7, 3: 5}.get(len(plant.reservoirs))
    return choose_grid(plant, replace(options, points=options.points or points))
