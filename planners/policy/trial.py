"""Try a rule on generated years. Every rule meets the same ones: common random numbers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from basin.arrays import Floats
from basin.physics.batch import Batch, batch_at
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.time.seasons import Year

BATCH_SIZE = 128


class Rule(Protocol):
    """A policy that gives releases directly, with no value function to consult."""

    @property
    def year(self) -> Year: ...

    def releases(
        self,
        stage: int,
        storage: Floats,
        predicted: Floats,
        last: Floats,
        anchors: Floats,
        outlets: int,
    ) -> Floats:
        """One decision, by route. `predicted` and `last` are flows by river."""

    def follow(self, trial: "Trial", batch: Batch, first: int, end: int) -> None:
        """Steer all the lanes through some of a trial's steps."""


@dataclass(frozen=True, eq=False)
class Trial:
    model: Model
    when: Conditions  # one year
    flows: Floats  # [time, river, lane], from the year's first stage
    predicted: Floats  # the same, as it was expected a stage before

    @property
    def stages(self) -> int:
        return len(self.when.seconds)

    def half_full(self) -> Batch:
        storage = self.model.empty + self.model.usable / 2
        return batch_at(self.model, np.tile(storage[:, None], self.flows.shape[2]))

    def __call__(self, rule: Rule) -> float:
        """The mean reward of a year. The first year only forgets the start, and does not count."""
        batch = self.half_full()
        rule.follow(self, batch, 0, self.stages)
        batch.reward[:] = 0.0
        rule.follow(self, batch, self.stages, len(self.flows))
        return float(batch.reward.mean()) * self.stages / (len(self.flows) - self.stages)


def batch_last(flows: Floats) -> Floats:
    """From [lane, time, river] to a trial's order."""
    return np.array(flows.transpose(1, 2, 0), order="C")
