"""Relations between two quantities, in SI."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from basin.arrays import Floats


@dataclass(frozen=True)
class Table:
    """Linear between its points, and constant beyond the first and the last. `x` increases."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    def __call__(self, x: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(x, dtype=float), *self._arrays))

    def extended(self, x: float) -> float:
        """The value at `x`, extrapolated linearly beyond the ends."""
        i = min(max(bisect_left(self.x, x), 1), len(self.x) - 1)
        slope = (self.y[i] - self.y[i - 1]) / (self.x[i] - self.x[i - 1])
        return self.y[i - 1] + slope * (x - self.x[i - 1])

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats]:
        return np.array(self.x), np.array(self.y)


@dataclass(frozen=True)
class Polynomial:
    """Its coefficients are in rising powers, from the constant term."""

    coefficients: tuple[float, ...]

    def __call__(self, x: ArrayLike) -> Floats:
        at, value = np.asarray(x, dtype=float)[()], 0.0
        for coefficient in reversed(self.coefficients):
            value = value * at + coefficient
        return np.asarray(value)


Curve: TypeAlias = Table | Polynomial


def constant(value: float) -> Polynomial:
    return Polynomial((value,))


@dataclass(frozen=True)
class NeuralRating:
    """A rating curve of several flows: a neural network with one hidden layer of tanh units.

    It gives a level in m from flows in m³/s. An input is one of the point's own inflow series,
    or `UPSTREAM`. Any scaling of inputs and output is already folded into the weights.
    """

    inputs: tuple[str, ...]
    hidden_weights: tuple[tuple[float, ...], ...]
    hidden_bias: tuple[float, ...]
    output_weights: tuple[float, ...]
    output_bias: float


UPSTREAM = "upstream"
"""All the water that reaches a point from the reservoirs, plants and points above it."""


@dataclass(frozen=True)
class HillChart:
    """A function of flow and head: bilinear between its points, and constant beyond them."""

    flows: tuple[float, ...]
    heads: tuple[float, ...]
    values: tuple[tuple[float, ...], ...]  # [head][flow]

    def __call__(self, flow: ArrayLike, head: ArrayLike) -> Floats:
        rows = zip(np.eye(len(self.heads)), self.values, strict=True)
        flow, head = np.asarray(flow, dtype=float), np.asarray(head, dtype=float)
        return np.asarray(
            sum(
                np.interp(head, self.heads, own) * np.interp(flow, self.flows, row)
                for own, row in rows
            )
        )


def hull(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The corners of the least concave curve that is nowhere below the points. `x` increases."""
    kept: list[int] = []
    for i in range(len(x)):
        while len(kept) > 1:
            a, b = kept[-2:]
            if (y[b] - y[a]) * (x[i] - x[a]) > (y[i] - y[a]) * (x[b] - x[a]):
                break
            kept.pop()
        kept.append(i)
    return x[kept], y[kept]


def simplified(
    x: Floats, y: Floats, tolerance: float, needed: ArrayLike = ()
) -> tuple[Floats, Floats]:
    """Those `needed`, and as few more as keep the line through them within `tolerance` of all."""
    kept = sorted({0, len(x) - 1, *np.flatnonzero(np.isin(x, needed)).tolist()})
    while True:
        error = np.abs(np.interp(x, x[kept], y[kept]) - y)
        if error.max() <= tolerance + 1e-12 * np.abs(y).max():
            return x[kept], y[kept]
        kept = sorted([*kept, int(np.argmax(error))])
