"""What a plan makes stored water worth, by level and season, for people to read.

What stored water was worth at each step, and what the plan makes it worth through the year.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from adapters.reports.plots import PALETTE, Chart, Line, by_season, over_time
from adapters.reports.run import Run
from adapters.reports.steps import levels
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
    """The terms of the first gain, and the factor to them from the weighted objective for a m³."""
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
    """The worth of a m³ between each two of `_FILLS`."""
    time = model.plant.calendar.midnight(date(2001, 1, 1)) + day * DAY
    state = plan.inflows.state(plan.inflows.usual(), time)
    fills = np.tile(model.fill(plan.guide[int(day)]), (len(_FILLS), 1))
    fills[:, i] = _FILLS
    values = plan.value.surface.value(plan.value.coefficients(time, state)[0], fills)
    return np.asarray(np.diff(values) / np.diff(_FILLS) / model.usable[i])


def water_value_charts(run: Run) -> list[Chart]:
    decided = [_as_decided(run)] if np.isfinite(run.trace.water_value).any() else []
    return [*decided, *(_as_planned(run, i) for i in range(len(run.plant.reservoirs)))]


def guide_levels(run: Run, i: int) -> Floats:
    """For each day of the year."""
    reservoir = run.plant.reservoirs[i]
    return (
        np.array(reservoir.guide.daily)
        if reservoir.guide
        else levels(reservoir, run.plan.guide[:, i])
    )


def _as_decided(run: Run) -> Chart:
    water_value = run.trace.water_value
    usual = np.quantile(np.abs(np.nan_to_num(water_value)), 0.7, axis=0)
    reach = 2 * float(usual.max())
    caption = "What one more unit of stored water would have gained, all objectives weighed."
    view = None
    if reach and np.nanmax(np.abs(water_value)) > 2 * reach:
        low, high = np.clip(
            [min(np.nanmin(water_value), 0), max(np.nanmax(water_value), 0)], -reach, reach
        )
        view = (low - 0.05 * reach, high + 0.05 * reach)
        caption += " Extremes run off the chart; a double click shows them."
    lines = [
        Line(
            reservoir.name,
            water_value[:, i],
            PALETTE[i % len(PALETTE)],
            "dot" if i % 4 > 1 else "solid",
        )
        for i, reservoir in enumerate(run.plant.reservoirs)
    ]
    figure = over_time(lines, *water_value_unit(run.plant), held=True, view=view)
    return Chart("As each step was decided", figure, caption)


def _as_planned(run: Run, i: int) -> Chart:
    plant, reservoir = run.plant, run.plant.reservoirs[i]
    (unit, factor), (length, per_m) = water_value_unit(plant), Words(plant).unit("m")
    found = water_value_map(run.plan, run.trace.model, i)
    figure = by_season(
        found.days,
        per_m * levels(reservoir, found.storages),
        factor * found.water_value,
        per_m * guide_levels(run, i)[found.days.astype(int)],
        {"value": unit, "level": length},
    )
    others = " and the other reservoirs at their median" if len(plant.reservoirs) > 1 else ""
    caption = (
        f"With the season's usual inflows{others}. Blue water is worth keeping; "
        "red water costs more than it gains. Values beyond the scale take its last colour. "
        "The line is the guide curve."
    )
    return Chart(f"In the plan for {reservoir.name}, by level and season", figure, caption)
