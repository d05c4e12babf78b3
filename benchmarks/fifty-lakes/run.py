"""Fifty reservoirs in a branching basin: plan by `sddp`, and run unseen years.

The plant and its flows are made up here. They stand for no real river.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from adapters.config import load
from adapters.config.options import parse_period
from adapters.storage.planfile import load_plan
from benchmarks.harness import COST_HEADERS, Case, Planned, hardware, print_table
from controller.studies.backtest import Backtest

TRAIN = "1971-01-01..2010-12-31"
PRICES = (78, 74, 58, 42, 32, 36, 52, 56, 46, 48, 60, 74)  # $/MWh, by month
RIVERS = 8
CREDIT = 50.0  # $/MWh, for the water that is left

RESERVOIR = """
[reservoirs.{name}]
level = {{ empty = "{empty:.1f} m", full = "{head:.1f} m" }}
storage = {{ empty = "0 hm3", full = "{storage:.0f} hm3", start = "60 %" }}
inflow = {{ river{river} = {inflow:.1f} }}
when_full = "outlets"
outlets.turbines = {{ {to}capacity = "{capacity:.0f} m3/s", power = {{ efficiency = 0.9, tailwater = "0 m" }} }}
"""  # noqa: E501
WEIR = """
[run_of_river.{name}]
level = "{head:.1f} m"
outlets.turbines = {{ {to}capacity = "{capacity:.0f} m3/s", power = {{ efficiency = 0.88, tailwater = "0 m" }} }}
"""  # noqa: E501


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reservoirs", type=int, default=50)
    parser.add_argument("--step", choices=("month", "week"), default="month")
    parser.add_argument("--years", type=int, choices=range(1, 11), default=10, help="to run")
    parser.add_argument("--method", default="sddp")
    parser.add_argument("--keep", type=Path, help="a folder to keep the plant and its plan in")
    given = parser.parse_args()
    print(f"{hardware()}\n")
    with tempfile.TemporaryDirectory() as scratch:
        (work := given.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        case = Case(
            "fifty-lakes", work, work, plant=write_plant(work, given.reservoirs, given.step)
        )
        plan = case.plan(given.method, TRAIN, "--method", given.method, "--workers", "1")
        print_table("Planning", COST_HEADERS, [plan.cost.cells()])
        test = f"2011-01-01..{2010 + given.years}-12-31"
        bound = case.backtest("foresight", plan, test, "--controller", "foresight")
        score, seconds = decided(case, plan, test)
        figures = score / bound.summary["score"], *np.quantile(seconds, [0.5, 0.99])
        headers = ("Share of foresight", "A decision's median, s", "99th, s")
        print_table("`full` with no forecast", headers, [[f"{x:.3f}" for x in figures]])


def decided(case: Case, planned: Planned, test: str) -> tuple[float, list[float]]:
    """The score, and the time from each warm decision to the next."""
    site, stamps = load(case.work / "plant.toml"), list[float]()
    plant, plan = load_plan(planned.file, site.plant)
    period = parse_period(test, plant.calendar, "")
    backtest = Backtest(plant, plan, site.record(), period, site.start(period.start))
    trace = backtest.run("full", lambda *_: stamps.append(time.perf_counter()))
    if set(trace.sources) != {"mpc"}:
        print(f"Fell back: {dict(trace.fallbacks)}\n")
    return trace.score, list(np.diff(stamps))


def write_plant(folder: Path, count: int, step: str) -> Path:
    """A random tree. A third of the dams have a weir below. A reservoir holds from a few days to a
    year of its flow, and its head falls by up to a half as it empties."""
    rng, flows, heads = np.random.default_rng(0), np.zeros(count), np.zeros(count)
    below = [min(i + int(rng.integers(1, 6)), count - 1) for i in range(count - 1)]
    text, to_the_sea = "", {}
    for i in range(count):
        name, to = f"lake{i + 1}", f'to = "lake{below[i] + 1}", ' if i < count - 1 else ""
        inflow = rng.uniform(15, 50) if i not in below else rng.uniform(3, 12)
        flows[i] += inflow
        days = np.exp(rng.uniform(np.log(5), np.log(365 * min(1, (60 / flows[i]) ** 0.7))))
        head, fall = rng.uniform(25, 120), rng.uniform(0.1, 0.5)
        heads[i] = head * (1 - fall / 2)
        if to and rng.random() < 1 / 3:
            weir_m = rng.uniform(8, 25)
            text += WEIR.format(name=f"weir{i + 1}", head=weir_m, to=to, capacity=1.4 * flows[i])
            heads[i], to = heads[i] + weir_m, f'to = "weir{i + 1}", '
        text += RESERVOIR.format(
            name=name,
            empty=head * (1 - fall),
            head=head,
            storage=0.0864 * days * flows[i],
            river=i * RIVERS // count + 1,
            inflow=inflow,
            to=to,
            capacity=rng.uniform(1.4, 2.2) * flows[i],
        )
        if i < count - 1:
            flows[below[i]] += flows[i]
    for i in reversed(range(count)):
        heads[i] += heads[below[i]] if i < count - 1 else 0.0
        to_the_sea[f"lake{i + 1}"] = CREDIT * 0.9 * 9.81 * heads[i] / 3.6e6
    series = "".join(
        f'series.river{r} = {{ file = "flows.csv", column = "river{r}", unit = "m3/s", synthetic = true }}\n'  # noqa: E501
        for r in sorted({i * RIVERS // count + 1 for i in range(count)})
    )
    stored = ", ".join(f'{name} = "{worth:.6f} $/m3"' for name, worth in to_the_sea.items())
    header = (
        f'format = 1\nsite = "fifty-lakes"\ntimezone = "UTC"\nstep = "1 {step}"\n'
        f'description = "A made-up basin, on synthetic flows"\n{series}\n[objectives.revenue]\n'
        f'kind = "revenue"\nprice = {[f"{p} $/MWh" for p in PRICES]}\nstored = {{ {stored} }}\n'
    )
    (folder / "plant.toml").write_text(header + text, encoding="utf-8")
    rivers().to_csv(folder / "flows.csv", float_format="%.4f")
    return folder / "plant.toml"


def rivers() -> pd.DataFrame:
    """Daily, with a mean of 1: a spring flood, times correlated lognormal AR(1) noise."""
    days, persistence = pd.date_range("1971-01-01", "2021-12-31", name="date"), 0.985
    apart = np.abs(np.arange(RIVERS)[:, None] - np.arange(RIVERS))
    shocks = np.random.default_rng(1).multivariate_normal(np.zeros(RIVERS), 0.85**apart, len(days))
    anomalies = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)
    peaks = np.linspace(105, 165, RIVERS)
    season = 0.8 * np.cos(2 * np.pi * (days.day_of_year.to_numpy()[:, None] - peaks) / 365)
    flows = np.exp(season + 0.4 * anomalies)
    return pd.DataFrame(flows / flows.mean(axis=0), days, [f"river{r + 1}" for r in range(RIVERS)])


if __name__ == "__main__":
    main()
