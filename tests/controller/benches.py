"""Plants, plans and a closed loop for the controller's tests. All figures are invented."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from basin.physics.simulator import Simulator
from basin.plant.curves import Polynomial, Table, constant
from basin.plant.goals import Limit, Objective, Place, Rank
from basin.plant.machines import ScaledTurbine, Turbine
from basin.plant.network import Outlet, Point, Reach, Reservoir, RunOfRiver
from basin.plant.plant import Plant
from basin.time.calendar import DAY, HOUR, Calendar, Period, Season
from basin.time.series import Series
from controller.memory import Memory
from controller.scheduling.mpc.solver import Solver
from controller.snapshot import Reading, Snapshot
from controller.step import Controller
from controller.studies.backtest import Rig
from controller.studies.emulator.sensors import measure
from planners.dp.bellman import Convergence
from planners.plan import Options, Plan, Solution
from planners.training import Training
from planners.value.spline import Spline

UTC = Calendar()
TRAIN = UTC.period(date(2001, 1, 1), date(2003, 12, 31))
START = UTC.midnight(date(2004, 6, 1))
AREA_M2 = 200e6
TURBINES = Outlet("turbines", constant(2400), Reach("town"), Turbine(constant(0.9), constant(10)))
SPILLWAY = Outlet("spillway", constant(20000), Reach("town"))
ENERGY = Objective("energy", "energy", Place("power"), "MWh")
FLOOD = Objective("flood", "excess", Place("flow", "town"), "", 100.0, threshold=6000, scale=100)
RELEASE, LEVEL = Place("flow", "lake"), Place("level", "lake")


def stored_at(level_m):
    return np.array([4e9 + (level_m - 90) * AREA_M2])


def lake(*limits, step=DAY, tick=None, outlets=(TURBINES, SPILLWAY), **reservoir):
    """6 km³ between 90 and 120 m, with upright sides, above a town."""
    curve = Table((4e9, 10e9), (90.0, 120.0))
    node = Reservoir("lake", curve, 4e9, 10e9, outlets, (("river", 1.0),), Reach("town"))
    nodes = (replace(node, **reservoir), Point("town"))
    return Plant("lake", UTC, step, tick or step, nodes, (ENERGY, FLOOD), limits)


def cascade(step=6 * HOUR, tick=None):
    """upper ─► weir ─► lower ─► town, with a canal from upper straight to lower."""
    turbine = Turbine(Polynomial((0.8, 0.001)), Polynomial((50.0, 0.01)))
    scaled = ScaledTurbine(Polynomial((0.0, 0.2, -2e-4)), 20.0, constant(20.0))
    upper = Reservoir(
        "upper",
        Table((0.0, 200e6), (100.0, 120.0)),
        10e6,
        200e6,
        (
            Outlet("turbines", constant(120), Reach("weir", 9 * HOUR, 0.05), turbine),
            Outlet("canal", Table((100.0, 120.0), (40.0, 140.0)), Reach("lower", 3 * HOUR, 0.2)),
        ),
        (("river", 0.04),),
        Reach("weir", 9 * HOUR),
        evaporation=2e-7,
        flood_table=Table((105.0, 120.0), (0.0, 90.0)),
    )
    mill = Outlet("mill", constant(70), Reach("lower"), Turbine(constant(0.85), constant(42)))
    weir = RunOfRiver("weir", 50.0, (mill,), (("river", 0.005),), Reach("lower"))
    below = Reach("town", 14 * HOUR)
    lower = Reservoir(
        "lower",
        Table((0.0, 80e6), (35.0, 42.0)),
        0.0,
        80e6,
        (Outlet("turbines", constant(150), below, scaled), Outlet("gates", constant(400), below)),
        (("river", 0.01),),
        below,
        capacity=Table((35.0, 42.0), (200.0, 450.0)),
        head_at="end",
    )
    town = Point("town", (("river", 0.002),), Polynomial((1.0, 0.02)))
    flood = Objective("flood", "excess", Place("level", "town"), "", 300.0, threshold=3.0)
    limits = (
        Limit("ramp", "rise", Place("flow", "upper"), 20 / (6 * HOUR)),
        Limit("drawdown", "fall", Place("level", "lower"), 0.1 / (6 * HOUR)),
        Limit("rafting", "steady", Place("flow", "lower"), 5.0, season=Season(152, 152)),
        Limit("fish", "min", Place("flow", "town"), 60.0, season=Season(151, 152)),
        Limit("shore", "max", Place("level", "upper"), 118.0, Rank.SAFETY),
    )
    nodes = (upper, weir, lower, town)
    return Plant("cascade", UTC, step, tick or step, nodes, (ENERGY, flood), limits)


def seasonal_record():
    """Five years of daily flows, with a wet summer and persistent departures from it."""
    days, rng, anomaly = 5 * 365, np.random.default_rng(1), [0.0]
    for _ in range(days - 1):
        anomaly.append(0.9 * anomaly[-1] + 0.15 * rng.standard_normal())
    flows = 1300 * np.exp(anomaly - 0.8 * np.cos(2 * np.pi * np.arange(days) / 365))
    return {"river": Series(TRAIN.start + DAY * np.arange(days + 1), flows)}


RECORD = seasonal_record()


def hourly(flows_m3s, start=START):
    """A record that holds its first flow for a day before `start`, and its last ever after."""
    flows = np.concatenate([np.full(24, flows_m3s[0]), flows_m3s, np.full(1000, flows_m3s[-1])])
    return {"river": Series(start - DAY + HOUR * np.arange(len(flows) + 1), flows.astype(float))}


@dataclass(frozen=True)
class Priced:
    """The same value of water all year."""

    surface: Spline
    row: np.ndarray

    def coefficients(self, time, state):
        return np.tile(self.row, (len(state.outlook), 1))


def priced_plan(plant, when_empty, when_full, record=RECORD):
    """A m³ in each lake is worth `when_empty`, falling in a straight line to `when_full`."""
    training = Training(plant, record, TRAIN)
    usable = np.array([reservoir.usable_m3 for reservoir in plant.reservoirs])
    surface = Spline((4,) * len(usable), 3)
    fill, fall = surface.grid, np.subtract(when_empty, when_full)
    value = Priced(surface, surface.fit((fill * when_empty - fill**2 * fall / 2) @ usable))
    guide = np.tile([r.empty_m3 + r.usable_m3 / 2 for r in plant.reservoirs], (365, 1))
    learnt = (training.scales, training.inflows, training.profile)
    solution = Solution(value, Convergence(0, 0.0))
    return Plan("sdp", Options(), plant.site, {}, TRAIN, {}, "", *learnt, solution, guide)


@dataclass
class Loop:
    """A controller and its simulated plant, advanced by hand."""

    plant: Plant
    plan: Plan
    storage: np.ndarray
    record: dict = field(default_factory=lambda: hourly([1500]))
    rig: Rig = field(default_factory=Rig)
    solve: object = None
    trims: bool = True
    start: float = START

    def __post_init__(self):
        solve = self.solve or Solver(self.plant, self.plan.scales)
        self.controller = Controller(self.plant, self.plan, solve, trims=self.trims)
        period = Period(self.start, self.start + 40 * DAY)
        self.simulator = Simulator(self.plant, self.record, period, self.storage)
        self.memory, self.ticks = Memory(), []
        self.gates = np.zeros(len(self.plant.outlets))

    @property
    def level_m(self):
        return self.plant.reservoirs[0].level(self.simulator.state.storage[0])

    def tick(self, without=(), **known):
        now = self.simulator.time
        signals = self.rig.sensors(measure(self.simulator, self.record, self.ticks[-1:]))
        readings = {name: Reading(now, v) for name, v in signals.items() if name not in without}
        decision = self.controller.step(self.memory, Snapshot(now, readings, **known))
        self.memory = decision.memory
        self.gates = np.where(np.isnan(self.memory.asked), self.gates, self.memory.asked)
        self.ticks.append(self.simulator.advance(self.rig.gates(self.gates)))
        return decision

    def run(self, ticks, **known):
        return [self.tick(**known) for _ in range(ticks)]


def alarm_names(decision):
    return {alarm.name for alarm in decision.alarms}


def release(decision):
    return decision.answers[0].release_m3s
