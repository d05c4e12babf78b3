"""Corridor DP's surface: a coarse spline, with radial basis functions fitted to its residuals.

    V(s) = backbone(s) + Σ_i height_i φ(|s − centre_i| / bandwidth_i)

The centres lie in the corridor, the storages that the plant really visits. φ is Wendland's
function, (1 − r)⁴ (4r + 1). Like the tri-cube of Lamontagne (2013) it is zero beyond its bandwidth,
but it is positive definite, so its fit does not ripple.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from basin.arrays import Floats, Symbol
from planners.value.compiled import Packed, evaluator, values_at
from planners.value.spline import BASIS_REALS, Spline, spline_at

_NEIGHBOURS, _WIDTH = 50, 2.5
"""A bandwidth is `_WIDTH` times the distance to this many neighbours (eq. 16)."""
_RIDGE = 1e-3
"""Ridge regularisation. Values have kinks, and a surface that interpolates them ripples."""
_BACKBONE_WEIGHT = 0.05
"""The weight of grid points in the radial fit. They only bound it outside the corridor."""


def _value_at(packed: Packed, coefficients: Floats, fill: Floats) -> float:
    """After the spline's reals come the centres, by reservoir, and then 1 / bandwidth²."""
    count, axes = packed.integers[-1], len(fill)
    squares, widths = packed.scratch[:count], packed.reals[BASIS_REALS + axes * count :]
    for i in range(count):
        squares[i] = 0.0
    for reservoir in range(axes):
        centres, x = packed.reals[BASIS_REALS + reservoir * count :], fill[reservoir]
        for i in range(count):
            squares[i] += (x - centres[i]) * (x - centres[i])
    heights, total = coefficients[len(coefficients) - count :], 0.0
    for i in range(count):
        r = math.sqrt(min(squares[i] * widths[i], 1.0))
        inside = (1 - r) * (1 - r)
        squares[i] = heights[i] * inside * inside * (4 * r + 1)
    for i in range(count):
        total += squares[i]
    return spline_at(packed, coefficients, fill) + total


@dataclass(frozen=True, eq=False)
class Corridor:
    """The coefficients are the backbone's, then a height for each centre."""

    backbone: Spline
    centres: Floats  # [centre, reservoir]

    compiled = evaluator(_value_at)

    @cached_property
    def points(self) -> Floats:
        """Where values must be sampled: the backbone's grid, then the centres."""
        return np.vstack([self.backbone.grid, self.centres])

    @cached_property
    def bandwidths(self) -> Floats:
        nearest = np.sort(scipy.spatial.distance.cdist(self.centres, self.centres), axis=1)
        return np.asarray(np.maximum(_WIDTH * nearest[:, : _NEIGHBOURS + 1][:, -1], 0.1))

    @property
    def size(self) -> int:
        return self.backbone.size + len(self.centres)

    @cached_property
    def packed(self) -> Packed:
        spline = self.backbone.packed
        reals = np.concatenate([spline.reals, self.centres.T.ravel(), self.bandwidths**-2.0])
        scratch = np.zeros(max(len(spline.scratch), len(self.centres)))
        return Packed(np.append(spline.integers, len(self.centres)), reals, scratch)

    def fit(self, values: Floats, weights: Floats | float = 1.0) -> Floats:
        """The coefficients for `values` at `points`, each error multiplied by its weight."""
        on_grid = len(self.backbone.grid)
        spline = self.backbone.fit(values[:on_grid])
        weights = weights * np.where(np.arange(len(values)) < on_grid, _BACKBONE_WEIGHT, 1.0)
        design = weights[:, None] * self._basis
        residuals = weights * (values - self.backbone.value(spline, self.points))
        normal = design.T @ design + _RIDGE * np.eye(len(self.centres))
        return np.concatenate([spline, np.linalg.solve(normal, design.T @ residuals)])

    def value(self, coefficients: Floats, fills: Floats) -> Floats:
        return values_at(self, coefficients, fills)

    def gradient(self, coefficients: Floats, fill: Floats) -> Floats:
        spline, heights = np.split(coefficients, [self.backbone.size])
        r = self._radii(fill[None])[0]
        slopes = -20 * heights * (1 - r) ** 3 / self.bandwidths**2
        return np.asarray(self.backbone.gradient(spline, fill) + slopes @ (fill - self.centres))

    def normalised(self, coefficients: Floats, unit: float) -> Floats:
        spline, heights = np.split(coefficients, [self.backbone.size], axis=-1)
        return np.concatenate([self.backbone.normalised(spline, unit), heights / unit], axis=-1)

    def symbolic(self, coefficients: Symbol, fill: Symbol) -> Symbol:
        import casadi as ca

        apart = ca.DM(self.centres) - ca.repmat(fill.T, len(self.centres), 1)
        r = ca.fmin(ca.sqrt(ca.sum2(apart**2) + 1e-14) / ca.DM(self.bandwidths), 1)
        radial = ca.dot(coefficients[self.backbone.size :], (1 - r) ** 4 * (4 * r + 1))
        return self.backbone.symbolic(coefficients[: self.backbone.size], fill) + radial

    @cached_property
    def _basis(self) -> Floats:
        r = self._radii(self.points)
        return np.asarray((1 - r) ** 4 * (4 * r + 1))

    def _radii(self, fills: Floats) -> Floats:
        apart = scipy.spatial.distance.cdist(fills, self.centres)
        return np.asarray(np.minimum(apart / self.bandwidths, 1.0))
