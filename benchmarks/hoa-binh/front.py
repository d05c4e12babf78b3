"""Hoa Binh: energy against floods for SDP, policy search and the whole hierarchy."""

import csv
import sys
from pathlib import Path

from benchmarks.harness import COST_HEADERS, from_command_line, hardware, measured, print_table

OPTIONS = (
    *("--train", "1962-01-01..1969-12-31", "--period", "1970-01-01..1973-12-31"),
    *("--sweep", "flood=0.001,0.01,0.1,1"),
    *("--controller", "sdp:value", "--controller", "policy-search:policy"),
    *("--controller", "sdp:full@perfect", "--horizon", "15d"),
    *("--restarts", "1", "--years", "128"),
)


def main() -> None:
    with from_command_line("hoa-binh", __doc__) as case:
        if case.scorer:
            raise SystemExit("--scorer is not used here: a front keeps no steps to rescore.")
        print(f"{hardware()}\n")
        plant, out = Path(__file__).with_name("plant.toml"), case.work / "front"
        files = (str(plant), "--data", str(case.data), "--out", str(out))
        cost = measured([sys.executable, "-m", "adapters", "pareto", *files, *OPTIONS])
        with (out / "front.csv").open(encoding="utf-8") as file:
            rows = [cells(row) for row in csv.DictReader(file)]
        headers = ("Series", "Forecast", "Flood weight", "Energy with stored", "Flood")
        print_table("The front on 1970–73", headers, rows)
        print_table("Its cost", COST_HEADERS, [cost.cells()])


def cells(row: dict[str, str]) -> tuple[str, ...]:
    energy, flood = float(row["objectives.energy"]), float(row["objectives.flood"])
    weight = float(row["weights.flood"])
    return f"`{row['series']}`", row["forecast"], f"{weight:g}", f"{energy:.2f}", f"{flood:.1f}"


if __name__ == "__main__":
    main()
