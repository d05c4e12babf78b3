"""Value as a small network of tanh units, trained by Levenberg–Marquardt (de Rigo et al. 2001).

A straight line runs beside the units, as most of a value function is one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from basin.arrays import Floats, Symbol
from basin.hydrology.inflows import ExogenousState
from basin.time.calendar import Calendar
from planners.value.compiled import NEURAL, Shape, values_at

_DECAY, _SPARSE_DECAY = 1e-7, 1e-5
"""Of the squared weights, against the mean squared error of values scaled to 1.

With under four points for each weight, only the stronger one keeps a network tame between them.
"""


@dataclass(frozen=True)
class NeuralNetwork:
    """The coefficients are a constant, a slope for each lake, and then for each unit its output
    weight, its bias and a weight for each lake."""

    reservoirs: int
    units: int

    @property
    def size(self) -> int:
        return 1 + self.reservoirs + self.units * (2 + self.reservoirs)

    @cached_property
    def shape(self) -> Shape:
        return Shape(NEURAL, np.array([self.units]), np.zeros(0), np.zeros(0))

    def value(self, coefficients: Floats, fills: Floats) -> Floats:
        return values_at(self.shape, coefficients, fills)

    def gradient(self, coefficients: Floats, fill: Floats) -> Floats:
        units = self._units(coefficients)
        hidden = np.tanh(units[:, 1] + units[:, 2:] @ fill)
        return np.asarray(
            coefficients[1 : 1 + self.reservoirs] + (units[:, 0] * (1 - hidden**2)) @ units[:, 2:]
        )

    def normalised(self, coefficients: Floats, unit: float) -> Floats:
        scaled = self._scaled(coefficients, 1 / unit)
        scaled[..., 0] = 0.0
        return scaled

    def symbolic(self, coefficients: Symbol, fill: Symbol) -> Symbol:
        import casadi as ca

        units = ca.reshape(coefficients[1 + self.reservoirs :], 2 + self.reservoirs, self.units).T
        hidden = ca.tanh(units[:, 1] + units[:, 2:] @ fill)
        return (
            coefficients[0]
            + ca.dot(coefficients[1 : 1 + self.reservoirs], fill)
            + ca.dot(units[:, 0], hidden)
        )

    def blend(self, shares: Floats, coefficients: Floats) -> Floats:
        """Networks cannot be averaged weight by weight. Their weighted sum is one wider network."""
        scaled = self._scaled(coefficients, shares[:, None])
        return np.concatenate(
            [scaled[:, : 1 + self.reservoirs].sum(axis=0), scaled[:, 1 + self.reservoirs :].ravel()]
        )

    def untrained(self, rng: np.random.Generator) -> Floats:
        """Half of the units look at one lake each. All bend between empty and full."""
        weights = rng.normal(size=(self.units, self.reservoirs)) * 2 / np.sqrt(self.reservoirs)
        alone = min(self.units // 2, self.reservoirs)
        weights[:alone] = 2.5 * np.eye(self.reservoirs)[rng.permutation(self.reservoirs)[:alone]]
        bias = -(weights * rng.uniform(0.1, 0.9, weights.shape)).sum(axis=1)
        return np.concatenate(
            [
                np.zeros(1 + self.reservoirs),
                np.column_stack([np.zeros(self.units), bias, weights]).ravel(),
            ]
        )

    def revived(self, coefficients: Floats, rng: np.random.Generator) -> Floats:
        """Draw anew the units that training has switched off, as it cannot switch them on."""
        revived = coefficients.copy()
        idle = np.abs(self._units(revived)[:, 2:]).sum(axis=1) < 0.05
        self._units(revived)[idle] = self._units(self.untrained(rng))[idle]
        return revived

    def fit(
        self,
        fills: Floats,
        values: Floats,
        start: Floats,
        iterations: int = 12,
        trust: Floats | None = None,
    ) -> tuple[Floats, float]:
        """Train from `start`, with each error multiplied by its `trust`.

        Returns the coefficients, and the error as a share of the spread.
        """
        trust = np.ones(len(fills)) if trust is None else trust / np.sqrt(np.mean(trust**2))
        centre = float(np.mean(trust**2 * values))
        spread = max(_rms(trust * (values - centre)), 1e-12 * abs(centre), 1e-300)
        wanted, theta = (values - centre) / spread, self._scaled(start, 1 / spread)
        strength = _DECAY if len(fills) >= 4 * self.size else _SPARSE_DECAY
        decay = np.where(np.arange(self.size) > self.reservoirs, strength * len(fills), 0.0)
        theta[0] += np.mean(trust**2 * (wanted - self.value(theta, fills)))

        def errors(candidate: Floats) -> Floats:
            return np.asarray(trust * (wanted - self.value(candidate, fills)))

        def cost(candidate: Floats) -> float:
            return float((errors(candidate) ** 2).sum() + decay @ candidate**2)

        best, damping = cost(theta), 1e-3 * len(fills)
        for _ in range(iterations):
            jacobian = trust[:, None] * self._jacobian(theta, fills)
            normal, downhill = jacobian.T @ jacobian, jacobian.T @ errors(theta) - decay * theta
            for _ in range(8):
                factor = scipy.linalg.cho_factor(
                    normal + np.diag(decay + damping), check_finite=False
                )
                step = scipy.linalg.cho_solve(factor, downhill, check_finite=False)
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
        return np.hstack(
            [inputs, np.concatenate([hidden[:, :, None], inner], axis=2).reshape(len(fills), -1)]
        )

    def _units(self, coefficients: Floats) -> Floats:
        return coefficients[1 + self.reservoirs :].reshape(-1, 2 + self.reservoirs)

    def _scaled(self, coefficients: Floats, factor: Floats | float) -> Floats:
        """The same surfaces, `factor` times as high."""
        scaled = np.array(coefficients, dtype=float)
        scaled[..., : 1 + self.reservoirs] *= factor
        scaled[..., 1 + self.reservoirs :: 2 + self.reservoirs] *= factor
        return scaled


@dataclass(frozen=True, eq=False)
class NeuralValue:
    """A network at each edge of the year's stages, linear in time between them."""

    network: NeuralNetwork
    time_grid: Floats  # days of the year
    table: Floats  # [edge, coefficient]
    calendar: Calendar

    @property
    def surface(self) -> NeuralNetwork:
        return NeuralNetwork(self.network.reservoirs, 2 * self.network.units)

    def coefficients(self, time: float, state: ExogenousState) -> Floats:
        position = float(
            np.interp(
                self.calendar.day_of_year(time), self.time_grid, np.arange(len(self.time_grid))
            )
        )
        edge = min(int(position + 1e-6), len(self.time_grid) - 2)
        late = position - edge
        return np.tile(
            self.network.blend(np.array([1 - late, late]), self.table[edge : edge + 2]),
            (len(state.outlook), 1),
        )


def _rms(numbers: Floats) -> float:
    return float(np.sqrt(np.mean(numbers**2)))
