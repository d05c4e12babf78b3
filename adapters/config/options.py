"""Command-line options that are read against a plant: periods, weights and ticks."""

import re
from collections.abc import Sequence
from dataclasses import astuple, replace
from datetime import date

import numpy as np

from adapters.config import dates
from adapters.units import quantity
from basin.errors import InputError
from basin.plant.plant import Gains, Plant
from basin.time.calendar import DAY, HOUR, Calendar, Period, Step
from controller.inner_loop.pid import default_gains

_YEARS = (1000, 9000)


def parse_period(text: str, calendar: Calendar, option: str) -> Period:
    if ":" in text and ".." in text:
        return _between_times(text, calendar, option)
    try:
        first, last = (date.fromisoformat(part.strip()) for part in text.split(".."))
    except ValueError as error:
        raise InputError(
            f"{option} is '{text}'. Give two dates, both included, as in 1962-01-01..1969-12-31."
        ) from error
    if last < first:
        raise InputError(
            f"{option} ends on {last}, before it starts on {first}. Were they swapped?"
        )
    if not (_YEARS[0] <= first.year and last.year <= _YEARS[1]):
        raise InputError(f"{option} is '{text}'. Give years from {_YEARS[0]} to {_YEARS[1]}.")
    return calendar.period(first, last)


def on_the_clocks(period: Period, text: str, calendar: Calendar) -> Period:
    """Where `text` gave dates, their midnights in summer time too, as a market counts its days."""
    if ":" in text:
        return period
    days = (calendar.date_of(edge + HOUR) for edge in (period.start, period.end))
    return Period(*(dates.moment(f"{day}T00:00", calendar) for day in days))


def _between_times(text: str, calendar: Calendar, option: str) -> Period:
    try:
        period = dates.period(text, calendar)
    except InputError as error:
        raise InputError(f"{option}: {error}") from error
    if not all(_YEARS[0] <= int(end.strip()[:4]) <= _YEARS[1] for end in text.split("..")):
        raise InputError(f"{option} is '{text}'. Give years from {_YEARS[0]} to {_YEARS[1]}.")
    return period


def parse_weight(text: str) -> float | None:
    """None unless it is a finite number that is not negative."""
    try:
        return weight if 0 <= (weight := float(text)) < np.inf else None
    except ValueError:
        return None


def parse_weights(texts: Sequence[str], plant: Plant) -> Plant:
    """The plant with the weights of each `--weight OBJECTIVE=W`."""
    weights: dict[str, float] = {}
    for text in texts:
        name, _, number = (part.strip() for part in text.partition("="))
        if (weight := parse_weight(number)) is None:
            raise InputError(
                f"--weight is '{text}'. Give an objective and a number that is not negative, "
                f"as in {plant.objectives[-1].name}=0.5."
            )
        if name in weights:
            raise InputError(f"--weight is given twice for '{name}'. Keep one.")
        weights[name] = weight
    try:
        weighted = plant.weighted(weights)
    except InputError as error:
        raise InputError(f"--weight: {error}") from error
    if not any(objective.weight for objective in weighted.objectives):
        raise InputError("--weight leaves every weight at zero. Give one objective some weight.")
    return weighted


def parse_duration(text: str, option: str) -> float:
    try:
        seconds = quantity(text, "duration")
    except InputError as error:
        raise InputError(f"{option}: {error}") from error
    if not seconds > 0:
        raise InputError(f"{option} is '{text}'. Give a time above zero, as in 6h.")
    return seconds


def with_tick(plant: Plant, text: str) -> Plant:
    """The plant at another tick. Its own gains keep their ratio to the default gains."""
    whole_step = isinstance(plant.step, str) and re.fullmatch(f"(1 *)?{plant.step}", text.strip())
    tick = plant.step if whole_step else round(parse_duration(text, "--tick"), 6)
    if not isinstance(tick, str):
        longest = min(plant.step_s, DAY)
        if tick < 1 or tick % 1 or longest % tick:
            raise InputError(
                f"--tick is '{text}'. Give whole seconds that divide {spell_step(longest)}, "
                f"or the step itself, {spell_step(plant.step)}."
            )
    changed = replace(plant, tick=tick)
    factor = default_gains(changed).proportional / default_gains(plant).proportional
    loops = {
        name: replace(loop, gains=loop.gains and Gains(*(factor * g for g in astuple(loop.gains))))
        for name, loop in plant.loops.items()
    }
    return replace(changed, loops=loops)


def spell_step(step: Step) -> str:
    """As it would be typed."""
    if isinstance(step, str):
        return f"1 {step}"
    units = (("d", DAY), ("h", HOUR), ("min", 60.0))
    name, seconds = next(((n, s) for n, s in units if step % s == 0), ("s", 1.0))
    return f"{step / seconds:g} {name}"


def spell_duration(seconds: float) -> str:
    return f"{seconds / DAY:g} days" if seconds >= 2 * DAY else f"{seconds / HOUR:g} hours"


def parse_caution(text: str, option: str) -> float:
    digits, percent, rest = text.partition("%")
    weight = None if rest.strip() else parse_weight(digits)
    if weight is None or (weight := weight / (100 if percent else 1)) > 1:
        raise InputError(f"{option} is '{text}'. Give a weight from 0 to 1, as in 0.3 or 30%.")
    return weight
