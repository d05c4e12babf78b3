"""The ways to solve a program, from the quickest to the surest: SQP, and IPOPT warm and cold."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from basin.arrays import Floats, Symbol
from controller.mpc.nlp import InPlace, Nlp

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
        result = self._solve({**arguments, "lbg": arguments["lbg"] - _GIVE})
        if (stats := self._solve.stats())["success"]:
            at = {**arguments, **result, "lam_f": np.ones(1)}
            stats["success"] = self._curvature(at)["least"][0] > 0
        return result, stats


def _least_curvature(nlp: Nlp) -> ca.Function:
    """Positive if no move that stays on the active bounds and constraints curves downwards.

    Moves that leave them are made stiff. The least pivot of the Hessian then has that sign.
    """
    given = {"x": nlp.x, "p": nlp.p, "lam_f": nlp.weight, "lam_g": nlp.prices}

    def stiffness(name: str, value: Symbol) -> Symbol:
        low = given[f"lb{name}"] = ca.SX.sym("low", value.numel())
        high = given[f"ub{name}"] = ca.SX.sym("high", value.numel())
        return ca.diag(_STIFF * (ca.fmin(value - low, high - value) < _ON_BOUND))

    hessian = nlp.hessian + stiffness("x", nlp.x) + _FLAT * ca.SX.eye(nlp.x.numel())
    hessian += nlp.jacobian.T @ stiffness("g", nlp.g) @ nlp.jacobian
    pivots = ca.ldl(hessian, True)[0]
    return ca.Function("curvature", given | {"least": ca.mmin(pivots)}, list(given), ["least"])
