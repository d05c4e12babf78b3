"""A finished backtest and its summary: `summary.json`, and the same figures as text tables.

Keys may be added to `summary.json`. One that changes its meaning needs a new format.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adapters.config.options import spell_step
from basin.plant.plant import Plant
from basin.plant.wording import Words
from basin.time.calendar import DAY, Period
from controller.studies.trace import Trace, Violation
from planners.plan import Plan

FORESIGHT = "perfect foresight of the whole period"
"""What the outputs give as the forecast of the `foresight` bound."""

FORMAT = 1

OBJECTIVE_HEADERS = ("Objective", "Unit", "Weight", "Mean per step", "Total", "Mean with stored")
LIMIT_HEADERS = ("Limit that gave way", "Steps", "First", "Worst", "By")


@dataclass(frozen=True, eq=False)
class Run:
    trace: Trace
    plan: Plan
    plan_file: Path
    controller: str
    forecast: str
    seed: int = 0
    description: str = ""
    synthetic: bool = False  # some series are made up
    notes: tuple[str, ...] = ()

    @property
    def plant(self) -> Plant:
        return self.trace.model.plant

    @property
    def period(self) -> Period:
        return Period(float(self.trace.time_grid[0]), float(self.trace.time_grid[-1]))


def overlap(one: Period, other: Period) -> Period | None:
    start, end = max(one.start, other.start), min(one.end, other.end)
    return Period(start, end) if start < end else None


def summary(run: Run) -> dict[str, Any]:
    trace, plant, calendar = run.trace, run.plant, run.plant.calendar
    steps, shared = len(trace.sources), overlap(run.period, run.plan.train)
    return {
        "format": FORMAT,
        "site": plant.site,
        "controller": run.controller,
        "forecast": run.forecast,
        "period": calendar.describe(run.period),
        "step": spell_step(plant.step),
        "tick": spell_step(plant.tick),
        "steps": steps,
        "seed": run.seed,
        "synthetic": run.synthetic,
        "plan": {
            "file": run.plan_file.name,
            "method": run.plan.method,
            "train": calendar.describe(run.plan.train),
            "weights": dict(run.plan.weights),
            "converged": run.plan.solution.convergence.reached,
            "overlap": shared and calendar.describe(shared),
        },
        "objectives": {goal.name: _objective(trace, k) for k, goal in enumerate(plant.objectives)},
        "score": trace.score,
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
    return [
        ("Period", f"{figures['period']}, {figures['steps']:,} steps of {step}{ticks}"),
        ("Data", "synthetic" if run.synthetic else "as recorded"),
        ("Plan", f"{plan['method']}, trained on {plan['train']}"),
        ("Controller", run.controller),
        ("Forecast", run.forecast),
        ("Decided by", shares),
        *(("Fell back", cause) for cause in _causes(run.trace)),
        ("Alarms", alarms or "none"),
        ("Score", f"{number(figures['score'])} per step, weighted"),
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
        yield f"Losses took {name} below empty for {steps}, from {first}, and by up to {depth}."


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


def limit_rows(run: Run) -> list[tuple[str, ...]]:
    plant = run.plant

    def when(time: float) -> str:
        if plant.step_s >= DAY:
            return str(plant.calendar.date_of(time))
        return f"{plant.calendar.local(time):%Y-%m-%d %H:%M}"

    def amount(value: float, si: str) -> str:
        unit, factor = Words(plant).unit(si)
        return f"{number(value * factor)} {unit}"

    return [
        (
            each.worst.limit,
            f"{each.steps:,}",
            when(each.first),
            when(each.worst.time),
            amount(each.worst.amount, each.worst.unit),
        )
        for each in run.trace.violations()
    ]
