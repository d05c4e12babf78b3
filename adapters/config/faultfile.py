"""The simulator's fault file: its keys, and the `Script` that is built from it."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from math import inf, isnan, nan
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from adapters import units
from adapters.config import PlantFile
from adapters.config.dates import moment
from adapters.config.document import read_document, validate
from adapters.config.schema.values import Section, Text
from adapters.config.scope import Scope, Sign
from basin.errors import suggest
from basin.plant.plant import Plant, SignalKind, signal_kinds
from basin.time.calendar import Period
from controller.studies.emulator import faults

_NEED_FIELDS = ("bad-quality", "stale", "future-dated", "out-of-order")


def _written(value: object) -> object:
    """A TOML date or time, written without quotes, as text."""
    return value.isoformat() if isinstance(value, date) else value


class GateSpec(Section):
    lag: Text | None = None
    rate_limit: Text | None = None
    dead_band: Text | None = None
    bias: Text | None = None


class WavesSpec(Section):
    height: Text
    period: Text


class SensorSpec(Section):
    noise: Text | None = None
    waves: WavesSpec | None = None
    resolution: Text | None = None
    absent: bool = False


class FaultSpec(Section):
    kind: str
    at: str
    time: Annotated[str, BeforeValidator(_written)] | None = None
    after: Text | None = None
    duration: Text | None = None
    size: Text | None = None
    forecast: bool | None = None


class ScriptSpec(Section):
    format: Literal[1]
    gates: dict[str, GateSpec] = Field(default_factory=dict)
    sensors: dict[str, SensorSpec] = Field(default_factory=dict)
    faults: list[FaultSpec] = Field(default_factory=list)


def load_script(path: Path, site: PlantFile, period: Period) -> faults.Script:
    scope, plant = Scope(path.parent, top_keys=("format",)), site.plant
    spec = validate(read_document(path), scope, ScriptSpec)
    if spec is None:
        raise scope.error(path)
    kinds, gates, sensors = signal_kinds(plant), {}, {}
    for name, gate in spec.gates.items():
        here = scope / "gates" / name
        gates[_place(here, name, faults.targets(plant, "stuck")) or name] = _gate(here, gate)
    for name, sensor in spec.sensors.items():
        here = scope / "sensors" / name
        if signal := _place(here, name, faults.targets(plant, "dead")):
            sensors[signal] = _sensor(here, sensor, kinds[signal])
    scripted = [
        _fault(scope / "faults" / i, given, site, period) for i, given in enumerate(spec.faults)
    ]
    for i, fault in enumerate(scripted):
        if fault and fault.kind != "flood" and sensors.get(fault.at, faults.Sensor()).absent:
            (scope / "faults" / i / "at").refuse(f"is '{fault.at}', which is marked absent.")
    if scope.problems:
        raise scope.error(path)
    return faults.Script(gates, sensors, tuple(fault for fault in scripted if fault))


def _place(scope: Scope, text: str, known: Sequence[str]) -> str | None:
    """The plant file writes places with dots, so they are understood too."""
    if (name := text.replace(".", "/")) in known:
        return name
    scope.refuse(f"names '{text}', which cannot be used here. {suggest(name, known)}")
    return None


def _gate(scope: Scope, spec: GateSpec) -> faults.Gate:
    rate, bias = inf, 0.0
    if spec.rate_limit:
        read = partial(units.rate, dimension="flow")
        rate = (scope / "rate_limit").number(spec.rate_limit, read, "positive")
    if spec.bias:
        sign = -1 if spec.bias.startswith("-") else 1
        bias = sign * (scope / "bias").share(spec.bias.removeprefix("-"))
    lag = (scope / "lag").quantity(spec.lag or "0 s", "duration", "not negative")
    band = (scope / "dead_band").quantity(spec.dead_band or "0 m3/s", "flow", "not negative")
    return faults.Gate(lag, rate, band, bias)


def _sensor(scope: Scope, spec: SensorSpec, kind: SignalKind) -> faults.Sensor:
    def size(here: Scope, text: str | None) -> float:
        return 0.0 if text is None else _amount(here, text, kind, "not negative")

    height, period_s = 0.0, inf
    if spec.waves:
        height = size(scope / "waves" / "height", spec.waves.height)
        period_s = (scope / "waves" / "period").quantity(spec.waves.period, "duration", "positive")
    if spec.absent and (spec.noise or spec.waves or spec.resolution):
        scope.refuse("is absent, so its other settings have no use. Remove them.")
    noise = size(scope / "noise", spec.noise)
    return faults.Sensor(
        noise, height, period_s, size(scope / "resolution", spec.resolution), spec.absent
    )


def _amount(scope: Scope, text: str, kind: SignalKind, sign: Sign) -> float:
    if kind == "level" or kind == "flow":
        return scope.quantity(text, kind, sign)
    scope.refuse("has a use only on a level or a flow. Remove it.")
    return nan


def _fault(scope: Scope, spec: FaultSpec, site: PlantFile, period: Period) -> faults.Fault | None:
    plant, start = site.plant, _start(scope, spec, site.plant, period)
    word = spec.kind.lower().replace(" ", "-").replace("_", "-")
    kind = next((kind for kind in faults.KINDS if kind == word), None)
    duration_s = 0.0 if kind == "spike" else inf
    if spec.duration:
        duration_s = (scope / "duration").quantity(spec.duration, "duration", "positive")
    if kind is None:
        (scope / "kind").refuse(f'is "{spec.kind}". {suggest(word, faults.KINDS)}')
        return None
    at = _place(scope / "at", spec.at, faults.targets(plant, kind))
    if kind == "flood":
        for key in ("size", "duration"):
            if getattr(spec, key) is None:
                (scope / key).refuse("is missing. A flood needs its peak and its duration.")
    elif spec.forecast is not None:
        (scope / "forecast").refuse("has a use only on a flood. Remove it.")
    if at and at in site.signals and not site.signals[at].field and kind in _NEED_FIELDS:
        scope.refuse(f"cannot be shown: {at} is a bare number, with no time or quality.")
    size = _size(scope / "size", spec.size, kind, plant, at) if spec.size and at else None
    if at is None or isnan(start + duration_s):
        return None
    forecast_from = -inf if spec.forecast else inf
    return faults.Fault(kind, at, *faults.on_ticks(plant, start, duration_s), size, forecast_from)


def _start(scope: Scope, spec: FaultSpec, plant: Plant, period: Period) -> float:
    calendar, time_grid = plant.calendar, plant.calendar.time_grid(period, plant.step)
    if spec.time and spec.after:
        scope.refuse("has both time and after. Keep one.")
        return nan
    if spec.time:
        key, start = "time", (scope / "time").attempt(partial(moment, spec.time, calendar), nan)
    else:
        after = (scope / "after").quantity(spec.after or "0 s", "duration", "not negative")
        key, start = "after", float(time_grid[0]) + after
    if start < time_grid[0] or start >= time_grid[-1]:
        run = calendar.describe(period)
        (scope / key).refuse(f"is {spec.time or spec.after}, which is outside the run ({run}).")
        return nan
    return start


def _size(scope: Scope, text: str, kind: faults.Kind, plant: Plant, at: str) -> float:
    if kind == "trip":
        return scope.share(text)
    if kind in ("stuck", "local", "flood"):
        return scope.quantity(text, "flow", "not negative")
    if kind in ("stale", "future-dated"):
        seconds = scope.quantity(text, "duration", "positive")
        if seconds > units.quantity("100 years", "duration"):
            scope.refuse(f"is {text}, but must be at most 100 years.")
        return seconds
    if kind == "spike":
        return _amount(scope, text, signal_kinds(plant)[at], "any")
    scope.refuse(f"has no use on a fault of kind {kind}. Remove it.")
    return nan
