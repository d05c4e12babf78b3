"""All that the controller carries from tick to tick. With it, any decision can be repeated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from basin.arrays import Floats
from basin.plant.plant import Plant
from basin.prices import Seen
from controller.estimation.estimator import Estimate, is_outage
from controller.estimation.switching import Switched
from controller.forecasting.hydrologic_state import Belief, History
from controller.safety.bumpless import PLANT, LoopState
from controller.safety.interlocks import Recalled
from controller.scheduling.commitment.layer import Commitment
from controller.scheduling.schedule import Schedule
from controller.snapshot import Alarm, Snapshot


@dataclass(frozen=True, eq=False)
class Memory:
    estimate: Estimate | None = None
    belief: Belief | None = None  # of a plan that has a predictive state
    history: History = field(default_factory=History)
    schedule: Schedule | None = None
    basis: str = ""  # what the schedule was decided on; a change calls for a new one
    week_basis: str = ""  # the same for the weekly layer
    schedule_alarms: tuple[Alarm, ...] = ()  # raised with the schedule, and lasting as long
    asked: Floats | None = None  # [outlet]: the last setpoints decided; NaN where they were advice
    loop_states: Mapping[str, LoopState] = field(default_factory=dict)
    wanted_since: Mapping[str, float] = field(default_factory=dict)  # outlets that wait to open
    interlocks: Recalled | None = None
    in_force: tuple[float, ...] = ()  # the prices and limits that the schedule was decided on
    published: tuple[float, ...] = ()  # [series]: the last value of each that the site gave
    switched: Mapping[str, Switched] | None = None  # by outlet, for those that have least times
    commitment: Commitment | None = None
    commitment_basis: str = ""
    prices: Seen | None = None

    def going_on(self, plant: Plant, snapshot: Snapshot, standing: Floats) -> "Memory":
        """Less what has not held since: a notice across an outage, a setpoint that does not stand.

        Command is then taken up again by a bumpless transfer, from the release as it is.
        """
        if snapshot.delivery is None or self.estimate is None:
            return self
        loops = dict(self.loop_states)
        for reservoir in plant.reservoirs:
            own, loop = plant.outlets_of(reservoir), loops.get(reservoir.name, LoopState())
            arrived = self.asked is not None and np.array_equal(standing[own], self.asked[own])
            if np.isnan(standing[own]).any() or (loop.transfer_from is not None and not arrived):
                loops[reservoir.name] = replace(loop, source=PLANT)
        is_old = is_outage(plant, self.estimate.time, snapshot.time)
        return replace(self, loop_states=loops, wanted_since={} if is_old else self.wanted_since)

    def shifted(self, seconds: float) -> "Memory":
        """A step of the clock serves no notice or least time, and ends no bumpless transfer."""

        def moved(moment: float | None) -> float | None:
            return None if moment is None else moment + seconds

        loops = {
            name: replace(
                loop,
                transfer_from=moved(loop.transfer_from),
                deviating_since=moved(loop.deviating_since),
            )
            for name, loop in self.loop_states.items()
        }
        waiting = {name: since + seconds for name, since in self.wanted_since.items()}
        switched = self.switched and {n: one.shifted(seconds) for n, one in self.switched.items()}
        return replace(self, loop_states=loops, wanted_since=waiting, switched=switched)
