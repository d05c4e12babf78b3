"""`forebay optimise`: one schedule from the series as they stand, with its reports."""

import time
from dataclasses import replace
from pathlib import Path

from adapters.cli.backtesting import sum_up, writers_for
from adapters.cli.periods import whole_steps, widening
from adapters.config import PlantFile
from adapters.config.options import on_the_clocks, parse_duration, parse_period
from adapters.reports.assumptions import AS_THEY_STAND
from adapters.reports.steps import timetable
from adapters.reports.summary import Run
from adapters.storage.files import write_all
from adapters.storage.planfile import load_plan
from adapters.terminal import note, print_table, progress_bar
from basin.physics.linear.solving import Effort
from basin.physics.start import start_notes
from basin.time.calendar import HOUR
from controller.studies.backtest import followed
from controller.studies.foresight import optimised

_MOST_ROWS = 100


def run(site: PlantFile, plan_file: Path | None, dates: str, time_limit: str, out: Path) -> None:
    began, seconds = time.monotonic(), parse_duration(time_limit, "--time-limit")
    asked = parse_period(dates, site.plant.calendar, "--period")
    if site.plant.step_s <= HOUR:
        asked = on_the_clocks(asked, dates, site.plant.calendar)
    plant, plan = load_plan(plan_file, site.plant) if plan_file else (site.plant, None)
    plant = replace(plant, tick=plant.step)
    period = whole_steps(plant, asked)
    site.require(period, (*plant.rivers, *plant.drivers))
    storage, record, writers = (
        site.start(period.start),
        site.record(),
        writers_for(out, pi_xml=True),
    )
    notes = [
        *site.notes(),
        *widening(plant, asked),
        *start_notes(plant, record, period.start, storage),
    ]
    if plan is None and not any(goal.stored for goal in plant.objectives):
        notes.append(
            "Water that is left at the end is worth nothing here. "
            "To value it, give --plan, or `stored` to an objective."
        )
    note(notes)

    with progress_bar("Optimising") as progress:
        clock: list[float] = []

        def seconds_left() -> float:
            """From when the solver first asks, so that compiling and reading do not count."""
            clock[:] = clock or [time.monotonic()]
            progress("Optimising", min((spent := time.monotonic() - clock[0]) / seconds, 1.0))
            return seconds - spent

        best = optimised(plant, plan, record, period, storage, Effort(seconds_left=seconds_left))
        trace = followed(plant, record, period, storage, best, plant.step, "optimise")
        known = site.description, site.synthetic, tuple(notes)
        done = Run(trace, plan, plan_file, "optimise", AS_THEY_STAND, 0, *known)
        progress("Writing", 1.0)
        write_all(out, {name: write(done) for name, write in writers.items()})
    caption, headers, rows = timetable(done)
    if len(rows) <= _MOST_ROWS:
        print(caption)
        print_table(headers, rows)
    sum_up(done)
    print(f"Wrote {', '.join(writers)} to {out}, in {time.monotonic() - began:.1f} s.")
