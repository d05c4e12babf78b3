"""Small linear plants with conflicting limits, and a lexicographic linear program for them.

The program shares no code with the controller. It takes the measure of a breach from the manual.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from basin.plant.curves import Polynomial, Table, constant
from basin.plant.goals import Limit, Objective, Place, Rank
from basin.plant.machines import Turbine
from basin.plant.network import Outlet, Point, Reach, Reservoir
from basin.plant.plant import Plant
from basin.time.calendar import DAY, HOUR, Season
from basin.time.series import Series
from tests.controller.benches import START, TRAIN, UTC

RANKS = (Rank.SAFETY, Rank.LICENCE, Rank.MONEY)


@dataclass
class Conflict:
    """Each reservoir has a turbine and a gate. Flows are in units of `size`, and times in steps."""

    shape: str  # "one", "cascade" or "parallel"
    steps: int
    step_s: float
    size: float  # m³/s
    head_m: float
    lag: int  # from the dams to the town
    volumes: np.ndarray
    start: np.ndarray  # fills
    before: np.ndarray  # [reservoir, outlet]
    inflow: np.ndarray  # [step, river]: each reservoir's, and then the town's
    limits: tuple = ()
    turbine, gate, metres_per_flow = 2.0, 6.0, 0.7

    @classmethod
    def drawn(
        cls,
        seed,
        steps,
        one_of_each_rank=False,
        shapes=("one", "cascade", "parallel"),
        lags=(0, 0, 1),
    ):
        rng = np.random.default_rng(seed)
        shape = str(rng.choice(shapes))
        count = 1 if shape == "one" else 2
        conflict = cls(
            shape,
            steps,
            float(rng.choice([HOUR / 4, HOUR, 6 * HOUR, DAY])),
            float(rng.choice([2.0, 30.0, 900.0])),
            float(rng.choice([6.0, 60.0, 600.0])),
            int(rng.choice(lags)),
            10 ** rng.uniform(0.7, 2.3, count),
            rng.uniform(0.1, 0.9, count),
            rng.uniform(0, 1.5, (count, 2)),
            rng.uniform(0.3, 1.7, (steps, count + 1)) * [*[1.0] * count, 0.3],
        )
        ranks = RANKS if one_of_each_rank else [*RANKS, *rng.choice(RANKS, rng.integers(3))]
        conflict.limits = tuple(
            conflict._limit(rng, f"limit{i}", Rank(r)) for i, r in enumerate(rng.permutation(ranks))
        )
        return conflict

    def _limit(self, rng, name, rank):
        r = int(rng.integers(len(self.volumes)))
        lake, reach = f"lake{r}", 2 / self.volumes[r]
        fill = np.clip(self.start[r] + reach * rng.uniform(-1.5, 1), 0.02, 0.98)
        flow = self.size * rng.uniform(0.2, 3.5)
        place, value, change = [
            (Place("flow", lake), flow, self.size),
            (Place("flow", lake, "turbine"), flow / 2, self.size / 2),
            (Place("level", lake), self.head_m + fill * self.depth_m, reach / 2 * self.depth_m),
            (Place("storage", lake), fill * self.usable[r], reach / 2 * self.usable[r]),
            (Place("flow", "town"), flow + self.size / 2, self.size),
            (Place("level", "town"), self.metres_per_flow * (flow / self.size + 0.5), 0.5),
            (Place("power", rng.choice([None, lake])), flow / 2 * self.mw, self.size / 2 * self.mw),
        ][rng.integers(7)]
        kind = str(rng.choice(["min", "min", "min", "max", "max", "max", "rise", "fall", "steady"]))
        change *= rng.uniform(0.05, 0.6)
        value = {"rise": change / self.step_s, "fall": change / self.step_s, "steady": change}.get(
            kind, value
        )
        return Limit(name, kind, place, float(value), rank, Season(100, 300))

    @property
    def depth_m(self):
        return self.head_m / 30

    @property
    def usable(self):
        return self.volumes * self.size * self.step_s

    @property
    def mw(self):
        """For each m³/s. The efficiency falls as the head rises, so that power is linear."""
        return 9.81e-3 * 0.9 * self.head_m

    @property
    def plant(self):
        top, nodes = self.head_m + self.depth_m, []
        shortfall = np.polynomial.Polynomial([1, -1 / self.head_m])
        inverse = sum(0.9 * shortfall**n for n in range(9))  # of the head, as a geometric series
        power = Turbine(Polynomial(tuple(inverse.coef.tolist())), constant(0.0))
        for r, usable in enumerate(self.usable.tolist()):
            is_upper = self.shape == "cascade" and r == 0
            to = Reach("lake1") if is_upper else Reach("town", self.lag * self.step_s)
            outlets = (
                Outlet("turbine", constant(self.turbine * self.size), to, power),
                Outlet("gate", constant(self.gate * self.size * (1 if is_upper else 2)), to),
            )
            curve = Table((0.0, usable), (self.head_m, top))
            nodes.append(
                Reservoir(f"lake{r}", curve, 0.0, usable, outlets, ((f"river{r}", 1.0),), to)
            )
        rating = Table((0.0, 100 * self.size), (0.0, 100 * self.metres_per_flow))
        nodes.append(Point("town", (("side", 1.0),), rating))
        energy = Objective("energy", "energy", Place("power"), "MWh")
        return Plant(
            "conflict", UTC, self.step_s, self.step_s, tuple(nodes), (energy,), self.limits
        )

    @property
    def record(self):
        """Steady through the training years, then at the first step's flows until the start."""
        time_grid = [
            TRAIN.start,
            TRAIN.end,
            *(START + self.step_s * np.arange(self.steps + 1)),
            START + 99 * DAY,
        ]
        usual = [*[1.0] * len(self.volumes), 0.3]
        flows = self.size * np.vstack([usual, self.inflow[0], self.inflow, self.inflow[-1]])
        return {
            name: Series(np.array(time_grid), q)
            for name, q in zip(self.plant.rivers, flows.T, strict=True)
        }

    def breaches(self, flows):
        """By rank, for `flows` [step, outlet] in m³/s."""
        x, lakes = np.append(np.ravel(flows) / self.size, 1.0), len(self.volumes)
        for t, r in np.ndindex(self.steps, lakes):  # an overflow counts with the gate's flow
            x[2 * (t * lakes + r) + 1] += max(self._fill(r)[t + 1] @ x - 1, 0) * self.volumes[r]
        each = (np.maximum(self._rows(rank) @ x, 0.0) for rank in RANKS)
        return np.array([(z * (z + 0.02)).sum() for z in each])

    def least_breaches(self):
        """Each rank's is minimised in turn and then held. Tangents stand in for the squares."""
        count, lakes = self.steps * 2 * len(self.volumes), range(len(self.volumes))
        fills = np.vstack([self._fill(r)[1:] for r in lakes])
        held = np.vstack([-fills, fills - self._one])
        bounds = [
            (0, outlet.capacity(0.0) / self.size) for _, outlet in self.plant.outlets
        ] * self.steps
        for rank in RANKS:
            rows = np.vstack([self._rows(rank), -self._one])
            cuts, z = [np.hstack([held, np.zeros((len(held), len(rows)))])], np.zeros(len(rows))
            for _ in range(40):
                tangents = (2 * z + 0.02)[:, None] * rows - (z**2)[:, None] * self._one
                table = np.vstack(cuts := [*cuts, np.hstack([tangents, -np.eye(len(rows))])])
                cost = np.append(np.zeros(count), np.ones(len(rows)))
                best = linprog(
                    cost,
                    np.delete(table, count, 1),
                    -table[:, count],
                    bounds=bounds + [(0, None)] * len(rows),
                )
                z = np.maximum(rows @ np.append(best.x[:count], 1.0), 0.0)
                if (z * (z + 0.02)).sum() - best.fun < 1e-9:
                    break
            held = np.vstack([held, rows - (z + 1e-7)[:, None] * self._one])
        return self.breaches(best.x[:count] * self.size)

    @property
    def _one(self):
        """Each quantity is a row of factors on the flows, and a constant last."""
        return np.eye(self.steps * 2 * len(self.volumes) + 1)[-1]

    def _flow(self, r, outlets=(0, 1)):
        """From the step before the first."""
        unit = np.eye(len(self._one))[:-1].reshape(self.steps, -1, 2, len(self._one))
        return sum(np.vstack([self.before[r, o] * self._one, unit[:, r, o]]) for o in outlets)

    def _fill(self, r):
        gain = self.inflow[:, r, None] * self._one - self._flow(r)[1:]
        gain = gain + self._flow(0)[1:] * (self.shape == "cascade" and r == 1)
        return (
            self.start[r] * self._one + np.vstack([0 * self._one, gain.cumsum(0)]) / self.volumes[r]
        )

    def _quantity(self, at):
        """Its rows in SI from the step before the first, and the size of a breach of 1."""
        lakes = range(len(self.volumes))
        if at.node == "town":
            released = sum(self._flow(r) for r in (lakes[1:] if self.shape == "cascade" else lakes))
            side = self.inflow[np.clip(np.arange(-1, self.steps + self.lag), 0, self.steps - 1), -1]
            flow = np.vstack([*released[: self.lag], released]) + side[:, None] * self._one
            mean = self.size * (len(lakes) + 0.3)
            return (
                (flow * self.size, mean)
                if at.quantity == "flow"
                else (flow * self.metres_per_flow, 1.0)
            )
        lakes = [int(at.node[-1])] if at.node else lakes
        if at.quantity == "power":
            per_flow = self.size * self.mw
            return per_flow * sum(self._flow(r, [0]) for r in lakes), per_flow * self.turbine * len(
                lakes
            )
        (r,) = lakes
        if at.quantity == "flow":
            mean = self.size * (1 + (self.shape == "cascade" and r == 1))
            return self.size * self._flow(r, [0] if at.outlet else [0, 1]), mean
        if at.quantity == "storage":
            return self._fill(r) * self.usable[r], self.usable[r] / 10
        return self.head_m * self._one + self._fill(r) * self.depth_m, self.depth_m / 10

    def _rows(self, rank):
        """The scaled distances beyond a rank's limits."""
        rows = []
        for limit in (limit for limit in self.limits if limit.rank == rank):
            (values, size), bound = self._quantity(limit.at), limit.value * self._one
            change = np.diff(values, axis=0)
            rows += list(
                {
                    "min": bound - values[1:],
                    "max": values[1:] - bound,
                    "rise": change - bound * self.step_s,
                    "fall": -change - bound * self.step_s,
                    "steady": np.vstack([values[2:] - values[1], values[1] - values[2:]]) - bound,
                }[limit.kind]
                / size
            )
        return np.array(rows).reshape(-1, len(self._one))
