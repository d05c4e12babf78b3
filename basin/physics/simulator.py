"""The simulator: it advances the plant one tick at a time, on the recorded inflows."""

from dataclasses import dataclass

import numpy as np

from basin.arrays import Floats
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.start import from_record
from basin.physics.step import BY_OUTLET, BY_ROUTE, step
from basin.plant.plant import Plant
from basin.time.calendar import Period
from basin.time.series import Record, tabulate

_BLOCK = 4096
"""Ticks that are prepared at once. It bounds the memory used, however long the period."""


@dataclass(frozen=True, eq=False)
class Tick:
    """One tick's means, with levels and storages at its end."""

    start: float
    end: float
    rivers: Floats
    drivers: Floats
    readings: Floats
    flows: Floats  # [outlet]
    spill: Floats  # [node]
    inflow: Floats  # [node]
    gone_m3: float  # evaporated, lost in a reach or passed out of the system
    raw: Floats  # [term]
    amounts: Floats  # [term], in each objective's unit
    thresholds: Floats  # [term]


class Simulator:
    _t: int  # the coming tick, within the prepared block
    _time_grid: Floats
    _rivers: Floats
    _drivers: Floats
    _when: Conditions

    def __init__(self, plant: Plant, record: Record, period: Period, storage: Floats) -> None:
        self.plant, self._record = plant, record
        self.model = Model.exact(plant, step_s=plant.tick_s)
        steps = plant.calendar.time_grid(period, plant.step)
        self.time, self.end = float(steps[0]), float(steps[-1])
        self.state, self.flows_before = (
            self.model.at_rest(storage),
            np.full(len(plant.outlets), np.nan),
        )
        """By outlet, in the tick before the start. NaN if nothing depends on them."""
        if plant.has_memory:
            self.state, before = from_record(self.model, record, self.time, storage)
            self.flows_before = before.flows
        self.working = np.ones(len(plant.outlets))
        """The share of each outlet that has not tripped."""
        self._out = self.model.outcome()
        self._prepare()

    @property
    def finished(self) -> bool:
        return self.time >= self.end

    @property
    def available(self) -> Floats:
        """The share of each outlet that can be used in the coming tick."""
        return np.asarray(np.minimum(self._scheduled[self._t], self.working))

    def advance(self, asked: Floats, by_route: bool = False) -> Tick:
        """Pass one tick with the outlets set to `asked`, within their physical limits."""
        t, when, out = self._t, self._when, self._out
        when.available[t] = self.available
        mode = BY_ROUTE if by_route else BY_OUTLET
        asked = np.array(asked, dtype=float)
        step(self.model.net, when, t, self._rivers[t], asked, mode, self.state, out)
        tick = Tick(
            start=self.time,
            end=float(self._time_grid[t + 1]),
            rivers=self._rivers[t],
            drivers=self._drivers[t],
            readings=out.readings.copy(),
            flows=out.flows.copy(),
            spill=out.spill.copy(),
            inflow=out.inflow.copy(),
            gone_m3=float(out.gone.sum()),
            raw=out.raw.copy(),
            amounts=out.raw * when.rate[t],
            thresholds=when.threshold[t],
        )
        self.time, self._t = tick.end, t + 1
        if self._t == _BLOCK:
            self._prepare()
        return tick

    def _prepare(self) -> None:
        plant = self.plant
        self._t, self._time_grid = 0, plant.calendar.time_grid_from(self.time, _BLOCK, plant.tick)
        self._rivers = tabulate(self._record, plant.rivers, self._time_grid)
        self._drivers = tabulate(self._record, plant.drivers, self._time_grid)
        self._when = self.model.conditions(self._time_grid, self._drivers)
        self._scheduled = self._when.available.copy()
