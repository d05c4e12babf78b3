"""Figures in plotly.js's JSON, and the self-contained pages that show them.

Figures over time leave out x, which a page holds once. Every page extends `page.html.jinja`,
which embeds plotly.js.
"""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from basin.arrays import Floats, Ints
from basin.time.calendar import Calendar

Json: TypeAlias = dict[str, Any]

MOST_POINTS = 8000
BLUE, PALE, GREY = "#1f5f8b", "#a9c6d9", "#8a949c"
GREEN, RED, AMBER = "#3d8b6d", "#b5443a", "#c98a1b"
PALETTE = (BLUE, AMBER, RED, GREEN, "#7a5c99", GREY)


@dataclass(frozen=True, eq=False)
class Line:
    name: str
    values: Floats  # one for each step
    colour: str = BLUE
    style: Literal["solid", "dash", "dot", "area", "markers"] = "solid"


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    figure: Json
    caption: str = ""


def over_time(
    lines: Sequence[Line],
    unit: str,
    factor: float = 1.0,
    *,
    held: bool = False,
    view: tuple[float, float] | None = None,
) -> Json:
    """With `held`, a value holds through its step. `view` is the range of values first shown."""
    traces = [_trace(line, factor, held) for line in lines if np.isfinite(line.values).any()]
    axis: Json = {"title": {"text": unit}, "hoverformat": ",.5~r"}
    if view:
        axis["range"] = [factor * end for end in view]
    layout = {"yaxis": axis, "xaxis": {"type": "date"}, "hovermode": "x unified"}
    return {"data": traces, "layout": layout | {"showlegend": len(traces) > 1}, "timed": True}


def by_season(days: Floats, levels: Floats, values: Floats, guide: Floats, units: Json) -> Json:
    """`values` [level, day] as colours: blue above zero, and red below."""
    dates = np.datetime_as_string(np.datetime64("2001-01-01") + days.astype("m8[D]")).tolist()
    low, high = _colour_range(values)
    zero = -low / (high - low)
    scale = [[0, "#d08a7e"]] * (low < 0) + [[zero, "#fafaf7"], [1, "#3f84b3"]]
    picture = {
        "type": "heatmap",
        "x": dates,
        "y": levels.tolist(),
        "z": _packed(values) | {"shape": "{},{}".format(*values.shape)},
        "zmin": low,
        "zmax": high,
        "colorscale": scale,
        "colorbar": {"title": {"text": units["value"], "side": "right"}, "thickness": 12},
        "hovertemplate": f"%{{x|%-d %b}}, %{{y:.2f}} {units['level']}: %{{z:,.3~r}}<extra></extra>",
    }
    curve = {"x": dates, "y": _packed(guide), "line": {"color": "#20282e", "width": 1.5}}
    layout = {
        "xaxis": {"type": "date", "tickformat": "%b", "dtick": "M1", "ticklabelmode": "period"},
        "yaxis": {"title": {"text": f"level, {units['level']}"}},
        "showlegend": False,
    }
    data = [picture, curve | {"mode": "lines", "hoverinfo": "skip"}]
    return {"data": data, "layout": layout, "timed": False}


def bars(names: Sequence[str], groups: Mapping[str, tuple[Floats, str]], unit: str) -> Json:
    """`groups` holds each one's values and colour."""
    data = [
        {"type": "bar", "name": name, "x": names, "y": values.tolist(), "marker": {"color": colour}}
        for name, (values, colour) in groups.items()
    ]
    layout = {"xaxis": {"type": "category"}, "yaxis": {"title": {"text": unit}}, "showlegend": True}
    return {"data": data, "layout": layout, "timed": False}


def time_axis(calendar: Calendar, starts: Floats) -> list[str]:
    """In standard time, so that no hour is drawn twice."""
    if len(starts) > MOST_POINTS:
        firsts = _buckets(len(starts))
        middles = (firsts + np.append(firsts[1:], len(starts))) // 2
        starts = starts[np.column_stack([firsts, middles]).ravel()]
    local = (starts + calendar.offset_s).astype("M8[s]")
    return [str(stamp) for stamp in np.datetime_as_string(local)]


def thinned(values: Floats) -> Floats:
    """The least and the most of each few steps, in the order of their trend. No peak is lost."""
    if len(values) <= MOST_POINTS:
        return values
    firsts = _buckets(len(values))
    low, high = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    falling = values[firsts] > values[np.append(firsts[1:], len(values)) - 1]
    return np.column_stack([np.where(falling, high, low), np.where(falling, low, high)]).ravel()


def _buckets(count: int) -> Ints:
    return np.arange(0, count, -(-2 * count // MOST_POINTS))


def _colour_range(values: Floats) -> tuple[float, float]:
    """A flood's cost can be a thousand times the usual water value, and would hide it."""
    gains, losses = values[values > 0], values[values < 0]
    high = float(min(gains.max(), 2 * np.median(gains))) if len(gains) else 0.0
    low = float(losses.min()) if len(losses) else 0.0
    if not high:
        return (low, -0.01 * low) if low else (0.0, 1.0)
    return (max(low, -high) if low < -0.02 * high else 0.0), high


def _trace(line: Line, factor: float, held: bool) -> Json:
    pen: Json = {"color": line.colour, "width": 1.3, "shape": "hv" if held else "linear"}
    trace = {"name": line.name, "y": _packed(thinned(line.values) * factor), "mode": "lines"}
    if line.style == "markers" or len(line.values) == 1:
        return trace | {"mode": "markers", "marker": {"color": line.colour, "size": 7}}
    if line.style == "area":
        return trace | {"line": pen | {"width": 0.6}, "fill": "tozeroy", "fillcolor": line.colour}
    return trace | {"line": pen | {"dash": {"dash": "6px,4px"}.get(line.style, line.style)}}


def _packed(values: Floats) -> Json:
    return {"dtype": "f4", "bdata": base64.b64encode(values.astype("<f4").tobytes()).decode()}


def render(template: str, **values: object) -> str:
    """`template` is a file beside this one."""
    templates = Environment(
        loader=PackageLoader("adapters.reports", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(template).render(values, plotly=get_plotlyjs())
