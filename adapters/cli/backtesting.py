"""`forebay backtest`: check the options, run the backtest, and write its reports."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from adapters.cli.periods import period_cautions, price_cautions, whole_steps
from adapters.config import PlantFile
from adapters.config.forecast_options import choose_forecast, choose_market
from adapters.config.options import parse_period, with_tick
from adapters.reports import summary
from adapters.reports.assumptions import forecast_given, prices_assumed
from adapters.reports.backtest_page import report_html
from adapters.reports.steps import steps_csv, steps_xml
from adapters.reports.summary import Run, summary_json
from adapters.storage.files import writable_file, write_all
from adapters.storage.planfile import load_plan
from adapters.terminal import note, print_facts, print_table, progress_bar
from basin.physics.start import start_notes
from basin.plant.plant import Plant
from controller.studies.backtest import Backtest, Kind
from controller.studies.recorded import recorded_series
from planners.plan import Plan

_WRITERS = {"summary.json": summary_json, "steps.csv": steps_csv, "report.html": report_html}


@dataclass(frozen=True)
class Request:
    """The options, as typed."""

    plan: Path
    period: str
    forecast: str
    horizon: str | None
    controller: Kind
    tick: str | None
    seed: int
    pi_xml: bool = False
    prices_known: str | None = None
    price_forecast: Path | None = None


def run(site: PlantFile, request: Request, out: Path) -> None:
    began = time.monotonic()
    asked = parse_period(request.period, site.plant.calendar, "--period")
    plant, plan = load_plan(request.plan, site.plant)
    if request.tick is not None:
        plant = with_tick(plant, request.tick)
    period = whole_steps(plant, asked)
    releases = recorded_series(plant) if request.controller == "recorded" else ()
    site.require(period, (*plant.rivers, *plant.drivers, *releases))
    storage = site.start(period.start)
    forecast = choose_forecast(request.forecast, request.horizon, site, period, request.seed)
    market = choose_market(request.prices_known, request.price_forecast, site, period)
    writers = writers_for(out, request.pi_xml)
    notes = (
        *site.notes(),
        *period_cautions(plant, asked, plan.train),
        *_cautions(plant, plan, request),
        *(() if market.outlook else price_cautions(plant, plan, site.record(), period)),
        *start_notes(plant, site.record(), period.start, storage),
    )
    note(notes)

    backtest = Backtest(
        plant, plan, site.record(), period, storage, forecast.forecaster, market=market
    )
    with progress_bar("Preparing") as progress:
        done = Run(
            trace=backtest.run(request.controller, progress),
            plan=plan,
            plan_file=request.plan,
            controller=request.controller,
            forecast=forecast_given(request.controller, forecast.label),
            prices=prices_assumed(plant, plan, market, request.controller),
            seed=request.seed,
            description=site.description,
            synthetic=site.synthetic,
            notes=notes,
        )
        progress("Writing", 1.0)
        write_all(out, {name: write(done) for name, write in writers.items()})
    sum_up(done)
    print(f"Wrote {', '.join(writers)} to {out}, in {time.monotonic() - began:.1f} s.")


def writers_for(out: Path, pi_xml: bool) -> dict[str, Callable[[Run], str]]:
    """By file name. It refuses a folder that they cannot be written to."""
    writers = _WRITERS | ({"steps.xml": steps_xml} if pi_xml else {})
    for name in writers:
        writable_file(out / name, "--out")
    return dict(writers)


def _cautions(plant: Plant, plan: Plan, request: Request) -> Iterator[str]:
    if not plan.solution.convergence.reached:
        yield "The plan has not converged."
    if request.controller == "foresight" and request.forecast != "none":
        yield "foresight knows all the flows, so --forecast has no effect."
    if request.price_forecast and request.controller != "full":
        yield "Only `full` takes its water value from --price-forecast."
    if plant.has_price_level and not plan.persistence and request.controller in ("full", "value"):
        yield "The plan does not follow the level of prices. A new one by sdp, ssdp or sddp would."
    if request.horizon and request.forecast == "none":
        yield "There is no --forecast, so --horizon has no effect."
    if request.tick and any(loop.gains for loop in plant.loops.values()):
        yield "The plant file's gains are scaled to suit --tick."


def sum_up(done: Run) -> None:
    print_facts(summary.settings(done))
    print_table(summary.OBJECTIVE_HEADERS, summary.objective_rows(done))
    print_table(*summary.wear_table(done))
    if limits := summary.limit_rows(done):
        print_table(summary.LIMIT_HEADERS, limits)
    for remark in summary.remarks(done):
        print(remark)
