"""Value surfaces as the compiled kernels see them."""

import math
from typing import NamedTuple

import numpy as np

from basin.arrays import Floats, Ints
from basin.compiled import inner_kernel, kernel

SPLINE, NEURAL, CORRIDOR, AGGREGATE = range(4)


class Shape(NamedTuple):
    """All of a surface but its coefficients. `scratch` is working space."""

    kind: int
    integers: Ints
    reals: Floats
    scratch: Floats

    def private(self) -> "Shape":
        """A copy with working space of its own."""
        return self._replace(scratch=np.zeros_like(self.scratch))


def values_at(shape: Shape, coefficients: Floats, fills: Floats) -> Floats:
    """A surface at `fills` [point, reservoir], with one row of coefficients or one a point."""
    values = np.empty(len(fills))
    rows = np.array(coefficients, dtype=float, ndmin=2, order="C")
    _values_at(shape.private(), rows, np.array(fills, dtype=float, order="C"), values)
    return values


@inner_kernel
def value_at(shape: Shape, coefficients: Floats, fill: Floats) -> float:
    if shape.kind == NEURAL:
        return _network(shape, coefficients, fill)
    if shape.kind == AGGREGATE:  # a spline of three totals, whose shares follow its 16 reals
        totals = shape.scratch[len(shape.scratch) - 3 :]
        for axis in range(3):
            totals[axis] = 0.0
            for reservoir in range(len(fill)):
                totals[axis] += shape.reals[16 + axis * len(fill) + reservoir] * fill[reservoir]
        fill = totals
    value = _spline(shape, coefficients, fill)
    return value + _bumps(shape, coefficients, fill) if shape.kind == CORRIDOR else value


@kernel
def _values_at(shape: Shape, coefficients: Floats, fills: Floats, values: Floats) -> None:
    for i in range(len(fills)):
        values[i] = value_at(shape, coefficients[i % len(coefficients)], fills[i])


@inner_kernel
def _spline(shape: Shape, coefficients: Floats, fill: Floats) -> float:
    """Blend along one axis after another, each time over one unbroken stretch of memory."""
    degree, axes, scratch = shape.integers[0], len(fill), shape.scratch
    first, span, stride = 0, 1, 1
    for axis in range(axes - 1, -1, -1):
        length = shape.integers[1 + axis]
        position = fill[axis] * (length - (1 if degree == 1 else 3)) + (0.5 if degree == 2 else 0.0)
        cell = min(max(math.floor(position), 0), length - degree - 1)
        f = min(max(position - cell, 0.0), 1.0)
        for k in range(4):
            a, b, c, d = _basis(shape.reals, k)
            slope = b + f * (2 * c + f * 3 * d)
            scratch[4 * axis + k] = a + f * (b + f * (c + f * d)) + slope * (position - cell - f)
        first, span, stride = first + cell * stride, span + degree * stride, stride * length
    source, used = coefficients[first:], 4 * axes
    for axis in range(axes):
        stride //= shape.integers[1 + axis]
        span -= degree * stride
        w0, w1, w2, w3 = _basis(scratch, axis)
        second, target = source[stride:], scratch[used:]
        third, fourth = source[min(degree, 2) * stride :], source[degree * stride :]
        for j in range(span):
            target[j] = w0 * source[j] + w1 * second[j] + w2 * third[j] + w3 * fourth[j]
        source, used = target, used + span
    return float(source[0])


@inner_kernel
def _basis(numbers: Floats, row: int) -> tuple[float, float, float, float]:
    return numbers[4 * row], numbers[4 * row + 1], numbers[4 * row + 2], numbers[4 * row + 3]


@inner_kernel
def _network(shape: Shape, coefficients: Floats, fill: Floats) -> float:
    reservoirs, value = len(fill), coefficients[0]
    for reservoir in range(reservoirs):
        value += coefficients[1 + reservoir] * fill[reservoir]
    for unit in range(shape.integers[0]):
        first = 1 + reservoirs + unit * (2 + reservoirs)
        signal = coefficients[first + 1]
        for reservoir in range(reservoirs):
            signal += coefficients[first + 2 + reservoir] * fill[reservoir]
        value += coefficients[first] * (1 - 2 / (math.exp(2 * signal) + 1))
    return float(value)


@inner_kernel
def _bumps(shape: Shape, coefficients: Floats, fill: Floats) -> float:
    """A corridor's radial functions. After the spline's 16 reals come the centres, a lake at a
    time, and then the inverse squared bandwidths. Their heights are the last coefficients."""
    count, reservoirs = shape.integers[-1], len(fill)
    squares, widths = shape.scratch[:count], shape.reals[16 + reservoirs * count :]
    for i in range(count):
        squares[i] = 0.0
    for reservoir in range(reservoirs):
        centres, x = shape.reals[16 + reservoir * count :], fill[reservoir]
        for i in range(count):
            squares[i] += (x - centres[i]) * (x - centres[i])
    heights, total = coefficients[len(coefficients) - count :], 0.0
    for i in range(count):
        r = math.sqrt(min(squares[i] * widths[i], 1.0))
        inside = (1 - r) * (1 - r)
        squares[i] = heights[i] * inside * inside * (4 * r + 1)
    for i in range(count):
        total += squares[i]
    return total
