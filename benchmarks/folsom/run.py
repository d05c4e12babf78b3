"""Folsom: six flood seasons by what was forecast, NOAA's ensemble among them, and by caution."""

from collections.abc import Sequence
from pathlib import Path
from statistics import mean

import pandas as pd

from benchmarks.harness import Case, Planned, Tested, from_command_line, print_table

TRAIN = "1989-10-01..2013-09-30"
SEASONS = [f"{year}-11-19..{year + 1}-02-28" for year in range(2013, 2019)]
WETTEST = 3
CAUTIONS = ("0.25", "0.5", "1")
HEADERS = (
    "Energy, GWh",
    "Flood",
    "Energy less flood",
    "In 2016–17",
    "In the other five",
    "Limits that gave way",
)


def main() -> None:
    with from_command_line("folsom", __doc__) as case:
        plan = case.plan("default", TRAIN)
        ensemble = ("--forecast", str(case.data.resolve() / "ensembles.csv"))
        choices = {
            "None": (),
            "Ensemble mean": ("--forecast", str(ensemble_mean(case))),
            "Ensemble": ensemble,
            "14 true days": ("--forecast", "perfect", "--horizon", "14d"),
            "Perfect foresight": ("--controller", "foresight"),
            "As recorded": ("--controller", "recorded"),
        }
        rows = [
            (name, *scored(case, f"run-{i}", plan, options))
            for i, (name, options) in enumerate(choices.items())
        ]
        print_table("Means of six seasons", ("Forecast", *HEADERS), rows)
        plans = {w: case.plan(f"caution-{w}", TRAIN, "--caution", w) for w in CAUTIONS}
        rows = [(w, *scored(case, f"caution-{w}", own, ensemble)) for w, own in plans.items()]
        print_table("With the ensemble", ("Caution", *HEADERS), rows)


def scored(case: Case, label: str, plan: Planned, options: Sequence[str]) -> list[str]:
    runs = [case.backtest(f"{label}-{s[:4]}", plan, s, *options) for s in SEASONS]
    energy = [run.figure("energy", "total_with_stored") for run in runs]
    flood = [run.figure("flood", "total") for run in runs]
    net = [gained - lost for gained, lost in zip(energy, flood, strict=True)]
    wettest = net.pop(WETTEST)
    figures = mean(energy), mean(flood), mean(energy) - mean(flood), wettest, mean(net)
    return [*(f"{x:.1f}" for x in figures), broken(runs)]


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
