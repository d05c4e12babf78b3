"""The cost-to-go as a small neural network, trained by Levenberg–Marquardt (de Rigo et al. 2001).

    V(s) = c + a · s + Σ_j v_j tanh(b_j + w_j · s)

The linear term is there because a value function is nearly linear over most of its range.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from basin.arrays import Floats, Symbol
from basin.hydrology.inflows import ExogenousState
from basin.time.calendar import Calendar
from planners.value.compiled import Packed, evaluator, values_at

_DECAY, _SPARSE_DECAY = 1e-7, 1e-5
"""Weight decay: the penalty on the squared weights, against the error of standardised values.

With under four points for each weight, only the stronger one prevents overfitting.
"""


def _value_at(packed: Packed, coefficients: Floats, fill: Floats) -> float:
    inputs, value = len(fill), coefficients[0]
    for reservoir in range(inputs):
        value += coefficients[1 + reservoir] * fill[reservoir]
    for unit in range(packed.integers[0]):
        first = 1 + inputs + unit * (2 + inputs)
        signal = coefficients[first + 1]
        for reservoir in range(inputs):
            signal += coefficients[first + 2 + reservoir] * fill[reservoir]
        value += coefficients[first] * (1 - 2 / (math.exp(2 * signal) + 1))
    return float(value)


@dataclass(frozen=True)
class NeuralNetwork:
    """Its coefficients are c, then a, then v, b and w for each hidden unit. Inputs are fills."""

    inputs: int
    units: int

    compiled = evaluator(_value_at)

    @property
    def size(self) -> int:
        return 1 + self.inputs + self.units * (2 + self.inputs)

    @cached_property
    def packed(self) -> Packed:
        return Packed(np.array([self.units]))

    def value(self, coefficients: Floats, fills: Floats) -> Floats:
        return values_at(self, coefficients, fills)

    def gradient(self, coefficients: Floats, fill: Floats) -> Floats:
        units = self._units(coefficients)
        hidden = np.tanh(units[:, 1] + units[:, 2:] @ fill)
        slopes = coefficients[1 : 1 + self.inputs]
        return np.asarray(slopes + (units[:, 0] * (1 - hidden**2)) @ units[:, 2:])

    def normalised(self, coefficients: Floats, unit: float) -> Floats:
        scaled = self._scaled(coefficients, 1 / unit)
        scaled[..., 0] = 0.0
        return scaled

    def symbolic(self, coefficients: Symbol, fill: Symbol) -> Symbol:
        import casadi as ca

        units = ca.reshape(coefficients[1 + self.inputs :], 2 + self.inputs, self.units).T
        hidden = ca.tanh(units[:, 1] + units[:, 2:] @ fill)
        linear = coefficients[0] + ca.dot(coefficients[1 : 1 + self.inputs], fill)
        return linear + ca.dot(units[:, 0], hidden)

    def blend(self, shares: Floats, coefficients: Floats) -> Floats:
        """The weighted sum of several networks, which is one network with all their units."""
        linear, units = np.hsplit(self._scaled(coefficients, shares[:, None]), [1 + self.inputs])
        return np.concatenate([linear.sum(axis=0), units.ravel()])

    def untrained(self, rng: np.random.Generator) -> Floats:
        """Random weights. Up to half of the units see one input each. All bend between 0 and 1."""
        weights = rng.normal(size=(self.units, self.inputs)) * 2 / np.sqrt(self.inputs)
        alone = min(self.units // 2, self.inputs)
        weights[:alone] = 2.5 * np.eye(self.inputs)[rng.permutation(self.inputs)[:alone]]
        bias = -(weights * rng.uniform(0.1, 0.9, weights.shape)).sum(axis=1)
        units = np.column_stack([np.zeros(self.units), bias, weights])
        return np.concatenate([np.zeros(1 + self.inputs), units.ravel()])

    def reinitialised(self, coefficients: Floats, rng: np.random.Generator) -> Floats:
        """Draw anew the units whose weights have decayed to zero, which training cannot revive."""
        reinitialised = coefficients.copy()
        idle = np.abs(self._units(reinitialised)[:, 2:]).sum(axis=1) < 0.05
        self._units(reinitialised)[idle] = self._units(self.untrained(rng))[idle]
        return reinitialised

    def fit(
        self,
        fills: Floats,
        values: Floats,
        start: Floats,
        iterations: int = 12,
        weights: Floats | None = None,
    ) -> tuple[Floats, float]:
        """Levenberg–Marquardt from `start`, with each point's error multiplied by its weight.

        Returns the coefficients, and the RMS error as a share of the values' standard deviation.
        """
        weights = np.ones(len(fills)) if weights is None else weights / np.sqrt(np.mean(weights**2))
        centre = float(np.mean(weights**2 * values))
        spread = max(_rms(weights * (values - centre)), 1e-12 * abs(centre), 1e-300)
        wanted, theta = (values - centre) / spread, self._scaled(start, 1 / spread)
        strength = _DECAY if len(fills) >= 4 * self.size else _SPARSE_DECAY
        decay = np.where(np.arange(self.size) > self.inputs, strength * len(fills), 0.0)
        theta[0] += np.mean(weights**2 * (wanted - self.value(theta, fills)))

        def errors(candidate: Floats) -> Floats:
            return np.asarray(weights * (wanted - self.value(candidate, fills)))

        def cost(candidate: Floats) -> float:
            return float((errors(candidate) ** 2).sum() + decay @ candidate**2)

        best, damping = cost(theta), 1e-3 * len(fills)
        for _ in range(iterations):
            jacobian = weights[:, None] * self._jacobian(theta, fills)
            normal, descent = jacobian.T @ jacobian, jacobian.T @ errors(theta) - decay * theta
            for _ in range(8):
                damped = normal + np.diag(decay + damping)
                factor = scipy.linalg.cho_factor(damped, check_finite=False)
                step = scipy.linalg.cho_solve(factor, descent, check_finite=False)
                if (tried := cost(theta + step)) < best:
                    break
                damping *= 5
            else:
                break
            theta, damping = theta + step, max(damping / 5, 1e-9)
            gained, best = 1 - tried / best, tried
            if gained < 1e-3:
                break
        coefficients = self._scaled(theta, spread)
        coefficients[0] += centre
        return coefficients, _rms(errors(theta))

    def _jacobian(self, coefficients: Floats, fills: Floats) -> Floats:
        units, inputs = self._units(coefficients), np.column_stack([np.ones(len(fills)), fills])
        hidden = np.tanh(inputs @ units[:, 1:].T)
        inner = (units[:, 0] * (1 - hidden**2))[:, :, None] * inputs[:, None]
        return np.hstack([inputs, np.dstack([hidden, inner]).reshape(len(fills), -1)])

    def _units(self, coefficients: Floats) -> Floats:
        return coefficients[1 + self.inputs :].reshape(-1, 2 + self.inputs)

    def _scaled(self, coefficients: Floats, factor: Floats | float) -> Floats:
        """The same surfaces, `factor` times as high."""
        scaled = np.array(coefficients, dtype=float)
        scaled[..., : 1 + self.inputs] *= factor
        scaled[..., 1 + self.inputs :: 2 + self.inputs] *= factor
        return scaled


@dataclass(frozen=True, eq=False)
class NeuralValue:
    """A neural network at each stage boundary of the year, linear in time between them.

    It has no hydrologic state. Its `surface` is wide enough to blend two of the networks.
    """

    network: NeuralNetwork
    time_grid: Floats  # days of the year
    table: Floats  # [boundary, coefficient]
    calendar: Calendar

    @property
    def surface(self) -> NeuralNetwork:
        return NeuralNetwork(self.network.inputs, 2 * self.network.units)

    def coefficients(self, time: float, state: ExogenousState) -> Floats:
        day, days = self.calendar.day_of_year(time), self.time_grid
        position = float(np.interp(day, days, np.arange(len(days))))
        t = min(int(position + 1e-6), len(days) - 2)
        late = position - t
        blend = self.network.blend(np.array([1 - late, late]), self.table[t : t + 2])
        return np.tile(blend, (len(state.outlook), 1))


def shared_hidden_layer(
    fills: Floats, typical: Floats, rng: np.random.Generator
) -> tuple[NeuralNetwork, Callable[[Floats], Floats]]:
    """A network with a fixed hidden layer, and the least-squares fit of values [..., point] to it.

    Networks that share a hidden layer can be averaged weight by weight, as an expectation over
    hydrologic states requires. Half of the units are trained on the `typical` values at `fills`.
    The others are random, so that other shapes can be fitted too.
    """
    inputs = fills.shape[1]
    half, network = NeuralNetwork(inputs, 2 * inputs), NeuralNetwork(inputs, 4 * inputs)
    trained = half.reinitialised(half.fit(fills, typical, half.untrained(rng), 30)[0], rng)
    shared = half.blend(np.ones(2), np.array([trained, half.untrained(rng)]))
    outputs = np.r_[: 1 + inputs, 1 + inputs : network.size : 2 + inputs]
    shared[outputs] = 0.0
    inverse = np.zeros((network.size, len(fills)))
    inverse[outputs] = np.linalg.pinv(network._jacobian(shared, fills)[:, outputs], 1e-6)
    return network, lambda values: shared + values @ inverse.T


def _rms(numbers: Floats) -> float:
    return float(np.sqrt(np.mean(numbers**2)))
