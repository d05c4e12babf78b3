"""What `at` refers to: `town.level`, `lake.turbines.flow`, `power`."""

from collections.abc import Iterator, Sequence
from typing import Literal, TypeAlias

from adapters.config.scope import Scope
from adapters.units import Dimension
from basin.errors import suggest
from basin.plant.goals import Place
from basin.plant.network import Node, Point, Reservoir

Quantity: TypeAlias = Literal["flow", "level", "storage", "power"]
DIMENSIONS: dict[str, Dimension] = {
    "flow": "flow",
    "level": "level",
    "storage": "volume",
    "power": "power",
}
QUANTITIES = (*DIMENSIONS, "release")


def place(
    scope: Scope, text: str, nodes: Sequence[Node], only: Quantity | None = None
) -> Place | None:
    """The place named, if the plant has it. Where `only` one quantity fits, it may be left out."""
    known = {str(each): each for each in _places(nodes) if only in (None, each.quantity)}
    name = text.strip()
    if name.endswith(".release"):
        name = name.removesuffix("release") + "flow"
    if found := known.get(name) or known.get(f"{name}.{only}"):
        return found
    node = next((node for node in nodes if node.name == name.split(".")[0]), None)
    if isinstance(node, Point) and name == f"{node.name}.level" and not only:
        scope.refuse(f"is '{text}', but points.{node.name} has no level. Give it a rating.")
    else:
        local = [key for key, each in known.items() if node and each.node == node.name]
        advice = f"Choose from {', '.join(local)}." if local else suggest(name, known)
        advice = advice or "Give an outlet `power = { ... }`."
        scope.refuse(f"is '{text}', but the plant has no such {only or 'quantity'}. {advice}")
    return None


def _places(nodes: Sequence[Node]) -> Iterator[Place]:
    for node in nodes:
        yield Place("flow", node.name)
        if isinstance(node, Reservoir):
            yield from (Place("level", node.name), Place("storage", node.name))
        if isinstance(node, Point) and node.rating:
            yield Place("level", node.name)
        for outlet in node.outlets:
            yield Place("flow", node.name, outlet.name)
            if outlet.power:
                yield Place("power", node.name, outlet.name)
                yield from (Place("power", node.name), Place("power"))
