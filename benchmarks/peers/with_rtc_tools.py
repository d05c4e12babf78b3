"""RTC-Tools: a Modelica model with nominals, compiled once, and seeded with the last plan.

It transcribes the problem anew for each `optimize`, as it does in service. Its implicit Euler
step is Forebay's water balance, with a flow stamped at the end of its interval.
"""

import logging
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from rtctools.optimization.collocated_integrated_optimization_problem import (
    CollocatedIntegratedOptimizationProblem,
)
from rtctools.optimization.modelica_mixin import ModelicaMixin
from rtctools.optimization.timeseries import Timeseries

from benchmarks.peers import cascade as c
from benchmarks.peers.cascade import Cascade, Floats

_RESERVOIR = """
  Real stored{i}(min=0, max={c.USABLE_M3}, nominal={c.USABLE_M3});
  input Real turbines{i}(fixed=false, min=0, max={most}, nominal={most});
  input Real gates{i}(fixed=false, min=0, max={c.GATE_M3S}, nominal={most});
  input Real inflow{i}(fixed=true);"""


def modelica(river: Cascade) -> str:
    reservoirs = [
        _RESERVOIR.format(i=i, most=most, c=c) for i, most in enumerate(river.turbines_m3s)
    ]
    releases = ["0", *(f"turbines{i} + gates{i}" for i in range(river.reservoirs))]
    balances = [
        f"  der(stored{i}) = inflow{i} + {releases[i]} - ({releases[i + 1]});"
        for i in range(river.reservoirs)
    ]
    shared = [
        "  input Real price(fixed=true);",
        f"  input Real excess(fixed=false, nominal={c.LOCAL_M3S});",
    ]
    return "\n".join(["model Cascade", *reservoirs, *shared, "equation", *balances, "end Cascade;"])


class Decider(ModelicaMixin, CollocatedIntegratedOptimizationProblem):
    def __init__(self, reservoirs: int, step_s: float, steps: int) -> None:
        self._river, self._steps, self._reservoirs = (
            Cascade(reservoirs, step_s),
            steps,
            range(reservoirs),
        )
        self._unit = self._river.full_value[0] * step_s * c.LOCAL_M3S / c.USABLE_M3
        self._last: dict[str, Floats] = {}
        logging.getLogger("rtctools").setLevel(logging.ERROR)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "Cascade.mo").write_text(modelica(self._river), encoding="utf-8")
            super().__init__(model_folder=folder, model_name="Cascade")

    def prepare(self, t: int, fills: Floats) -> None:
        self._fills, self._ahead = fills.clip(0, 1), self._river.ahead(t, self._steps)

    def run(self) -> bool:
        return self.optimize()

    def answer(self, succeeded: bool) -> list[Floats]:
        if not succeeded:
            raise SystemExit("RTC-Tools found no solution.")
        results = self.extract_results()
        controlled = [
            f"{name}{i}" for name in ("turbines", "gates", "stored") for i in self._reservoirs
        ]
        self._last = {name: results[name] for name in (*controlled, "excess")}
        return [
            np.column_stack([results[f"{name}{i}"][1:] for i in self._reservoirs])
            for name in ("turbines", "gates")
        ]

    def times(self, variable: str | None = None) -> Floats:
        return self._river.step_s * np.arange(self._steps + 1)

    def constant_inputs(self, ensemble_member: int) -> dict[str, Timeseries]:
        inflows, prices = self._ahead
        columns = {"price": prices, **{f"inflow{i}": inflows[:, i] for i in self._reservoirs}}
        return {name: Timeseries(self.times(), np.append(0.0, x)) for name, x in columns.items()}

    def history(self, ensemble_member: int) -> dict[str, Timeseries]:
        stored = c.USABLE_M3 * self._fills
        return {f"stored{i}": Timeseries(np.zeros(1), stored[i : i + 1]) for i in self._reservoirs}

    def seed(self, ensemble_member: int) -> dict[str, Timeseries]:
        shifted = {name: np.append(x[1:], x[-1]) for name, x in self._last.items()}
        return {name: Timeseries(self.times(), x) for name, x in shifted.items()}

    def path_objective(self, ensemble_member: int) -> Any:
        state, power = self.state, 0.0
        for i in self._reservoirs:
            head = c.EMPTY_M + (c.FULL_M - c.EMPTY_M) * state(f"stored{i}") / c.USABLE_M3
            power += c.MW_PER_M3S_M * head * state(f"turbines{i}")
        earned = state("price") * power / c.HOUR - c.FLOOD_COST * state("excess") ** 2 / c.DAY
        return -earned * self._river.step_s / self._unit

    def objective(self, ensemble_member: int) -> Any:
        fills = [
            self.state_at(f"stored{i}", self.times()[-1]) / c.USABLE_M3 for i in self._reservoirs
        ]
        values = zip(self._river.full_value.tolist(), fills, strict=True)
        return -sum(full * (fill - c.BEND * fill**2) for full, fill in values) / self._unit

    def path_constraints(self, ensemble_member: int) -> list[tuple[Any, float, float]]:
        last = self._reservoirs[-1]
        kept = self.state(f"turbines{last}") + self.state(f"gates{last}") - self.state("excess")
        return [(kept / c.LOCAL_M3S, -np.inf, self._river.flood_m3s / c.LOCAL_M3S)]

    def map_options(self) -> dict[str, str]:
        return {"mode": "serial"}  # CasADi's wheels have no OpenMP, and would warn of it each time

    def solver_options(self) -> dict[str, Any]:
        options = super().solver_options() | {"expand": True, "print_time": False}
        options["ipopt"] |= {"print_level": 0, "sb": "yes", "tol": 1e-6}
        return options
