"""Units' least times on and off, as bounds for the guard.

They give way to physics and to `safety`, and to an operator who confirms it, but to nothing else.
"""

from collections.abc import Iterator

import numpy as np

from basin.physics.linear.outlets import Held
from basin.physics.wear import least_time_name
from basin.plant.goals import Rank
from basin.plant.network import Reservoir
from controller.safety.guard import Bound


def least_times(reservoir: Reservoir, held: Held, own: slice) -> Iterator[Bound]:
    for o, outlet in enumerate(reservoir.outlets):
        if not outlet.unit:
            continue
        state, since_s = held.running[own][o], held.switched_s[own][o] + 1e-6
        on = off = None
        if state > 0 and since_s < outlet.unit.least_on_s:
            on = outlet.least_stable_m3s, np.inf
        elif state < 0 and outlet.pump and since_s < outlet.unit.least_on_s:
            on = -np.inf, -outlet.pump.least_m3s
        if state == 0 and since_s < outlet.unit.least_off_s:
            off = 0.0, 0.0
        elif state and outlet.pump and outlet.unit.least_off_s:  # it must rest before it reverses
            off = (0.0, np.inf) if state > 0 else (-np.inf, 0.0)
        for is_on, flows in ((True, on), (False, off)):
            if flows:
                name = least_time_name(reservoir, outlet, is_on)
                yield Bound(name, Rank.LICENCE, *flows, o, is_least_time=True)


def least_time_names(reservoir: Reservoir) -> set[str]:
    units = (outlet for outlet in reservoir.outlets if outlet.unit)
    return {least_time_name(reservoir, one, is_on) for one in units for is_on in (True, False)}
