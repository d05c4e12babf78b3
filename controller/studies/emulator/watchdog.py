"""The plant's own checks on what it is told: bounds, and `valid_until`."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from math import isclose

from basin.physics.model import Model

log = logging.getLogger(__name__)

_TOLERANCE = 1e-3
"""Of an outlet's capacity, whose peak is only known from samples of its curve."""


@dataclass(frozen=True)
class Setpoint:
    seq: int
    valid_until: float
    release_m3s: float
    outlets: Mapping[str, float]
    source: str = ""
    reason: str = ""


class Watchdog:
    def __init__(self, model: Model) -> None:
        plant = self._plant = model.plant
        self._most: dict[str, dict[str, float]] = {}
        for reservoir in plant.reservoirs:
            flows = model.largest_flows[plant.outlets_of(reservoir)].tolist()
            self._most[reservoir.name] = dict(
                zip((o.name for o in reservoir.outlets), flows, strict=True)
            )
        self._lifts = dict(zip(plant.outlet_names, model.pump_capacities.tolist(), strict=True))
        self._standing: dict[str, Setpoint] = {}
        self._judged: dict[str, tuple[int, float]] = {}
        self.lapses = self.refusals = 0

    def offer(self, reservoir: str, setpoint: Setpoint) -> None:
        """After a refusal the setpoint before stands, until it lapses."""
        identity = setpoint.seq, setpoint.valid_until
        if reservoir not in self._most or self._judged.get(reservoir) == identity:
            return
        self._judged[reservoir] = identity
        if flaw := self.flaw(reservoir, setpoint):
            self.refusals += 1
            log.warning("refused setpoint %d for %s: %s", setpoint.seq, reservoir, flaw)
        else:
            self._standing[reservoir] = setpoint

    def in_force(self, now: float) -> dict[str, Setpoint]:
        for name in [name for name, held in self._standing.items() if now >= held.valid_until]:
            self.lapses += 1
            when = self._plant.calendar.iso(self._standing.pop(name).valid_until)
            log.warning("the setpoint for %s lapsed at %s: going to own control", name, when)
        return dict(self._standing)

    def flaw(self, reservoir: str, setpoint: Setpoint) -> str | None:
        if reservoir not in self._most:
            return "there is no such reservoir"
        most = self._most[reservoir]
        for name, flow in setpoint.outlets.items():
            if name not in most:
                return f"there is no outlet {name[:64]!r}"
            least = 0.0 - self._lifts[f"{reservoir}/{name}"]
            if not least * (1 + _TOLERANCE) <= flow <= most[name] * (1 + _TOLERANCE):
                return f"{name} is asked for {flow:g} m3/s, outside {least:g} to {most[name]:g}"
        total = sum(setpoint.outlets.values())
        if not isclose(total, setpoint.release_m3s, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE):
            return f"its outlets sum to {total:g} m3/s, and not to {setpoint.release_m3s:g}"
        return None
