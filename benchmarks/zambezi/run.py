"""The Zambezi: five reservoirs with irrigation, planned on 1974-95 and run through 1996-2005."""

from benchmarks.harness import COST_HEADERS, Tested, from_command_line, hardware, print_table

TRAIN, PERIOD = "1974-01-01..1995-12-31", "1996-01-01..2005-12-31"
RUNS = {
    "`foresight`": ("--controller", "foresight"),
    "`full`, 6 true months": ("--forecast", "perfect", "--horizon", "180d"),
    "`full`, no forecast": (),
    "`value`, no forecast": ("--controller", "value"),
    "`rule`": ("--controller", "rule"),
}


def main() -> None:
    with from_command_line("zambezi", __doc__) as case:
        print(f"{hardware()}\n")
        plan = case.plan("default", TRAIN)
        print_table("Planning", COST_HEADERS, [plan.cost.cells()])
        runs = {
            name: case.backtest(f"run-{i}", plan, PERIOD, *options)
            for i, (name, options) in enumerate(RUNS.items())
        }
        bound = runs["`foresight`"].summary["score"]
        headers = (
            "Controller",
            "Score",
            "Share",
            "Irrigation short",
            "Minimum flow broken",
            "By the MPC",
            "CPU, s",
        )
        print_table(
            "1996-2005", headers, [(name, *cells(run, bound)) for name, run in runs.items()]
        )


def cells(run: Tested, bound: float) -> tuple[str, ...]:
    summary, farms = run.summary, run.summary["withdrawals"].values()
    short = sum(farm["shortfall_m3"] for farm in farms) / sum(farm["demand_m3"] for farm in farms)
    broken = sum(limit["steps"] for limit in summary["limits"] if limit["name"] == "kafue-flats")
    by_mpc = summary["sources"].get("mpc")
    return (
        f"{summary['score']:,.1f}",
        f"{summary['score'] / bound:.3f}",
        f"{100 * short:.2f} %",
        f"{broken} months",
        f"{100 * by_mpc:.1f} %" if by_mpc else "",
        f"{run.cost.cpu_s:.0f}",
    )


if __name__ == "__main__":
    main()
