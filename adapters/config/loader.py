"""From a path to a plant, or to one error that lists everything wrong with the file."""

from dataclasses import replace
from pathlib import Path

from adapters.config import limits, nodes, reservoir_shape, settings
from adapters.config.document import read_document
from adapters.config.loaded import PlantFile
from adapters.config.objectives import objective
from adapters.config.schema.plant import PlantSpec
from adapters.config.scope import Scope
from adapters.config.signals import signal_settings
from adapters.config.sources import used_series
from adapters.config.topology import check_names, upstream_first
from adapters.config.validation import validate
from basin.errors import InputError
from basin.plant.network import Node
from basin.plant.plant import Plant
from basin.time.calendar import Calendar


def load(path: Path, data: Path | None = None) -> PlantFile:
    """Read a plant file and its curves. Its files are looked up in `data`, or else beside it."""
    loaded, scope = draft(path, data)
    if loaded is None or scope.problems:
        raise scope.error(path)
    return loaded


def draft(path: Path, data: Path | None = None) -> tuple[PlantFile | None, Scope]:
    """As much as can be built, and the scope that holds the problems. With any, it cannot run."""
    document = read_document(path)
    if data is not None and not data.is_dir():
        raise InputError(f"{data}: there is no such folder. Give --data the folder of the files.")
    scope = Scope(path.parent if data is None else data)
    spec = validate(document, scope, PlantSpec)
    return _build(path, spec, scope) if spec else None, scope


def _build(path: Path, spec: PlantSpec, scope: Scope) -> PlantFile:
    names = (*spec.reservoirs, *spec.run_of_river, *spec.points)
    scope = replace(scope, series=tuple(spec.series), nodes=names)
    check_names(scope, spec)
    calendar = Calendar(settings.zone(scope / "timezone", spec.timezone))
    step, tick = settings.step_and_tick(scope, spec)
    network, starts = _network(scope, spec, calendar)
    objectives = [
        objective(scope / "objectives" / name, name, given, network, spec.series)
        for name, given in spec.objectives.items()
    ]
    sides = [
        limits.sides(scope / "limits" / name, name, given, network)
        for name, given in spec.limits.items()
    ]
    plant = Plant(
        spec.site,
        calendar,
        step,
        tick,
        network,
        tuple(goal for goal in objectives if goal),
        tuple(side for limit in sides for side in limit),
        {
            name: settings.loop(scope / "reservoirs" / name / "loop", given.loop)
            for name, given in spec.reservoirs.items()
            if given.loop
        },
        settings.control(scope / "control", spec.control, step, tick),
        settings.planning(scope / "planning", spec.planning),
        units=spec.units,
    )
    # A goal that could not be built may well have used the series that now seem idle.
    series = used_series(scope, spec, refuse_idle=all(objectives) and all(sides))
    synthetic = any(given.synthetic for given in spec.series.values())
    signals = signal_settings(scope / "signals", spec.signals, plant)
    retention_s = settings.retention(scope / "journal" / "retention", spec.journal.retention)
    return PlantFile(
        path, scope.folder, plant, spec.description, synthetic, series, starts, signals, retention_s
    )


def _network(
    scope: Scope, spec: PlantSpec, calendar: Calendar
) -> tuple[tuple[Node, ...], dict[str, float | str]]:
    built: dict[str, Node] = {}
    scopes, starts = {}, {}
    for name, reservoir in spec.reservoirs.items():
        here = scopes[name] = scope / "reservoirs" / name
        shape = reservoir_shape.shape_of(here, reservoir)
        starts[name] = reservoir_shape.start(here, reservoir, shape)
        built[name] = nodes.reservoir(here, name, reservoir, shape, calendar)
    for name, station in spec.run_of_river.items():
        here = scope / "run_of_river" / name
        scopes.setdefault(name, here)
        built.setdefault(name, nodes.run_of_river(here, name, station, calendar))
    for name, point in spec.points.items():
        here = scope / "points" / name
        scopes.setdefault(name, here)
        built.setdefault(name, nodes.point(here, name, point))
    return upstream_first(built, scopes), starts
