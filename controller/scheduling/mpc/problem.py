"""One decision's problem and its solution, as plain data that can cross to another process."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from basin.arrays import Floats
from basin.hydrology.scenarios import Scenarios
from basin.physics.conditions import Conditions
from basin.physics.model import Model, Rollout
from basin.physics.packed import State
from controller.scheduling.safe_storage import SafeStorage
from planners.value.function import Surface


class NoSolution(Exception):
    """A scheduler of the fallback chain gave nothing that can be used. The message says why."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """The solver's variables and multipliers, as [member, step, entry]: the next warm start."""

    variables: NDArray[np.float32]
    bound_multipliers: NDArray[np.float32]
    row_multipliers: NDArray[np.float32]

    def shifted(self, by: int, members: int, steps: int) -> "Iterate":
        rows = np.arange(members) * len(self.variables) // members
        columns = np.minimum(np.arange(steps) + by, self.variables.shape[1] - 1)
        arrays = (self.variables, self.bound_multipliers, self.row_multipliers)
        return Iterate(*(array[rows[:, None], columns] for array in arrays))


@dataclass(frozen=True, eq=False)
class Ranking:
    """Asks for a solve in rank order, as a schedule breaks a limit: see `ranks`."""

    flows: Floats  # [member, step, outlet]: that schedule, to start from
    weights: Floats  # [member, step and tail, limit]: 0 where a breach does not count in its rank
    safe: SafeStorage | None


@dataclass(frozen=True, eq=False)
class Problem:
    state: State
    when: Conditions
    scenarios: Scenarios
    fixed: Floats  # [step, outlet]: flows that are not the MPC's to choose; NaN elsewhere
    surface: Surface
    terminal: Floats  # [member, coefficient]: the terminal value
    guess: Floats | None = None  # [outlet] or [step, outlet]: flows to start from
    warm: Iterate | None = None
    steps_since_warm: int = 0
    whole: Conditions | None = None  # `when` with its tail, if that differs from the last step
    ranking: Ranking | None = None
    is_patient: bool = False  # time is no object
    ranges: tuple[Floats, Floats] | None = None
    """The least and the most flow that units are committed to, as [step, outlet]. With none,
    nothing pumps."""
    tilted: Floats | None = None  # [member]: the probabilities, as caution has tilted them

    @property
    def weights(self) -> Floats:
        """Of the members' outcomes. A breach is still as likely as its members are."""
        return self.scenarios.probability if self.tilted is None else self.tilted

    def outcomes(self, model: Model, run: Rollout) -> Floats:
        """[member]: its reward and its terminal value."""
        return np.asarray(run.reward + self.surface.value(self.terminal, model.fill(run.left)))

    def within(self, model: Model, most: Floats) -> tuple[Floats, Floats]:
        """`ranges`, for outlets that pass at most `most`. A unit that cannot keep it is off."""
        assert self.ranges is not None
        least = np.maximum(self.ranges[0], -model.pump_capacities * self.when.available)
        most = np.minimum(self.ranges[1], most)
        is_off = least > most + 1e-9
        is_unit = np.array([bool(outlet.bands) for _, outlet in model.plant.outlets])
        most = np.where(is_off & is_unit, 0.0, most)
        return np.where(is_off & is_unit, 0.0, np.minimum(least, most)), most

    def simulated(self, model: Model, flows: Floats, by_route: bool = False) -> Rollout:
        return model.roll_out(
            self.state, self.whole or self.when, self.scenarios.flows, flows, by_route
        )


@dataclass(frozen=True, eq=False)
class Solved:
    flows: Floats  # [member, step, outlet]; all members share the first step's
    storage: Floats  # [member, step, reservoir], at each step's end
    water_value: Floats  # [reservoir]: what one more m³ would gain now
    iterate: Iterate
    iterations: int


Solve: TypeAlias = Callable[[Problem], Solved]
"""May raise `NoSolution`. The service's runs in a process of its own, against a deadline."""


def no_solver(_problem: Problem) -> Solved:
    """For a controller that is to answer from further down the fallback chain."""
    raise NoSolution("there is no solver")
