"""Simulate a release policy on a batch of synthetic inflow paths.

Every policy gets the same paths (common random numbers), so sampling noise cancels between them.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from basin.arrays import Floats
from basin.physics.batch import Batch, batch_at
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.time.seasons import Year

BATCH_SIZE = 128


class ReleasePolicy(Protocol):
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

    def follow(self, paths: "SamplePaths", batch: Batch, first: int, end: int) -> None:
        """Advance `batch` under the policy, from step `first` of `paths` until step `end`."""


@dataclass(frozen=True, eq=False)
class SamplePaths:
    """Synthetic inflows over several years, and the plant that they are simulated on."""

    model: Model
    when: Conditions  # one year
    flows: Floats  # [time, river, path], from the year's first stage
    predicted: Floats  # the same, as forecast a stage before

    @property
    def stages(self) -> int:
        return len(self.when.seconds)

    def half_full(self) -> Batch:
        storage = self.model.empty + self.model.usable / 2
        return batch_at(self.model, np.tile(storage[:, None], self.flows.shape[2]))

    def mean_reward(self, policy: ReleasePolicy) -> float:
        """The mean reward of a year. The first year is a warm-up, and does not count."""
        batch = self.half_full()
        policy.follow(self, batch, 0, self.stages)
        batch.reward[:] = 0.0
        policy.follow(self, batch, self.stages, len(self.flows))
        return float(batch.reward.mean()) * self.stages / (len(self.flows) - self.stages)


def batch_last(flows: Floats) -> Floats:
    """From [path, time, river] to [time, river, path], as `SamplePaths` holds them."""
    return np.array(flows.transpose(1, 2, 0), order="C")
