"""What would have been gained: the record and three controllers, on one model and one period."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from basin.arrays import Floats, Ints
from basin.errors import InputError
from basin.physics.terms import FLOW, NODE_READINGS
from basin.plant.plant import Plant
from basin.time.series import Series
from controller.studies.backtest import Backtest, Kind
from controller.studies.recorded import unrecorded
from controller.studies.trace import Trace
from planners.parallel import Progress


@dataclass(frozen=True, eq=False)
class Comparison:
    backtest: Backtest
    traces: Mapping[Kind, Trace]
    measured: Mapping[str, Series]  # the storages that were recorded, by reservoir
    failures: tuple[str, ...] = ()

    @property
    def plant(self) -> Plant:
        return self.backtest.plant

    @property
    def time_grid(self) -> Floats:
        return self.traces["full"].time_grid

    @property
    def baseline(self) -> Kind:
        """What the gain is measured from."""
        return "recorded" if "recorded" in self.traces else "rule"

    @cached_property
    def years(self) -> Ints:
        """[step]: its calendar year."""
        return np.array([self.plant.calendar.date_of(time).year for time in self.time_grid[:-1]])

    @cached_property
    def assumed_credit(self) -> Floats:
        """[reservoir]: where the plant file credits no stored water, the plan's value of a m³ on
        the guide curve at the period's end."""
        plant, plan, model = self.plant, self.backtest.plan, self.traces["full"].model
        if any(goal.stored for goal in plant.objectives):
            return np.zeros(len(plant.reservoirs))
        end = float(self.time_grid[-1])
        row = plan.value.coefficients(end, plan.inflows.state(plan.inflows.usual(), end))[0]
        fill = model.fill(plan.guide[int(plant.calendar.day_of_year(end))])
        return np.asarray(np.maximum(plan.value.surface.gradient(row, fill) / model.usable, 0.0))

    def by_year(self, kind: Kind) -> dict[int, float]:
        """The weighted objective, with each year's change in storage credited. The last year also
        has the change in the water that is on its way to a reservoir."""
        trace = self.traces[kind]
        scores = trace.scores + np.diff(trace.storage, axis=0) @ self.assumed_credit
        coming = (trace.in_transit - trace.start.in_transit.sum(axis=1)) @ trace.model.net.lands
        scores[-1] += coming @ (self.assumed_credit + self.plant.stored_credit)
        return {
            int(year): float(scores[self.years == year].sum()) for year in np.unique(self.years)
        }

    def total(self, kind: Kind) -> float:
        return sum(self.by_year(kind).values())

    def measured_storage(self, reservoir: str) -> Floats:
        """At the start of each step and at the end. NaN where the record has no value for then."""
        if (series := self.measured.get(reservoir)) is None:
            return np.full(len(self.time_grid), np.nan)
        stamps = np.searchsorted(series.time_grid[:-1], self.time_grid + 1e-3) - 1
        is_near = np.abs(self.time_grid - series.time_grid[stamps]) < self.plant.step_s / 2
        return np.where(is_near & (stamps >= 0), series.values[stamps], np.nan)


def compare(backtest: Backtest, measured: Mapping[str, Series], progress: Progress) -> Comparison:
    """The record is left out unless every reservoir has one, and so is a bound that fails."""
    kinds: list[Kind] = ["rule", "full", "foresight"]
    traces, failures = dict[Kind, Trace](), []
    if not unrecorded(backtest.plant):
        kinds.insert(0, "recorded")
    for kind in kinds:
        try:
            traces[kind] = backtest.run(kind, lambda _, done: progress(f"Running {kind}", done))  # noqa: B023
        except InputError as error:
            if kind != "foresight":
                raise
            failures.append(str(error))
    return Comparison(backtest, traces, measured, tuple(failures))


def spill(trace: Trace) -> Floats:
    """[step]: the m³ that passed a power station and none of its turbines."""
    plant, flows = trace.model.plant, trace.model.flows(trace.readings)
    passed = np.zeros(len(flows))
    for i, node in enumerate(plant.nodes):
        if any(is_machine := [not outlet.is_gate for outlet in node.outlets]):
            turbined = flows[:, plant.outlets_of(node)] @ is_machine
            passed += np.maximum(trace.readings[:, NODE_READINGS * i + FLOW] - turbined, 0.0)
    return np.asarray(passed.round(6) * np.diff(trace.time_grid))
