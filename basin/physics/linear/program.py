"""A mixed-integer linear program, written one quantity at a time for all its steps at once."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from basin.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Affine:
    """For each step, a constant plus a weighted sum of the program's columns."""

    constant: Floats  # [step]
    columns: Ints  # [summand, step]
    factors: Floats

    __array_ufunc__ = None  # so that `array * affine` comes here

    @classmethod
    def of(cls, values: ArrayLike) -> "Affine":
        constant = np.array(values, dtype=float)
        none = np.zeros((0, len(constant)))
        return cls(constant, none.astype(np.int64), none)

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Affine | NDArray[Any] | float") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.constant + other, self.columns, self.factors)
        columns, factors = (self.columns, other.columns), (self.factors, other.factors)
        return Affine(self.constant + other.constant, np.vstack(columns), np.vstack(factors))

    def __mul__(self, by: Floats | Flags | float) -> "Affine":
        used = (factors := self.factors * by).any(axis=1)
        return Affine(self.constant * by, self.columns[used], factors[used])

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Affine | Floats | float") -> "Affine":
        return self + other * -1.0

    def __rsub__(self, other: Floats | float) -> "Affine":
        return self * -1.0 + other

    def __getitem__(self, steps: Ints | slice) -> "Affine":
        return Affine(self.constant[steps], self.columns[:, steps], self.factors[:, steps])

    def delayed(self, by: int, before: float = 0.0) -> "Affine":
        """As it was `by` steps earlier."""
        earlier = np.arange(len(self)) - by
        return self[np.maximum(earlier, 0)] * (earlier >= 0) + before * (earlier < 0)

    def total(self) -> "Affine":
        """The sum over its steps, as one."""
        return Affine(
            self.constant.sum()[None], self.columns.reshape(-1, 1), self.factors.reshape(-1, 1)
        )

    def at(self, x: Floats) -> Floats:
        return np.asarray(self.constant + (self.factors * x[self.columns]).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Pieces:
    """A quantity as the sum of segments that fill in order: the incremental model."""

    xs: Floats  # [step, point]
    fills: list[Affine]  # [segment]: from 0 to 1
    passed: dict[int, Affine]  # by point: 1 if the quantity is beyond it, 0 if short of it
    gaps: Flags  # [segment]: those that are either empty or full

    def curve(self, ys: Floats) -> Affine:
        """The function that has the values `ys` [step, point]."""
        rises = np.diff(ys, axis=1).T
        return sum(
            (fill * rise for fill, rise in zip(self.fills, rises, strict=True)), Affine.of(ys[:, 0])
        )

    def stretch(self, x: Floats) -> tuple[Floats, Floats]:
        """The least and the most that it can be while a solution's integers stay as they are."""
        low, high = self.xs[:, 0], self.xs[:, -1]
        cuts = [(one, j, j) for j, one in self.passed.items()]
        cuts += [(fill, j, j + 1) for j, fill in enumerate(self.fills) if self.gaps[j]]
        for is_past, before, after in cuts:
            low = np.where(is_past.at(x) > 1 - 1e-6, np.maximum(low, self.xs[:, after]), low)
            high = np.where(is_past.at(x) < 1e-6, np.minimum(high, self.xs[:, before]), high)
        return low, high


@dataclass(eq=False)
class Program:
    """Each column belongs to a step, so that a window of steps can be solved alone."""

    steps: int
    lower: Floats = field(default_factory=lambda: np.zeros(0))
    upper: Floats = field(default_factory=lambda: np.zeros(0))
    integer: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))
    step: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    _rows: list[tuple[Affine, Floats, Floats]] = field(default_factory=list)

    def variable(
        self,
        low: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        integer: ArrayLike = False,
        count: int = 0,
    ) -> Affine:
        """One for each step, or with `count` for that many of the last."""
        count, first = count or self.steps, len(self.lower)
        self.lower = np.append(self.lower, np.broadcast_to(low, count))
        self.upper = np.append(self.upper, np.broadcast_to(high, count))
        self.integer = np.append(self.integer, np.broadcast_to(integer, count))
        self.step = np.append(self.step, np.arange(self.steps - count, self.steps))
        return Affine(np.zeros(count), first + np.arange(count)[None], np.ones((1, count)))

    def require(
        self,
        value: Affine,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        where: ArrayLike = True,
    ) -> None:
        kept = np.flatnonzero(np.broadcast_to(where, len(value)))
        lowest, highest = (
            (np.asarray(bound, dtype=float) - value.constant)[kept] for bound in (low, high)
        )
        self._rows.append((value[kept], lowest, highest))

    def extent(self, value: Affine) -> tuple[Floats, Floats]:
        """What its columns' bounds alone allow it."""
        with np.errstate(invalid="ignore"):
            ends = value.factors * [self.lower[value.columns], self.upper[value.columns]]
        ends[:, value.factors == 0] = 0.0
        return value.constant + ends.min(0).sum(0), value.constant + ends.max(0).sum(0)

    def pieces(self, value: Affine, xs: Floats, sharp: Flags, gaps: Flags | None = None) -> Pieces:
        """Cut a quantity at `xs` [step, point].

        The order of two segments needs an integer only at a `sharp` point, where a function of the
        quantity would gain from breaking it. A quantity stays out of `gaps`, unless it is bound to
        be in one.
        """
        count, (low, high), last = len(value), self.extent(value), xs.shape[1] - 1
        gaps = np.zeros(last, dtype=bool) if gaps is None else gaps
        is_whole = gaps & ~((xs[:, :-1] < low[:, None]) & (high[:, None] < xs[:, 1:]))
        least, most = np.zeros(is_whole.shape), np.ones(is_whole.shape)
        if last:  # an end of no length is settled
            least[:, 0], most[:, -1] = xs[:, 1] <= xs[:, 0], xs[:, -1] > xs[:, -2]
        bounds = zip(least.T, np.maximum(least, most).T, is_whole.T, strict=True)
        fills = [self.variable(*each, count) for each in bounds]
        passed = {
            j: self.variable(0.0, 1.0, own, count) for j, own in enumerate(sharp.T) if own.any()
        }
        for j in range(last + 1):
            chain = [
                *fills[max(j - 1, 0) : j],
                *([passed[j]] if j in passed else []),
                *fills[j : j + 1],
            ]
            for earlier, later in pairwise(chain):
                self.require(earlier - later, low=0.0)
        found = Pieces(xs, fills, passed, gaps)
        self.require(found.curve(xs) - value, 0.0, 0.0)
        return found

    def function(self, value: Affine, xs: Floats, ys: Floats, wanted: Floats | float) -> Affine:
        """`wanted` is 1 where more of the function is better, -1 where less is, or else 0."""
        xs, ys = (np.broadcast_to(each, (len(value), xs.shape[-1])) for each in (xs, ys))
        return self.pieces(value, xs, bends(xs, ys, wanted)).curve(ys)

    def convex(self, value: Affine, points: Floats, exponent: float) -> Affine:
        """At least `value` ** `exponent`, by its tangents at `points` [point, step]."""
        cost = self.variable(count=len(value))
        for point in points:
            slope = exponent * point ** (exponent - 1)
            self.require(cost - value * slope, low=point**exponent - slope * point)
        return cost

    def matrix(self) -> tuple[Any, Floats, Floats]:
        """The rows as a sparse matrix by column, with their bounds."""
        values = [value for value, _, _ in self._rows]
        starts = np.cumsum([0, *map(len, values)])
        rows = (
            np.broadcast_to(at + np.arange(len(v)), v.columns.shape)
            for at, v in zip(starts, values, strict=False)
        )
        parts = ((v.factors for v in values), rows, (v.columns for v in values))
        factors, *where = (np.concatenate([each.ravel() for each in part]) for part in parts)
        matrix = scipy.sparse.csc_array((factors, where), shape=(starts[-1], len(self.lower)))
        matrix.eliminate_zeros()
        return (
            matrix,
            np.concatenate([r[1] for r in self._rows]),
            np.concatenate([r[2] for r in self._rows]),
        )


def bends(xs: Floats, ys: Floats, wanted: Floats | float) -> Flags:
    """[step, point]: where a function turns the way that a linear program would cut across."""
    lengths, sharp = np.diff(xs, axis=1), np.zeros(xs.shape, dtype=bool)
    slopes = np.diff(ys, axis=1) / np.maximum(lengths, 1e-300)
    for j in range(1, slopes.shape[1]):  # a segment of no length goes on as the one before
        slopes[:, j] = np.where(lengths[:, j] > 0, slopes[:, j], slopes[:, j - 1])
    turns, side = np.diff(slopes, axis=1), np.reshape(wanted, (-1, 1))
    slight = 1e-9 * np.maximum(np.abs(slopes[:, 1:]), np.abs(slopes[:, :-1])) + 1e-14
    sharp[:, 1:-1] = np.where(side == 0, np.abs(turns), side * turns) > slight
    return sharp
