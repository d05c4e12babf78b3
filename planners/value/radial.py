"""A coarse spline, the backbone, with radial functions on what it misses inside a corridor.

The radial function is Wendland's, (1 − r)⁴ (4r + 1). Like the tri-cube of Lamontagne's report it
ends at its bandwidth, but it is positive definite, so its fit does not ripple.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from basin.arrays import Floats, Symbol
from planners.value.compiled import CORRIDOR, Shape, values_at
from planners.value.spline import Spline

_NEIGHBOURS, _WIDTH = 50, 2.5
"""A bandwidth is `_WIDTH` times the distance to this many neighbours (eq. 16)."""
_RIDGE = 1e-3
"""Values have kinks, and a surface that is forced through them ripples."""
_BACKBONE_TRUST = 0.05
"""The backbone's points only keep the radial functions from straying."""


@dataclass(frozen=True, eq=False)
class Corridor:
    """The coefficients are the backbone's, then a height for each centre."""

    backbone: Spline
    centres: Floats  # [centre, reservoir]

    @cached_property
    def points(self) -> Floats:
        """Where values are needed."""
        return np.vstack([self.backbone.grid, self.centres])

    @cached_property
    def bandwidths(self) -> Floats:
        nearest = np.sort(scipy.spatial.distance.cdist(self.centres, self.centres), axis=1)
        return np.asarray(
            np.maximum(_WIDTH * nearest[:, min(_NEIGHBOURS, len(self.centres) - 1)], 0.1)
        )

    @property
    def size(self) -> int:
        return self.backbone.size + len(self.centres)

    @cached_property
    def shape(self) -> Shape:
        spline = self.backbone.shape
        reals = np.concatenate([spline.reals, self.centres.T.ravel(), self.bandwidths**-2.0])
        scratch = np.zeros(max(len(spline.scratch), len(self.centres)))
        return Shape(CORRIDOR, np.append(spline.integers, len(self.centres)), reals, scratch)

    def fit(self, values: Floats, trust: Floats | float = 1.0) -> Floats:
        """The coefficients for `values` at `points`, each error multiplied by its `trust`."""
        on_grid = len(self.backbone.grid)
        spline = self.backbone.fit(values[:on_grid])
        weights = trust * np.where(np.arange(len(values)) < on_grid, _BACKBONE_TRUST, 1.0)
        design = weights[:, None] * self._bumps
        missed = weights * (values - self.backbone.value(spline, self.points))
        normal = design.T @ design + _RIDGE * np.eye(len(self.centres))
        return np.concatenate([spline, np.linalg.solve(normal, design.T @ missed)])

    def value(self, coefficients: Floats, fills: Floats) -> Floats:
        return values_at(self.shape, coefficients, fills)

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
        bumps = ca.dot(coefficients[self.backbone.size :], (1 - r) ** 4 * (4 * r + 1))
        return self.backbone.symbolic(coefficients[: self.backbone.size], fill) + bumps

    @cached_property
    def _bumps(self) -> Floats:
        r = self._radii(self.points)
        return np.asarray((1 - r) ** 4 * (4 * r + 1))

    def _radii(self, fills: Floats) -> Floats:
        apart = scipy.spatial.distance.cdist(fills, self.centres)
        return np.asarray(np.minimum(apart / self.bandwidths, 1.0))
