"""All that the controller carries from tick to tick. With it, any decision can be repeated."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from basin.arrays import Floats
from controller.estimation.estimator import Estimate
from controller.forecasting.hydrologic_state import Belief, History
from controller.safety.bumpless import LoopState
from controller.scheduling.schedule import Schedule
from controller.snapshot import Alarm


@dataclass(frozen=True, eq=False)
class Memory:
    estimate: Estimate | None = None
    belief: Belief | None = None  # of a plan that has a predictive state
    history: History = field(default_factory=History)
    schedule: Schedule | None = None
    basis: str = ""  # what the schedule was decided on; a change calls for a new one
    week_basis: str = ""  # the same for the weekly layer
    schedule_alarms: tuple[Alarm, ...] = ()  # raised with the schedule, and lasting as long
    asked: Floats | None = None  # [outlet]: the last setpoints; NaN where they were advice
    loop_states: Mapping[str, LoopState] = field(default_factory=dict)
    wanted_since: Mapping[str, float] = field(default_factory=dict)  # outlets that wait to open
