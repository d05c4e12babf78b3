"""The period that a command runs on, and the warnings that it calls for."""

from collections.abc import Iterator

from adapters.reports.summary import overlap
from basin.plant.plant import Plant
from basin.time.calendar import Period
from planners.training import Training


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


def training_cautions(training: Training) -> Iterator[str]:
    dates = training.plant.calendar.describe(training.period)
    for name in training.borrowed:
        yield (
            f"series.{name} covers less than a year of {dates}, "
            "so its usual course is taken from its whole record."
        )
