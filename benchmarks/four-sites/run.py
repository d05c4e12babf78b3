"""Table 1 of Grinberg et al. on the four-site example, and the speed of one evaluation."""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from adapters.config import example_folder, load
from adapters.config.options import parse_period
from benchmarks.harness import Case, hardware, print_table
from planners.methods.policy_search.method import prepare
from planners.parallel import silent
from planners.plan import Options
from planners.training import Training

EXAMPLE = example_folder("four-sites")
TRAIN, TEST = "1917-01-01..1970-12-31", "1971-01-01..2024-12-31"
LIMITS = ("least-flow", "steady-flow", "least-volume")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder to keep the plans and reports in")
    keep = parser.parse_args().keep
    print(f"{hardware()}\n")
    print_table("One evaluation", ("Years", "Median, ms"), [evaluation()])
    with tempfile.TemporaryDirectory() as scratch:
        case = Case("four-sites", EXAMPLE, keep or Path(scratch), plant=EXAMPLE / "plant.toml")
        sdp = case.plan("sdp", TRAIN, "--method", "sdp")
        blind = case.plan("blind", TRAIN, "--method", "policy-search", "--no-prediction")
        seeing = case.plan("seeing", TRAIN, "--method", "policy-search")
        runs = {
            "SDP": (sdp, "value"),
            "Search without prediction": (blind, "policy"),
            "Search with prediction": (seeing, "policy"),
            "`full` on that plan": (seeing, "full"),
        }
        rows = []
        for i, (name, (plan, controller)) in enumerate(runs.items()):
            run = case.backtest(f"run-{i}", plan, TEST, "--controller", controller)
            steps = pd.read_csv(case.work / f"run-{i}" / "steps.csv")
            energy = 52 * run.figure("energy", "mean_with_stored")
            rows.append((name, f"{energy:,.0f}", *violations(steps), f"{plan.cost.cpu_s:.0f}"))
        headers = (
            "",
            "GWh a year",
            *(f"{name}, % of years" for name in LIMITS),
            "Mean excess over steady, m³/s",
            "Planning CPU, s",
        )
        print_table("54 unseen years, with no forecast", headers, rows)


def violations(steps: pd.DataFrame) -> list[str]:
    """Each limit's share of years in which it gave way, and the mean yearly worst of the second."""
    years = steps.groupby(steps["time"].str[:4])
    worst = [years[f"limits.{name}"].max() for name in LIMITS]
    return [*(f"{100 * (year > 0).mean():.1f}" for year in worst), f"{worst[1].mean():.1f}"]


def evaluation() -> tuple[str, str]:
    site = load(EXAMPLE / "plant.toml")
    training = Training(site.plant, site.record(), parse_period(TRAIN, site.plant.calendar, ""))
    paths, blank, _ = prepare(training, Options(years=2000), silent)
    policy, seconds = replace(blank, parameters=0.3 * blank.used + blank.parameters), []
    for _ in range(30):
        began = time.perf_counter()
        paths.mean_reward(policy)
        seconds.append(time.perf_counter() - began)
    return f"{paths.flows[:, 0].size // paths.stages:,}", f"{1e3 * np.median(seconds):.1f}"


if __name__ == "__main__":
    main()
