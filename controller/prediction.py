"""The predictive state, filtered online, for plans that have one."""

from dataclasses import dataclass, replace

import numpy as np

from basin.arrays import Floats
from basin.plant import Plant
from basin.scenarios import Scenarios, stratum_means
from controller.prospect import SAMPLES, Prospect
from planners.plan import Plan


@dataclass(frozen=True, eq=False)
class Belief:
    state: Floats
    stage: int  # the week or month that it is about
    volume_m3: float = 0.0  # of all the rivers, in that stage so far
    seconds: float = 0.0


def believed(
    plan: Plan, belief: Belief | None, since: float | None, now: float, rivers: Floats
) -> Belief | None:
    """`rivers` are the mean flows from `since` to `now`. The state moves on as each stage ends."""
    predictor = plan.solution.predictor
    if predictor is None:
        return None
    year, total = plan.inflows.year.coarse, float(rivers @ plan.inflows.shares)
    stage = int(year.stage(year.calendar.edges_from(now, 1, year.step))[0])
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
    return np.asarray(predictor.chances(belief.state, belief.stage) @ predictor.flows[belief.stage])


def predicted(plant: Plant, plan: Plan, belief: Belief | None, prospect: Prospect) -> Prospect:
    """With no forecast, the predictor's own. For shorter steps the inflow model knows better."""
    predictor = plan.solution.predictor
    if (
        predictor is None
        or belief is None
        or prospect.is_forecast
        or not isinstance(plant.step, str)
    ):
        return prospect
    chances, flows = predictor.chances(belief.state, belief.stage), predictor.flows[belief.stage]
    quantiles = (np.arange(50 * SAMPLES) + 0.5) / (50 * SAMPLES)
    draws = flows[np.minimum(np.searchsorted(np.cumsum(chances), quantiles), len(flows) - 1)][None]
    chance, (means,) = stratum_means(draws @ plan.inflows.shares, SAMPLES, draws)
    return replace(prospect, scenarios=Scenarios(means[0][:, None], chance))
