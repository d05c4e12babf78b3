"""Ten reservoirs in a row: plan them by neuro-DP, then run them live against `rule`.

The plant and its flows are made up here. They stand for no real river.
"""

import argparse
import json
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from adapters.cli.demo import embedded_broker
from benchmarks.harness import COST_HEADERS, FOREBAY, hardware, measured, print_table

TRAIN, TEST = "1971-01-01..2010-12-31", "2011-01-01..2020-12-31"
STORAGES_HM3 = (900, 250, 600, 150, 800, 200, 500, 150, 700, 300)
HEADS_M = (80, 45, 60, 35, 70, 40, 55, 30, 65, 40)
INFLOWS_M3S = (60, 10, 15, 10, 25, 10, 15, 10, 20, 10)
PRICES = (78, 74, 58, 42, 32, 36, 52, 56, 46, 48, 60, 74)  # $/MWh, by month

HEADER = """\
format = 1
site = "ten-lakes"
description = "Ten made-up plants in a row, selling at seasonal prices, on synthetic flows"
timezone = "UTC"
step = "1 {step}"
planning.seasonal = "yearly"
series.north = {{ file = "flows.csv", column = "north", unit = "m3/s", synthetic = true }}
series.south = {{ file = "flows.csv", column = "south", unit = "m3/s", synthetic = true }}

[objectives.revenue]
kind = "revenue"
price = {prices}
"""
RESERVOIR = """
[reservoirs.lake{number}]
level = {{ empty = "{empty} m", full = "{full} m" }}
storage = {{ empty = "0 hm3", full = "{storage} hm3", start = "60 %" }}
inflow = {{ {river} = {inflow} }}

[reservoirs.lake{number}.outlets.turbines]
{to}
capacity = "{capacity:.0f} m3/s"
power = {{ efficiency = 0.9, tailwater = "0 m" }}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--step", choices=("month", "week"), default="month")
    parser.add_argument("--keep", type=Path, help="a folder to keep the plant and its plan in")
    given = parser.parse_args()
    print(f"{hardware()}\n")
    with tempfile.TemporaryDirectory() as scratch:
        work = given.keep or Path(scratch)
        work.mkdir(parents=True, exist_ok=True)
        plant, plan = str(write_plant(work, given.step)), str(work / "default.plan")
        cost = measured(
            [*FOREBAY, "plan", plant, "--train", TRAIN, "--out", plan, "--method", "neuro-dp"]
        )
        print_table("Planning", COST_HEADERS, [cost.cells()])
        backtest = (*FOREBAY, "backtest", plant, "--plan", plan, "--period", TEST)
        earned = {}
        for kind in ("rule", "value", "foresight"):
            measured([*backtest, "--controller", kind, "--out", str(work / kind)])
            summary = json.loads((work / kind / "summary.json").read_text(encoding="utf-8"))
            earned[f"`{kind}`, backtest"] = summary["objectives"]["revenue"]["total"]
        printed = live(plant, plan, Path(scratch))
    earned["`forebay run`"] = revenue(printed)
    rows = (
        (name, f"{money / 1e6:,.1f}", f"{money / earned['`rule`, backtest'] - 1:+.2%}")
        for name, money in earned.items()
    )
    print_table("Ten unseen years", ("Controller", "Revenue, M$", "Against `rule`"), rows)
    print(printed)


def write_plant(folder: Path, step: str) -> Path:
    """Each plant's turbines pass 1.6 times the mean flow that reaches it."""
    text = HEADER.format(step=step, prices=[f"{price} $/MWh" for price in PRICES])
    for i, (storage, head) in enumerate(zip(STORAGES_HM3, HEADS_M, strict=True)):
        text += RESERVOIR.format(
            number=i + 1,
            empty=0.8 * head,
            full=head,
            storage=storage,
            river="north" if i < 5 else "south",
            inflow=INFLOWS_M3S[i],
            to=f'to = "lake{i + 2}"' if i + 1 < len(HEADS_M) else "",
            capacity=1.6 * sum(INFLOWS_M3S[: i + 1]),
        )
    (folder / "plant.toml").write_text(text, encoding="utf-8")
    flows().to_csv(folder / "flows.csv", float_format="%.4f")
    return folder / "plant.toml"


def flows() -> pd.DataFrame:
    """Two daily rivers with a mean of 1: a flood in May, times lognormal AR(1) noise."""
    days, persistence = pd.date_range("1971-01-01", "2021-12-31", name="date"), 0.98
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], len(days))
    anomalies = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)
    season = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 135) / 365)
    rivers = np.exp(season[:, None] + 0.4 * anomalies)
    return pd.DataFrame(rivers / rivers.mean(axis=0), days, ["north", "south"])


def live(plant: str, plan: str, scratch: Path) -> str:
    """The simulated plant's summary, after following the service over MQTT."""
    with embedded_broker(scratch) as broker:
        both = (plant, "--broker", str(broker))
        options = ("--plan", plan, "--state", str(scratch / "state"), "--listen", "127.0.0.1:0")
        service = subprocess.Popen(
            [*FOREBAY, "run", *both, *options, "--mode", "auto", "--clock", "plant"],
            stdout=subprocess.DEVNULL,
        )
        try:
            simulate = [*FOREBAY, "simulate", *both, "--period", TEST, "--lock-step"]
            return subprocess.check_output(simulate, text=True, timeout=3600)
        finally:
            service.terminate()
            service.wait()


def revenue(summary: str) -> float:
    found = re.search(r"revenue\s+\S+\s+[\d,.]+\s+([\d,.]+)", summary)
    if not found:
        raise SystemExit(f"There is no revenue in this summary:\n{summary}")
    return float(found[1].replace(",", ""))


if __name__ == "__main__":
    main()
