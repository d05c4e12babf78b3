"""The marginal distribution of one stage's flow, as an increasing function of a normal score.

Each function is tabulated at `SCORES`, with a mean of 0 and a standard deviation of 1. Scaled to a
record, it has that record's mean and standard deviation in real space, whatever its shape.
"""

from functools import cache
from typing import Literal, TypeAlias

import numpy as np
import scipy

from basin.arrays import Floats

Marginal: TypeAlias = Literal["log", "wilson-hilferty", "kumaraswamy"]

SCORES = np.linspace(-4.5, 4.5, 145)
MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_PROBABILITIES = (np.arange(50) + 0.5) / 50
_ORDERS = np.arange(1, 13)


def at_scores(table: Floats, scores: Floats) -> Floats:
    """Read `table` [row, score] at `scores` [..., row]. It is constant beyond its ends."""
    place = (np.clip(scores, SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
    left = np.minimum(place.astype(np.int64), len(SCORES) - 2)
    rows = np.arange(len(table))
    below, above = table[rows, left], table[rows, left + 1]
    return np.asarray(below + (place - left) * (above - below))


@cache
def shapes(marginal: Marginal) -> Floats:
    """The standardised distributions of a family, as [member, score]."""
    if marginal == "log":  # ln(X + a) is normal
        curves = np.exp(np.linspace(0.02, 2.5, 125)[:, None] * SCORES)
    elif marginal == "wilson-hilferty":  # the cube root of a gamma variable is nearly normal
        skew = np.linspace(0.05, 12, 240)[:, None]
        curves = np.maximum(1 - skew**2 / 36 + skew * SCORES / 6, 0) ** 3
    else:  # F(x) = 1 - (1 - x^a)^b
        a, b = np.geomspace(0.1, 8, 32)[:, None, None], np.geomspace(0.5, 100, 12)[:, None]
        curves = ((1 - scipy.special.ndtr(-SCORES) ** (1 / b)) ** (1 / a)).reshape(-1, len(SCORES))
    curves = curves - (curves @ MASSES)[:, None]
    return np.asarray(curves / np.sqrt(curves**2 @ MASSES)[:, None])


@cache
def _quantiles(marginal: Marginal) -> Floats:
    return at_scores(shapes(marginal), scipy.special.ndtri(_PROBABILITIES)[:, None]).T


def sample_quantiles(anomalies: Floats) -> Floats:
    """The quantiles by which a standardised sample is compared with a family."""
    return np.quantile(anomalies if anomalies.size else [0.0], _PROBABILITIES, method="hazen")


def goodness_of_fit(marginal: Marginal, sample: Floats) -> float:
    """The best probability plot correlation of any member (Filliben 1975), times the spread.

    Unlike a distance, it does not favour light tails when a short record understates the spread.
    """
    members = _quantiles(marginal)
    return float(np.max(members @ (sample - sample.mean()) / members.std(axis=1)))


def closest(marginal: Marginal, sample: Floats, minimum: float) -> Floats:
    """The member nearest to some `sample_quantiles`, among those that stay above `minimum`."""
    family = shapes(marginal)
    distance = np.abs(_quantiles(marginal) - sample).mean(axis=1)
    return np.asarray(family[np.lexsort((distance, np.maximum(minimum - family[:, 0], 0)))[0]])


def score_correlation(first: Floats, second: Floats, wanted: Floats) -> Floats:
    """The correlation of two scores that gives their shapes [..., score] the `wanted` one.

    Mehler's formula makes the latter a power series in the former, which is solved by bisection.
    """
    hermite = scipy.special.eval_hermitenorm(_ORDERS, SCORES[:, None]) / np.sqrt(
        scipy.special.factorial(_ORDERS)
    )
    one, other = (shape * MASSES @ hermite for shape in (first, second))
    terms = one * other / np.sqrt((one**2).sum(axis=-1) * (other**2).sum(axis=-1))[..., None]
    found = np.zeros_like(wanted)
    for halving in range(1, 45):
        reached = (terms * found[..., None] ** _ORDERS).sum(axis=-1)
        found += np.sign(wanted - reached) / 2**halving
    return found
