"""The cost-to-go on a regular grid of fills, as a tensor product of uniform B-splines."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from basin.arrays import Floats, Symbol
from basin.compiled import inner_kernel
from planners.value.compiled import Packed, evaluator, values_at

# A row for each coefficient that is active in a cell: its weight, as a cubic in the position there.
_BASES = {
    1: np.array([[1.0, -1, 0, 0], [0, 1, 0, 0]]),
    2: np.array([[1.0, -2, 1, 0], [1, 2, -2, 0], [0, 0, 1, 0]]) / 2,
    3: np.array([[1.0, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6,
}
BASIS_REALS = 16
"""`spline_at` reads this many packed reals. A surface that builds on it may append its own."""


@inner_kernel
def spline_at(packed: Packed, coefficients: Floats, fill: Floats) -> float:
    """The spline at one fill. The packed integers are its degree and each axis's coefficient count.

    It finds each axis's cell and basis weights, then contracts the active coefficients one axis
    after another, each time over contiguous memory.
    """
    degree, axes, scratch = packed.integers[0], len(fill), packed.scratch
    first, span, stride = 0, 1, 1
    for axis in range(axes - 1, -1, -1):
        length = packed.integers[1 + axis]
        position = fill[axis] * (length - (1 if degree == 1 else 3)) + (0.5 if degree == 2 else 0.0)
        cell = min(max(math.floor(position), 0), length - degree - 1)
        f = min(max(position - cell, 0.0), 1.0)
        for k in range(4):
            a, b, c, d = _row(packed.reals, k)
            slope = b + f * (2 * c + f * 3 * d)
            scratch[4 * axis + k] = a + f * (b + f * (c + f * d)) + slope * (position - cell - f)
        first, span, stride = first + cell * stride, span + degree * stride, stride * length
    source, used = coefficients[first:], 4 * axes
    for axis in range(axes):
        stride //= packed.integers[1 + axis]
        span -= degree * stride
        w0, w1, w2, w3 = _row(scratch, axis)
        second, target = source[stride:], scratch[used:]
        third, fourth = source[min(degree, 2) * stride :], source[degree * stride :]
        for j in range(span):
            target[j] = w0 * source[j] + w1 * second[j] + w2 * third[j] + w3 * fourth[j]
        source, used = target, used + span
    return float(source[0])


@inner_kernel
def _row(numbers: Floats, row: int) -> tuple[float, float, float, float]:
    return numbers[4 * row], numbers[4 * row + 1], numbers[4 * row + 2], numbers[4 * row + 3]


def _value_at(packed: Packed, coefficients: Floats, fill: Floats) -> float:
    return spline_at(packed, coefficients, fill)


@dataclass(frozen=True)
class Spline:
    """A spline that is extrapolated linearly beyond empty and full.

    Degree 1 is linear interpolation, and degree 3 a cubic spline through the grid's values.
    Degree 2 is the linear one with its corners rounded: smooth enough for the MPC, and unlike a
    cubic it never rings beside a steep penalty.
    """

    points: tuple[int, ...]  # for each reservoir
    degree: Literal[1, 2, 3]

    compiled = evaluator(_value_at)

    @cached_property
    def grid(self) -> Floats:
        """The fills of all the grid's points, as [point, reservoir]."""
        axes = np.meshgrid(*(np.linspace(0, 1, count) for count in self.points), indexing="ij")
        return np.stack(axes, axis=-1).reshape(-1, len(self.points))

    @cached_property
    def size(self) -> int:
        return int(np.prod(self._lengths))

    @cached_property
    def packed(self) -> Packed:
        integers = np.array([self.degree, *self._lengths])
        basis = np.pad(_BASES[self.degree], ((0, 3 - self.degree), (0, 0)))
        return Packed(integers, basis.ravel(), np.zeros(self.size + 4 * len(self.points)))

    @cached_property
    def rounded(self) -> "Spline":
        """With a linear grid's corners rounded, as they would stall the MPC's solver."""
        return Spline(self.points, 2) if self.degree == 1 else self

    def fit(self, values: Floats) -> Floats:
        """The coefficients for `values` [..., point] on the grid."""
        if self.degree == 1:
            return values
        leading = values.shape[:-1]
        result = values.reshape(*leading, *self.points)
        for count in self.points:
            result = np.tensordot(result, _fit_matrix(count, self.degree), (len(leading), 1))
        return result.reshape(*leading, -1)

    def value(self, coefficients: Floats, fills: Floats) -> Floats:
        return values_at(self, coefficients, fills)

    def gradient(self, coefficients: Floats, fill: Floats) -> Floats:
        cells = [self._weights(axis, x) for axis, x in enumerate(fill)]
        window = tuple(slice(int(cell), int(cell) + self.degree + 1) for cell, _, _ in cells)
        gradient = np.empty(len(fill))
        for axis in range(len(fill)):
            block = coefficients.reshape(self._lengths)[window]
            for other, (_, weights, slopes) in enumerate(cells):
                block = np.tensordot(slopes if other == axis else weights, block, 1)
            gradient[axis] = block
        return gradient

    def normalised(self, coefficients: Floats, unit: float) -> Floats:
        median = np.sort(coefficients, axis=-1)[..., self.size // 2, None]
        return np.asarray(coefficients - median) / unit

    def symbolic(self, coefficients: Symbol, fill: Symbol) -> Symbol:
        """Picks the active coefficients first, by comparisons, which have no derivative to take."""
        import casadi as ca

        order, weights = self.degree + 1, []
        for axis in reversed(range(len(self.points))):
            cell, axis_weights, _ = self._weights(axis, fill[axis])
            table = ca.reshape(coefficients, self._lengths[axis], -1)
            here = ca.horzcat(*(cell == i for i in range(self._lengths[axis] - self.degree)))
            rows = (here @ table[k : k + here.numel(), :] for k in range(order))
            coefficients = ca.vec(ca.vertcat(*rows).T)
            weights.append(ca.horzcat(*axis_weights))
        for axis_weights in weights:
            coefficients = (axis_weights @ ca.reshape(coefficients, order, -1)).T
        return coefficients

    def _weights(self, axis: int, x: Symbol) -> tuple[Symbol, list[Symbol], list[Symbol]]:
        """The first active coefficient, and the weights of the active ones with their slopes."""
        cells = self.points[axis] - 1
        position = x * cells + (0.5 if self.degree == 2 else 0.0)
        floor = position // 1 if isinstance(position, float) else position.floor()
        cell = _clip(floor, 0, self._lengths[axis] - self.degree - 1)
        f = _clip(position - cell, 0, 1)
        slopes = [b + f * (2 * c + f * 3 * d) for _, b, c, d in _BASES[self.degree].tolist()]
        inside = [a + f * (b + f * (c + f * d)) for a, b, c, d in _BASES[self.degree].tolist()]
        weights = [w + s * (position - cell - f) for w, s in zip(inside, slopes, strict=True)]
        return cell, weights, [slope * cells for slope in slopes]

    @cached_property
    def _lengths(self) -> tuple[int, ...]:
        return tuple(count + (0 if self.degree == 1 else 2) for count in self.points)


@lru_cache(maxsize=32)
def _fit_matrix(count: int, degree: int) -> Floats:
    """Turns the values along one axis into coefficients."""
    mask = (1 / 6, 4 / 6, 1 / 6) if degree == 3 else (0.0, 1.0, 0.0)
    rows = sum(w * np.eye(count, count + 2, k) for k, w in enumerate(mask))
    ends = np.diff(np.eye(count + 2), min(count, 4) if degree == 3 else 2, axis=0)
    return np.asarray(np.linalg.inv(np.vstack([rows, ends[0], ends[-1]]))[:, :count])


def _clip(x: Symbol, low: float, high: float) -> Symbol:
    """Clip so that the derivative is 1 exactly at the bounds, where fmin and fmax halve it."""
    return x + (x < low) * (low - x) + (x > high) * (high - x)
