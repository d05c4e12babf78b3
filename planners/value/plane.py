"""A terminal value that is linear in each fill: a fixed credit for the water that is left."""

from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats, Symbol
from planners.value.compiled import Packed, evaluator


def _value_at(packed: Packed, coefficients: Floats, fill: Floats) -> float:
    total = 0.0
    for reservoir in range(len(fill)):
        total += coefficients[reservoir] * fill[reservoir]
    return total


@dataclass(frozen=True)
class Plane:
    """Each coefficient is the value of a full reservoir."""

    size: int

    compiled = evaluator(_value_at)

    @property
    def packed(self) -> Packed:
        return Packed()

    def value(self, coefficients: Floats, fills: Floats) -> Floats:
        return np.asarray((coefficients * fills).sum(axis=-1))

    def gradient(self, coefficients: Floats, fill: Floats) -> Floats:
        return coefficients

    def normalised(self, coefficients: Floats, unit: float) -> Floats:
        return coefficients / unit

    def symbolic(self, coefficients: Symbol, fill: Symbol) -> Symbol:
        return coefficients.T @ fill
