"""A backtest's `report.html`: which charts a plant gets, and what is drawn in each."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adapters.reports import plots, summary
from adapters.reports.plots import AMBER, GREEN, GREY, PALE, PALETTE, RED, Chart, Line, over_time
from adapters.reports.steps import levels, readings, timetable
from adapters.reports.summary import Run
from adapters.reports.water_value import water_value_map, water_value_unit
from basin.arrays import Floats
from basin.physics.terms import Anchor
from basin.plant.goals import UNITS, Limit, Place
from basin.plant.network import Point, Reservoir
from basin.plant.wording import Words
from basin.time.calendar import HOUR, YEAR_DAYS
from planners.plan import Plan


def report_html(run: Run) -> str:
    parts, starts = sections(run), run.trace.time_grid[:-1]
    return plots.render(
        "report.html.jinja",
        run=run,
        settings=summary.settings(run),
        objectives=(summary.OBJECTIVE_HEADERS, summary.objective_rows(run)),
        limits=(summary.LIMIT_HEADERS, summary.limit_rows(run)),
        wear=summary.wear_table(run),
        timetable=timetable(run)
        if run.controller == "optimise" and len(starts) <= plots.MOST_POINTS
        else None,
        remarks=list(summary.remarks(run)),
        sections=parts,
        figures=[chart.figure for part in parts for chart in part.charts],
        times=plots.time_axis(run.plant.calendar, starts),
        thinned=len(starts) > plots.MOST_POINTS,
    )


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    charts: list[Chart]


def sections(run: Run) -> list[Section]:
    bounds, reservoirs = thresholds(run), run.plant.reservoirs
    found = [
        Section(f"Reservoir {reservoir.name}", _reservoir(run, i, bounds))
        for i, reservoir in enumerate(reservoirs)
    ]
    drawn = {
        Place(quantity, reservoir.name)
        for reservoir in reservoirs
        for quantity in ("flow", "level")
    }
    others = [place for place in dict.fromkeys([*_downstream(run), *bounds]) if place not in drawn]
    found.append(Section("Downstream", [_place(run, place, bounds[place]) for place in others]))
    found.append(Section("Power", _power(run)))
    found.append(Section("Value of water", _water_value_charts(run, run.plan) if run.plan else []))
    found.append(Section("Objectives over time", list(_objectives(run))))
    return [section for section in found if section.charts]


def _reservoir(run: Run, i: int, bounds: dict[Place, list[Line]]) -> list[Chart]:
    trace, reservoir, words = run.trace, run.plant.reservoirs[i], Words(run.plant)
    steps = len(trace.sources)
    flows = [
        Line("inflow", trace.inflow[:, i], PALE, "area"),
        Line("release", trace.releases[:, i]),
        *bounds[Place("flow", reservoir.name)],
    ]
    charts = [Chart("Flows", over_time(flows, *words.unit("m3/s"), held=True))]
    if units := [Place("flow", reservoir.name, one.name) for one in reservoir.outlets if one.unit]:
        each = [
            Line(at.outlet or "", readings(trace, at), PALETTE[n % len(PALETTE)])
            for n, at in enumerate(units)
        ]
        caption = "A negative flow is pumped." * run.plant.has_pumps
        charts.append(Chart("Units", over_time(each, *words.unit("m3/s"), held=True), caption))
    ends = (("full", reservoir.full_m3), ("empty", reservoir.empty_m3))
    lines = [Line(name, heights(reservoir, np.full(steps, m3)), GREY, "dot") for name, m3 in ends]
    if reservoir.guide or run.plan:
        days = run.plant.calendar.day_of_year(trace.time_grid[:-1]).astype(int) % YEAR_DAYS
        guide = "guide curve" if reservoir.guide else "guide curve (the plan's median)"
        lines.append(Line(guide, _guide_levels(run, i)[days], GREEN, "dash"))
    name, unit = ("level", "m") if reservoir.has_level else ("storage", "m3")
    lines += [
        *bounds[Place("level", reservoir.name)],
        Line(name, heights(reservoir, trace.storage[:-1, i])),
    ]
    return [*charts, Chart(name.capitalize(), over_time(lines, *words.unit(unit)))]


def heights(reservoir: Reservoir, storages: Floats) -> Floats:
    """Its levels, or the storages themselves if it has none."""
    return levels(reservoir, storages) if reservoir.has_level else storages


def _power(run: Run) -> list[Chart]:
    """For a schedule, and a plant with units: what it makes, and what that sells at."""
    trace, plant = run.trace, run.plant
    if not (run.controller == "optimise" or any(outlet.unit for _, outlet in plant.outlets)):
        return []
    charts = [
        Chart(
            "The whole plant's power",
            over_time([Line("power", trace.readings[:, -1])], "MW", held=True),
        )
    ]
    return charts + price_charts(run)


def price_charts(run: Run) -> list[Chart]:
    trace, charts = run.trace, []
    when = trace.model.conditions(trace.time_grid, trace.drivers)
    for k, goal in enumerate(run.plant.objectives):
        if goal.kind == "revenue":
            price = Line("price", when.rate[:, k] * HOUR / when.seconds, AMBER)
            charts.append(
                Chart(
                    f"The price in {goal.name}", over_time([price], f"{goal.unit}/MWh", held=True)
                )
            )
    return charts


def _downstream(run: Run) -> Iterator[Place]:
    for node in run.plant.nodes:
        if not isinstance(node, Reservoir):
            yield Place("level" if isinstance(node, Point) and node.rating else "flow", node.name)


def _place(run: Run, place: Place, bounds: list[Line]) -> Chart:
    lines = [Line(place.quantity, readings(run.trace, place)), *bounds]
    where = " ".join(filter(None, (place.node, place.outlet))) or "the whole plant"
    unit = Words(run.plant).unit(UNITS[place.quantity])
    return Chart(f"{place.quantity.capitalize()} at {where}", over_time(lines, *unit, held=True))


def _objectives(run: Run) -> Iterator[Chart]:
    for k, goal in enumerate(run.plant.objectives):
        total = Line(goal.name, np.cumsum(run.trace.amounts[:, k]))
        kind = "a gain" if goal.sign > 0 else "a cost"
        figure = over_time([total], summary.unit_label(goal.unit))
        yield Chart(f"{goal.name}: {kind}, summed from the start", figure)


def thresholds(run: Run) -> dict[Place, list[Line]]:
    """Each limit and each cost's threshold, while it holds. A storage is drawn as its level."""
    trace, found = run.trace, defaultdict(list)
    when = trace.model.conditions(trace.time_grid, trace.drivers)
    for k, term in enumerate(trace.model.terms):
        if not term.sense or term.anchor != Anchor.ZERO or term.table:
            continue
        place, values, goal = term.at, when.threshold[:, k], term.goal
        reservoir = run.plant.node(place.node) if place.node else None
        if isinstance(reservoir, Reservoir) and place.quantity == "storage":
            place, values = Place("level", reservoir.name), heights(reservoir, values)
        values = np.where(when.rate[:, k] != 0, values, np.nan)
        if isinstance(goal, Limit):
            name = f"{goal.name} ({goal.kind})"
            line = Line(name, values, RED, "dash" if goal.by is None else "markers")
        else:
            line = Line(f"{goal.name} threshold", values, AMBER, "dash")
        found[place].append(line)
    return found


def _water_value_charts(run: Run, plan: Plan) -> list[Chart]:
    decided = [_water_value_over_time(run)] if np.isfinite(run.trace.water_value).any() else []
    return [
        *decided,
        *(_water_value_by_season(run, plan, i) for i in range(len(run.plant.reservoirs))),
    ]


def _guide_levels(run: Run, i: int) -> Floats:
    """For each day of the year."""
    reservoir = run.plant.reservoirs[i]
    if reservoir.guide:
        return np.array(reservoir.guide.daily)
    assert run.plan is not None
    return heights(reservoir, run.plan.guide[:, i])


def _water_value_over_time(run: Run) -> Chart:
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


def _water_value_by_season(run: Run, plan: Plan, i: int) -> Chart:
    plant, reservoir = run.plant, run.plant.reservoirs[i]
    (unit, factor), (length, per_m) = (
        water_value_unit(plant),
        Words(plant).unit("m" if reservoir.has_level else "m3"),
    )
    found = water_value_map(plan, run.trace.model, i)
    figure = plots.by_season(
        found.days,
        per_m * heights(reservoir, found.storages),
        factor * found.water_value,
        per_m * _guide_levels(run, i)[found.days.astype(int)],
        {"value": unit, "level": length},
    )
    others = " and the other reservoirs at their median" if len(plant.reservoirs) > 1 else ""
    caption = (
        f"With the season's usual inflows{others}. Blue water is worth keeping; "
        "red water costs more than it gains. Values beyond the scale take its last colour. "
        "The line is the guide curve."
    )
    return Chart(f"In the plan for {reservoir.name}, by level and season", figure, caption)
