"""A Pareto front's files: `front.json`, `front.csv` and `front.html`.

A key that changes its meaning needs a new format.
"""

import csv
import io
import json
from collections.abc import Callable
from functools import partial
from html import escape
from itertools import combinations, cycle
from operator import attrgetter
from typing import NamedTuple

from adapters.config.options import spell_step
from adapters.reports.plots import GREY, PALETTE, Json, render
from adapters.reports.summary import number, unit_label
from basin.plant.goals import Objective
from controller.studies.pareto import Front, Point, Series, spell_length

FORMAT = 1

_SYMBOLS = ("circle", "square", "diamond", "triangle-up")


def front_json(front: Front) -> str:
    plant = front.plant
    document = {
        "format": FORMAT,
        "site": plant.site,
        "train": plant.calendar.describe(front.train),
        "period": plant.calendar.describe(front.period),
        "step": spell_step(plant.step),
        "seed": front.seed,
        "synthetic": front.synthetic,
        "prices": front.prices,
        "objectives": {
            o.name: {"unit": o.unit, "better": better(o), "with_stored": bool(o.stored)}
            for o in plant.objectives
        },
        "points": [
            {
                **_origin(front, point),
                "weights": dict(point.plan.weights),
                "objectives": dict(point.means),
                **_risk(front, point),
                "limit_steps": dict(point.broken),
                "converged": point.plan.solution.convergence.reached,
                "dominated": point not in front.kept,
                "plan": front.plan_file(point),
            }
            for point in front.points
        ],
        "notes": list(front.notes),
    }
    return json.dumps(document, indent=2) + "\n"


def front_csv(front: Front) -> str:
    rows = [
        {
            **_origin(front, point),
            **{f"weights.{name}": weight for name, weight in point.plan.weights.items()},
            **{f"objectives.{name}": f"{mean:.10g}" for name, mean in point.means.items()},
            **_risk(front, point),
            "limit_steps": point.broken_steps,
            "plan": front.plan_file(point),
        }
        for point in front.kept
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def better(objective: Objective) -> str:
    return "more" if objective.sign > 0 else "less"


def heading(objective: Objective) -> str:
    credit = " with stored" if objective.stored else ""
    return f"{objective.name}{credit}, {unit_label(objective.unit)}"


def settings(front: Front) -> list[tuple[str, str]]:
    describe, dropped = front.plant.calendar.describe, len(front.points) - len(front.kept)
    step = spell_step(front.plant.step)
    return [
        ("Trained", describe(front.train)),
        ("Period", f"{describe(front.period)}, in means per step of {step}"),
        ("Data", "synthetic" if front.synthetic else "as recorded"),
        *(("Forecast", f"{series.name}: {words}") for series, words in front.forecasts.items()),
        *[("Prices", front.prices or "")] * bool(front.prices),
        ("Dropped", f"{dropped} of {len(front.points)} runs, as dominated within their series"),
    ]


def table(front: Front) -> tuple[list[str], list[list[str]]]:
    """The headers, and a row for each point that is kept."""
    limits = any(point.broken for point in front.kept)
    headers = [
        "Series",
        *(f"Weight of {name}" for name in front.points[0].swept),
        *map(heading, front.objectives),
        *["Score", _in_the_worst(front)] * front.sweeps_caution,
        *["Steps beyond limits"] * limits,
    ]
    rows = [
        [
            point.series.name,
            *(f"{weight:g}" for weight in point.swept.values()),
            *(number(point.means[objective.name]) for objective in front.objectives),
            *[number(point.score), number(point.worst)] * front.sweeps_caution,
            *[f"{point.broken_steps:,}"] * limits,
        ]
        for point in front.kept
    ]
    return headers, rows


def _risk(front: Front, point: Point) -> dict[str, float | None]:
    if not front.sweeps_caution:
        return {}
    return {"caution": point.plan.options.caution, "score": point.score, "worst": point.worst}


def _in_the_worst(front: Front) -> str:
    share = front.plant.control.caution.share
    return f"Score in the worst {100 * share:.3g} % of {spell_length(front.period)}s"


def _origin(front: Front, point: Point) -> dict[str, str | None]:
    series = point.series
    return {
        "series": series.name,
        "method": None if series.is_bound else series.method,
        "controller": series.controller,
        "forecast": front.forecasts[series],
    }


class _Axis(NamedTuple):
    title: str
    of: Callable[[Point], float]


def front_html(front: Front) -> str:
    headers, rows = table(front)
    axes = [_Axis(_title(o), partial(_mean, o.name)) for o in front.objectives]
    pairs = list(combinations(axes, 2))
    if front.sweeps_caution:
        worst = _Axis(_in_the_worst(front), attrgetter("worst"))
        pairs.insert(0, (_Axis("Score", attrgetter("score")), worst))
    return render(
        "front.html.jinja",
        front=front,
        settings=settings(front),
        headers=headers,
        rows=zip(rows, map(front.plan_file, front.kept), strict=True),
        figures=[_figure(front, x, y) for y, x in pairs],
    )


def _mean(objective: str, point: Point) -> float:
    return point.means[objective]


def _figure(front: Front, x: _Axis, y: _Axis) -> Json:
    pens = zip(cycle(colour for colour in PALETTE if colour != GREY), cycle(_SYMBOLS))
    curves = [
        _curve(front, series, x, y, *((GREY, "x") if series.is_bound else next(pens)))
        for series in front.forecasts
    ]
    return {"data": curves, "x": x.title, "y": y.title}


def _curve(front: Front, series: Series, x: _Axis, y: _Axis, colour: str, symbol: str) -> Json:
    points = sorted((p for p in front.kept if p.series == series), key=x.of)
    # With more objectives the front is a surface, and a line through its projection would mislead.
    flat = len(front.objectives) + front.sweeps_caution == 2
    return {
        "name": escape(f"{series.name} (forecast: {front.forecasts[series]})"),
        "x": list(map(x.of, points)),
        "y": list(map(y.of, points)),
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
        *(f"{heading(o)}: {number(point.means[o.name])}" for o in front.objectives),
        *(f"steps beyond {name}: {steps:,}" for name, steps in point.broken.items()),
        front.plan_file(point),
    ]
    return "<br>".join(escape(line) for line in lines if line)


def _title(objective: Objective) -> str:
    return escape(f"{heading(objective)} ({better(objective)} is better)")
