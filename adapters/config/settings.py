"""The plant's clock, and the settings of its controller and planners."""

import re
from dataclasses import replace
from math import isnan, nan
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from adapters.config.schema import ControlSpec, LoopSpec, PlanningSpec, PlantSpec
from adapters.config.scope import Scope
from basin.errors import nearest
from basin.plant.caution import Caution
from basin.plant.plant import Control, Gains, Loop, Planning
from basin.time.calendar import DAY, Step, nominal_seconds


def zone(scope: Scope, name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        match = nearest(name, sorted(available_timezones()))
        # Names that hold an offset look alike and mean hours apart, so none is guessed.
        guess = match and not re.search(r"\d", name)
        advice = f"Did you mean '{match}'?" if guess else 'UTC+7 all year is "Etc/GMT-7".'
        scope.refuse(f'is "{name}", not a zone such as "Europe/Oslo". {advice}')
        return "UTC"
    return name


def step_and_tick(scope: Scope, spec: PlantSpec) -> tuple[Step, Step]:
    step = _step(scope / "step", spec.step)
    tick = step if spec.tick is None else _step(scope / "tick", spec.tick)
    if isinstance(tick, str):
        fits = tick == step or (not isinstance(step, str) and isnan(step))
    else:
        fits = isinstance(step, str) or not step % tick > 0
    if not fits:
        (scope / "tick").refuse(f"is {spec.tick}, which does not divide the step ({spec.step}).")
    return step, tick


def control(scope: Scope, spec: ControlSpec, step: Step, tick: Step) -> Control:
    horizon = (scope / "horizon").duration(spec.horizon)
    deadline = (scope / "deadline").duration(spec.deadline)
    if horizon and horizon < nominal_seconds(step):
        (scope / "horizon").refuse(f"is {spec.horizon}, less than one step. Lengthen it.")
    if deadline and deadline >= nominal_seconds(tick):
        (scope / "deadline").refuse(f"is {spec.deadline}, but must be shorter than a tick.")
    transfer = (scope / "transfer").duration(spec.transfer, "not negative")
    likely = Control.breach_probability
    if spec.breach_probability is not None:
        likely = (scope / "breach_probability").share(spec.breach_probability)
    return Control(
        horizon_s=horizon,
        members=spec.members or Control.members,
        deadline_s=deadline,
        blind_after_s=(scope / "blind_after").duration(spec.blind_after),
        transfer_s=Control.transfer_s if transfer is None else transfer,
        breach_probability=likely,
        commitment_s=(scope / "commitment").duration(spec.commitment) or Control.commitment_s,
        caution=_caution(scope, spec),
    )


def _caution(scope: Scope, spec: ControlSpec) -> Caution:
    caution = Caution()
    if spec.caution is not None:
        caution = replace(caution, weight=(scope / "caution").share(spec.caution))
    if spec.worst_share is not None:
        caution = replace(caution, share=(scope / "worst_share").share(spec.worst_share))
        if caution.share in (0, 1):
            (scope / "worst_share").refuse(
                f"is {spec.worst_share}. Give more than none and less than all."
            )
    return caution


def planning(scope: Scope, spec: PlanningSpec, step: Step) -> Planning:
    settings = Planning(**spec.model_dump(exclude={"weekly"}, exclude_none=True))
    if settings.learn and settings.seasonal == "never":
        (scope / "learn").refuse('has no use when seasonal is "never". Remove it.')
    if settings.weekly_layer == "always" and isinstance(step, str):
        (scope / "weekly_layer").refuse(f"needs steps under a week, not of a {step}. Remove it.")
    weekly_s = (scope / "weekly").duration(spec.weekly)
    return settings if weekly_s is None else replace(settings, weekly_s=weekly_s)


def retention(scope: Scope, text: str | None) -> float:
    seconds = scope.quantity(text or "400 d", "duration", "positive")
    if seconds < DAY:
        scope.refuse(f"is {text}, but must be at least a day.")
    return seconds


def loop(scope: Scope, spec: LoopSpec) -> Loop:
    settings = Loop(Gains(**spec.gains.model_dump()) if spec.gains else None)
    if spec.band is not None:
        settings = replace(settings, band=(scope / "band").share(spec.band))
    if spec.dead_band is not None:
        dead_band = (scope / "dead_band").quantity(spec.dead_band, "level", "not negative")
        settings = replace(settings, dead_band_m=dead_band)
    if spec.level_noise is not None:
        noise = (scope / "level_noise").quantity(spec.level_noise, "level", "not negative")
        settings = replace(settings, level_noise_m=noise)
    return settings


def _step(scope: Scope, text: str) -> Step:
    if found := re.fullmatch(r"(?:1 *)?(week|month)s?", text.strip().lower()):
        return "week" if found[1] == "week" else "month"
    seconds = round(scope.quantity(text, "duration", "positive"), 6)
    if seconds < 1 or seconds % 1 > 0 or DAY % seconds > 0:
        scope.refuse(
            f'is {text}. Give whole seconds that divide a day, such as "15 min" or "6 h"; '
            'or "1 week", or "1 month".'
        )
        return nan
    return seconds
