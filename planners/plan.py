"""A plan: the water value through the year, with the models that were fitted to compute it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from basin.arrays import Floats
from basin.hydrology.inflows import InflowModel
from basin.hydrology.marginals import Marginal
from basin.hydrology.psr import Psr
from basin.physics.terms import Scales
from basin.plant.plant import Plant
from basin.prices import Persistence
from basin.time.calendar import Period, Season
from basin.time.seasons import Profile
from planners.dp.bellman import Convergence
from planners.dp.flow_classes import FlowClasses
from planners.dp.traces import Traces, Transitions
from planners.policy.simulation import ReleasePolicy
from planners.value.function import ValueFunction


@dataclass(frozen=True)
class Learning:
    """AD-RL's Q-learning settings. The last two are tuned unless both are given."""

    choice: Literal["greedy", "epsilon-greedy", "softmax"] = "epsilon-greedy"
    admissible: Literal["optimistic", "pessimistic"] = "optimistic"
    reward: Literal["actual", "virtual"] = "virtual"
    last_exploration: float | None = None  # ε in the last episode; it starts at 1
    rate: float | None = None  # B, in the learning rate B / visits


@dataclass(frozen=True)
class Options:
    """How to plan. What is left at None is chosen to suit the plant.

    Each method's declaration names the options that it reads.
    """

    method: str | None = None
    points: int | None = None  # grid points for each reservoir
    classes: int | None = None  # SDP's flow classes; 1 plans without a hydrologic state
    interpolation: Literal["linear", "spline"] | None = None
    transitions: Transitions = field(default_factory=Transitions)
    seed: int = 0
    restarts: int | None = None  # of a policy search
    years: int | None = None  # synthetic years that each policy is simulated on
    predicts: bool = True  # whether a policy is given the predictive state
    marginal: Marginal | None = None  # the distribution of the synthetic inflows
    seasons: tuple[Season, ...] = ()  # in which a policy has parameters of its own
    samples: int | None = None  # storages that a corridor or a neural network is fitted to
    learning: Learning = field(default_factory=Learning)
    caution: float | None = None  # replaces the plant file's weight, wherever the plan is used


@dataclass(frozen=True)
class Bracket:
    """SDDP's evidence: a year's objective, with the change in the value of the years after it."""

    bound: float  # that no policy exceeds, in the relaxed problem
    simulated: float  # the mean of following the cuts there
    margin: float  # of that mean, at 95 %
    years: int  # of the horizon
    is_cautious: bool = False  # the bound is then on a CVaR mixture, and not on a mean

    @property
    def is_closed(self) -> bool:
        return self.is_cautious or self.bound - self.simulated <= self.margin + 0.01 * abs(
            self.bound
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """What a method returns: the value function, and whatever else of its own it produced."""

    value: ValueFunction
    convergence: Convergence
    classes: FlowClasses | None = None
    """With these or `traces`, the weekly layer models inflow beyond a forecast as the plan did."""
    traces: Traces | None = None
    policy: ReleasePolicy | None = None
    predictor: Psr | None = None  # forecasts the inflow that `policy` takes as a feature
    bracket: Bracket | None = None
    guide: Floats | None = None  # if the method has simulated its own; only the plan stores it


@dataclass(frozen=True, eq=False)
class Plan:
    method: str
    options: Options
    site: str
    weights: Mapping[str, float]
    train: Period
    physics: Mapping[str, str]  # a digest of each part of the plant
    data: str  # a digest of the training data
    scales: Scales
    inflows: InflowModel
    profile: Profile  # the usual prices, demands and other drivers through the year
    solution: Solution
    guide: Floats  # [day of the year, reservoir]: the guide curve, this plan's median storage

    @property
    def value(self) -> ValueFunction:
        return self.solution.value

    @property
    def persistence(self) -> Persistence | None:
        """Of the level of prices, if that is a state of the water value."""
        return getattr(self.value, "persistence", None)

    def applied_to(self, plant: Plant) -> Plant:
        """The plant with the weights, and any caution, that the plan was made for."""
        return plant.weighted(self.weights).cautious(self.options.caution)
