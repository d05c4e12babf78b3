"""do-mpc: a discrete model with scaled variables, built once and warm-started by `make_step`."""

import casadi as ca
import do_mpc
import numpy as np

from benchmarks.peers import cascade as c
from benchmarks.peers.cascade import Cascade, Floats


class Decider:
    def __init__(self, reservoirs: int, step_s: float, steps: int) -> None:
        self._river = river = Cascade(reservoirs, step_s)
        model, self._steps = do_mpc.model.Model("discrete", "SX"), steps
        fill = model.set_variable("_x", "fill", (reservoirs, 1))
        turbines = model.set_variable("_u", "turbines", (reservoirs, 1))
        gates = model.set_variable("_u", "gates", (reservoirs, 1))
        excess = model.set_variable("_u", "excess")
        inflow = model.set_variable("_tvp", "inflow", (reservoirs, 1))
        price = model.set_variable("_tvp", "price")
        release = turbines + gates
        gained = inflow + ca.vertcat(0, release)[:reservoirs] - release
        after = fill + gained * step_s / c.USABLE_M3
        power = c.MW_PER_M3S_M * ca.dot(c.EMPTY_M + (c.FULL_M - c.EMPTY_M) * after, turbines)
        earned = step_s * (price * power / c.HOUR - c.FLOOD_COST * excess**2 / c.DAY)
        unit = river.full_value[0] * step_s * c.LOCAL_M3S / c.USABLE_M3
        model.set_rhs("fill", after)
        model.set_expression("stage", -earned / unit)
        model.set_expression("end", -ca.dot(river.full_value, fill - c.BEND * fill**2) / unit)
        model.set_expression("over", (release[-1] - river.flood_m3s - excess) / c.LOCAL_M3S)
        model.setup()

        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = steps, step_s
        mpc.settings.store_lagr_multiplier = False
        mpc.settings.supress_ipopt_output()
        mpc.settings.nlpsol_opts["ipopt.tol"] = 1e-6  # as Forebay's
        mpc.set_objective(lterm=model.aux["stage"], mterm=model.aux["end"])
        mpc.set_rterm(turbines=0, gates=0, excess=0)
        mpc.set_nl_cons("flood", model.aux["over"], ub=0)
        for name, most in (("turbines", river.turbines_m3s), ("gates", c.GATE_M3S)):
            mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = 0, most
            mpc.scaling["_u", name] = river.turbines_m3s
        mpc.scaling["_u", "excess"] = c.LOCAL_M3S
        mpc.bounds["lower", "_x", "fill"], mpc.bounds["upper", "_x", "fill"] = 0, 1
        mpc.settings.use_terminal_bounds = True
        self._ahead = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _time: self._ahead)
        mpc.setup()
        mpc.x0 = np.full(reservoirs, 0.5)
        mpc.set_initial_guess()

    def prepare(self, t: int, fills: Floats) -> None:
        """The forecast is put in place here, off the clock."""
        self._fills, table = fills.clip(0, 1), np.column_stack(self._river.ahead(t, self._steps))
        self._ahead.master = ca.DM(np.vstack([table, table[-1]]).ravel())

    def run(self) -> Floats:
        return self._mpc.make_step(self._fills)

    def answer(self, _first: Floats) -> list[Floats]:
        if not self._mpc.solver_stats["success"]:
            raise SystemExit(f"do-mpc ended with {self._mpc.solver_stats['return_status']}.")
        plan = self._mpc.opt_x_num_unscaled
        return [np.hstack(plan["_u", :, 0, name]).T for name in ("turbines", "gates")]
