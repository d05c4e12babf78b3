"""Gates that take time to move, and do not pass quite what they are asked to."""

from collections.abc import Mapping, Sequence
from math import copysign, exp, inf

import numpy as np

from basin.arrays import Floats
from basin.plant.plant import Plant
from controller.studies.emulator.faults import Fault, Gate


class Gates:
    """They start wherever they are first asked to be."""

    def __init__(self, plant: Plant, imperfect: Mapping[str, Gate]) -> None:
        self._names = [f"{node.name}/{outlet.name}" for node, outlet in plant.outlets]
        self._gates = [imperfect.get(name, Gate()) for name in self._names]
        self._position, self._accepted = np.full((2, len(self._names)), np.nan)

    def move(self, asked: Floats, seconds: float, faults: Sequence[Fault]) -> Floats:
        """The mean flow for which each outlet is open over a tick."""
        stuck = {fault.at: fault.size for fault in faults if fault.kind == "stuck"}
        means = np.empty(len(asked))
        for o, (name, gate) in enumerate(zip(self._names, self._gates, strict=True)):
            if name in stuck:
                held = np.nan_to_num(self._position[o]) if stuck[name] is None else stuck[name]
                means[o] = self._position[o] = held
                continue
            if asked[o] == 0 or not abs(asked[o] - self._accepted[o]) < gate.dead_band_m3s:
                self._accepted[o] = asked[o]
            target = self._accepted[o] * (1 + gate.bias)
            gap = 0.0 if np.isnan(self._position[o]) else target - self._position[o]
            mean, left = _closing(abs(gap), gate, seconds)
            means[o], self._position[o] = target - copysign(mean, gap), target - copysign(left, gap)
        return means


def _closing(gap: float, gate: Gate, seconds: float) -> tuple[float, float]:
    """A gap's mean over `seconds`, and what is left. It closes at the rate limit, then by lag."""
    ramp_s = min(max(gap / gate.rate_limit - gate.lag_s, 0.0), seconds)
    near = gap if gate.rate_limit == inf else gap - gate.rate_limit * ramp_s
    rest_s = seconds - ramp_s
    left = near * (exp(-rest_s / gate.lag_s) if gate.lag_s else rest_s == 0)
    return ((gap + near) / 2 * ramp_s + (near - left) * gate.lag_s) / seconds, left
