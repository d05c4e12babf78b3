"""A table of releases for each reservoir, over three totals: upstream, its own, and downstream."""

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
from planners.policy.trial import BATCH_SIZE, Trial, batch_last
from planners.training import Training


@dataclass(frozen=True, eq=False)
class Agents:
    year: Year
    views: Floats  # [reservoir, 3, reservoir]: each total's shares of the lakes' fills
    empty_m3: Floats
    usable_m3: Floats
    outlet: Ints  # [route]
    reservoir: Ints  # [route]
    table: Floats  # [stage, route, upstream, own, downstream], m³/s; linear between its points

    @classmethod
    def blank(
        cls, model: Model, year: Year, views: Floats, points: tuple[int, int, int]
    ) -> "Agents":
        reservoirs = np.array(model.net.nodes["reservoir"][model.outlet_nodes[model.routes]])
        table = np.zeros((year.stages, len(reservoirs), *points))
        return cls(year, views, model.empty, model.usable, model.routes, reservoirs, table)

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

    def follow(self, trial: Trial, batch: Batch, first: int, end: int) -> None:
        asked = np.zeros((len(batch.unplaced), len(batch.reward)))
        _follow(trial.model.net, trial.when, self._packed, trial.flows, first, end, asked, batch)

    @property
    def _packed(self) -> "_Packed":
        return _Packed(
            self.views / self.usable_m3, self.empty_m3, self.outlet, self.reservoir, self.table
        )


def views_of(model: Model, downstream: Floats, upstream: Floats | None = None) -> Floats:
    """From which lakes each one counts as downstream. By default all the others are upstream."""
    own = np.eye(len(model.empty))
    members = np.stack(
        [1 - own - downstream if upstream is None else upstream, own, downstream], axis=1
    )
    volumes = members * model.usable
    return np.asarray(volumes / np.maximum(volumes.sum(axis=2, keepdims=True), 1e-9))


def generated_trial(training: Training, options: Options, years: int = 0) -> Trial:
    year, rng = training.coarse_year, np.random.default_rng(options.seed)
    length = max(years // BATCH_SIZE, years_needed(training))
    flows = batch_last(training.generator(year, options.marginal).generate(BATCH_SIZE, length, rng))
    return Trial(
        training.search.model, training.conditions(year), flows, np.zeros_like(flows[:, :1])
    )


class _Packed(NamedTuple):
    views: Floats  # per m³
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
        view, table = agents.views[agents.reservoir[route]], agents.table[stage, route]
        for j in range(storage.shape[1]):
            u, f = _place(view[0], agents.empty_m3, storage, j, table.shape[0])
            s, g = _place(view[1], agents.empty_m3, storage, j, table.shape[1])
            d, h = _place(view[2], agents.empty_m3, storage, j, table.shape[2])
            release = 0.0
            for a in range(2):
                for b in range(2):
                    share = (f if a else 1 - f) * (g if b else 1 - g)
                    release += share * (
                        (1 - h) * table[u + a, s + b, d] + h * table[u + a, s + b, d + 1]
                    )
            asked[agents.outlet[route], j] = release


@inner_kernel
def _place(
    shares: Floats, empty: Floats, storage: Floats, lane: int, points: int
) -> tuple[int, float]:
    total = 0.0
    for reservoir in range(len(shares)):
        total += shares[reservoir] * (storage[reservoir, lane] - empty[reservoir])
    position = min(max(total, 0.0), 1.0) * (points - 1)
    cell = min(int(position), points - 2)
    return cell, position - cell
