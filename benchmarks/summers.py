"""The years on which the Kennebec cases are planned and run."""

from benchmarks.harness import Case, Planned

TRAIN = "1981-01-01..2003-12-31"
YEARS = range(2004, 2009)


def revenue(case: Case, plan: Planned, label: str, *options: str) -> float:
    """The summers' revenue with stored water: by the independent scorer if there is one."""
    runs = (case.backtest(f"{label}-{y}", plan, f"{y}-06-01..{y}-10-31", *options) for y in YEARS)
    return sum(
        run.rescored["revenue_with_stored"]
        if run.rescored
        else run.figure("revenue", "total_with_stored")
        for run in runs
    )
