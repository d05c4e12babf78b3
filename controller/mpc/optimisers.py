"""The ways to solve a program, from the quickest to the surest: SQP, and IPOPT warm and cold."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from basin.arrays import Floats, Symbol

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
    "max_iter": 8,
    "max_iter_ls": 0,  # whole steps: near an optimum a line search only gets in their way
    "qpsol": "ipqp",
    "qpsol_options": _QUIET
    | {"print_iter": False, "print_info": False, "max_iter": 40, "linear_solver": "qr"},
}
_ON_BOUND, _STIFF, _FLAT = 1e-5, 1e6, 1e-6


class Ipopt:
    def __init__(self, nlp: Mapping[str, Symbol], options: Mapping[str, Any]) -> None:
        settings = _CASADI | {"ipopt": {**_IPOPT, **options}}
        self._solve = _InPlace(ca.nlpsol("mpc", "ipopt", nlp, settings))

    def __call__(self, arguments: Mapping[str, Floats]) -> Result:
        return self._solve(arguments), self._solve.stats()


class Sqp:
    """A few Newton steps from the last solution, in about a fifth of IPOPT's time.

    It may fail. It may also stop on a saddle, since power is flow times head and so not concave.
    That counts as a failure too.
    """

    def __init__(self, nlp: Mapping[str, Symbol]) -> None:
        solver = ca.nlpsol("mpc", "sqpmethod", nlp, _CASADI | _SQP)
        self._solve, self._curvature = _InPlace(solver), _InPlace(_least_curvature(solver))

    def __call__(self, arguments: Mapping[str, Floats]) -> Result:
        result, stats = self._solve(arguments), self._solve.stats()
        if stats["success"]:
            stats["success"] = self._curvature({**arguments, **result})["least"][0] > 0
        return result, stats


def _least_curvature(solver: ca.Function) -> ca.Function:
    """Positive if no move that stays on the active bounds and constraints curves downwards.

    Moves that leave them are made stiff. The least pivot of the Hessian then has that sign.
    """
    given = {name: ca.SX.sym(name, solver.nnz_in(name)) for name in solver.name_in()}
    given |= {name: ca.SX.sym(name, solver.nnz_out(name)) for name in ("x", "lam_g")}
    x, p = given["x"], given["p"]
    _, _, g, slopes = solver.get_function("nlp_jac_fg")(x, p)
    hessian = solver.get_function("nlp_hess_l")(x, p, 1.0, given["lam_g"])

    def stiffness(value: Symbol, low: Symbol, high: Symbol) -> Symbol:
        return ca.diag(_STIFF * (ca.fmin(value - low, high - value) < _ON_BOUND))

    hessian += stiffness(x, given["lbx"], given["ubx"]) + _FLAT * ca.SX.eye(x.numel())
    hessian += slopes.T @ stiffness(g, given["lbg"], given["ubg"]) @ slopes
    pivots = ca.ldl(hessian, True)[0]
    return ca.Function("curvature", given | {"least": ca.mmin(pivots)}, list(given), ["least"])


class _InPlace:
    """Calls a function on arrays of its own, so nothing is copied into CasADi's matrices."""

    def __init__(self, function: ca.Function) -> None:
        self._buffer, self._run = function.buffer()
        self._inputs = {name: np.zeros(function.nnz_in(name)) for name in function.name_in()}
        self._outputs = {
            name: np.zeros(function.nnz_out(name))
            for name in function.name_out()
            if name in ("x", "lam_x", "lam_g", "least")
        }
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
