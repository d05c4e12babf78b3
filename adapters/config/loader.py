"""From a path to a plant, or to one error that lists everything wrong with the file."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import chain
from pathlib import Path

from adapters.config import goals, nodes, reservoir_shape, settings
from adapters.config.document import read_document, validate
from adapters.config.outlets import Site
from adapters.config.plant_file import PlantFile, used_series
from adapters.config.schema import PlantSpec
from adapters.config.scope import Scope
from adapters.config.signals import signal_settings
from adapters.config.withdrawals import with_withdrawals
from basin.errors import InputError
from basin.plant.curves import UPSTREAM
from basin.plant.goals import Limit, Objective
from basin.plant.network import Node, reaches_from
from basin.plant.plant import Plant
from basin.time.calendar import Calendar

_ADAPTERS = Path(__file__).resolve().parents[1]


def load(path: Path, data: Path | None = None) -> PlantFile:
    """Read a plant file and its curves. Its files are looked up in `data`, or else beside it."""
    loaded, scope = draft(path, data)
    if loaded is None or scope.problems:
        raise scope.error(path)
    return loaded.with_a_river()


def draft(path: Path, data: Path | None = None) -> tuple[PlantFile | None, Scope]:
    """As much as can be built, and the scope that holds its problems. With any, it must not run."""
    document = read_document(path)
    if data is not None and not data.is_dir():
        raise InputError(f"{data}: there is no such folder. Give --data the folder of the files.")
    scope = Scope(path.parent if data is None else data)
    spec = validate(document, scope, PlantSpec)
    return _build(path, spec, scope) if spec else None, scope


def _build(path: Path, spec: PlantSpec, scope: Scope) -> PlantFile:
    names = (*spec.reservoirs, *spec.run_of_river, *spec.points)
    scope = replace(scope, series=tuple(spec.series), nodes=names)
    _check_names(scope, spec)
    calendar = Calendar(settings.zone(scope / "timezone", spec.timezone))
    step, tick = settings.step_and_tick(scope, spec)
    network, starts, shortfalls = _network(scope, spec, calendar)
    objectives = [
        goals.objective(scope / "objectives" / name, name, given, network, spec.series)
        for name, given in spec.objectives.items()
    ]
    limits = [
        goals.limits(scope / "limits" / name, name, given, network)
        for name, given in spec.limits.items()
    ]
    plant = Plant(
        spec.site,
        calendar,
        step,
        tick,
        network,
        tuple(goal for goal in (*objectives, *shortfalls) if isinstance(goal, Objective)),
        tuple(goal for goal in chain(*limits, shortfalls) if isinstance(goal, Limit)),
        {
            name: settings.loop(scope / "reservoirs" / name / "loop", given.loop)
            for name, given in spec.reservoirs.items()
            if given.loop
        },
        settings.control(scope / "control", spec.control, step, tick),
        settings.planning(scope / "planning", spec.planning, step),
        units=spec.units,
    )
    # A goal that could not be built may well have used the series that now seem unused.
    series = used_series(scope, spec, refuse_unused=all(objectives) and all(limits))
    synthetic = any(given.synthetic for given in spec.series.values())
    signals = signal_settings(scope / "signals", spec.signals, plant)
    levels = ((name, signals.get(f"{name}/level")) for name in spec.reservoirs)
    ages = tuple((name, one.max_age_s) for name, one in levels if one and one.max_age_s)
    plant = replace(plant, control=replace(plant.control, level_ages_s=ages))
    retention_s = settings.retention(scope / "journal" / "retention", spec.journal.retention)
    of_the_service = signals, retention_s, spec.control.receipts
    return PlantFile(
        path, scope.folder, plant, spec.description, synthetic, series, starts, *of_the_service
    )


def _network(
    scope: Scope, spec: PlantSpec, calendar: Calendar
) -> tuple[tuple[Node, ...], dict[str, float | str], list[Limit | Objective]]:
    """The nodes, where each reservoir starts, and the goals of the withdrawals."""
    built: dict[str, Node] = {}
    scopes, starts, site = {}, {}, Site(calendar, tuple(spec.reservoirs), spec.objectives)
    for name, reservoir in spec.reservoirs.items():
        here = scopes[name] = scope / "reservoirs" / name
        shape = reservoir_shape.shape_of(here, reservoir)
        starts[name] = reservoir_shape.start(here, reservoir, shape)
        built[name] = nodes.reservoir(here, name, reservoir, shape, site)
    for name, station in spec.run_of_river.items():
        here = scope / "run_of_river" / name
        scopes.setdefault(name, here)
        built.setdefault(name, nodes.run_of_river(here, name, station, site))
    for name, point in spec.points.items():
        here = scope / "points" / name
        scopes.setdefault(name, here)
        built.setdefault(name, nodes.point(here, name, point))
    built, shortfalls = with_withdrawals(scope, spec, built)
    return _upstream_first(built, scopes), starts, shortfalls


def _check_names(scope: Scope, spec: PlantSpec) -> None:
    (scope / "site").name(spec.site)
    for section in ("series", "objectives", "limits"):
        for name in getattr(spec, section):
            (scope / section / name).name(name)
    for name in spec.withdrawals:
        _check_part(scope / "withdrawals" / name, name)
    if UPSTREAM in spec.series:
        (scope / "series" / UPSTREAM).refuse("has a name that level networks reserve. Rename it.")
    taken: dict[str, str] = {}
    for section in ("reservoirs", "run_of_river", "points"):
        for name, node in getattr(spec, section).items():
            place = scope / section / name
            _check_part(place, name)
            if taken.setdefault(name, place.key) != place.key:
                place.refuse(f"has the same name as {taken[name]}. Rename one.")
            for kind in ("outlets", "units"):
                for outlet in getattr(node, kind, ()):
                    _check_part(place / kind / outlet, outlet)


def _upstream_first(nodes: Mapping[str, Node], scopes: Mapping[str, Scope]) -> tuple[Node, ...]:
    """The nodes in the file's order, except that each comes after all that feed it."""
    feeders = {name: [n.name for n in nodes.values() if name in _feeds(n)] for name in nodes}
    has_unknown_destination = any(_feeds(node) - {None, *nodes} for node in nodes.values())
    for name, node in nodes.items():
        is_pumped_to = any(outlet.pump for outlet in node.outlets)
        if not (feeders[name] or node.inflows or is_pumped_to or has_unknown_destination):
            scopes[name].refuse(f'gets no water. Give it an inflow, or an outlet to = "{name}".')
    try:
        TopologicalSorter(feeders).prepare()
    except CycleError as error:
        cycle = error.args[1]
        scopes[cycle[0]].refuse(
            f"feeds itself: {' → '.join(cycle)}. Water must run one way; check each `to`."
        )
        return tuple(nodes.values())
    placed: dict[str, Node] = {}
    while len(placed) < len(nodes):
        name = next(n for n in nodes if n not in placed and placed.keys() >= set(feeders[n]))
        placed[name] = nodes[name]
    return tuple(placed.values())


def _feeds(node: Node) -> set[str | None]:
    return {reach.to for reach in reaches_from(node)}


def _check_part(scope: Scope, name: str) -> None:
    if scope.name(name) in goals.QUANTITIES:
        scope.refuse("has the name of a quantity, which would make `at` ambiguous. Rename it.")


def example_folder(name: str) -> Path:
    """The examples are in config/ in a checkout, and inside the package in a wheel."""
    root = next(
        path
        for path in (_ADAPTERS / "example_plants", _ADAPTERS.parent / "config")
        if path.is_dir()
    )
    names = sorted(path.parent.name for path in root.glob("*/plant.toml"))
    if name not in names:
        raise InputError(f"There is no example '{name}'. Choose from {', '.join(names)}.")
    return root / name
