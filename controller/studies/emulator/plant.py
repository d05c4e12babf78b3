"""The plant emulator: water, gates, sensors and faults, with no broker and no clock.

For each tick: call `report` and `forecasts`, offer setpoints to `watchdog`, then `advance`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from basin.arrays import Floats
from basin.errors import InputError, suggest
from basin.hydrology.forecast import Forecast
from basin.hydrology.forecasters import A_WEEK_OF_PRICES, Forecaster, Market, known_drivers
from basin.physics.simulator import Simulator, Tick
from basin.plant.plant import Plant
from basin.time.calendar import DAY, Period
from basin.time.series import Record
from controller.studies.emulator.faults import (
    KINDS,
    Fault,
    Faults,
    Kind,
    Script,
    Sensor,
    on_ticks,
    targets,
)
from controller.studies.emulator.gates import Gates
from controller.studies.emulator.sensors import Report, Sensors, clock_error_s, measure
from controller.studies.emulator.watchdog import Setpoint, Watchdog

_RISE = 1 / 3


def flood_means(flood: Fault, time_grid: Floats) -> Floats:
    """The mean in each interval of a triangular flood, which peaks after a third of its time."""
    span = flood.end - flood.start
    share = np.clip((time_grid - flood.start) / span, 0.0, 1.0)
    passed = np.where(share < _RISE, share**2 / _RISE, 1 - (1 - share) ** 2 / (1 - _RISE))
    return np.asarray(np.diff(passed) * (flood.size or 0.0) * span / 2 / np.diff(time_grid))


def foreseen(forecast: Forecast, flood: Fault) -> Forecast:
    """News of a flood makes a new issue."""
    time_grid = forecast.start + forecast.step_s * np.arange(forecast.members.shape[1] + 1)
    return replace(
        forecast,
        issued_at=max(forecast.issued_at, flood.foreseen_from),
        members=forecast.members + flood_means(flood, time_grid),
    )


class FloodedSimulator(Simulator):
    def add_floods(self, faults: Sequence[Fault]) -> None:
        """To the coming tick."""
        for flood in (fault for fault in faults if fault.kind == "flood"):
            added = flood_means(flood, self._time_grid[self._t : self._t + 2])[0]
            self._rivers[self._t, self.plant.rivers.index(flood.at)] += added


@dataclass(frozen=True, eq=False)
class Passed:
    tick: Tick
    asked: Floats  # [outlet], before the gates' imperfections
    followed: Mapping[str, Setpoint]  # the other reservoirs were under the plant's own control


class PlantEmulator:
    def __init__(
        self,
        plant: Plant,
        record: Record,
        period: Period,
        storage: Floats,
        forecaster: Forecaster | None = None,
        script: Script | None = None,
        seed: int = 0,
        market: Market = A_WEEK_OF_PRICES,
    ) -> None:
        self.plant, self._record, self._script = plant, record, script or Script()
        self.simulator = FloodedSimulator(plant, record, period, storage)
        self.faults, self.watchdog = Faults(self._script.faults), Watchdog(self.simulator.model)
        self.shift_s = 0.0
        """Of the plant's stamps, from the record's own time."""
        self._forecasters = [f for f in (*known_drivers(plant, record, market), forecaster) if f]
        self._gates = Gates(plant, self._script.gates)
        self._sensors = Sensors(self._script.sensors, plant.tick_s, seed)
        self._outlets = targets(plant, "trip")
        self._last: Tick | None = None

    @property
    def now(self) -> float:
        return self.simulator.time + self.shift_s

    def inject(
        self,
        kind: Kind,
        at: str | None = None,
        duration_s: float | None = None,
        size: float | None = None,
        after_s: float = 0.0,
        forecast: bool = False,
    ) -> Fault:
        """Add a fault. By default it strikes the first place that it can.

        A flood by default adds the river's record flow at its peak, over three days or steps.
        """
        if kind not in KINDS:
            raise InputError(f"There is no fault '{kind}'. {suggest(kind, KINDS)}")
        places, time = targets(self.plant, kind), self.simulator.time
        at = at or next(iter(places), "")
        if at not in places:
            raise InputError(f"The fault '{kind}' cannot strike '{at}'. {suggest(at, places)}")
        if not all(0 <= number < 1e9 for number in (duration_s or 0, size or 0, after_s)):
            raise InputError("A fault's size, duration and delay must be from 0 to 1e9.")
        usual_s = 0.0 if kind == "spike" else inf
        if kind == "flood":
            usual_s = 3 * max(DAY, self.plant.step_s)
            size = size or float(np.nanmax(self._record[at].values))
        span = on_ticks(self.plant, time + after_s, duration_s or usual_s)
        fault = Fault(kind, at, *span, size, time if forecast else inf)
        self.faults.add(fault)
        return fault

    def report(self) -> list[Report]:
        """What the instruments send now. Each call draws new noise."""
        faults = self._strike()
        truth = measure(self.simulator, self._record, [self._last] if self._last else [])
        for name, share in zip(self._outlets, self.simulator.working.tolist(), strict=True):
            truth[f"{name}/available"] = share
        local = {fault.at for fault in faults if fault.kind == "local"}
        truth |= {f"{r.name}/remote": float(r.name not in local) for r in self.plant.reservoirs}
        return self._sensors.read(self.now, truth, faults)

    def forecasts(self) -> dict[str, Forecast]:
        """The latest issue of each series."""
        time, issues = self.simulator.time, self._issued(self.simulator.time)
        faults = self.faults.not_over(time)
        for fault in faults:
            name = fault.at.removeprefix("forecast/")
            if name == fault.at or name not in issues or time < fault.start:
                continue
            issue, error_s = issues.pop(name), clock_error_s(fault, self.plant.tick_s)
            if fault.kind == "nan":
                issues[name] = replace(issue, members=issue.members * np.nan)
            elif fault.kind == "future-dated":
                issues[name] = replace(issue, issued_at=issue.issued_at + error_s)
            elif fault.kind == "stale" and (old := self._issued(time - error_s).get(name)):
                issues[name] = old
        for fault in faults:
            if fault.kind == "flood" and fault.at in issues and fault.foreseen_from <= time:
                issues[fault.at] = foreseen(issues[fault.at], fault)
        return {
            name: replace(f, issued_at=f.issued_at + self.shift_s, start=f.start + self.shift_s)
            for name, f in issues.items()
            if not self._script.sensors.get(f"forecast/{name}", Sensor()).absent
        }

    def advance(self) -> Passed:
        """Let a tick of water pass."""
        plant, faults = self.plant, self._strike()
        local = {fault.at: fault.size for fault in faults if fault.kind == "local"}
        followed = {n: s for n, s in self.watchdog.in_force(self.now).items() if n not in local}
        asked = np.zeros(len(plant.outlets))
        for i, reservoir in enumerate(plant.reservoirs):
            own = plant.outlets_of(reservoir)
            if setpoint := followed.get(reservoir.name):
                asked[own] = [setpoint.outlets.get(o.name, 0.0) for o in reservoir.outlets]
            else:
                asked[own] = self._own_control(i, local.get(reservoir.name))
        self.simulator.add_floods(faults)
        self._last = self.simulator.advance(self._gates.move(asked, plant.tick_s, faults))
        return Passed(self._last, asked, followed)

    def _issued(self, time: float) -> dict[str, Forecast]:
        return {name: f for source in self._forecasters for name, f in source.at(time).items()}

    def _strike(self) -> list[Fault]:
        faults, working = self.faults.during(self.simulator.time), self.simulator.working
        working[:] = 1.0
        for trip in (fault for fault in faults if fault.kind == "trip"):
            o = self._outlets.index(trip.at)
            working[o] = max(working[o] - (1.0 if trip.size is None else trip.size), 0.0)
        return faults

    def _own_control(self, reservoir: int, release_m3s: float | None) -> Floats:
        """Unless given a release, the plant passes what flows in, through its outlets in order."""
        model, own = self.simulator.model, self.plant.outlets_of(self.plant.reservoirs[reservoir])
        if release_m3s is None:
            release_m3s = (
                float(self._last.inflow[model.reservoir_nodes[reservoir]]) if self._last else 0.0
            )
        most = (model.capacities(self.simulator.state.storage) * self.simulator.available)[own]
        return np.asarray(np.clip(release_m3s - (np.cumsum(most) - most), 0.0, most))
