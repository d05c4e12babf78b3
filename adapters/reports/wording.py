"""A backtest's figures in words, the same in the terminal and in the report."""

import re

from adapters.reports.run import Run
from adapters.reports.summary import summary
from basin.plant.wording import Words
from basin.time.calendar import DAY

OBJECTIVE_HEADERS = ("Objective", "Unit", "Weight", "Mean per step", "Total", "Mean with stored")
LIMIT_HEADERS = ("Limit that gave way", "Steps", "First", "Worst", "By")


def number(value: float) -> str:
    """Four significant digits, enough to tell two controllers apart."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:#.4g}".rstrip(".") if abs(value) >= 1e-9 else "0"


def unit_label(unit: str) -> str:
    return re.sub(r"(?<=[a-z)])\^?([23])\b", lambda power: "²³"[int(power[1]) - 2], unit)


def settings(run: Run) -> list[tuple[str, str]]:
    figures = summary(run)
    plan, step, tick = figures["plan"], figures["step"], figures["tick"]
    ticks = f", ticks of {tick}" if tick != step else ""
    shares = ", ".join(f"{name} {100 * share:.4g} %" for name, share in figures["sources"].items())
    alarms = ", ".join(
        f"{name} for {count:,} tick{'s' * (count > 1)}" for name, count in figures["alarms"].items()
    )
    return [
        ("Period", f"{figures['period']}, {figures['steps']:,} steps of {step}{ticks}"),
        ("Data", "synthetic" if run.synthetic else "as recorded"),
        ("Plan", f"{plan['method']}, trained on {plan['train']}"),
        ("Controller", run.controller),
        ("Forecast", run.forecast),
        ("Decided by", shares),
        ("Alarms", alarms or "none"),
        ("Score", f"{number(figures['score'])} per step, weighted"),
    ]


def objective_rows(run: Run) -> list[tuple[str, ...]]:
    return [
        (
            name,
            unit_label(each["unit"]),
            f"{each['weight']:g}",
            number(each["mean"]),
            number(each["total"]),
            number(each["mean_with_stored"]) if "mean_with_stored" in each else "",
        )
        for name, each in summary(run)["objectives"].items()
    ]


def limit_rows(run: Run) -> list[tuple[str, ...]]:
    plant = run.plant

    def when(time: float) -> str:
        if plant.step_s >= DAY:
            return str(plant.calendar.date_of(time))
        return f"{plant.calendar.local(time):%Y-%m-%d %H:%M}"

    def amount(value: float, si: str) -> str:
        unit, factor = Words(plant).unit(si)
        return f"{number(value * factor)} {unit}"

    return [
        (
            each.worst.limit,
            f"{each.steps:,}",
            when(each.first),
            when(each.worst.time),
            amount(each.worst.amount, each.worst.unit),
        )
        for each in run.trace.violations()
    ]
