"""Hoa Binh: each controller with 15 true days, as in Kergus et al., and with no forecast."""

from statistics import mean

from benchmarks.harness import (
    COST_HEADERS,
    Case,
    Planned,
    Tested,
    from_command_line,
    hardware,
    print_table,
)

CONTROLLERS = ("full", "value", "governor", "rule", "foresight")
TRAIN = "1962-01-01..1969-12-31"
PAPER_PERIODS = {"1962–69": TRAIN, "2007–08": "2007-01-01..2008-12-31"}
HALVES = ((1957, 1970), (1971, 1989))
FLOOD_WEIGHT = 0.02


def main() -> None:
    with from_command_line("hoa-binh", __doc__) as case:
        print(f"{hardware()}\n")
        compile_kernels(case)
        plans = {"1962–69": case.plan("paper", TRAIN)}
        for name, period in PAPER_PERIODS.items():
            with_true_days(case, plans["1962–69"], name, period)
        plans |= with_no_forecast(case)
        rows = ((name, *plan.cost.cells()) for name, plan in plans.items())
        print_table("Planning", ("Training years", *COST_HEADERS), rows)


def compile_kernels(case: Case) -> None:
    """Kernels are compiled once after installing, and that is kept out of the times."""
    plan = case.plan("warm-up", TRAIN)
    for controller in ("full", "foresight"):
        case.backtest("warm-up", plan, "1962-01-01..1962-01-10", "--controller", controller)


def with_true_days(case: Case, plan: Planned, name: str, period: str) -> None:
    rows = []
    for controller in CONTROLLERS:
        options = ("--controller", controller, "--forecast", "perfect", "--horizon", "15d")
        run = case.backtest(f"{controller}-{period[:4]}", plan, period, *options)
        figures = [own_figures(run), *([judged(run)] if case.scorer else [])]
        cells = (cell for energy, flood in figures for cell in (f"{energy:.2f}", f"{flood:.1f}"))
        plain = f"{run.figure('energy', 'mean'):.2f}"
        rows.append((f"`{controller}`", plain, *cells, *run.cost.cells()))
    rescored = ("Rescored energy", "Rescored flood") if case.scorer else ()
    headers = ("Controller", "Energy", "With stored", "Flood", *rescored, *COST_HEADERS)
    print_table(f"15 true days, {name}", headers, rows)


def with_no_forecast(case: Case) -> dict[str, Planned]:
    """Each half of the record is run on a plan made from the other."""
    names = [f"{first}–{last % 100}" for first, last in HALVES]
    plans = [
        case.plan(f"half-{a}", f"{a}-01-01..{b}-12-31", "--weight", f"flood={FLOOD_WEIGHT}")
        for a, b in HALVES
    ]
    rows = []
    for controller in CONTROLLERS:
        # From 2 January, so that the first decision has a day's flow to go by.
        runs = [
            case.backtest(
                f"{controller}-half-{a}", plan, f"{a}-01-02..{b}-12-31", "--controller", controller
            )
            for (a, b), plan in zip(HALVES, reversed(plans), strict=True)
        ]
        scores = [energy - FLOOD_WEIGHT * flood for energy, flood in map(judged, runs)]
        cells = (f"{score:.2f}" for score in (*scores, mean(scores)))
        rows.append((f"`{controller}`", *cells, *runs[-1].cost.cells()))
    title = f"No forecast, flood weight {FLOOD_WEIGHT}; times are for {names[-1]}"
    print_table(title, ("Controller", *names, "Mean", *COST_HEADERS), rows)
    return dict(zip(names, plans, strict=True))


def own_figures(run: Tested) -> tuple[float, float]:
    return run.figure("energy", "mean_with_stored"), run.figure("flood", "mean")


def judged(run: Tested) -> tuple[float, float]:
    """Energy with stored water, and flood: by the independent scorer if there is one."""
    if run.rescored is None:
        return own_figures(run)
    return run.rescored["energy_with_stored"], run.rescored["flood"]


if __name__ == "__main__":
    main()
