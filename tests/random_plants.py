"""Random plants that use every element of the model, for property tests.

A new element joins here: `test_one_physics.py` fails while any field or choice is never drawn.
Flows are of the order of `FLOW_M3S`, and a reservoir holds a few steps of that, so that a run of
`STEPS` steps from `time_grid` meets full and empty reservoirs, seasons and outages.
"""

from dataclasses import replace
from typing import get_args, get_type_hints

import numpy as np

from basin.plant.curves import UPSTREAM, HillChart, NeuralRating, Polynomial, Table
from basin.plant.goals import FromSeries, Limit, Objective, Place, Rank, Yearly
from basin.plant.machines import FlowTurbine, Penstock, Pump, ScaledTurbine, Turbine, Unit
from basin.plant.network import Outage, Outlet, Point, Reach, Reservoir, RunOfRiver, Withdrawal
from basin.plant.plant import Plant
from basin.time.calendar import DAY, HOUR, YEAR_DAYS, Calendar, Period, Season, nominal_seconds

FLOW_M3S, STEPS = 100.0, 24
_MOST_M3S = 100 * FLOW_M3S
"""Curves of flow are given up to here, which no flood reaches."""


def random_plant(rng, *, reservoirs=None, branches=True, bend=1.0):
    """A plant of `reservoirs` (by default one to three) and up to three other nodes.

    Without `branches`, all of a node's water goes to the next node. `bend` scales the corners of
    tables: at 0, each is a straight line wherever it is used.
    """
    return _Draw(rng, branches, bend).plant(reservoirs or int(rng.integers(1, 4)))


def time_grid(plant):
    return plant.calendar.time_grid_from(-plant.calendar.offset_s, STEPS, plant.step)


def random_drivers(rng, plant):
    """As [step, series]. A price is sometimes negative."""
    ranges = {"price": (-30, 90), "evaporation": (0, 0.05 / plant.step_s)}
    drivers = np.empty((STEPS, len(plant.drivers)))
    for column, name in enumerate(plant.drivers):
        usual = ranges.get(name) or 0.9 * float(name.split()[-1]) * np.array([1, 1.2])
        drivers[:, column] = rng.uniform(*usual, STEPS)
    return drivers


def random_inflows(rng, plant, scenarios):
    """As [scenario, step, river], from droughts to floods."""
    sizes = FLOW_M3S * np.exp(rng.uniform(-2.5, 0.5, (scenarios, 1, 1)))
    return sizes * rng.gamma(2.0, 0.5, (scenarios, STEPS, len(plant.rivers)))


class _Draw:
    def __init__(self, rng, branches, bend):
        self.rng, self.branches, self.bend = rng, branches, bend
        self.step = self.pick(HOUR, 6 * HOUR, DAY, DAY, "week", "month")
        self.step_s = nominal_seconds(self.step)
        self.calendar = Calendar(self.pick("UTC", "Asia/Kolkata", "America/New_York"))

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def choice(self, cls, field):
        return self.pick(*get_args(get_type_hints(cls)[field]))

    def between(self, low, high):
        return float(self.rng.uniform(low, high))

    def maybe(self, value, otherwise=None, probability=0.4):
        return value if self.rng.random() < probability else otherwise

    def plant(self, reservoirs):
        others = [self.pick(self.run_of_river, self.point) for _ in range(self.rng.integers(4))]
        makers = [self.reservoir] * (reservoirs - 1) + others
        makers = [self.reservoir, *(makers[i] for i in self.rng.permutation(len(makers)))]
        names = [f"node{i}" for i in range(len(makers))]
        nodes = tuple(make(names[i], names[i + 1 :]) for i, make in enumerate(makers))
        energy = Objective("energy", "energy", Place("power"), "MWh")
        objectives = (energy, *(self.objective(f"objective{i}", nodes) for i in range(4)))
        limits = tuple(self.limit(f"limit{i}", nodes) for i in range(4))
        plant = Plant("random", self.calendar, self.step, self.step, nodes, objectives, limits)
        plant = self.with_withdrawals(plant, names)
        return self.with_stations(plant) if self.branches else plant

    def with_stations(self, plant):
        """Units, pumps, penstocks, spread travel times and a cost of change."""
        self.rng = self.rng.spawn(1)[0]
        lakes, nodes = [reservoir.name for reservoir in plant.reservoirs], []
        for node in plant.nodes:
            is_lake, penstock = node.name in lakes, Penstock("shaft", 3.0 / (2 * FLOW_M3S) ** 2)
            outlets = [self.station(one, is_lake and penstock, lakes) for one in node.outlets]
            back = [replace(w, return_flow=self.spread(w.return_flow)) for w in node.withdrawals]
            changes = {
                "outlets": tuple(outlets),
                "spill": self.spread(node.spill),
                "withdrawals": tuple(back),
            }
            nodes.append(replace(node, **changes))
        lake = self.pick(*plant.reservoirs)
        at = Place("flow", lake.name, self.maybe(self.pick(*lake.outlets).name))
        moves = Objective("moves", "change", at, "", 0.02 * self.step_s / HOUR, scale=2.0)
        return replace(
            plant, nodes=tuple(nodes), objectives=(*plant.objectives, *self.maybe([moves], []))
        )

    def station(self, outlet, penstock, lakes):
        outlet = replace(outlet, reach=self.spread(outlet.reach))
        if not outlet.power or self.rng.random() < 0.4:
            return outlet
        tailwater, size = outlet.tailwater, float(outlet.capacity(110.0))
        by_flow = FlowTurbine(self.curve(0.0, 4 * FLOW_M3S, 0.0, 1.7 * FLOW_M3S))
        power = self.pick(by_flow, Turbine(self.chart(), tailwater), outlet.power)
        outlet = replace(outlet, power=power, penstock=self.maybe(penstock or None, None, 0.6))
        if not penstock or self.rng.random() < 0.2:
            return outlet
        outlet = replace(outlet, unit=Unit(), forbidden=((0.0, 0.15 * size), *outlet.forbidden[1:]))
        if outlet.reach.to not in (None, *lakes):
            return outlet
        drawing = self.pick(
            Turbine(self.chart(), tailwater), Turbine(self.curve(0.0, 90.0, 0.6, 0.9), tailwater)
        )
        drawing = (
            FlowTurbine(self.curve(0.0, 4 * FLOW_M3S, 0.0, 2.4 * FLOW_M3S))
            if power is by_flow
            else drawing
        )
        pump = Pump(0.7 * size, self.pick(0.7, 0.4) * size, drawing)
        return self.maybe(replace(outlet, pump=pump, reach=Reach(outlet.reach.to)), outlet, 0.8)

    def chart(self):
        """With no bend, it is a plane."""
        flows, heads = np.linspace(0, 4 * FLOW_M3S, 4), np.linspace(0, 90, 3)
        values = (
            0.7
            + 1e-4 * flows
            + 1e-3 * heads[:, None]
            + self.bend * self.rng.uniform(0, 0.03, (3, 4))
        )
        return HillChart(
            tuple(flows.tolist()), tuple(heads.tolist()), tuple(map(tuple, values.tolist()))
        )

    def spread(self, reach):
        delays = ((0.3 * reach.travel_s, 0.25), (0.6 * reach.travel_s, 0.35), (reach.travel_s, 0.4))
        return self.maybe(replace(reach, spread=delays), reach) if reach.travel_s else reach

    def with_withdrawals(self, plant, names):
        """Drawn from a stream of their own. Without `branches`, only points have any."""
        self.rng = self.rng.spawn(1)[0]
        nodes, costs, limits = [], [], []
        for i, node in enumerate(plant.nodes):
            count = self.pick(0, 0, 1, 2) if self.branches or isinstance(node, Point) else 0
            taken = [self.withdrawal(f"farm{i}{n}", names[i + 1 :]) for n in range(count)]
            nodes.append(replace(node, withdrawals=tuple(taken)))
            for one in taken:
                at = Place("flow", node.name, one.name)
                if one.rank:
                    limits.append(Limit(one.name, "min", at, 0.0, one.rank))
                else:
                    costs.append(Objective(one.name, "deficit", at, "", 10.0, exponent=1.0))
        goals = {"objectives": (*plant.objectives, *costs), "limits": (*plant.limits, *limits)}
        return replace(plant, nodes=tuple(nodes), **goals)

    def withdrawal(self, name, below):
        demand = self.varying(self.between(0.05, 0.4) * FLOW_M3S)
        return Withdrawal(name, demand, self.season(), self.reach(below), self.pick(None, *Rank))

    def table(self, x0, x1, y0, y1):
        """From (x0, y0) to (x1, y1), and monotonic."""
        shares = np.linspace(0, 1, self.rng.integers(2, 7))
        curved = shares + self.bend * self.between(-0.4, 0.4) * shares * (1 - shares)
        x, y = x0 + (x1 - x0) * shares, y0 + (y1 - y0) * curved
        return Table(tuple(x.tolist()), tuple(y.tolist()))

    def curve(self, x0, x1, y0, y1):
        """A table or a parabola between the same two points."""
        slope = (y1 - y0) / (x1 - x0)
        a = self.between(-0.4, 0.4) * slope / (x1 - x0)
        parabola = Polynomial((y0 - slope * x0 + a * x0 * x1, slope - a * (x0 + x1), a))
        return self.pick(self.table(x0, x1, y0, y1), parabola)

    def capacity(self, size):
        """Of level. Levels lie between 100 and 110 m."""
        return self.maybe(Polynomial((size,)), self.curve(99.0, 111.0, 0.5 * size, size))

    def reach(self, below):
        to = self.pick(None, *below, *below) if self.branches else next(iter(below), None)
        travel_s = self.maybe(self.between(0, 2.5) * self.step_s, 0.0)
        return Reach(to, travel_s, self.maybe(self.between(0, 0.2), 0.0))

    def inflows(self, probability):
        rivers = self.pick(("main",), ("side",), ("main", "side"))
        return self.maybe(tuple((name, self.between(0.3, 1.2)) for name in rivers), (), probability)

    def turbine(self):
        tailwater = self.curve(0.0, _MOST_M3S, 50.0, 80.0)
        if self.rng.random() < 0.5:
            return Turbine(self.curve(0.0, 90.0, 0.6, 0.95), tailwater)
        reference = self.curve(0.0, 4 * FLOW_M3S, 0.0, 1.7 * FLOW_M3S)
        return ScaledTurbine(reference, self.between(45, 60), tailwater)

    def outage(self):
        start = self.between(0, STEPS) * self.step_s
        period = Period(start, start + self.between(0.5, 6) * self.step_s)
        return Outage(period, self.maybe(self.between(0.2, 0.8), 0.0))

    def outlets(self, below):
        outlets = []
        for i in range(self.rng.integers(1, 4)):
            size = self.between(0.4, 1.5) * FLOW_M3S
            bands = ((0.0, 0.15 * size), (0.3 * size, 0.45 * size))
            forbidden = self.maybe(self.pick(bands, bands[:1], bands[1:]), ())
            power = self.maybe(self.turbine(), probability=0.3 if i else 0.9)
            outages = tuple(self.outage() for _ in range(self.pick(0, 0, 1, 2)))
            parts = self.capacity(size), self.reach(below), power, forbidden, outages
            outlets.append(Outlet(f"outlet{i}", *parts))
        return tuple(outlets)

    def reservoir(self, name, below):
        top = self.between(4, 10) * FLOW_M3S * self.step_s
        evaporation = self.between(0, 0.05) / self.step_s
        flood_table = self.table(self.between(105, 108), 110.0, self.pick(0.0, 20.0), FLOW_M3S)
        return Reservoir(
            name,
            self.table(0.0, top, 100.0, 110.0),
            self.between(0.15, 0.25) * top,
            self.between(0.9, 1.0) * top,
            self.outlets(below),
            self.inflows(1.0 if name == "node0" else 0.5),
            self.reach(below),
            self.maybe(self.capacity(self.between(1, 2) * FLOW_M3S)),
            self.choice(Reservoir, "when_full"),
            self.choice(Reservoir, "head_at"),
            self.maybe(self.varying(evaporation, "evaporation", gaps=False), 0.0),
            self.maybe(flood_table),
        )

    def run_of_river(self, name, below):
        level = self.between(100, 110)
        return RunOfRiver(name, level, self.outlets(below), self.inflows(0.5), self.reach(below))

    def point(self, name, below):
        inflows = self.inflows(0.5)
        inputs = (UPSTREAM, *dict(inflows))
        weights = self.rng.uniform(0, 0.5 / FLOW_M3S, (3, len(inputs))).tolist()
        bias, output = (tuple(self.rng.uniform(*ends, 3).tolist()) for ends in ((-1, 0), (0, 2)))
        neural = NeuralRating(inputs, tuple(map(tuple, weights)), bias, output, 105.0)
        rating = self.pick(None, neural, self.curve(0.0, _MOST_M3S, 104.0, 200.0))
        return Point(name, inflows, rating, self.reach(below))

    def varying(self, value, series=None, gaps=True):
        """Near `value`. A series that `random_drivers` does not know has its size in its name."""
        daily = value * self.rng.uniform(0.98, 1.02, YEAR_DAYS)
        daily[self.rng.random(YEAR_DAYS) < 0.2 * gaps] = np.nan
        named = FromSeries(series or f"about {value}")
        return self.pick(value, value, Yearly(tuple(daily.tolist())), named)

    def day(self):
        """A day of the year that a run meets."""
        return int(self.between(0, STEPS) * self.step_s / DAY) % YEAR_DAYS

    def season(self):
        return self.maybe(Season(self.day(), self.day()), Season())

    def place(self, nodes, quantity):
        """A place that has `quantity`, a usual value there, and the size of its changes."""
        if quantity == "storage":
            node = self.pick(*(node for node in nodes if isinstance(node, Reservoir)))
            usual = node.empty_m3 + self.between(0.2, 0.8) * node.usable_m3
            return Place(quantity, node.name), usual, node.usable_m3 / 5
        if quantity == "level":
            rated = (n for n in nodes if isinstance(n, Reservoir) or getattr(n, "rating", None))
            return Place(quantity, self.pick(*rated).name), self.between(104, 107), 1.0
        node = self.pick(*(node for node in nodes if quantity == "flow" or node.outlets))
        outlet = self.maybe(self.pick(*node.outlets).name) if node.outlets else None
        place, size = Place(quantity, node.name, outlet), FLOW_M3S
        if quantity == "power":
            place, size = self.maybe(Place("power"), place), 0.4 * FLOW_M3S
        return place, self.between(0.2, 1) * size, size / 2

    def objective(self, name, nodes):
        """Each is worth about as much as the energy of one turbine."""
        kinds = [kind for kind in get_args(get_type_hints(Objective)["kind"]) if kind != "change"]
        kind, usual_mwh = self.pick(*kinds), 0.4 * FLOW_M3S * 24
        quantities = {"energy": "power", "revenue": "power", "benefit": "flow"}
        at, usual, size = self.place(nodes, quantities.get(kind) or self.choice(Place, "quantity"))
        settings = {
            "energy": {"scale": self.between(0.5, 2)},
            "revenue": {"rate": self.pick(FromSeries("price"), self.varying(40.0, "price"))},
            "benefit": {"rate": self.varying(usual_mwh / FLOW_M3S / DAY)},
            "excess": {"threshold": self.varying(usual), "scale": size},
            "deficit": {"threshold": self.varying(usual), "scale": size},
        }[kind]
        weight = {"revenue": 1 / 20, "excess": usual_mwh / 10, "deficit": usual_mwh / 10}
        settings |= {"exponent": self.pick(1.0, 1.5, 2.0), "season": self.season()}
        return Objective(name, kind, at, "", weight.get(kind, 1) * self.between(0.5, 2), **settings)

    def limit(self, name, nodes):
        kind, rank = self.choice(Limit, "kind"), self.pick(*Rank)
        at, usual, size = self.place(nodes, self.choice(Place, "quantity"))
        if kind in ("min", "max"):
            by, stand_in = self.maybe(self.day(), probability=0.2), self.maybe(True, False, 0.2)
            return Limit(name, kind, at, self.varying(usual), rank, self.season(), by, stand_in)
        change = {"rise": size / self.step_s, "fall": size / self.step_s, "steady": size}[kind]
        return Limit(name, kind, at, self.varying(change / 3), rank, self.season())
