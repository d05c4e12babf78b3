"""Pywr: one model with a scenario for each inflow trace. It solves an LP at each step of each.

Its costs say: release the turbines' flow from each reservoir in turn, store the rest, spill last.
"""

import numpy as np
import pandas as pd
from pywr.core import Catchment, Link, Model, Output, Scenario, Storage, Timestepper
from pywr.parameters import ArrayIndexedScenarioParameter
from pywr.recorders import NumpyArrayStorageRecorder

from benchmarks.peers.cascade import DAY, USABLE_M3, Cascade, Floats

_HM3_A_DAY = DAY / 1e6


class Simulator:
    def __init__(self, reservoirs: int, scenarios: int, steps: int) -> None:
        river, days = Cascade(reservoirs, DAY), pd.date_range("2021-01-01", periods=steps)
        self._model = model = Model(solver="glpk-edge")
        model.timestepper = Timestepper(days[0], days[-1], 1)
        inflows, scenario = river.scenarios(scenarios, steps), Scenario(model, "inflow", scenarios)
        below, self._recorders, full = Output(model, "town"), [], USABLE_M3 / 1e6
        for i in reversed(range(reservoirs)):
            rank = 10.0 ** (reservoirs - i)
            reservoir = Storage(
                model, f"lake{i}", max_volume=full, initial_volume=full / 2, cost=-rank
            )
            flows = np.ascontiguousarray(inflows[:, :, i].T * _HM3_A_DAY)
            own = ArrayIndexedScenarioParameter(model, scenario, flows)
            Catchment(model, f"river{i}", flow=own).connect(reservoir)
            asked = river.asked_m3s[i] * _HM3_A_DAY
            turbines = Link(model, f"turbines{i}", max_flow=asked, cost=-2 * rank)
            for way in (turbines, Link(model, f"spill{i}")):
                reservoir.connect(way)
                way.connect(below)
            below = reservoir
            self._recorders.insert(
                0, NumpyArrayStorageRecorder(model, reservoir, proportional=True)
            )
        model.setup()

    def run(self) -> None:
        self._model.run()

    def answer(self, _: None) -> Floats:
        return np.stack([recorder.data.T for recorder in self._recorders], axis=2)


Recorder = Simulator
