"""The `[signals]` tables: the site's own topics, fields and units, and its validation limits."""

from collections.abc import Mapping
from itertools import combinations

from adapters.config.schema import SignalSpec
from adapters.config.scope import Meaning, Scope
from adapters.mqtt.payloads import SignalSetting
from adapters.units import money_per_m3
from basin.errors import suggest
from basin.plant.plant import Plant, signal_kinds

_FIELDS = ("field", "time_field", "quality_field")
_OWN_BRANCHES = ("setpoint", "advice", "schedule", "status", "alarm", "clock")
_LONGEST_TOPIC = 1000
_SHARE_UNITS = {"1": 1.0, "%": 0.01}


def signal_settings(
    scope: Scope, specs: Mapping[str, SignalSpec], plant: Plant
) -> dict[str, SignalSetting]:
    kinds, settings = signal_kinds(plant), {}
    for name, spec in specs.items():
        here, kind = scope / name, kinds.get(name)
        if kind is None:
            here.refuse(f"is not a signal of this plant. {suggest(name, kinds)}")
            continue
        if spec.topic:
            _check_topic(here / "topic", spec.topic, plant.site)
        meaning: Meaning | None = None  # a share
        if kind == "level" or kind == "flow":
            meaning = kind
        elif kind != "flag":
            meaning = scope.uses.get(name.removeprefix("forecast/").partition("/")[0], ("flow",))[0]
        for key, why in _unused_keys(spec, kind == "forecast", meaning).items():
            (here / key).refuse(f"has no use {why}. Remove it.")
        settings[name] = _setting(here, spec, meaning)
    _check_sharing(scope, {name: settings.get(name, SignalSetting()) for name in kinds}, plant.site)
    return settings


def _unused_keys(spec: SignalSpec, is_forecast: bool, meaning: Meaning | None) -> dict[str, str]:
    unused = dict.fromkeys(_FIELDS, "on a bare number") if spec.bare else {}
    if meaning != "level":
        unused["datum"] = "except on a level"
    if meaning is None:
        unused["frozen_after"] = "on a signal that stands until it changes"
    if is_forecast:
        unused = {k: "on a forecast" for k in SignalSpec.model_fields if k not in ("topic", "unit")}
    return {key: why for key, why in unused.items() if key in spec.model_fields_set}


def _setting(scope: Scope, spec: SignalSpec, meaning: Meaning | None) -> SignalSetting:
    def path(key: str, default: str) -> tuple[str, ...]:
        parts = tuple((getattr(spec, key) or default).split("."))
        if not all(parts):
            (scope / key).refuse('has an empty part. Join keys with dots, as in "data.level".')
        return parts

    plausible = None
    if spec.plausible:
        here = scope / "plausible"
        low, high = (_amount(here / i, text, meaning) for i, text in enumerate(spec.plausible))
        if low >= high:
            here.refuse("must rise from its least value to its most. Were they swapped?")
        plausible = low, high
    return SignalSetting(
        topic=spec.topic,
        field=() if spec.bare else path("field", "value"),
        time_field=path("time_field", "time"),
        quality_field=path("quality_field", "quality"),
        factor=_factor(scope / "unit", spec.unit, meaning) if spec.unit else 1.0,
        datum_m=(scope / "datum").quantity(spec.datum, "level") if spec.datum else 0.0,
        max_age_s=(scope / "max_age").duration(spec.max_age),
        plausible=plausible,
        frozen_after_s=(scope / "frozen_after").duration(spec.frozen_after),
    )


def _amount(scope: Scope, text: str, meaning: Meaning | None) -> float:
    if meaning is None:
        return scope.share(text)
    return scope.number(text, money_per_m3) if meaning == "worth" else scope.quantity(text, meaning)


def _factor(scope: Scope, unit: str, meaning: Meaning | None) -> float:
    if meaning is None:
        if unit not in _SHARE_UNITS:
            scope.refuse(f'is "{unit}", but a share is in "1" or "%".')
        return _SHARE_UNITS.get(unit, 1.0)
    return scope.factor(unit, meaning)


def _check_topic(scope: Scope, topic: str, site: str) -> None:
    if "+" in topic or "#" in topic:
        scope.refuse(f'is "{topic}", which holds a wildcard. Name one topic, without + or #.')
    elif not topic.isprintable() or len(topic) > _LONGEST_TOPIC:
        scope.refuse(f"must be up to {_LONGEST_TOPIC:,} printable characters.")
    elif any(f"{topic}/".startswith(f"forebay/{site}/{branch}/") for branch in _OWN_BRANCHES):
        scope.refuse(f'is "{topic}", which Forebay uses for another purpose. Choose another.')


def _check_sharing(scope: Scope, settings: Mapping[str, SignalSetting], site: str) -> None:
    """Signals on one topic must be told apart by their fields."""
    for name, setting in settings.items():
        if any(_overlap(*pair) for pair in combinations(_paths(setting), 2) if setting.field):
            (scope / name).refuse("must have its value, time and quality in separate fields.")
    for (first, a), (second, b) in combinations(settings.items(), 2):
        if a.topic_of(site, first) != b.topic_of(site, second):
            continue
        name, other = (second, first) if b.topic else (first, second)
        if not (a.field and b.field) or second.startswith("forecast/"):
            why = "A bare number or a forecast needs a topic of its own."
        elif any(
            _overlap(x, y) and (x != y or x == a.field or y == b.field)
            for x in _paths(a)
            for y in _paths(b)
        ):
            why = "Give each a `field` of its own."
        else:
            continue
        (scope / name).refuse(f"shares its topic with {other}. {why}")


def _paths(setting: SignalSetting) -> list[tuple[str, ...]]:
    return [setting.field, setting.time_field, setting.quality_field]


def _overlap(a: tuple[str, ...], b: tuple[str, ...]) -> bool:
    return a[: len(b)] == b[: len(a)]
