"""Two Spanish dams: `forebay optimise` on each day, beside the schedules that were published.

--data is the folder of days. --scorer is a script that takes DAY_FOLDER free|starts STEPS.csv and
prints its figures as JSON, among them `share_of_published`.
"""

import json
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path
from statistics import mean

from benchmarks.harness import FOREBAY, from_command_line, measured, print_table

HEADERS = ("Day", "Objective, EUR", "Gap", "Starts", "Share of the published", "Ramp broken")


def main() -> None:
    with from_command_line("two-dams", __doc__) as case:
        for variant in ("free", "starts"):
            plant, rows, shares = Path(__file__).with_name(f"{variant}.toml"), [], []
            for folder in sorted(path.parent for path in case.data.glob("*/series.csv")):
                day, out = date.fromisoformat(folder.name), case.work / f"{variant}-{folder.name}"
                period = f"{day}T00:00..{day + timedelta(1)}T00:45"
                options = (plant, "--data", folder, "--period", period, "--out", out)
                measured([*FOREBAY, "optimise", *map(str, options)])
                summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
                starts = sum(one.get("starts", 0) for one in summary["wear"].values())
                gap, total = summary["optimality"]["gap"], summary["score"] * summary["steps"]
                rows.append([str(day), f"{total:,.0f}", f"{100 * gap:.1f} %", str(starts), "", ""])
                if case.scorer:
                    command = (sys.executable, case.scorer, folder, variant, out / "steps.csv")
                    scored = json.loads(subprocess.check_output(list(map(str, command))))
                    shares.append(scored["share_of_published"])
                    rows[-1][4:] = f"{shares[-1]:.3f}", f"{scored['ramp_broken_m3s']:g}"
            rows += [["Mean", "", "", "", f"{mean(shares):.3f}", ""]] if shares else []
            print_table(variant, HEADERS, rows)


if __name__ == "__main__":
    main()
