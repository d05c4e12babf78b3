"""A nonlinear program, and its solvers from the quickest to the surest: SQP, IPOPT warm and cold.

The derivatives are slow to build, so the solvers share them.
"""

from collections.abc import Mapping
from contextlib import redirect_stderr
from functools import cached_property
from io import StringIO
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from basin.arrays import Floats, Symbol


class Nlp:
    """Minimise `f` over `x`, with bounds on `x` and `g`, for the parameters `p`."""

    def __init__(self, x: Symbol, p: Symbol, f: Symbol, g: Symbol) -> None:
        self.x, self.p, self.f, self.g = x, p, f, g
        self.weight, self.multipliers = ca.SX.sym("lam_f"), ca.SX.sym("lam_g", g.numel())
        self.gradient, self.jacobian = ca.gradient(f, x), ca.jacobian(g, x)
        self.hessian = ca.hessian(self.weight * f + ca.dot(self.multipliers, g), x)[0]

    def solver(self, plugin: str, options: Mapping[str, Any]) -> "InPlace":
        parts = {"x": self.x, "p": self.p, "f": self.f, "g": self.g}
        return InPlace(ca.nlpsol("mpc", plugin, parts, dict(options)), ("x", "lam_x", "lam_g"))

    def function(self, *outputs: Symbol) -> ca.Function:
        return ca.Function("derivatives", [self.x, self.p], list(outputs))

    def of_lagrangian(self, hessian: Symbol) -> ca.Function:
        return ca.Function("hessian", [self.x, self.p, self.weight, self.multipliers], [hessian])

    @cached_property
    def for_ipopt(self) -> dict[str, ca.Function]:
        return {
            "grad_f": self.function(self.f, self.gradient),
            "jac_g": self.function(self.g, self.jacobian),
            "hess_lag": self.of_lagrangian(ca.triu(self.hessian)),
        }


class InPlace:
    """Calls a function on arrays of its own, so nothing is copied into CasADi's matrices."""

    def __init__(self, function: ca.Function, outputs: tuple[str, ...]) -> None:
        self._buffer, self._run = function.buffer()
        self._inputs = {name: np.zeros(function.nnz_in(name)) for name in function.name_in()}
        self._outputs = {name: np.zeros(function.nnz_out(name)) for name in outputs}
        for name, array in self._inputs.items():
            self._buffer.set_arg(function.index_in(name), array.data)
        for name, array in self._outputs.items():
            self._buffer.set_res(function.index_out(name), array.data)

    def __call__(self, arguments: Mapping[str, Floats]) -> dict[str, Floats]:
        for name, array in self._inputs.items():
            array[:] = arguments[name]
        self._run()
        return {name: array.copy() for name, array in self._outputs.items()}

    def stats(self) -> dict[str, Any]:
        return dict(self._buffer.stats())


Result: TypeAlias = tuple[dict[str, Floats], dict[str, Any]]
"""The solution and the statistics. A failed solve raises nothing: read `success`."""

_CASADI = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-6,
    "acceptable_tol": 1e-4,
    "acceptable_iter": 4,
    "nlp_scaling_method": "none",
    "honor_original_bounds": "yes",
}
WARM = {
    "max_iter": 100,
    "mu_init": 1e-4,
    "mu_linear_decrease_factor": 0.01,
    "barrier_tol_factor": 100.0,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_bound_frac": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
}
COLD = {"max_iter": 500, "mu_strategy": "adaptive", "nlp_scaling_method": "gradient-based"}
PATIENT = {"max_iter": 3000, "nlp_scaling_method": "gradient-based"}
_QUIET = {"print_header": False, "error_on_fail": False}
_SQP = _QUIET | {
    "print_iteration": False,
    "print_status": False,
    "max_iter": 2,  # from further off, IPOPT tends to find the better local optimum
    "max_iter_ls": 0,  # whole steps: near an optimum a line search only gets in their way
    "qpsol": "ipqp",
    "qpsol_options": _QUIET | {"print_iter": False, "print_info": False, "max_iter": 40},
}
_RIDGE, _GIVE = 1e-7, 1e-8
"""SQP factorises with no pivoting. Some curvature on each variable, and some give in each equality,
keep its pivots from zero. Both are well inside its tolerance."""
_ON_BOUND, _STIFF, _FLAT = 1e-5, 1e6, 1e-6


class Ipopt:
    def __init__(self, nlp: Nlp, options: Mapping[str, Any]) -> None:
        settings = _CASADI | nlp.for_ipopt | {"ipopt": {**_IPOPT, **options}}
        self._solve = nlp.solver("ipopt", settings)

    def __call__(self, arguments: Mapping[str, Floats]) -> Result:
        return self._solve(arguments), self._solve.stats()


class Sqp:
    """One or two Newton steps from the last solution, in a small part of IPOPT's time.

    It may fail. It may also stop on a saddle, since power is flow times head and so not concave.
    That counts as a failure too.
    """

    def __init__(self, nlp: Nlp) -> None:
        derivatives = {
            "jac_fg": nlp.function(nlp.f, nlp.gradient, nlp.g, nlp.jacobian),
            "hess_lag": nlp.of_lagrangian(nlp.hessian + _RIDGE * ca.SX.eye(nlp.x.numel())),
        }
        self._solve = nlp.solver("sqpmethod", _CASADI | _SQP | derivatives)
        self._curvature = InPlace(_least_curvature(nlp), ("least",))

    def __call__(self, arguments: Mapping[str, Floats]) -> Result:
        with redirect_stderr(StringIO()):  # it warns of each zero pivot, and then fails by itself
            result = self._solve({**arguments, "lbg": arguments["lbg"] - _GIVE})
        if (stats := self._solve.stats())["success"]:
            at = {**arguments, **result, "lam_f": np.ones(1)}
            stats["success"] = self._curvature(at)["least"][0] > 0
        return result, stats


def _least_curvature(nlp: Nlp) -> ca.Function:
    """Positive if no move that stays on the active bounds and constraints curves downwards.

    Moves that leave them are made stiff. The least pivot of the Hessian then has that sign.
    """
    given = {"x": nlp.x, "p": nlp.p, "lam_f": nlp.weight, "lam_g": nlp.multipliers}

    def stiffness(name: str, value: Symbol) -> Symbol:
        low = given[f"lb{name}"] = ca.SX.sym("low", value.numel())
        high = given[f"ub{name}"] = ca.SX.sym("high", value.numel())
        return ca.diag(_STIFF * (ca.fmin(value - low, high - value) < _ON_BOUND))

    hessian = nlp.hessian + stiffness("x", nlp.x) + _FLAT * ca.SX.eye(nlp.x.numel())
    hessian += nlp.jacobian.T @ stiffness("g", nlp.g) @ nlp.jacobian
    pivots = ca.ldl(hessian, True)[0]
    return ca.Function("curvature", given | {"least": ca.mmin(pivots)}, list(given), ["least"])
