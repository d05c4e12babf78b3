"""What ten times the horizon, members, reservoirs or record costs, on a made-up cascade."""

import sys
import tempfile
from datetime import date
from pathlib import Path

import numpy as np

from basin.time.calendar import DAY, HOUR
from benchmarks.harness import FOREBAY, hardware, measured, print_table
from benchmarks.peers.cascade import Cascade
from benchmarks.peers.contender import Contender
from benchmarks.peers.plant import FIRST_DAY, written
from benchmarks.peers.run import closed_loop

HEADERS = ("Ten times", "From", "Time, ms", "At ten times", "Ratio", "Memory, MB", "At ten times")
USUAL = {"reservoirs": 1, "step_s": HOUR, "steps": 24, "members": 1}
GROWN = {"steps": 24, "members": 5, "reservoirs": 1}
YEARS = 4


def decisions(what: str, small: int) -> list[str]:
    figures = []
    for size in (small, 10 * small):
        setting = USUAL | {what: size}
        with Contender("Forebay", sys.executable, "with_forebay.Decider", **setting) as forebay:
            for _ in closed_loop(Cascade(int(setting["reservoirs"]), HOUR), [forebay], turns=40):
                pass
        figures.append((float(np.median(forebay.seconds)), forebay.peak_mb))
    return row(f"A decision's {what}", small, figures)


def records() -> list[list[str]]:
    """Whole commands, so their start and the reading of the files are counted."""
    plans, backtests = [], []
    for years in (YEARS, YEARS, 10 * YEARS):  # the first only fills the cache of compiled kernels
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            plant = str(written(Cascade(1, DAY, years + 1), folder).path)
            plan, period = f"{folder}/plan", f"{FIRST_DAY}..{date(2020 + years, 12, 31)}"
            plans.append(measured([*FOREBAY, "plan", plant, "--train", period, "--out", plan]))
            options = ("--period", period, "--forecast", "perfect", "--out", f"{folder}/out")
            backtests.append(measured([*FOREBAY, "backtest", plant, "--plan", plan, *options]))
    return [
        row(f"`{command}`'s years", YEARS, [(cost.wall_s, cost.peak_mb) for cost in costs[1:]])
        for command, costs in (("plan", plans), ("backtest", backtests))
    ]


def row(name: str, small: int, figures: list[tuple[float, float]]) -> list[str]:
    (before, held), (after, grown) = figures
    times = f"{1e3 * before:,.1f}", f"{1e3 * after:,.1f}", f"{after / before:.1f} ×"
    return [name, str(small), *times, f"{held:.0f}", f"{grown:.0f}"]


def main() -> None:
    print(f"{hardware()}\n")
    print_table("Growth", HEADERS, [*(decisions(*grown) for grown in GROWN.items()), *records()])


if __name__ == "__main__":
    main()
