"""The network as a whole: its names, and the order in which water passes its nodes."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from adapters.config.places import QUANTITIES
from adapters.config.schema.plant import PlantSpec
from adapters.config.scope import Scope
from basin.plant.curves import UPSTREAM
from basin.plant.network import Node


def check_names(scope: Scope, spec: PlantSpec) -> None:
    (scope / "site").name(spec.site)
    for section in ("series", "objectives", "limits"):
        for name in getattr(spec, section):
            (scope / section / name).name(name)
    if UPSTREAM in spec.series:
        (scope / "series" / UPSTREAM).refuse("has a name that level networks reserve. Rename it.")
    taken: dict[str, str] = {}
    for section in ("reservoirs", "run_of_river", "points"):
        for name, node in getattr(spec, section).items():
            place = scope / section / name
            _check_part(place, name)
            if taken.setdefault(name, place.key) != place.key:
                place.refuse(f"has the same name as {taken[name]}. Rename one.")
            for outlet in getattr(node, "outlets", ()):
                _check_part(place / "outlets" / outlet, outlet)


def upstream_first(nodes: Mapping[str, Node], scopes: Mapping[str, Scope]) -> tuple[Node, ...]:
    """The nodes in the file's order, except that each comes after all that feed it."""
    feeders = {name: [n.name for n in nodes.values() if name in _feeds(n)] for name in nodes}
    astray = any(_feeds(node) - {None, *nodes} for node in nodes.values())
    for name, node in nodes.items():
        if not (feeders[name] or node.inflows or astray):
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
    return {node.spill.to, *(outlet.reach.to for outlet in node.outlets)}


def _check_part(scope: Scope, name: str) -> None:
    if scope.name(name) in QUANTITIES:
        scope.refuse("has the name of a quantity, which would make `at` ambiguous. Rename it.")
