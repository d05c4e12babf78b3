"""Emulated sensors: what perfect ones would measure, and what noise and faults make of that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import nan, pi, sin
from zlib import crc32

import numpy as np

from basin.physics.simulator import Simulator, Tick
from basin.physics.terms import FLOW, LEVEL, NODE_READINGS
from basin.plant.network import Point
from basin.time.series import Record, tabulate
from controller.estimation.channels import Quality
from controller.estimation.switching import unit_names
from controller.studies.emulator.faults import Fault, Sensor

_SPIKE_M = 1.0


@dataclass(frozen=True)
class Report:
    signal: str
    time: float
    value: float
    quality: Quality = "good"
    retained: bool = False


def clock_error_s(fault: Fault, tick_s: float) -> float:
    """How far off a stale or future-dated stamp is. The default is beyond any default age."""
    return fault.size or max(10 * tick_s, 3600.0)


class Sensors:
    def __init__(self, imperfect: Mapping[str, Sensor], tick_s: float, seed: int) -> None:
        self._imperfect, self._tick_s = imperfect, tick_s
        # A stream for each signal, so that noise on one does not change another's.
        self._random = {
            name: np.random.default_rng([seed, crc32(name.encode())]) for name in imperfect
        }
        self._phase = {name: random.uniform(0, 2 * pi) for name, random in self._random.items()}
        self._previous: dict[str, float] = {}
        self._retained: set[str] = set()

    def read(
        self, time: float, truth: Mapping[str, float], faults: Sequence[Fault]
    ) -> list[Report]:
        """A tick's reports, in the order in which they are sent."""
        sent = []
        for name, true in truth.items():
            if name in self._imperfect and self._imperfect[name].absent:
                continue
            own = [fault for fault in faults if fault.at == name]
            value = self._blurred(name, time, true)
            previous = self._previous.get(name, value)
            value = previous if any(fault.kind == "frozen" for fault in own) else value
            reports = [Report(name, time, value)]
            for fault in own:
                reports = [new for old in reports for new in self._spoil(old, fault, previous)]
            self._previous[name] = value
            sent += reports
        self._retained = {fault.at for fault in faults if fault.kind == "retained"}
        return sent

    def _blurred(self, name: str, time: float, value: float) -> float:
        if not (sensor := self._imperfect.get(name)):
            return value
        angle = 2 * pi * time / sensor.wave_period_s + self._phase[name]
        value += sensor.wave_height / 2 * sin(angle) + self._random[name].normal(0, sensor.noise)
        return round(value / sensor.resolution) * sensor.resolution if sensor.resolution else value

    def _spoil(self, report: Report, fault: Fault, previous: float) -> list[Report]:
        match fault.kind:
            case "dead":
                return []
            case "spike":
                usual = _SPIKE_M if report.signal.endswith("/level") else 5 * abs(report.value) + 1
                return [replace(report, value=report.value + (fault.size or usual))]
            case "nan":
                return [replace(report, value=nan)]
            case "bad-quality":
                return [replace(report, quality="bad")]
            case "stale":
                return [replace(report, time=report.time - clock_error_s(fault, self._tick_s))]
            case "future-dated":
                return [replace(report, time=report.time + clock_error_s(fault, self._tick_s))]
            case "duplicate":
                return [report, report]
            case "out-of-order":
                late = replace(report, time=report.time - self._tick_s / 2, value=previous)
                return [report, late]
            case "retained":
                return [] if report.signal in self._retained else [replace(report, retained=True)]
        return [report]


def measure(simulator: Simulator, record: Record, ticks: Sequence[Tick]) -> dict[str, float]:
    """Each signal now, with flows as means over `ticks`. With none, over the tick before."""
    plant, model = simulator.plant, simulator.model
    signals = {
        f"{r.name}/level": r.level(s)
        for r, s in zip(plant.reservoirs, simulator.state.storage, strict=True)
    }
    for o in model.controlled:
        node, outlet = plant.outlets[o]
        signals[f"{node.name}/{outlet.name}/available"] = simulator.working[o]
        if ticks:
            signals[f"{node.name}/{outlet.name}/flow"] = np.mean([tick.flows[o] for tick in ticks])
    if ticks:
        rivers = np.mean([tick.rivers for tick in ticks], axis=0)
        releases = np.mean([model.of_reservoirs(tick.readings, FLOW) for tick in ticks], axis=0)
        signals |= {f"{r.name}/release": q for r, q in zip(plant.reservoirs, releases, strict=True)}
        for i, node in enumerate(plant.nodes):
            if isinstance(node, Point) and node.rating:
                signals[f"{node.name}/level"] = ticks[-1].readings[NODE_READINGS * i + LEVEL]
    else:
        before = plant.calendar.time_grid_from(simulator.time - 1e-3, 1, plant.tick)
        rivers = tabulate(record, plant.rivers, before)[0]
        for reservoir in plant.reservoirs:
            flows = simulator.flows_before[plant.outlets_of(reservoir)]
            names = (f"{reservoir.name}/{outlet.name}/flow" for outlet in reservoir.outlets)
            signals |= {
                f"{reservoir.name}/release": flows.sum(),
                **dict(zip(names, flows, strict=True)),
            }
    last = ticks[-1].flows if ticks else simulator.flows_before
    for name in unit_names(plant):
        signals[f"{name}/state"] = np.sign(last[plant.outlet_names.index(name)])
    signals |= dict(zip(plant.rivers, rivers, strict=True))
    return {name: float(value) for name, value in signals.items() if np.isfinite(value)}
