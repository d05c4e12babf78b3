"""Compare the planning methods on the five-reservoir example, over several seeds.

Each plan has a process of its own, so that the peak memory is its own. It needs a Unix.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import date
from multiprocessing import get_context

import numpy as np

from adapters.config import load
from basin.errors import InputError
from basin.plant.plant import Plant
from benchmarks.harness import ROOT, hardware, peak_mb, print_table
from controller.studies.backtest import Backtest, Kind
from planners.plan import Options, Plan
from planners.seasonal import METHODS, make_plan
from planners.training import Training

SITE = load(ROOT / "config/parambikulam/plant.toml", None)
TRAINED = SITE.plant.calendar.period(date(1925, 1, 1), date(1984, 12, 31))
UNSEEN = SITE.plant.calendar.period(date(2015, 1, 1), date(2024, 12, 31))
HEADERS = (
    *("Method", "Seeds", "Alone", "Of the bound", "Under the MPC", "Of the bound"),
    *("Between years", "Plan, CPU s", "MPC, CPU s", "Memory, MB"),
)


def yearly_benefits(plan: Plan, kind: Kind, plant: Plant = SITE.plant) -> list[float]:
    trace = Backtest(plant, plan, SITE.record(), UNSEEN, SITE.start(UNSEEN.start)).run(kind)
    by_month = trace.amounts[:, : len(plant.objectives)].sum(axis=1)
    return list(by_month.reshape(-1, 12).sum(axis=1) / 1e6)


def bound() -> float:
    """What is left at the end gets next to no credit, so no plan's value enters the bound."""
    first, *others = SITE.plant.objectives
    plant = replace(SITE.plant, objectives=(replace(first, stored=(("r1", 1e-9),)), *others))
    plan = make_plan(Training(SITE.plant, SITE.record(), TRAINED), Options(method="mam-dp"))
    return float(np.mean(yearly_benefits(plan, "foresight", plant)))


def measure(method: str, seed: int) -> list[float] | None:
    began = time.process_time()
    training = Training(SITE.plant, SITE.record(), TRAINED)
    try:
        plan = make_plan(training, Options(method=method, seed=seed))
    except InputError as error:
        print(f"`{method}` failed with seed {seed}. {error}\n", flush=True)
        return None
    planned = time.process_time()
    controlled = yearly_benefits(plan, "full")
    costs = planned - began, time.process_time() - planned
    alone = yearly_benefits(plan, "policy" if plan.solution.policy else "value")
    figures = np.mean(alone), np.mean(controlled), np.std(controlled, ddof=1), *costs, peak_mb()
    print(method, seed, *(f"{x:.1f}" for x in figures), file=sys.stderr, flush=True)
    return [float(figure) for figure in figures]


def row(method: str, runs: list[list[float]], best: float) -> list[str]:
    cells = [f"`{method}`", str(len(runs))]
    if not runs:
        return cells + [""] * (len(HEADERS) - 2)
    mean, spread = np.mean(runs, axis=0), np.std(runs, axis=0, ddof=min(len(runs) - 1, 1))
    for k in (0, 1):
        cells.append(f"{mean[k]:.0f}" + (f" ± {spread[k]:.0f}" if len(runs) > 1 else ""))
        cells.append(f"{100 * mean[k] / best:.1f} %")
    plan_s, mpc_s, memory_mb = np.median(runs, axis=0)[3:]
    return [*cells, f"{mean[2]:.0f}", f"{plan_s:.1f}", f"{mpc_s:.1f}", f"{memory_mb:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--workers", type=int, default=1, help="plans to make at once")
    given = parser.parse_args()
    if min(given.seeds, given.workers) < 1:
        parser.error("--seeds and --workers must be at least 1")
    with ProcessPoolExecutor(given.workers, get_context("spawn"), max_tasks_per_child=1) as pool:
        best = pool.submit(bound).result()
        print(f"{hardware()}\n\nWith perfect foresight: {best:.0f}\n", flush=True)
        runs = {
            method: [pool.submit(measure, method, seed) for seed in range(given.seeds)]
            for method in given.methods
        }
        rows = [
            row(method, [figures for run in seeds if (figures := run.result())], best)
            for method, seeds in runs.items()
        ]
    print_table("Yearly benefit, millions", HEADERS, rows)


if __name__ == "__main__":
    main()
