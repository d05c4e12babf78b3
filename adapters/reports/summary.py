"""`summary.json`. Keys may be added; one that changes its meaning needs a new format."""

import json
from collections import Counter
from typing import Any

import numpy as np

from adapters.config.options import spell_step
from adapters.reports.run import Run, overlap
from controller.studies.trace import Trace

FORMAT = 1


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
        "limits": [
            {
                "name": violation.worst.limit,
                "time": calendar.iso(violation.worst.time),
                "amount": violation.worst.amount,
                "unit": violation.worst.unit,
                "first": calendar.iso(violation.first),
                "steps": violation.steps,
            }
            for violation in trace.violations()
        ],
        "sources": {name: count / steps for name, count in Counter(trace.sources).most_common()},
        "alarms": dict(trace.alarms.most_common()),
        "water_imbalance": trace.imbalance,
        "facts": trace.facts,
        "notes": list(run.notes),
    }


def summary_json(run: Run) -> str:
    return json.dumps(summary(run), indent=2, default=lambda x: np.asarray(x).tolist()) + "\n"


def _objective(trace: Trace, k: int) -> dict[str, float | str]:
    goal, steps, total = trace.model.plant.objectives[k], len(trace.sources), trace.total(k)
    figures = {"mean": total / steps, "total": total}
    if goal.stored:
        credited = trace.total(k, with_stored=True)
        figures |= {"mean_with_stored": credited / steps, "total_with_stored": credited}
    return {**figures, "unit": goal.unit, "kind": goal.kind, "weight": goal.weight}
