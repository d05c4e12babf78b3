"""A cautious schedule: the best by a weight on the worst share of the inflow scenarios (CVaR).

That value is the least mean of the scenarios' outcomes, over all the probabilities that caution
allows. So the ordinary problem is solved again under other probabilities, and needs no program of
its own. They are chosen by cutting planes (Kelley 1960): the least favourable to every schedule so
far. That also bounds what another solve could gain.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import scipy

from basin.arrays import Floats
from basin.plant.caution import Caution
from controller.scheduling.mpc.problem import NoSolution, Problem

T = TypeVar("T")

_MOST_SOLVES = 5
_MOST_WEIGHT = 0.98
"""A scenario with no weight at all would be given no sensible releases."""
_CLOSE = 1e-3
"""As a share of the spread of the outcomes."""


def with_caution(
    caution: Caution, problem: Problem, solve: Callable[[Problem], tuple[T, Floats]]
) -> tuple[Problem, T]:
    """The problem as it was weighted for the best answer, and that answer.

    `solve` returns an answer and each scenario's outcome. If a later solve fails, the best so far
    stands.
    """
    answer, outcomes = solve(problem)
    plain = problem.scenarios.probability
    if not caution or len(plain) == 1:
        return problem, answer
    caution = replace(caution, weight=min(caution.weight, _MOST_WEIGHT))
    origin, spread = outcomes.mean(), max(float(np.ptp(outcomes)), 1e-30)
    tried, cuts = [(problem, answer)], [(outcomes - origin) / spread]
    while len(tried) < _MOST_SOLVES:
        weighted = replace(problem, tilted=_least_favourable(caution, plain, np.array(cuts)))
        try:
            answer, outcomes = solve(weighted)
        except NoSolution:
            break
        tried.append((weighted, answer))
        cuts.append((outcomes - origin) / spread)
        if (
            weighted.weights @ cuts[-1]
            <= caution.value(plain[:, None], np.transpose(cuts)).max() + _CLOSE
        ):
            break
    return tried[int(np.argmax(caution.value(plain[:, None], np.transpose(cuts))))]


def _least_favourable(caution: Caution, plain: Floats, cuts: Floats) -> Floats:
    """The allowed probabilities under which the best of `cuts` [schedule, scenario] is worst."""
    least = (1 - caution.weight) * plain
    most = least + caution.weight * plain / caution.share
    found = scipy.optimize.linprog(
        c=np.append(0 * plain, 1.0),
        A_ub=np.column_stack([cuts, -np.ones(len(cuts))]),
        b_ub=np.zeros(len(cuts)),
        A_eq=[np.append(np.ones(len(plain)), 0.0)],
        b_eq=[1.0],
        bounds=[*zip(least, most, strict=True), (None, None)],
    )
    return np.asarray(found.x[:-1]) if found.success else caution.tilted(plain, cuts[-1])
