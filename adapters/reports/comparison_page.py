"""A comparison's files: `compare.html`, and the same figures in `compare.json`.

A key that changes its meaning needs a new format.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np

from adapters.reports import plots, summary
from adapters.reports.assumptions import forecast_given, prices_assumed
from adapters.reports.backtest_page import Section, heights, price_charts, thresholds
from adapters.reports.plots import AMBER, BLUE, GREEN, GREY, PALE, Chart, Line, over_time
from adapters.reports.summary import Run, number, unit_label
from basin.plant.goals import Place
from basin.plant.wording import Words
from controller.studies.backtest import Kind
from controller.studies.comparison import Comparison, spill
from controller.studies.fairness import imbalance, warnings
from controller.studies.verification import Lead

Table: TypeAlias = tuple[list[str], list[list[str]]]

FORMAT = 1
_COLOURS = {"recorded": AMBER, "rule": GREY, "full": BLUE, "foresight": GREEN}


@dataclass(frozen=True, eq=False)
class Compared:
    found: Comparison
    verified: Mapping[str, list[Lead]]
    plan_file: Path
    forecast: str
    is_from_journal: bool
    seed: int
    description: str
    synthetic: bool
    notes: tuple[str, ...]

    @cached_property
    def runs(self) -> dict[Kind, Run]:
        backtest = self.found.backtest
        return {
            kind: Run(
                trace=trace,
                plan=backtest.plan,
                plan_file=self.plan_file,
                controller=kind,
                forecast=forecast_given(kind, self.forecast),
                prices=prices_assumed(backtest.plant, backtest.plan, backtest.market, kind),
                seed=self.seed,
                synthetic=self.synthetic,
                notes=self.notes,
            )
            for kind, trace in self.found.traces.items()
        }

    @cached_property
    def warnings(self) -> list[str]:
        return list(warnings(self.found))

    @property
    def unit(self) -> str:
        """Of the weighted objective."""
        goals = [goal for goal in self.found.plant.objectives if goal.weight]
        unit = next((unit_label(g.unit) for g in goals if g.weight == 1 and g.sign > 0), "")
        is_plain = unit and all(unit_label(g.unit) == unit and g.weight == 1 for g in goals)
        return unit if is_plain else f"weighted {unit or 'points'}"


def headline(done: Compared) -> str:
    found = done.found
    base, full = found.total(found.baseline), found.total("full")
    other = "what was really done" if found.baseline == "recorded" else "the guide curve"
    verb = "gained" if full >= base else "lost"
    share = f", or {abs(full - base) / base:.1%}," if base > 0 else ""
    text = (
        f"Forebay would have {verb} {number(abs(full - base))} {done.unit}{share} against {other}."
    )
    if "foresight" in found.traces and (most := found.total("foresight") - base) > max(
        full - base, 0
    ):
        text += f" Knowing all in advance would have gained {number(most)}."
    return text


def year_table(done: Compared) -> Table:
    found = done.found
    scores = {kind: found.by_year(kind) for kind in found.traces}
    rows = {_year(found, y): {k: own[y] for k, own in scores.items()} for y in scores["full"]}
    if len(rows) > 1:
        rows["All"] = {kind: found.total(kind) for kind in scores}

    def gain(row: Mapping[Kind, float]) -> list[str]:
        by, base = row["full"] - row[found.baseline], row[found.baseline]
        return ["+" * (by > 0) + number(by), f"{by / base:+.1%}" if base > 0 else ""]

    return (
        [f"Year, in {done.unit}", "Gain", "Share", *scores],
        [[name, *gain(row), *map(number, row.values())] for name, row in rows.items()],
    )


def settings(done: Compared) -> list[tuple[str, str]]:
    shown = [
        row for row in summary.settings(done.runs["full"]) if row[0] not in ("Controller", "Score")
    ]
    data = "the service's journal" + ", of a plant with synthetic series" * done.synthetic
    return [
        (name, data if name == "Data" and done.is_from_journal else text) for name, text in shown
    ]


def as_json(done: Compared) -> str:
    found, full = done.found, summary.summary(done.runs["full"])
    shared = (
        "site",
        "period",
        "step",
        "forecast",
        "prices",
        "caution",
        "plan",
        "synthetic",
        "notes",
    )
    base = found.by_year(found.baseline)
    document = {
        "format": FORMAT,
        **{key: full[key] for key in shared},
        "source": "journal" if done.is_from_journal else "files",
        "unit": done.unit,
        "baseline": found.baseline,
        "gain": found.total("full") - found.total(found.baseline),
        "gain_by_year": {year: score - base[year] for year, score in found.by_year("full").items()},
        "controllers": {
            kind: {
                "total": found.total(kind),
                "by_year": found.by_year(kind),
                "spill_m3": float(spill(trace).sum()),
                "limit_steps": {one.worst.limit: one.steps for one in trace.violations()},
            }
            for kind, trace in found.traces.items()
        },
        "imbalance": {
            reservoir.name: asdict(off) | {"worst_at": found.plant.calendar.iso(off.worst_at)}
            for i, reservoir in enumerate(found.plant.reservoirs)
            if (off := imbalance(found, i))
        },
        "forecasts": {
            name: [asdict(lead) | {"skill": lead.skill} for lead in leads]
            for name, leads in done.verified.items()
        },
        "warnings": done.warnings,
    }
    return json.dumps(document, indent=2) + "\n"


def as_html(done: Compared) -> str:
    found, parts, starts = done.found, _sections(done), done.found.time_grid[:-1]
    years = found.by_year(found.baseline)
    bars = {
        kind: (
            np.subtract(list(found.by_year(kind).values()), list(years.values())),
            _COLOURS[kind],
        )
        for kind in ("full", "foresight")
        if kind in found.traces
    }
    gains = plots.bars([_year(found, year) for year in years], bars, f"gain, {done.unit}")
    return plots.render(
        "comparison.html.jinja",
        done=done,
        site=found.plant.site,
        headline=headline(done),
        years=year_table(done),
        outcomes=_outcome_table(done),
        settings=settings(done),
        sections=parts,
        verified={name: _lead_table(done, name) for name in done.verified},
        figures=[gains, *(chart.figure for part in parts for chart in part.charts)],
        times=plots.time_axis(found.plant.calendar, starts),
    )


def _year(found: Comparison, year: int) -> str:
    seconds = np.diff(found.time_grid)[found.years == year].sum()
    return f"{year}" if seconds > 360 * 86400 else f"{year}, {seconds / 86400:.3g} days"


def _outcome_table(done: Compared) -> Table:
    plant, traces, words = done.found.plant, done.found.traces.values(), Words(done.found.plant)
    rows = [
        [
            f"{goal.name}{' with stored' * bool(goal.stored)}, {unit_label(goal.unit)}".rstrip(
                ", "
            ),
            *(number(trace.total(k, with_stored=True)) for trace in traces),
        ]
        for k, goal in enumerate(plant.objectives)
    ]
    rows.append(["Spill", *(words.amount(float(spill(trace).sum()), "m3") for trace in traces)])
    for i, reservoir in enumerate(plant.reservoirs):
        left = (words.amount(float(trace.storage[-1, i]), "m3") for trace in traces)
        rows.append([f"In {reservoir.name} at the end", *left])
    broken = [trace.broken() for trace in traces]
    for name in broken[0]:
        rows.append(
            [f"Steps beyond {name}", *(f"{np.count_nonzero(b[name][0]):,}" for b in broken)]
        )
    return ["", *done.found.traces], rows


def _sections(done: Compared) -> list[Section]:
    found, words = done.found, Words(done.found.plant)
    spilt = [Line(k, np.cumsum(spill(trace)), _COLOURS[k]) for k, trace in found.traces.items()]
    caption = "What passed a power station and none of its turbines."
    parts = [
        *(
            Section(f"Reservoir {r.name}", list(_reservoir(done, i)))
            for i, r in enumerate(found.plant.reservoirs)
        ),
        Section("Prices", price_charts(done.runs["full"])),
        Section(
            "Spill", [Chart("Summed from the start", over_time(spilt, *words.unit("m3")), caption)]
        ),
    ]
    return [part for part in parts if part.charts]


def _reservoir(done: Compared, i: int) -> Iterator[Chart]:
    found, bounds = done.found, thresholds(done.runs["full"])
    reservoir, words = found.plant.reservoirs[i], Words(found.plant)
    name, unit = ("level", "m") if reservoir.has_level else ("storage", "m3")
    lines = [
        Line(kind, heights(reservoir, trace.storage[:-1, i]), _COLOURS[kind])
        for kind, trace in found.traces.items()
    ]
    measured = found.measured_storage(reservoir.name)[:-1]
    if len(known := np.flatnonzero(np.isfinite(measured))):
        measured = np.interp(np.arange(len(measured)), known, measured[known], np.nan, np.nan)
        levels = np.where(np.isnan(measured), np.nan, heights(reservoir, np.nan_to_num(measured)))
        lines.append(Line("measured", levels, "#20282e", "dot"))
    lines += bounds[Place("level", reservoir.name)]
    yield Chart(name.capitalize(), over_time(lines, *words.unit(unit)))
    flows = [
        Line("inflow", found.traces["full"].inflow[:, i], PALE, "area"),
        *(Line(kind, trace.releases[:, i], _COLOURS[kind]) for kind, trace in found.traces.items()),
        *bounds[Place("flow", reservoir.name)],
    ]
    yield Chart("Release", over_time(flows, *words.unit("m3/s"), held=True))


def _lead_table(done: Compared, name: str) -> Table:
    plant, leads = done.found.plant, done.verified[name]
    unit, factor = Words(plant).unit("m3/s") if name in plant.rivers else ("per MWh", 1.0)

    def share(value: float | None) -> str:
        return "" if value is None else f"{value:.0%}"

    rows = [
        [
            "–".join(map(str, dict.fromkeys((one.first_day, one.last_day)))),
            f"{one.count:,}",
            *(number(factor * x) for x in (one.truth, one.bias, one.crps, one.climatology_crps)),
            "" if one.skill is None else f"{one.skill:.2f}",
            share(one.outside),
            share(one.expected_outside),
        ]
        for one in leads
    ]
    headers = ["Lead, days", "Checked", f"Truth, {unit}", "Bias", "CRPS", "Climatology's", "Skill"]
    headers += ["Outside", "If calibrated"] * any(one.outside is not None for one in leads)
    return headers, [row[: len(headers)] for row in rows]
