"""Kennebec B: four reservoirs through the summer of 2004, and the time of a long decision."""

import time
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from adapters.config import load
from adapters.storage.planfile import load_plan
from basin.hydrology.forecasters import Perfect
from basin.time.calendar import HOUR
from benchmarks.harness import COST_HEADERS, Case, Planned, from_command_line, hardware, print_table
from benchmarks.summers import TRAIN
from controller.studies.backtest import Backtest

SUMMER = "2004-06-01..2004-10-31"
RUNS = {
    "`foresight`": ("--controller", "foresight"),
    "`full`, 7 true days": ("--forecast", "perfect", "--horizon", "7d"),
    "`full`, no forecast": (),
    "`value`, no forecast": ("--controller", "value"),
    "`rule`": ("--controller", "rule"),
}
STEPS = 168


def main() -> None:
    with from_command_line("kennebec-b", __doc__) as case:
        print(f"{hardware()}\n")
        plan = case.plan("default", TRAIN)
        print_table("Planning", COST_HEADERS, [plan.cost.cells()])
        seconds = long_decisions(case, plan)
        figures = [f"{x:.3f}" for x in np.percentile(seconds, [50, 90])]
        print_table(
            f"A decision over {STEPS} steps", ("Median, s", "90th percentile, s"), [figures]
        )
        runs = {
            name: case.backtest(f"run-{i}", plan, SUMMER, *options)
            for i, (name, options) in enumerate(RUNS.items())
        }
        earned = {name: run.figure("revenue", "total_with_stored") for name, run in runs.items()}
        rows = (
            (
                name,
                f"{money:,.0f}",
                f"{money / earned['`foresight`']:.4f}",
                *runs[name].cost.cells(),
            )
            for name, money in earned.items()
        )
        print_table("Summer 2004", ("Controller", "Revenue, $", "Share", *COST_HEADERS), rows)


def long_decisions(case: Case, planned: Planned) -> list[float]:
    """The time from each warm decision to the next, with true inflows over the whole horizon."""
    site = load(Path(__file__).parent / "plant.toml", case.data)
    plant, plan = load_plan(planned.file, site.plant)
    plant = replace(plant, planning=replace(plant.planning, seasonal="never"))
    period = plant.calendar.period(date(2004, 6, 1), date(2004, 6, 10))
    truth = Perfect(plant, site.record(), plant.rivers, STEPS * plant.step_s, 6 * HOUR)
    stamps: list[float] = []
    backtest = Backtest(plant, plan, site.record(), period, site.start(period.start), truth)
    backtest.run("full", lambda *_: stamps.append(time.perf_counter()))
    return list(np.diff(stamps))


if __name__ == "__main__":
    main()
