"""The monsoon example over ten flood seasons, with and without its cost of moving the gates."""

import argparse
import re
import tempfile
from pathlib import Path

from benchmarks.harness import ROOT, Case, print_table

EXAMPLE = ROOT / "config" / "monsoon"
TRAIN, SEASONS = "2010-01-01..2014-12-31", [f"{y}-06-01..{y}-10-31" for y in range(2015, 2025)]
FORECAST = ("--forecast", "skill:0.99..0.85", "--horizon", "7d")
HEADERS = (
    "Cost of moving",
    "Gates' travel, m³/s",
    "Moves",
    "Energy less floods, GWh",
    "Limits broken",
)


def row(name: str, text: str, work: Path) -> list[str]:
    work.mkdir()
    (work / "plant.toml").write_text(text, encoding="utf-8")
    case = Case("monsoon", EXAMPLE, work, plant=work / "plant.toml")
    plan = case.plan("default", TRAIN)
    runs = [case.backtest(season[:4], plan, season, *FORECAST) for season in SEASONS]
    gates = [run.summary["wear"]["lake.spillway"] for run in runs]
    weight = runs[0].summary["objectives"]["flood"]["weight"]
    score = sum(
        r.figure("energy", "total_with_stored") - weight * r.figure("flood", "total") for r in runs
    )
    sums = (f"{sum(one[key] for one in gates):,.0f}" for key in ("travel_m3s", "moves"))
    return [name, *sums, f"{score:,.1f}", str(sum(len(run.summary["limits"]) for run in runs))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["without", "with"])
    text = (EXAMPLE / "plant.toml").read_text(encoding="utf-8")
    texts = {
        "without": re.sub(r"\[objectives\.gate-wear\].*?\n\n", "", text, flags=re.S),
        "with": text,
    }
    chosen = [only] if (only := parser.parse_args().only) else list(texts)
    with tempfile.TemporaryDirectory() as scratch:
        rows = [row(name.capitalize(), texts[name], Path(scratch) / name) for name in chosen]
    print_table("Ten synthetic flood seasons", HEADERS, rows)


if __name__ == "__main__":
    main()
