"""The aggregation methods' policy: a table of releases for each reservoir.

It is indexed by three aggregate fills: upstream, the reservoir's own, and downstream.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basin.arrays import Floats, Ints
from basin.compiled import inner_kernel, kernel
from basin.physics.batch import Batch, step_batch
from basin.physics.conditions import Conditions
from basin.physics.model import Model
from basin.physics.packed import Net
from basin.time.seasons import Year
from planners.plan import Options
from planners.policy.evaluation import years_needed
from planners.policy.simulation import BATCH_SIZE, SamplePaths, batch_last
from planners.training import Training


@dataclass(frozen=True, eq=False)
class Agents:
    """A `ReleasePolicy`, in which each reservoir looks up its own releases."""

    year: Year
    aggregation: Floats  # [reservoir, 3, reservoir]: see `aggregation_weights`
    empty_m3: Floats
    usable_m3: Floats
    outlet: Ints  # [route]
    reservoir: Ints  # [route]
    table: Floats  # [stage, route, upstream, own, downstream], m³/s; linear between its points

    @classmethod
    def blank(cls, model: Model, year: Year, weights: Floats, points: tuple[int, ...]) -> "Agents":
        owners = np.array(model.net.nodes["reservoir"][model.outlet_nodes[model.routes]])
        table = np.zeros((year.stages, len(owners), *points))
        return cls(year, weights, model.empty, model.usable, model.routes, owners, table)

    def releases(
        self,
        stage: int,
        storage: Floats,
        predicted: Floats,
        last: Floats,
        anchors: Floats,
        outlets: int,
    ) -> Floats:
        asked = np.zeros((outlets, 1))
        _look_up(self._packed, stage, np.array(storage[:, None], dtype=float), asked)
        return asked[:, 0]

    def follow(self, paths: SamplePaths, batch: Batch, first: int, end: int) -> None:
        asked = np.zeros((len(batch.unplaced), len(batch.reward)))
        _follow(paths.model.net, paths.when, self._packed, paths.flows, first, end, asked, batch)

    @property
    def _packed(self) -> "_Packed":
        per_m3 = self.aggregation / self.usable_m3
        return _Packed(per_m3, self.empty_m3, self.outlet, self.reservoir, self.table)


def aggregation_weights(model: Model, *, in_order: bool = False) -> Floats:
    """Each reservoir's three aggregate fills as weighted means of all the fills, by capacity.

    Upstream is every other reservoir that is not downstream, side branches included. With
    `in_order`, all that come later in the plant count as downstream, and none as upstream.
    """
    own = np.eye(len(model.empty))
    below = np.triu(1 - own) if in_order else model.reservoirs_below
    volumes = np.stack([0 * own if in_order else 1 - own - below, own, below], 1) * model.usable
    return np.asarray(volumes / np.maximum(volumes.sum(axis=2, keepdims=True), 1e-9))


def generated_paths(training: Training, options: Options, years: int = 0) -> SamplePaths:
    """Synthetic inflows: about `years` in all, and long enough for policy evaluation."""
    year, rng = training.coarse_year, np.random.default_rng(options.seed)
    length = max(years // BATCH_SIZE, years_needed(training))
    flows = batch_last(training.generator(year, options.marginal).generate(BATCH_SIZE, length, rng))
    unpredicted = np.zeros_like(flows[:, :1])
    return SamplePaths(training.search.model, training.conditions(year), flows, unpredicted)


class _Packed(NamedTuple):
    aggregation: Floats  # per m³
    empty_m3: Floats
    outlet: Ints
    reservoir: Ints
    table: Floats


@kernel
def _follow(
    net: Net,
    when: Conditions,
    agents: _Packed,
    flows: Floats,
    first: int,
    end: int,
    asked: Floats,
    batch: Batch,
) -> None:
    for t in range(first, end):
        _look_up(agents, t % len(when.seconds), batch.storage, asked)
        step_batch(net, when, t % len(when.seconds), flows[t], asked, batch)


@kernel
def _look_up(agents: _Packed, stage: int, storage: Floats, asked: Floats) -> None:
    for route in range(len(agents.outlet)):
        weights, table = agents.aggregation[agents.reservoir[route]], agents.table[stage, route]
        for j in range(storage.shape[1]):
            u, f = _locate(weights[0], agents.empty_m3, storage, j, table.shape[0])
            s, g = _locate(weights[1], agents.empty_m3, storage, j, table.shape[1])
            d, h = _locate(weights[2], agents.empty_m3, storage, j, table.shape[2])
            release = 0.0
            for a in range(2):
                for b in range(2):
                    share = (f if a else 1 - f) * (g if b else 1 - g)
                    low, high = table[u + a, s + b, d], table[u + a, s + b, d + 1]
                    release += share * ((1 - h) * low + h * high)
            asked[agents.outlet[route], j] = release


@inner_kernel
def _locate(
    shares: Floats, empty: Floats, storage: Floats, path: int, points: int
) -> tuple[int, float]:
    """The table cell of one aggregate fill, and the position within that cell."""
    total = 0.0
    for reservoir in range(len(shares)):
        total += shares[reservoir] * (storage[reservoir, path] - empty[reservoir])
    position = min(max(total, 0.0), 1.0) * (points - 1)
    cell = min(int(position), points - 2)
    return cell, position - cell
