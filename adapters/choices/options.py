"""Periods, weights, durations and ticks."""

import re
from collections.abc import Sequence
from dataclasses import astuple, replace
from datetime import date

import numpy as np

from adapters.units import quantity
from basin.calendar import DAY, HOUR, Calendar, Period, Step
from basin.errors import InputError
from basin.plant import Gains, Plant
from controller.inner_loop import default_gains

_YEARS = (1000, 9000)


def parse_period(text: str, calendar: Calendar, option: str) -> Period:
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


def parse_weights(texts: Sequence[str], plant: Plant) -> Plant:
    """The plant with the weights of each `--weight OBJECTIVE=W`."""
    weights: dict[str, float] = {}
    for text in texts:
        name, _, number = (part.strip() for part in text.partition("="))
        try:
            weight = float(number)
        except ValueError:
            weight = np.nan
        if not 0 <= weight < np.inf:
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
    """The plant at another tick. Its own gains keep their ratio to those of an ideal lake."""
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
