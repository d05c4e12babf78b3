"""Folsom: six flood seasons with no forecast, NOAA's ensemble mean, its ensemble, and the truth."""

from pathlib import Path
from statistics import mean

import pandas as pd

from benchmarks.harness import Case, Tested, from_command_line, print_table

TRAIN = "1989-10-01..2013-09-30"
SEASONS = [f"{year}-11-19..{year + 1}-02-28" for year in range(2013, 2019)]


def main() -> None:
    with from_command_line("folsom", __doc__) as case:
        plan = case.plan("default", TRAIN)
        choices = {
            "None": (),
            "Ensemble mean": ("--forecast", str(ensemble_mean(case))),
            "Ensemble": ("--forecast", str(case.data.resolve() / "ensembles.csv")),
            "14 true days": ("--forecast", "perfect", "--horizon", "14d"),
            "Perfect foresight": ("--controller", "foresight"),
        }
        rows = []
        for i, (name, options) in enumerate(choices.items()):
            runs = [case.backtest(f"run-{i}-{s[:4]}", plan, s, *options) for s in SEASONS]
            energy = mean(run.figure("energy", "total_with_stored") for run in runs)
            flood = mean(run.figure("flood", "total") for run in runs)
            rows.append(
                (name, *(f"{x:.1f}" for x in (energy, flood, energy - flood)), broken(runs))
            )
        headers = ("Forecast", "Energy, GWh", "Flood", "Energy less flood", "Limits that gave way")
        print_table("Means of six seasons", headers, rows)


def ensemble_mean(case: Case) -> Path:
    members = pd.read_csv(case.data / "ensembles.csv", index_col=["issued", "date"])
    path = case.work / "ensemble-mean.csv"
    members.mean(axis=1).rename("mean_m3s").to_csv(path)
    return path


def broken(runs: list[Tested]) -> str:
    found = [limit for run in runs for limit in run.summary["limits"]]
    return "; ".join(f"{limit['name']} from {limit['first'][:10]}" for limit in found) or "None"


if __name__ == "__main__":
    main()
