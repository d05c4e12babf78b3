"""Check the options of a plan, and what it would cost, before any of the work is done."""

import time
from collections.abc import Sequence
from dataclasses import replace

from pydantic import TypeAdapter, ValidationError

from adapters.config.dates import season
from adapters.terminal import note
from basin.errors import InputError
from basin.plant.plant import Plant
from basin.time.calendar import Season
from planners.dp.traces import Transitions
from planners.parallel import Progress
from planners.plan import Learning, Options
from planners.seasonal import METHODS, default_method
from planners.training import Training

_FOR_EVERY_METHOD = ("method", "seed", "transitions", "caution")
_FLAGS = {"predicts": "--no-prediction", "seasons": "--season"}
"""The fields of `Options` whose flag is not simply their name."""
_HOPELESS_SECONDS, _HOPELESS_BYTES = 6 * 3600.0, 8e9
_WORTH_A_NOTE_S, _TIMED_S = 20.0, 4.0


def parse_seasons(texts: Sequence[str]) -> tuple[Season, ...]:
    try:
        return tuple(season(text) for text in texts)
    except InputError as error:
        raise InputError(f"--season: {error}") from error


def parse_learning(texts: Sequence[str]) -> Learning:
    given = {key.strip(): value.strip() for key, _, value in (t.partition("=") for t in texts)}
    if unknown := sorted(set(given) - set(vars(Learning()))):
        raise InputError(
            f"--learning has no key '{unknown[0]}'. Choose from {', '.join(vars(Learning()))}."
        )
    try:
        learning = TypeAdapter(Learning).validate_python(given)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"--learning {first['loc'][0]}: {first['msg']}.") from error
    shares = [share for share in (learning.last_exploration, learning.rate) if share is not None]
    if len(shares) == 1 or not all(0 < share <= 1 for share in shares):
        raise InputError(
            "--learning takes last_exploration and rate together, each above 0 and up to 1. "
            "With neither, they are tuned."
        )
    return learning


def checked_options(plant: Plant, options: Options, transitions: str | None) -> Options:
    cases = Transitions() if transitions is None else Transitions.parse(transitions)
    method = options.method or default_method(plant, replace(options, transitions=cases))
    if method not in METHODS:
        raise InputError(f"--method is '{method}'. Choose from {', '.join(METHODS)}.")
    taken, plain = (*_FOR_EVERY_METHOD, *METHODS[method].options), vars(Options())
    for name, value in vars(options).items():
        if name not in taken and value != plain[name]:
            raise _not_for(method, name, _FLAGS.get(name, f"--{name}"))
    if transitions is None:
        return options
    if "transitions" not in METHODS[method].options:
        if cases.seasonal != Transitions().seasonal or isinstance(plant.step, str):
            why = ", which has no traces to move between"
            raise _not_for(method, "transitions", f"--transitions {cases}", why)
        note([f"with {method}, --transitions only shapes how the weekly layer reads an ensemble."])
    return replace(options, transitions=cases)


def _not_for(method: str, name: str, given: str, why: str = "") -> InputError:
    takers = [other.name for other in METHODS.values() if name in other.options]
    return InputError(
        f"{given} is for {' and '.join(takers)}, and the method is {method}{why}. "
        f"Remove it, or give --method {takers[0]}."
    )


def check_effort(training: Training, options: Options) -> None:
    """Refuse a plan that would never end, and say what a long one takes if it cannot be timed."""
    plant, count = training.plant, len(training.plant.reservoirs)
    method = options.method or default_method(plant, options)
    cost = METHODS[method].total_cost(training, options)
    needs = f"about {_duration(cost.seconds)} and {cost.bytes / 1e9:,.1f} GB"
    if cost.seconds > _HOPELESS_SECONDS or cost.bytes > _HOPELESS_BYTES:
        other = default_method(plant)
        is_sized = options.points or options.samples or options.restarts
        cures = ["give fewer --points, --samples or --restarts"] if is_sized else []
        cures += [f"use --method {other}"] if other != method or not cures else []
        cure = ", or ".join(cures).capitalize()
        raise InputError(f"{method} on {count} reservoir(s) would take {needs}. {cure}.")
    if cost.seconds > _WORTH_A_NOTE_S and not METHODS[method].share_done:
        note([f"{method} should take {needs}, within a factor of three."])


def announcing(training: Training, options: Options, progress: Progress) -> Progress:
    """`progress`, which also says once how long the plan will take, from its first stages."""
    method = METHODS[options.method or default_method(training.plant, options)]
    began, is_said = time.monotonic(), False
    first: tuple[float, float] | None = None

    def paced(what: str, done: float) -> None:
        nonlocal first, is_said
        progress(what, done)
        share = method.share_done(training, what, done) if method.share_done else None
        if is_said or not share:
            return
        now = time.monotonic()
        first = first or (now, share)  # what came before it may have been compiling
        if now - first[0] > _TIMED_S and share > first[1]:
            is_said, pace = True, (now - first[0]) / (share - first[1])
            if (seconds := now - began + pace * (1 - share)) > _WORTH_A_NOTE_S:
                note(
                    [f"At this pace, {method.name} should take about {_duration(seconds)} in all."]
                )

    return paced


def _duration(seconds: float) -> str:
    units = (("years", 3.15e7), ("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0))
    name, size = next((unit for unit in units if seconds >= 3 * unit[1]), ("seconds", 1.0))
    return f"{seconds / size:,.0f} {name}"
