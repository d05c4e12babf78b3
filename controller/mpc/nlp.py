"""A nonlinear program with its derivatives. They are slow to take, so all solvers share them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from basin.arrays import Floats, Symbol


class Nlp:
    """Minimise `f` over `x`, with bounds on `x` and `g`, for the parameters `p`."""

    def __init__(self, x: Symbol, p: Symbol, f: Symbol, g: Symbol) -> None:
        self.x, self.p, self.f, self.g = x, p, f, g
        self.weight, self.prices = ca.SX.sym("lam_f"), ca.SX.sym("lam_g", g.numel())
        self.gradient, self.jacobian = ca.gradient(f, x), ca.jacobian(g, x)
        self.hessian = ca.hessian(self.weight * f + ca.dot(self.prices, g), x)[0]

    def solver(self, plugin: str, options: Mapping[str, Any]) -> "InPlace":
        parts = {"x": self.x, "p": self.p, "f": self.f, "g": self.g}
        return InPlace(ca.nlpsol("mpc", plugin, parts, dict(options)), ("x", "lam_x", "lam_g"))

    def function(self, *outputs: Symbol) -> ca.Function:
        return ca.Function("derivatives", [self.x, self.p], list(outputs))

    def of_lagrangian(self, hessian: Symbol) -> ca.Function:
        return ca.Function("hessian", [self.x, self.p, self.weight, self.prices], [hessian])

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
