"""A plan's water value by level and season, for the report and the console.

The service imports this, so it stays free of pandas and plotly.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from basin.arrays import Floats
from basin.physics.model import Model
from basin.plant.plant import Plant
from basin.plant.wording import Words
from basin.time.calendar import DAY, YEAR_DAYS
from planners.plan import Plan

_DAYS = np.arange(2.0, YEAR_DAYS, 5.0)
_FILLS = np.linspace(0, 1, 41)


@dataclass(frozen=True, eq=False)
class WaterValueMap:
    days: Floats  # of the year
    storages: Floats
    water_value: Floats  # [storage, day]: of a m³, in the weighted objective


def water_value_unit(plant: Plant) -> tuple[str, float]:
    """A unit in the first gain's terms, and the factor to it from weighted objective per m³."""
    volume, per_m3 = Words(plant).unit("m3")
    gain = next((goal for goal in plant.objectives if goal.sign > 0 and goal.weight), None)
    if gain is None:
        return f"score per {volume}", 1 / per_m3
    if plant.units == "us":
        return f"{gain.unit} per {volume}", 1 / per_m3 / gain.weight
    if gain.kind == "energy":
        return "kWh per m³", 1e3 * gain.scale / gain.weight
    return f"{gain.unit} per 1,000 m³", 1e3 / gain.weight


def water_value_map(plan: Plan, model: Model, i: int) -> WaterValueMap:
    """With the season's usual inflows, and the other reservoirs at their median."""
    storages = model.empty[i] + model.usable[i] * (_FILLS[1:] + _FILLS[:-1]) / 2
    return WaterValueMap(
        _DAYS, storages, np.column_stack([_slopes(plan, model, i, d) for d in _DAYS])
    )


def _slopes(plan: Plan, model: Model, i: int, day: float) -> Floats:
    """The water value, per m³, between each two of `_FILLS`."""
    time = model.plant.calendar.midnight(date(2001, 1, 1)) + day * DAY
    state = plan.inflows.state(plan.inflows.usual(), time)
    fills = np.tile(model.fill(plan.guide[int(day)]), (len(_FILLS), 1))
    fills[:, i] = _FILLS
    values = plan.value.surface.value(plan.value.coefficients(time, state)[0], fills)
    return np.asarray(np.diff(values) / np.diff(_FILLS) / model.usable[i])
