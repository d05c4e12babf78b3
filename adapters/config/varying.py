"""Values that may change over the year, or follow a series."""

from collections.abc import Callable
from functools import partial
from math import nan
from typing import TypeAlias

import numpy as np

from adapters.config import dates
from adapters.config.schema.values import VaryingField
from adapters.config.scope import Meaning, Scope, Sign, is_quantity
from adapters.units import Dimension
from basin.plant.goals import FromSeries, Varying, Yearly
from basin.time.calendar import YEAR_DAYS, Season, stage_days

Reader: TypeAlias = Callable[[Scope, str], float]


def reader(dimension: Dimension, sign: Sign = "any") -> Reader:
    return lambda scope, text: scope.quantity(text, dimension, sign)


def varying(
    scope: Scope, given: VaryingField, read: Reader, series: Meaning | None, *, lapses: bool = False
) -> Varying:
    """Read a constant, a list by month or week, a table by date, or the name of a series.

    `series` is what a series would hold here, or None if there can be none. With `lapses`, a
    month or a week may be "none".
    """
    if isinstance(given, list):
        return _by_stage(scope, given, read, lapses)
    if isinstance(given, dict):
        return _by_date(scope, given, read)
    if is_quantity(given) and given not in scope.series:
        return read(scope, given)
    if series is None:
        scope.refuse(f"is '{given}', but cannot follow a series. Give a quantity, or several.")
        return nan
    return FromSeries(scope.use(given, series))


def season(scope: Scope, text: str | None) -> Season:
    if text is None:
        return Season()
    return (scope / "season").attempt(lambda: dates.season(text), Season())


def _by_stage(scope: Scope, texts: list[str], read: Reader, lapses: bool) -> Varying:
    if len(texts) not in (12, 52):
        scope.refuse(f"has {len(texts)} values. Give 12 from January, or 52 from the first week.")
        return nan
    values = [
        nan if lapses and text.strip().lower() == "none" else read(scope / i, text)
        for i, text in enumerate(texts)
    ]
    lengths = np.diff(stage_days("month" if len(texts) == 12 else "week")).astype(int)
    return Yearly(tuple(np.repeat(values, lengths).tolist()))


def _by_date(scope: Scope, texts: dict[str, str], read: Reader) -> Varying:
    values: dict[int, float] = {}
    for key, text in texts.items():
        day = (scope / key).attempt(partial(dates.day_of_year, key), None)
        if day in values:
            (scope / key).refuse("is a day that the table already has. Remove one.")
        elif day is not None:
            values[day] = read(scope / key, text)
    if not texts:
        scope.refuse('is empty. Give values by date, as in { "Jan 1" = ..., "Jun 1" = ... }.')
    if not values:
        return nan
    year = np.interp(np.arange(YEAR_DAYS), list(values), list(values.values()), period=YEAR_DAYS)
    return Yearly(tuple(year.tolist()))
