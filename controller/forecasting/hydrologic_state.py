"""The hydrologic state, updated as flows are observed.

Each tick's flows are averaged into steps. Each finished step moves the antecedent flow state on,
and verifies the forecasts. A plan that has a predictive state representation filters that too.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from basin.arrays import Floats, zeroed
from basin.hydrology.inflows import InflowModel
from basin.plant.plant import Plant
from controller.forecasting.skill import Skill
from planners.plan import Plan


@dataclass(frozen=True, eq=False)
class History:
    """What the rivers have done."""

    antecedent: Floats | None = None  # as of the last step that ended
    volumes: Floats | None = None  # [river]: in this step so far
    seconds: Floats | None = None  # [river]: of this step, with a known flow
    skill: Skill = field(default_factory=Skill)

    def antecedent_or_usual(self, inflows: InflowModel) -> Floats:
        return inflows.usual() if self.antecedent is None else self.antecedent


def recorded(
    plant: Plant,
    inflows: InflowModel,
    history: History,
    since: float | None,
    now: float,
    rivers: Floats,
) -> History:
    """`rivers` are the mean flows from `since` to `now`. With no `since`, they are the first."""
    if since is None or not 0 < now - since <= 2 * plant.step_s + plant.tick_s:
        skill = replace(history.skill, pending=())  # the flows to check them by were missed
        if np.isnan(rivers).all():
            return History(skill=skill)
        before = np.array([now - plant.tick_s, now])
        return History(inflows.observe(None, before, rivers[None, None]), skill=skill)

    while since < now:
        time_grid = plant.calendar.time_grid_from(since, 1, plant.step)
        until = min(now, float(time_grid[1]))
        seconds = (until - since) * ~np.isnan(rivers)
        volumes = zeroed(rivers) * seconds
        if history.volumes is not None and history.seconds is not None:
            volumes, seconds = volumes + history.volumes, seconds + history.seconds
        history = replace(history, volumes=volumes, seconds=seconds)
        if until > time_grid[1] - 1e-6:
            means = volumes / np.where(seconds > 0, seconds, np.nan)
            history = _after_step(plant, inflows, history, time_grid, means)
        since = max(until, since + 1e-6)
    return history


def _after_step(
    plant: Plant, inflows: InflowModel, history: History, time_grid: Floats, means: Floats
) -> History:
    step = plant.calendar.index(time_grid[0], plant.step)
    skill = history.skill.checked(step, float(inflows.size(means)), plant.step_s)
    return History(inflows.observe(history.antecedent, time_grid, means[None, None]), skill=skill)


@dataclass(frozen=True, eq=False)
class Belief:
    state: Floats
    stage: int  # the week or month that it is about
    volume_m3: float = 0.0  # of all the rivers, in that stage so far
    seconds: float = 0.0


def updated_belief(
    plan: Plan, belief: Belief | None, since: float | None, now: float, rivers: Floats
) -> Belief | None:
    """`rivers` are the mean flows from `since` to `now`. The state moves on as each stage ends."""
    predictor = plan.solution.predictor
    if predictor is None:
        return None
    year, total = plan.inflows.year.coarse, float(rivers @ plan.inflows.shares)
    stage = int(year.stage(year.calendar.time_grid_from(now, 1, year.step))[0])
    before = (stage - 1) % year.stages
    if belief is None or since is None or now <= since or belief.stage not in (stage, before):
        return Belief(predictor.update(predictor.start(before), before, total), stage)
    if np.isfinite(total):
        belief = replace(
            belief,
            volume_m3=belief.volume_m3 + total * (now - since),
            seconds=belief.seconds + now - since,
        )
    if belief.stage == stage:
        return belief
    mean = belief.volume_m3 / belief.seconds if belief.seconds else np.nan
    return Belief(predictor.update(belief.state, before, mean), stage)


def expected_flows(plan: Plan, belief: Belief | None) -> Floats:
    """Each river's mean flow in the present stage. Zero where the plan predicts nothing."""
    predictor = plan.solution.predictor
    if predictor is None or belief is None:
        return np.zeros(len(plan.inflows.shares))
    return np.asarray(
        predictor.probabilities(belief.state, belief.stage) @ predictor.flows[belief.stage]
    )
