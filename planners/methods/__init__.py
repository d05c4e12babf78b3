"""The planning methods. To add a planner, add a module here that sets `METHOD`.

`sdp.py` is the shortest example to copy. A `Method` (see planners/method.py) gives the method's
name, its `solve` function, its cost and the options that it takes. No list needs to name it.
"""

from importlib import import_module
from pkgutil import walk_packages

from planners.method import Method


def find_methods() -> dict[str, Method]:
    """Every method that a module in this package declares, by name."""
    modules = (import_module(found.name) for found in walk_packages(__path__, f"{__name__}."))
    methods: list[Method] = [module.METHOD for module in modules if hasattr(module, "METHOD")]
    return {method.name: method for method in sorted(methods, key=lambda method: method.order)}
