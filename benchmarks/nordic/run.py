"""Nordic: a seasonal reservoir through the Swedish prices of 2020-24, planned on earlier years."""

from pathlib import Path

import pandas as pd

from benchmarks.harness import COST_HEADERS, Case, from_command_line, print_table

TRAIN, PERIOD = "1980-01-01..2019-12-31", "2020-01-01..2024-07-31"


def main() -> None:
    with from_command_line("nordic", __doc__) as case:
        plan = case.plan("default", TRAIN)
        choices = {
            "`foresight`": ("--controller", "foresight"),
            "With the true monthly means as its outlook": ("--price-forecast", str(means(case))),
            "With the level of prices": (),
            "The same, knowing 36 hours of prices": ("--prices-known", "36h"),
        }
        runs = {
            name: case.backtest(f"run-{i}", plan, PERIOD, *options)
            for i, (name, options) in enumerate(choices.items())
        }
        runs["With `price_level = false`"] = case.without_price_level().backtest(
            "usual", plan, PERIOD
        )
        earned = {name: run.figure("revenue", "total_with_stored") for name, run in runs.items()}
        rows = (
            (
                name,
                f"{money:,.0f}",
                f"{money / earned['`foresight`']:.3f}",
                *runs[name].cost.cells(),
            )
            for name, money in earned.items()
        )
        print_table("2020 to July 2024", ("Run", "Revenue, EUR", "Share", *COST_HEADERS), rows)


def means(case: Case) -> Path:
    prices = pd.read_csv(case.data / "prices.csv", index_col=0, parse_dates=True)["price"]
    monthly = prices.tz_convert("Etc/GMT-1").resample("MS").mean()
    monthly.rename_axis("date").to_csv(path := case.work / "monthly.csv", date_format="%Y-%m-%d")
    return path


if __name__ == "__main__":
    main()
