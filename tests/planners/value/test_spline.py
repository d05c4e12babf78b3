import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import CubicSpline, RegularGridInterpolator

from planners.value.spline import Spline

POINTS = [(7,), (4, 5), (3, 2, 4)]
SPLINES = [Spline(points, degree) for points in POINTS for degree in (1, 2, 3)]


def sample(spline):
    """Coefficients, and fills that reach beyond empty and full."""
    rng = np.random.default_rng(0)
    return rng.normal(size=spline.size), rng.uniform(-0.3, 1.3, (12, len(spline.points)))


@pytest.mark.parametrize("points", POINTS)
def test_degree_one_is_linear_interpolation(points):
    spline = Spline(points, 1)
    values, fills = sample(spline)
    axes = [np.linspace(0, 1, count) for count in points]
    known = RegularGridInterpolator(axes, values.reshape(points), "linear", False, None)
    assert spline.value(spline.fit(values), fills) == pytest.approx(known(fills))


@pytest.mark.parametrize("count", [2, 3, 4, 9])
def test_degree_three_is_the_not_a_knot_spline(count):
    spline, fills = Spline((count,), 3), np.linspace(0, 1, 50)
    values = np.random.default_rng(0).normal(size=count)
    known = CubicSpline(np.linspace(0, 1, count), values)
    assert spline.value(spline.fit(values), fills[:, None]) == pytest.approx(known(fills))


@pytest.mark.parametrize("spline", SPLINES, ids=str)
def test_a_plane_is_reproduced_everywhere(spline):
    slopes, fills = np.arange(1.0, len(spline.points) + 1), sample(spline)[1]
    coefficients = spline.fit(5 + spline.grid @ slopes)
    assert spline.value(coefficients, fills) == pytest.approx(5 + fills @ slopes)


def test_degree_two_does_not_ring_beside_a_cliff():
    spline = Spline((9,), 2)
    coefficients = spline.fit(np.minimum(spline.grid[:, 0] - 0.25, 0))
    assert np.diff(spline.value(coefficients, np.linspace(0, 1, 200)[:, None])).min() > -1e-12


@pytest.mark.parametrize("spline", SPLINES, ids=str)
def test_the_gradient_matches_finite_differences(spline):
    coefficients, fills = sample(spline)
    nudges = 1e-6 * np.eye(len(spline.points))
    for fill in fills:
        rise = spline.value(coefficients, fill + nudges) - spline.value(coefficients, fill - nudges)
        assert spline.gradient(coefficients, fill) == pytest.approx(rise / 2e-6, abs=1e-6)


@pytest.mark.parametrize("spline", SPLINES, ids=str)
def test_the_casadi_form_matches_the_numeric_one_at_the_bounds_too(spline):
    coefficients, fills = sample(spline)
    c, x = ca.SX.sym("c", spline.size), ca.SX.sym("x", len(spline.points))
    form = spline.symbolic(c, x)
    function = ca.Function("value", [c, x], [form, ca.gradient(form, x)])
    for fill in [*fills, spline.grid[0], spline.grid[-1]]:
        value, gradient = function(coefficients, fill)
        assert float(value) == pytest.approx(spline.value(coefficients, fill[None])[0])
        assert gradient.full().ravel() == pytest.approx(spline.gradient(coefficients, fill))
