"""The cascade as a plant file, and a plan that values water as the peers are told to."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from adapters.config import PlantFile, load
from basin.time.calendar import YEAR_DAYS
from benchmarks.peers import cascade
from benchmarks.peers.cascade import Cascade
from planners.dp.bellman import Convergence
from planners.dp.flow_classes import ClassWeights
from planners.plan import Options, Plan, Solution
from planners.seasonal import plan_around
from planners.training import Training
from planners.value.fitting import choose_grid, scattered_fills, staged_value
from planners.value.function import ValueFunction
from planners.value.neural import NeuralNetwork, NeuralValue

FIRST_DAY = date(2021, 1, 1)
_HEADER = """\
format = 1
site = "cascade"
timezone = "UTC"
step = "{step_s} s"
planning.seasonal = "never"
control.members = {members}
series.price = {{ file = "series.csv", column = "price", unit = "$/MWh", synthetic = true }}
points.town = {{}}
objectives.revenue = {{ kind = "revenue", price = "price" }}
objectives.flood = {{ kind = "excess", at = "town.flow", above = "{flood} m3/s", weight = {cost} }}
"""
_RESERVOIR = """
[series.river{i:02}]
file = "series.csv"
column = "river{i:02}"
unit = "m3/s"
synthetic = true

[reservoirs.lake{i:02}]
level = {{ empty = "{c.EMPTY_M} m", full = "{c.FULL_M} m" }}
storage = {{ empty = "0 m3", full = "{c.USABLE_M3} m3", start = "50 %" }}
inflow = "river{i:02}"
head_at = "end"

[reservoirs.lake{i:02}.outlets.turbines]
to = "{to}"
capacity = "{turbines} m3/s"
power = {{ efficiency = 0.9, tailwater = "0 m" }}
"""
_GATE = """
[reservoirs.lake{i:02}.outlets.gates]
to = "{to}"
capacity = "{c.GATE_M3S} m3/s"
"""


def written(river: Cascade, folder: Path, gates: bool = True, members: int = 5) -> PlantFile:
    text = _HEADER.format(
        step_s=river.step_s, members=members, flood=river.flood_m3s, cost=cascade.FLOOD_COST
    )
    for i, turbines in enumerate(river.turbines_m3s):
        to = f"lake{i + 1:02}" if i + 1 < river.reservoirs else "town"
        text += (_RESERVOIR + _GATE * gates).format(i=i, to=to, turbines=turbines, c=cascade)
    (folder / "plant.toml").write_text(text, encoding="utf-8")
    step = pd.Timedelta(seconds=river.step_s)
    times = pd.date_range(FIRST_DAY, periods=len(river.prices), freq=step, name="time", tz="UTC")
    rivers = pd.DataFrame(river.inflows, times, [f"river{i:02}" for i in range(river.reservoirs)])
    rivers.assign(price=river.prices).to_csv(folder / "series.csv")
    return load(folder / "plant.toml", None)


def trained(site: PlantFile) -> Training:
    """On the first year."""
    period = site.plant.calendar.period(FIRST_DAY, FIRST_DAY.replace(month=12, day=31))
    return Training(site.plant, site.record(), period)


def planned(river: Cascade, site: PlantFile) -> Plan:
    solution = Solution(_value(river, site), Convergence(1, 0.0))
    return plan_around(solution, "given", trained(site), Options())


def _value(river: Cascade, site: PlantFile) -> ValueFunction:
    """`Cascade.left`, on the kind of surface that a real plan of this size has."""
    year, calendar = np.array([0.0, YEAR_DAYS]), site.plant.calendar
    if river.reservoirs <= 4:
        grid = choose_grid(site.plant, Options())
        values = np.tile(river.left(grid.grid), (2, 1, 1))
        return staged_value(grid, year, values, ClassWeights(np.zeros((2, 1))), calendar)
    network = NeuralNetwork(river.reservoirs, 2 * river.reservoirs)
    fills = scattered_fills(river.reservoirs, 2000, 0)
    weights, _ = network.fit(fills, river.left(fills), network.untrained(np.random.default_rng(0)))
    return NeuralValue(network, year, np.array([weights, weights]), calendar)
