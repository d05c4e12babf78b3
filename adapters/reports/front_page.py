"""`front.html`: one file that needs no network."""

from html import escape
from itertools import combinations, cycle

from adapters.reports import front_tables as tables
from adapters.reports.plots import GREY, PALETTE, Json, render
from adapters.reports.wording import number
from basin.plant.goals import Objective
from controller.studies.pareto import Front, Point, Series

_SYMBOLS = ("circle", "square", "diamond", "triangle-up")


def front_html(front: Front) -> str:
    headers, rows = tables.table(front)
    return render(
        "front.html.jinja",
        front=front,
        settings=tables.settings(front),
        headers=headers,
        rows=zip(rows, map(front.plan_file, front.kept), strict=True),
        figures=[_figure(front, x, y) for y, x in combinations(front.objectives, 2)],
    )


def _figure(front: Front, x: Objective, y: Objective) -> Json:
    pens = zip(cycle(colour for colour in PALETTE if colour != GREY), cycle(_SYMBOLS))
    curves = [
        _curve(front, series, x, y, *((GREY, "x") if series.is_bound else next(pens)))
        for series in front.forecasts
    ]
    return {"data": curves, "x": _title(x), "y": _title(y)}


def _curve(
    front: Front, series: Series, x: Objective, y: Objective, colour: str, symbol: str
) -> Json:
    points = sorted((p for p in front.kept if p.series == series), key=lambda p: p.means[x.name])
    # With more objectives the front is a surface, and a line through its shadow would mislead.
    flat = len(front.objectives) == 2
    return {
        "name": escape(f"{series.name} (forecast: {front.forecasts[series]})"),
        "x": [point.means[x.name] for point in points],
        "y": [point.means[y.name] for point in points],
        "hovertext": [_about(front, point) for point in points],
        "hoverinfo": "text",
        "mode": "lines+markers" if flat else "markers",
        "line": {"color": colour, "width": 1.5, "dash": "6px,4px" if series.is_bound else "solid"},
        "marker": {
            "color": colour,
            "size": 9,
            "symbol": [symbol + "-open" * bool(point.broken) for point in points],
        },
    }


def _about(front: Front, point: Point) -> str:
    lines = [
        point.series.name,
        *(f"weight of {name}: {weight:g}" for name, weight in point.swept.items()),
        *(f"{tables.heading(o)}: {number(point.means[o.name])}" for o in front.objectives),
        *(f"steps beyond {name}: {steps:,}" for name, steps in point.broken.items()),
        front.plan_file(point),
    ]
    return "<br>".join(escape(line) for line in lines if line)


def _title(objective: Objective) -> str:
    return escape(f"{tables.heading(objective)} ({tables.better(objective)} is better)")
