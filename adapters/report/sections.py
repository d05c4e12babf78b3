"""Which charts a plant gets, and what is drawn in each."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adapters.report.plots import AMBER, GREEN, GREY, PALE, RED, Chart, Line, over_time
from adapters.report.water_value import guide_levels, water_value_charts
from adapters.results import Run
from adapters.results.steps import UNITS, levels, readings
from adapters.results.wording import unit_label
from basin.calendar import YEAR_DAYS
from basin.goals import Limit, Place
from basin.network import Point, Reservoir
from basin.terms import Anchor
from controller.words import Words


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    charts: list[Chart]


def sections(run: Run) -> list[Section]:
    bounds, lakes = _thresholds(run), run.plant.reservoirs
    found = [
        Section(f"Reservoir {lake.name}", _reservoir(run, i, bounds))
        for i, lake in enumerate(lakes)
    ]
    drawn = {Place(quantity, lake.name) for lake in lakes for quantity in ("flow", "level")}
    others = [place for place in dict.fromkeys([*_downstream(run), *bounds]) if place not in drawn]
    found.append(Section("Downstream", [_place(run, place, bounds[place]) for place in others]))
    found.append(Section("Value of water", water_value_charts(run)))
    found.append(Section("Objectives over time", list(_objectives(run))))
    return [section for section in found if section.charts]


def _reservoir(run: Run, i: int, bounds: dict[Place, list[Line]]) -> list[Chart]:
    trace, lake, words = run.trace, run.plant.reservoirs[i], Words(run.plant)
    steps = len(trace.sources)
    flows = [
        Line("inflow", trace.inflow[:, i], PALE, "area"),
        Line("release", trace.releases[:, i]),
        *bounds[Place("flow", lake.name)],
    ]
    days = run.plant.calendar.day_of_year(trace.edges[:-1]).astype(int) % YEAR_DAYS
    guide = "guide curve" if lake.guide else "guide curve (the plan's median)"
    heights = [
        Line("full", np.full(steps, lake.level(lake.full_m3)), GREY, "dot"),
        Line("empty", np.full(steps, lake.level(lake.empty_m3)), GREY, "dot"),
        Line(guide, guide_levels(run, i)[days], GREEN, "dash"),
        *bounds[Place("level", lake.name)],
        Line("level", levels(lake, trace.storage[:-1, i])),
    ]
    return [
        Chart("Flows", over_time(flows, *words.unit("m3/s"), held=True)),
        Chart("Level", over_time(heights, *words.unit("m"))),
    ]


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
        figure = over_time([total], unit_label(goal.unit))
        yield Chart(f"{goal.name}: {kind}, summed from the start", figure)


def _thresholds(run: Run) -> dict[Place, list[Line]]:
    """Each limit and each cost's threshold, while it holds. A storage is drawn as its level."""
    trace, found = run.trace, defaultdict(list)
    when = trace.model.conditions(trace.edges, trace.drivers)
    for k, term in enumerate(trace.model.terms):
        if not term.sense or term.anchor != Anchor.ZERO or term.table:
            continue
        place, values, goal = term.at, when.threshold[:, k], term.goal
        lake = run.plant.node(place.node) if place.node else None
        if isinstance(lake, Reservoir) and place.quantity == "storage":
            place, values = Place("level", lake.name), levels(lake, values)
        values = np.where(when.rate[:, k] != 0, values, np.nan)
        if isinstance(goal, Limit):
            name = f"{goal.name} ({goal.kind})"
            line = Line(name, values, RED, "dash" if goal.by is None else "markers")
        else:
            line = Line(f"{goal.name} threshold", values, AMBER, "dash")
        found[place].append(line)
    return found
