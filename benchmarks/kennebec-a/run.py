"""Kennebec A: the share of perfect foresight that each forecast earns, over five summers."""

from benchmarks.harness import from_command_line, hardware, print_table
from benchmarks.summers import TRAIN, revenue

FORECASTS = {
    "None": ("--forecast", "none"),
    "7 days at R² 0.95 (synthetic)": ("--forecast", "skill:0.95", "--horizon", "7d"),
    "7 true days": ("--forecast", "perfect", "--horizon", "7d"),
}


def main() -> None:
    with from_command_line("kennebec-a", __doc__) as case:
        print(f"{hardware()}\n")
        plan = case.plan("default", TRAIN)
        bound = revenue(case, plan, "foresight", "--controller", "foresight")
        runs = [("full", name, options) for name, options in FORECASTS.items()]
        runs += [(controller, "None", ()) for controller in ("value", "rule")]
        rows = []
        for i, (controller, forecast, options) in enumerate(runs):
            earned = revenue(case, plan, f"run-{i}", "--controller", controller, *options)
            rows.append((f"`{controller}`", forecast, f"{earned:,.0f}", f"{earned / bound:.4f}"))
        rows.append(("`foresight`", "All", f"{bound:,.0f}", "1"))
        print_table("Five summers", ("Controller", "Forecast", "Revenue, $", "Share"), rows)


if __name__ == "__main__":
    main()
