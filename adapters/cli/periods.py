"""The period that a command runs on, and the warnings that it calls for."""

from collections.abc import Iterator

from adapters.reports.summary import overlap
from basin.plant.plant import Plant
from basin.time.calendar import Period
from basin.time.series import Record, tabulate
from planners.plan import Plan
from planners.training import Training

_FAR_OFF = 1.5


def whole_steps(plant: Plant, period: Period) -> Period:
    time_grid = plant.calendar.time_grid(period, plant.step)
    return Period(float(time_grid[0]), float(time_grid[-1]))


def widening(plant: Plant, asked: Period) -> Iterator[str]:
    if (period := whole_steps(plant, asked)) != asked:
        yield f"The period is widened to whole steps: {plant.calendar.describe_exactly(period)}."


def period_cautions(plant: Plant, asked: Period, train: Period) -> Iterator[str]:
    describe, period = plant.calendar.describe, whole_steps(plant, asked)
    yield from widening(plant, asked)
    if shared := overlap(period, train):
        yield (
            f"The period overlaps the plan's training years, in {describe(shared)}. "
            "Results on other years may be worse."
        )


def price_cautions(plant: Plant, plan: Plan, record: Record, period: Period) -> Iterator[str]:
    time_grid = plant.calendar.time_grid(period, plant.step)
    usual = plan.profile.over(time_grid)[:, plant.price_columns].sum()
    ratio = tabulate(record, plant.prices, time_grid).sum() / usual if usual > 0 else 1.0
    if not 1 / _FAR_OFF < ratio < _FAR_OFF:
        yield (
            f"Prices in this period average {ratio:.1f} times the plan's usual ones, which Forebay "
            "is slow to take as lasting. A plan on later prices, or an outlook, would do better."
        )


def training_cautions(training: Training) -> Iterator[str]:
    dates = training.plant.calendar.describe(training.period)
    for name in training.borrowed:
        yield (
            f"series.{name} covers less than a year of {dates}, "
            "so its usual course is taken from its whole record."
        )
