"""A finished backtest and its summary: `summary.json`, and the same figures as text tables.

Keys may be added to `summary.json`. One that changes its meaning needs a new format.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adapters.config.options import spell_step
from adapters.reports.assumptions import caution_taken
from basin.plant.network import Reservoir
from basin.plant.plant import Plant
from basin.plant.wording import Words
from basin.time.calendar import DAY, HOUR, Period
from controller.studies.trace import Optimality, Trace, Violation
from planners.plan import Plan

FORMAT = 1

OBJECTIVE_HEADERS = ("Objective", "Unit", "Weight", "Mean per step", "Total", "Mean with stored")
LIMIT_HEADERS = ("Limit that gave way", "Steps", "First", "Worst", "By")


@dataclass(frozen=True, eq=False)
class Run:
    trace: Trace
    plan: Plan | None
    plan_file: Path | None
    controller: str
    forecast: str
    seed: int = 0
    description: str = ""
    synthetic: bool = False  # some series are made up
    notes: tuple[str, ...] = ()
    prices: str | None = None  # what was known of them, and what was assumed

    @property
    def plant(self) -> Plant:
        return self.trace.model.plant

    @property
    def title(self) -> str:
        return "Schedule" if self.controller == "optimise" else "Backtest"

    @property
    def period(self) -> Period:
        return Period(float(self.trace.time_grid[0]), float(self.trace.time_grid[-1]))


def overlap(one: Period, other: Period) -> Period | None:
    start, end = max(one.start, other.start), min(one.end, other.end)
    return Period(start, end) if start < end else None


def summary(run: Run) -> dict[str, Any]:
    trace, plant, calendar = run.trace, run.plant, run.plant.calendar
    steps, optimality = len(trace.sources), trace.optimality
    return {
        "format": FORMAT,
        "site": plant.site,
        "controller": run.controller,
        "forecast": run.forecast,
        "prices": run.prices,
        "caution": asdict(plant.control.caution),
        "period": calendar.describe_exactly(run.period),
        "step": spell_step(plant.step),
        "tick": spell_step(plant.tick),
        "steps": steps,
        "seed": run.seed,
        "synthetic": run.synthetic,
        "plan": _plan(run),
        "objectives": {goal.name: _objective(trace, k) for k, goal in enumerate(plant.objectives)},
        "score": trace.score,
        "wear": _wear(trace),
        "optimality": optimality and {**asdict(optimality), "is_proven": optimality.is_proven},
        "limits": [_violation(plant, one) for one in trace.violations()],
        "below_empty": [_violation(plant, one) for one in trace.below_empty().values()],
        "withdrawals": {
            one.name: _withdrawal(trace, w) for w, (_, one) in enumerate(plant.withdrawals)
        },
        "sources": {name: count / steps for name, count in Counter(trace.sources).most_common()},
        "alarms": dict(trace.alarms.most_common()),
        "fallbacks": dict(trace.fallbacks.most_common()),
        "water_imbalance": trace.imbalance,
        "facts": trace.facts,
        "notes": list(run.notes),
    }


def summary_json(run: Run) -> str:
    return json.dumps(summary(run), indent=2, default=lambda x: np.asarray(x).tolist()) + "\n"


def _plan(run: Run) -> dict[str, Any] | None:
    if not (run.plan and run.plan_file):
        return None
    describe, shared = run.plant.calendar.describe, overlap(run.period, run.plan.train)
    return {
        "file": run.plan_file.name,
        "method": run.plan.method,
        "train": describe(run.plan.train),
        "weights": dict(run.plan.weights),
        "converged": run.plan.solution.convergence.reached,
        "overlap": shared and describe(shared),
    }


def _wear(trace: Trace) -> dict[str, dict[str, Any]]:
    """By outlet. A gate has no starts, and what Forebay does not steer has no moves."""
    plant, worn, found = trace.model.plant, trace.wear(), dict[str, dict[str, Any]]()
    units: dict[str | None, str] = {goal.name: goal.unit for goal in plant.objectives}
    for o, ((node, outlet), cost) in enumerate(zip(plant.outlets, worn.cost(plant), strict=True)):
        figures: dict[str, Any] = {}
        if not outlet.is_gate:
            figures |= {
                "starts": int(worn.starts[o]),
                "stops": int(worn.stops[o]),
                "rough_s": worn.rough_s[o],
            }
        if isinstance(node, Reservoir):
            figures |= {"moves": int(worn.moves[o]), "travel_m3s": worn.travel_m3s[o]}
        if charged_to := outlet.wear.charged_to:
            figures |= {"cost": cost, "unit": units[charged_to], "charged_to": charged_to}
        found |= {f"{node.name}.{outlet.name}": figures} if figures else {}
    return found


def wear_table(run: Run) -> tuple[list[str], list[list[str]]]:
    """Its headers and rows, with only the columns that some outlet has."""
    words, worn = Words(run.plant), _wear(run.trace)
    rough = {
        f"{node.name}.{outlet.name}" for node, outlet in run.plant.outlets if outlet.wear.rough
    }
    rows = [
        {
            "Outlet": name,
            "Starts": f"{one['starts']:,}" if "starts" in one else "",
            "In rough zones": f"{one['rough_s'] / HOUR:,.4g} h" if name in rough else "",
            "Moves": f"{one['moves']:,}" if "moves" in one else "",
            "Travel": words.flow(one["travel_m3s"]) if "moves" in one else "",
            "Cost of wear": f"{number(one['cost'])} {one['unit']}" if "cost" in one else "",
        }
        for name, one in worn.items()
    ]
    headers = [header for header in rows[0] if any(row[header] for row in rows)]
    return headers, [[row[header] for header in headers] for row in rows]


def _optimality(found: Optimality) -> str:
    if found.method == "dp":
        return "the best there is, to within the grid of dynamic programming"
    if found.gap is None:
        return "the best found, by a local solver; a better schedule may exist"
    where = "" if found.is_exact else ", with heads and curves linearised"
    gap = f"a gap of {100 * found.gap:.2f} %{where}" if found.gap < 10 else "no useful bound"
    return (
        f"the best there is, within {gap}"
        if found.is_proven
        else f"only the best found, with {gap}"
    )


def _violation(plant: Plant, violation: Violation) -> dict[str, float | str]:
    return {
        "name": violation.worst.limit,
        "time": plant.calendar.iso(violation.worst.time),
        "amount": violation.worst.amount,
        "unit": violation.worst.unit,
        "first": plant.calendar.iso(violation.first),
        "steps": violation.steps,
    }


def _withdrawal(trace: Trace, w: int) -> dict[str, float]:
    seconds, short = np.diff(trace.time_grid), trace.shortfall[:, w]
    return {
        "demand_m3": float(seconds @ trace.demand[:, w]),
        "shortfall_m3": float(seconds @ short),
        "steps_short": int(np.count_nonzero(short)),
    }


def _objective(trace: Trace, k: int) -> dict[str, float | str]:
    goal, steps, total = trace.model.plant.objectives[k], len(trace.sources), trace.total(k)
    figures = {"mean": total / steps, "total": total}
    if goal.stored:
        credited = trace.total(k, with_stored=True)
        figures |= {"mean_with_stored": credited / steps, "total_with_stored": credited}
    return {**figures, "unit": goal.unit, "kind": goal.kind, "weight": goal.weight}


def number(value: float) -> str:
    """Four significant digits, enough to tell two controllers apart."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:#.4g}".rstrip(".") if abs(value) >= 1e-9 else "0"


def unit_label(unit: str) -> str:
    return re.sub(r"(?<=[a-z)])\^?([23])\b", lambda power: "²³"[int(power[1]) - 2], unit)


def settings(run: Run) -> list[tuple[str, str]]:
    figures = summary(run)
    plan, step, tick = figures["plan"], figures["step"], figures["tick"]
    ticks = f", ticks of {tick}" if tick != step else ""
    shares = ", ".join(f"{name} {100 * share:.4g} %" for name, share in figures["sources"].items())
    alarms = ", ".join(
        f"{name} for {count:,} tick{'s' * (count > 1)}" for name, count in figures["alarms"].items()
    )
    told = ("Prices", run.prices), ("Caution", caution_taken(run.plant))
    return [
        ("Period", f"{figures['period']}, {figures['steps']:,} steps of {step}{ticks}"),
        ("Data", "synthetic" if run.synthetic else "as recorded"),
        ("Plan", f"{plan['method']}, trained on {plan['train']}" if plan else "none"),
        ("Controller", run.controller),
        ("Forecast", run.forecast),
        *((name, text) for name, text in told if text),
        ("Decided by", shares),
        *(("Fell back", cause) for cause in _causes(run.trace)),
        ("Alarms", alarms or "none"),
        ("Score", f"{number(figures['score'])} per step, weighted"),
        *([("Optimality", _optimality(run.trace.optimality))] if run.trace.optimality else []),
    ]


def _causes(trace: Trace) -> Iterator[str]:
    """The commonest reasons for a fallback. Those that differ only in a figure count as one."""
    kinds: dict[str, list[tuple[str, int]]] = defaultdict(list)
    for message, count in trace.fallbacks.most_common():
        kinds[re.sub(r"[\d.]+", "", message)].append((message, count))
    counts = Counter({alike[0][0]: sum(count for _, count in alike) for alike in kinds.values()})
    for message, count in counts.most_common(4):
        yield f"{count:,} tick{'s' * (count > 1)}, as in: {message}"


def remarks(run: Run) -> Iterator[str]:
    """Sentences on the limits, the withdrawals and the levels, to follow their tables."""
    trace, words = run.trace, Words(run.plant)
    broken = {violation.worst.limit for violation in trace.violations()}
    if trace.broken() and not broken:
        yield "No limit gave way."
    warned = [
        name for name in trace.broken() if f"limit.{name}" in trace.alarms and name not in broken
    ]
    if warned:
        yield (
            f"The alarms of {', '.join(warned)} warned of breaches that were expected when a "
            "release was decided. The inflows that came, or later releases, averted them."
        )
    for name, each in summary(run)["withdrawals"].items():
        demand, short = (words.amount(each[key], "m3") for key in ("demand_m3", "shortfall_m3"))
        steps = f"{each['steps_short']:,} step{'s' * (each['steps_short'] > 1)}"
        outcome = (
            f"was {short} short of its {demand}, in {steps}"
            if each["steps_short"]
            else f"got all of its {demand}"
        )
        yield f"The withdrawal {name} {outcome}."
    for name, low in trace.below_empty().items():
        first, depth = run.plant.calendar.date_of(low.first), words.amount(low.worst.amount, "m")
        steps = f"{low.steps:,} step{'s' * (low.steps > 1)}"
        by = f", and by up to {depth}" * getattr(run.plant.node(name), "has_level", True)
        yield f"Losses took {name} below empty for {steps}, from {first}{by}."


def objective_rows(run: Run) -> list[tuple[str, ...]]:
    return [
        (
            name,
            unit_label(each["unit"]),
            f"{each['weight']:g}",
            number(each["mean"]),
            number(each["total"]),
            number(each["mean_with_stored"]) if "mean_with_stored" in each else "",
        )
        for name, each in summary(run)["objectives"].items()
    ]


def stamp(plant: Plant, time: float) -> str:
    if plant.step_s >= DAY:
        return str(plant.calendar.date_of(time))
    return f"{plant.calendar.local(time):%Y-%m-%d %H:%M}"


def limit_rows(run: Run) -> list[tuple[str, ...]]:
    plant = run.plant

    def amount(value: float, si: str) -> str:
        unit, factor = Words(plant).unit(si)
        return f"{number(value * factor)} {unit}"

    return [
        (
            each.worst.limit,
            f"{each.steps:,}",
            stamp(plant, each.first),
            stamp(plant, each.worst.time),
            amount(each.worst.amount, each.worst.unit),
        )
        for each in run.trace.violations()
    ]
