"""Checks of the periods that a plant's series cover, and the dates to train and test on."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from math import inf

import numpy as np

from basin.plant.goals import FromSeries
from basin.plant.plant import Plant
from basin.plant.wording import Words, first_few
from basin.time.calendar import DAY, YEAR_DAYS, Period
from basin.time.series import Record, Series

_YEAR = YEAR_DAYS * DAY
_FEW_YEARS = 5
_GAPS_LISTED = 3


def span(series: Series) -> Period:
    """The period from a series' first value to its last."""
    present = np.flatnonzero(~np.isnan(series.values))
    return Period(float(series.time_grid[present[0]]), float(series.time_grid[present[-1] + 1]))


def longest_run(record: Record, names: Iterable[str]) -> Period | None:
    """The longest time in which all these series have values."""
    always = Period(-inf, inf)
    gaps = sorted((gap.start, gap.end) for name in names for gap in record[name].gaps(always))
    runs, reached = [], -inf
    for start, end in gaps:
        if start > reached:
            runs.append(Period(reached, start))
        reached = max(reached, end)
    return max(runs, key=_length, default=None)


def suggested_dates(plant: Plant, record: Record) -> tuple[Period, Period | None] | None:
    """Years to train on, and a later one to test on if there is one to spare."""
    training = _whole_steps(plant, longest_run(record, plant.rivers))
    if training is None or _length(training) < _YEAR:
        return None
    testing = _whole_steps(plant, longest_run(record, (*plant.rivers, *plant.drivers)))
    if testing is None:
        return training, None
    end = plant.calendar.date_of(testing.end)
    year_before = date(end.year - 1, end.month, 1) + timedelta(days=end.day - 1)
    start = max(testing.start, plant.calendar.midnight(year_before))
    testing = _whole_steps(plant, Period(start, testing.end)) or testing
    if training.start + _YEAR <= testing.start < training.end:
        training = Period(training.start, testing.start)
    return training, testing


def errors(plant: Plant, record: Record) -> Iterator[str]:
    rivers = [name for name in plant.rivers if name in record]
    if rivers and longest_run(record, rivers) is None:
        yield (
            "the inflows do not overlap, so nothing can be planned: "
            f"{_spans(plant, record, rivers)}. "
            "Give records of the same years."
        )


def doubts(plant: Plant, record: Record) -> Iterator[str]:
    for name, series in record.items():
        yield from _gap_warnings(plant, name, series)
    rivers = [name for name in plant.rivers if name in record]
    for name in rivers:
        yield from _value_warnings(plant, name, record[name])
    for _, withdrawal in plant.withdrawals:
        name = withdrawal.demand.name if isinstance(withdrawal.demand, FromSeries) else ""
        if name in record and (negative := int((record[name].values < 0).sum())):
            yield (
                f"series.{name} is negative in {negative:,} of its intervals, in which "
                f"withdrawals.{withdrawal.name} takes nothing. A demand is a positive flow."
            )
    if (run := longest_run(record, rivers)) is None:
        return
    if _length(run) < _FEW_YEARS * _YEAR - 2 * DAY:
        effect = "A plan needs a whole year."
        if _length(run) >= _YEAR:
            effect = f"Under {_FEW_YEARS} years show a plan few floods and droughts."
        yield (
            f"The longest unbroken record of the inflows is {plant.calendar.describe(run)}. "
            f"{effect}"
        )
    for name in plant.drivers:
        if name in record and longest_run(record, [*rivers, name]) is None:
            yield (
                f"series.{name} does not overlap the inflows, so nothing can be backtested: "
                f"{_spans(plant, record, [name, *rivers])}."
            )


def _gap_warnings(plant: Plant, name: str, series: Series) -> Iterator[str]:
    if gaps := series.gaps(span(series)):
        listed = first_few(gaps, _GAPS_LISTED, plant.calendar.describe)
        yield (
            f"series.{name} has no values for {listed}. A period that needs them is refused. "
            f'To interpolate, set max_gap = "{np.ceil(max(map(_length, gaps)) / DAY):.0f} d".'
        )


def _value_warnings(plant: Plant, name: str, series: Series) -> Iterator[str]:
    values = series.values

    def extreme(index: np.intp) -> str:
        day = plant.calendar.date_of(series.time_grid[index])
        return f"{Words(plant).flow(values[index])} on {day}"

    if negative := int((values < 0).sum()):
        yield (
            f"series.{name} is negative in {negative:,} of its intervals, down to "
            f"{extreme(np.nanargmin(values))}. An inflow worked out from levels can be. "
            "If it is a code, list it under `missing`."
        )
    if np.nanmax(values) > 100 * np.nanquantile(values, 0.99) > 0:
        yield (
            f"series.{name} reaches {extreme(np.nanargmax(values))}, over 100 times its usual "
            "floods. If it is a code, list it under `missing`."
        )


def _whole_steps(plant: Plant, period: Period | None) -> Period | None:
    if period is None:
        return None
    time_grid = plant.calendar.time_grid(period, plant.step if isinstance(plant.step, str) else DAY)
    inside = time_grid[(time_grid >= period.start) & (time_grid <= period.end)]
    return Period(float(inside[0]), float(inside[-1])) if len(inside) > 1 else None


def _spans(plant: Plant, record: Record, names: Iterable[str]) -> str:
    describe = plant.calendar.describe
    return ", ".join(f"series.{name} covers {describe(span(record[name]))}" for name in names)


def _length(period: Period) -> float:
    return period.end - period.start
