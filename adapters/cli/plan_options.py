"""Check the options of a plan, and what it would cost, before any of the work is done."""

from collections.abc import Sequence
from dataclasses import replace

from pydantic import TypeAdapter, ValidationError

from adapters.config.dates import season
from adapters.terminal import note
from basin.errors import InputError
from basin.plant.plant import Plant
from basin.time.calendar import Season
from planners.dp.traces import Transitions
from planners.effort import effort
from planners.plan import Learning, Options
from planners.seasonal import METHODS, default_method
from planners.training import Training

_GENERATING = ("policy-search", "ad-rl", "ad-dp", "mam-dp")
_USED_BY = {
    "classes": ("--classes", ("sdp",)),
    "points": ("--points", ("sdp", "ssdp", "corridor", *_GENERATING)),
    "interpolation": ("--interpolation", ("sdp", "ssdp", *_GENERATING)),
    "samples": ("--samples", ("corridor", "neuro-dp")),
    "restarts": ("--restarts", ("policy-search",)),
    "years": ("--years", ("policy-search", "ad-rl")),
    "predicts": ("--no-prediction", ("policy-search",)),
    "seasons": ("--season", ("policy-search",)),
    "marginal": ("--marginal", _GENERATING),
    "learning": ("--learning", ("ad-rl",)),
}
_WORTH_A_NOTE_S = 30.0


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
    method = options.method or default_method(plant)
    if method not in METHODS:
        raise InputError(f"--method is '{method}'. Choose from {', '.join(METHODS)}.")
    plain = Options()
    for name, (option, methods) in _USED_BY.items():
        if method not in methods and getattr(options, name) != getattr(plain, name):
            raise InputError(
                f"{option} is for {' and '.join(methods)}, and the method is {method}. "
                f"Remove it, or give --method {methods[0]}."
            )
    if transitions is None:
        return options
    cases = Transitions.parse(transitions)
    if method != "ssdp":
        if cases.seasonal != Transitions().seasonal or isinstance(plant.step, str):
            raise InputError(
                f"--transitions {cases} is for ssdp, and the method is {method}, which has no "
                "traces to move between. Remove it, or give --method ssdp."
            )
        note([f"with {method}, --transitions only shapes how the weekly layer reads an ensemble."])
    return replace(options, transitions=cases)


def check_effort(training: Training, options: Options) -> None:
    """Say what a long plan will take, and refuse one that would never end."""
    plant, reservoirs = training.plant, len(training.plant.reservoirs)
    method = options.method or default_method(plant)
    cost = effort(training, method, options)
    needs = f"about {_duration(cost.seconds)} and {cost.bytes / 1e9:,.1f} GB"
    if cost.is_hopeless:
        other = "neuro-dp" if reservoirs > 2 else default_method(plant)
        is_sized = options.points or options.samples or options.restarts
        cures = ["give fewer --points, --samples or --restarts"] if is_sized else []
        cures += [f"use --method {other}"] if other != method or not cures else []
        cure = ", or ".join(cures).capitalize()
        raise InputError(f"{method} on {reservoirs} reservoir(s) would take {needs}. {cure}.")
    if cost.seconds > _WORTH_A_NOTE_S:
        note([f"{method} should take {needs}."])


def _duration(seconds: float) -> str:
    units = (("years", 3.15e7), ("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1.0))
    return f"{seconds / size:,.0f} {name}"
