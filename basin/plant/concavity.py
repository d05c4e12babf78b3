"""Whether a local solver can be trusted with an outlet's power curve."""

import numpy as np

from basin.plant.curves import hull
from basin.plant.machines import Turbine, corners, generated
from basin.plant.network import Node, Outlet, Point, Reservoir, net_head

_DIP = 0.01
"""A curve that is further than this share of its top below its hull is not concave."""


def is_concave(node: Node, outlet: Outlet) -> bool:
    """As a curve of flow, at the highest level. Forbidden bands are left aside."""
    if outlet.power is None or isinstance(node, Point):
        return True
    level = node.level(node.full_m3) if isinstance(node, Reservoir) else node.level_m
    most = max(float(outlet.capacity(level)), 1e-9)
    head = float(net_head(outlet, level, most))
    if not (known := corners(outlet.power, head)) and isinstance(outlet.power, Turbine):
        return True
    flows = np.union1d(np.linspace(0, most, 33), np.clip(known, 0, most))
    power = generated(outlet.power, flows, head)
    return bool((np.interp(flows, *hull(flows, power)) - power).max() <= _DIP * power.max())
