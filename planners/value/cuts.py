"""The cost-to-go as the least of some planes: SDDP's cuts.

    V(s) = −τ log Σ_j exp(−(a_j + b_j · s) / τ)

That is their minimum with its corners rounded over about τ, as the MPC needs a continuous slope.
"""

import math
from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats, Ints, Symbol
from basin.hydrology.inflows import ExogenousState
from basin.prices import Persistence
from basin.time.seasons import Year
from planners.value.by_price import level_weights
from planners.value.compiled import Packed, evaluator, values_at

_NEGLIGIBLE = 30.0


def _value_at(packed: Packed, coefficients: Floats, fill: Floats) -> float:
    heights, count, rounding = packed.scratch, len(packed.scratch), coefficients[0]
    for j in range(count):
        heights[j] = coefficients[1 + j]
    for reservoir in range(len(fill)):
        slopes, own = coefficients[1 + count * (1 + reservoir) :], fill[reservoir]
        for j in range(count):
            heights[j] += slopes[j] * own
    least, total = heights[0], 0.0
    for j in range(count):
        least = min(least, heights[j])
    for j in range(count):
        if heights[j] - least < _NEGLIGIBLE * rounding:
            total += math.exp((least - heights[j]) / rounding)
    return float(least - rounding * math.log(total)) if rounding > 0 else float(least)


@dataclass(frozen=True)
class Planes:
    """Its coefficients are τ, every a, and then every b for one reservoir after another."""

    reservoirs: int
    count: int

    compiled = evaluator(_value_at)

    @property
    def size(self) -> int:
        return 1 + self.count * (1 + self.reservoirs)

    @property
    def packed(self) -> Packed:
        return Packed(scratch=np.zeros(self.count))

    def value(self, coefficients: Floats, fills: Floats) -> Floats:
        return values_at(self, coefficients, fills)

    def gradient(self, coefficients: Floats, fill: Floats) -> Floats:
        rows = coefficients[1:].reshape(-1, self.count)
        heights = rows[0] + fill @ rows[1:]
        weights = np.exp((heights.min() - heights) / max(coefficients[0], 1e-300))
        return np.asarray(rows[1:] @ weights / weights.sum())

    def normalised(self, coefficients: Floats, unit: float) -> Floats:
        scaled = coefficients / unit
        rows = scaled[..., 1:].reshape(*scaled.shape[:-1], -1, self.count)
        middle = (rows[..., 0, :] + rows[..., 1:, :].sum(axis=-2) / 2).min(axis=-1, keepdims=True)
        scaled[..., 1 : 1 + self.count] -= middle
        scaled[..., 0] = np.maximum(scaled[..., 0], 1e-9)
        return scaled

    def symbolic(self, coefficients: Symbol, fill: Symbol) -> Symbol:
        """The shift that keeps the sum finite is a whole number, so it has no derivative."""
        import casadi as ca

        rows, rounding = ca.reshape(coefficients[1:], self.count, -1), coefficients[0]
        heights = (rows[:, 0] + rows[:, 1:] @ fill) / rounding
        shift = ca.floor(ca.mmin(heights))
        return rounding * (shift - ca.log(ca.sum1(ca.exp(shift - heights))))


@dataclass(frozen=True, eq=False)
class CutValue:
    """Cuts in the fills and the rivers' last flows, at each stage boundary and level of prices.

    The cuts of one number come from one pass, and touch V at neighbouring states. So between
    boundaries and between levels they are interpolated one by one.
    """

    year: Year
    table: Floats  # [boundary, level, cut, 1 + reservoir + river]
    chosen: Ints  # [boundary, place]: the cuts that make the surface there
    rounding: Floats  # [boundary]
    anomalies: Floats  # the weights of the antecedent flow state's three figures in a stage's flow
    log_ratios: Floats  # [boundary, 2, river]: its log over the mean, at no anomaly and for each
    offsets: Floats  # [boundary, river]: then added, as the inflow model shifts flows otherwise
    levels: tuple[float, ...] = (0.0,)
    persistence: Persistence | None = None
    is_all_priced: bool = False

    @property
    def surface(self) -> Planes:
        return Planes(self.table.shape[-1] - 1 - self.offsets.shape[1], self.chosen.shape[1])

    def coefficients(self, time: float, state: ExogenousState) -> Floats:
        days, count = self.year.days, 1 + self.surface.reservoirs
        position = float(np.interp(self.year.calendar.day_of_year(time), days, range(len(days))))
        t = min(int(position + 1e-6), len(days) - 2)
        late, nearest = max(position - t, 0.0), round(position)
        levels, anomalies = (
            level_weights(self.levels, state.prices.level),
            self.anomalies @ state.antecedent,
        )
        found = np.zeros((len(anomalies), self.surface.size))
        for boundary, share in ((t, 1 - late), (t + 1, late)):
            rows = np.tensordot(levels, self.table[boundary][:, self.chosen[nearest]], 1).T
            centre, spread = self.log_ratios[boundary]
            ratios = np.exp(centre + spread * anomalies) + self.offsets[boundary]
            found[:, 1:] += share * rows[:count].ravel()
            found[:, 1 : 1 + rows.shape[1]] += share * np.maximum(ratios, 0.0) @ rows[count:]
            found[:, 0] += share * self.rounding[boundary]
        return found * (state.prices.regime if self.is_all_priced else 1.0)
