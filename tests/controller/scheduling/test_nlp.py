"""SQP is the quick way to a decision, so it must never pass off a poor one."""

import casadi as ca
import numpy as np
import pytest

from controller.scheduling.mpc.nlp import Nlp, Sqp


def solved(objective, start, constraint=lambda x: x[0], within=(-np.inf, np.inf), p=0.0):
    """Minimise over a square from −1 to 1."""
    x, parameter = ca.SX.sym("x", 2), ca.SX.sym("p")
    nlp = Nlp(x, parameter, objective(x) + parameter * x[0], constraint(x))
    given = {"x0": start, "p": p, "lbx": -1, "ubx": 1, "lbg": within[0], "ubg": within[1]}
    result, stats = Sqp(nlp)(given | {"lam_x0": 0, "lam_g0": 0})
    return result["x"], stats["success"]


def test_it_finds_a_minimum_on_a_bound():
    x, success = solved(lambda x: (x[0] - 0.5) ** 2 + (x[1] - 3) ** 2, [0, 0])
    assert success and x == pytest.approx([0.5, 1], abs=1e-6)


def test_a_saddle_is_no_success():
    x, success = solved(lambda x: x[0] * x[1], [0, 0])
    assert not success and x == pytest.approx([0, 0], abs=1e-6)


def test_a_constraint_that_bars_the_way_down_makes_a_minimum_of_it():
    x, success = solved(lambda x: x[0] * x[1], [0.1, 0.1], lambda x: x[0] - x[1], (0, 0))
    assert success and x == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("p", [np.nan, np.inf])
def test_a_number_that_is_not_finite_ends_in_failure(p):
    assert not solved(lambda x: x[0] ** 2 + x[1] ** 2, [0.5, 0.5], p=p)[1]
