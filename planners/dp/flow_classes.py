"""Flow classes: the inflow model as a Markov chain, which is SDP's hydrologic state.

Classes are ranges of the outlook, the log of the total inflow that is expected next.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from basin.arrays import Floats, Ints
from basin.hydrology.inflows import SEASONS, ExogenousState, InflowModel, season_of
from basin.hydrology.scenarios import stratum_means
from basin.physics.conditions import Conditions
from basin.time.calendar import DAY, Period, nominal_seconds
from planners.dp.bellman import Stages

_YEARS = 300
_PATHS = 120
_DRIEST, _WETTEST = -2.2, 3.2
"""The classes are evenly spaced between these normal scores, so they reach far into the floods."""


@dataclass(frozen=True, eq=False)
class ClassWeights:
    """Interpolates an outlook linearly between the two classes on either side of it."""

    outlooks: Floats  # [boundary, class], rising

    def weights(self, stage: int, state: ExogenousState) -> Floats:
        classes = np.arange(self.outlooks.shape[1])
        position = np.interp(state.outlook, self.outlooks[stage], classes)
        return np.asarray(np.maximum(1 - np.abs(position[..., None] - classes), 0.0))


@dataclass(frozen=True, eq=False)
class FlowClasses:
    """Each class's mean antecedent flow state. One class means no hydrologic state."""

    antecedent: Floats  # [season, class, 3, river]
    unconditional: Floats  # [season, sample, 3, river]: sampled states, for a single class
    samples: int  # inflows for each class and stage

    @classmethod
    def fit(
        cls, inflows: InflowModel, count: int, samples: int, rng: np.random.Generator
    ) -> "FlowClasses":
        """Sort the states of many simulated years by their outlook."""
        year = inflows.year
        warm_up = year.time_grid[-max(year.stages // 4, 4) :]
        antecedent = inflows.simulate(np.repeat(inflows.usual(), _YEARS, 0), warm_up, rng)[1][-1]
        states = inflows.simulate(antecedent, year.time_grid, rng)[1][:: year.phases]
        stage = np.arange(year.stages)[:: year.phases]
        ahead = zip(states, year.time_grid[stage + 1], strict=True)
        outlooks = np.array([inflows.outlook(state, time) for state, time in ahead])
        outlooks -= outlooks.mean(axis=1, keepdims=True)
        scores = np.linspace(_DRIEST, _WETTEST, count)
        cuts = scipy.special.ndtr((scores[1:] + scores[:-1]) / 2)
        typical, draws = [], []
        for season in range(SEASONS):
            ahead_by = (season_of(year, stage) - season) % SEASONS
            apart = np.minimum(ahead_by, SEASONS - ahead_by)
            near = apart <= max(apart.min(), 1)
            ranked = states[near].reshape(-1, *states.shape[2:])[np.argsort(outlooks[near], None)]
            groups = np.split(ranked, _cut_points(cuts, len(ranked)))
            typical.append([group.mean(axis=0) for group in groups])
            draws.append(ranked[((np.arange(_PATHS) + 0.5) * len(ranked) / _PATHS).astype(int)])
        return cls(np.array(typical), np.array(draws)[:, : _PATHS if count == 1 else 0], samples)

    def at(self, inflows: InflowModel, time: float) -> Floats:
        """Each class's antecedent flow state, in the season of `time`."""
        stage = inflows.year.stage(np.array([time, time + DAY]))
        return np.asarray(self.antecedent[season_of(inflows.year, stage)[0]])

    def chain(
        self, inflows: InflowModel, time_grid: Floats, when: Conditions, rng: np.random.Generator
    ) -> tuple[Stages, ClassWeights]:
        """For each stage and class: a few inflow samples, and their transition probabilities."""
        year = inflows.year
        stages = year.stage(np.append(time_grid, time_grid[-1] + DAY))
        outlooks = np.array(
            [self._outlooks(inflows, *at) for at in zip(stages, time_grid, strict=True)]
        )
        classes, links = ClassWeights(outlooks), []
        for t, season in enumerate(season_of(year, stages[:-1])):
            stage = Period(*time_grid[t : t + 2])
            key = inflows, self._day(inflows, stage.start), stage.end - stage.start, stages[t + 1]
            if (link := self._kept.get(key)) is None:
                flows, after = self._draw(inflows, season, stage, rng)
                following = classes.weights(t + 1, inflows.state(after, stage.end))
                following = following.reshape(*flows.shape[:2], -1)
                shares, means = stratum_means(
                    flows @ inflows.shares, self.samples, flows, following
                )
                link = means[0], np.tile(shares, (len(flows), 1)), means[1]
                if not self._is_drawn(inflows, stage):
                    self._kept[key] = link
            links.append(link)
        return Stages(when, *map(np.array, zip(*links, strict=True))), classes

    @cached_property
    def _kept(self) -> dict[object, Any]:
        """By the time of year. The weekly layer asks for each stage seven times a year."""
        return {}

    def _day(self, inflows: InflowModel, time: float) -> float:
        return round(float(inflows.year.calendar.day_of_year(time)), 6)

    def _outlooks(self, inflows: InflowModel, stage: int, time: float) -> Floats:
        """Each class's, made to rise."""
        if (found := self._kept.get(key := (inflows, self._day(inflows, time), stage))) is None:
            own = inflows.outlook(self.antecedent[season_of(inflows.year, np.asarray(stage))], time)
            found = self._kept[key] = np.maximum.accumulate(own) + 1e-9 * np.arange(len(own))
        return np.asarray(found)

    def _is_drawn(self, inflows: InflowModel, stage: Period) -> bool:
        """At random, or else every residual is taken once."""
        is_long = stage.end - stage.start > 1.5 * nominal_seconds(inflows.year.step)
        return is_long or self.antecedent.shape[1] == 1

    def _draw(
        self, inflows: InflowModel, season: int, stage: Period, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """A stage's mean flows [class, sample, river], and the antecedent state after each."""
        antecedent, step = self.antecedent[season], inflows.year.step
        stateless = len(antecedent) == 1
        if self._is_drawn(inflows, stage):
            origins, paths = (self.unconditional[season], 4) if stateless else (antecedent, _PATHS)
            starts = np.repeat(origins, paths, axis=0)
            time_grid = inflows.year.calendar.time_grid(stage, step)
            flows, after = inflows.simulate(starts, time_grid, rng)
            return flows.mean(axis=1).reshape(len(antecedent), -1, flows.shape[2]), after[-1]
        flows = inflows.next_flows(antecedent, stage.start, stage.end)
        starts = np.repeat(antecedent, flows.shape[1], axis=0)
        time_grid = np.array([stage.start, stage.end])
        return flows, inflows.observe(starts, time_grid, flows.reshape(len(starts), 1, -1))


def _cut_points(shares: Floats, size: int) -> Ints:
    """Where to cut `size` ranked samples at about `shares`, so that no class is left empty."""
    number = np.arange(len(shares))
    slack = np.clip((shares * size).astype(np.int64) - number, 1, size - len(shares))
    return np.asarray(np.maximum.accumulate(slack) + number)
