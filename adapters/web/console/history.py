"""The recent levels, flows and power behind the console's trends, in a fixed amount of memory."""

import logging
import time
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from adapters.service.cycle import Turn
from adapters.storage.journal import DAMAGE, Journal
from adapters.storage.journal_export import Unreadable, reading
from adapters.storage.state_folder import StateFolder
from basin.arrays import Floats
from basin.physics.model import Model
from basin.physics.start import instant
from basin.physics.terms import POWER
from basin.plant.network import Point
from basin.plant.plant import Plant
from controller.memory import Memory
from controller.snapshot import Snapshot

log = logging.getLogger(__name__)

MOST_ROWS = 720
_ROWS_A_STEP = 6
_REFILL_S = 1.0
INFLOW, TURBINES, RELEASE, MEGAWATTS = range(4)


@dataclass(frozen=True, eq=False)
class Row:
    """Levels stand at `time`. `means` are over the ticks that led up to it."""

    time: float
    levels: Floats  # [node]; NaN where there is none, or it was not seen
    means: Floats  # [quantity, reservoir]
    drivers: Floats
    ticks: int = 1


class History:
    """`note` runs in the tick. Readers copy the rows, which never change, and need no lock."""

    def __init__(self, model: Model) -> None:
        self._model, self._plant = model, model.plant
        plant = model.plant
        self.spacing_s = max(plant.tick_s, plant.step_s / _ROWS_A_STEP)
        self._rows: deque[Row] = deque(maxlen=MOST_ROWS)
        self._recalled: list[Row] | None = None
        powered = [None if outlet.is_gate else node for node, outlet in plant.outlets]
        self.turbines = np.array(
            [[node is reservoir for node in powered] for reservoir in plant.reservoirs]
        )
        """[reservoir, outlet]"""
        self._dry = np.zeros((1, 1, len(plant.rivers)))
        tick = np.array([0.0, plant.tick_s])
        self._instant = instant(
            model.conditions(tick, np.zeros((1, len(plant.drivers))), outages=False)
        )

    def note(self, turn: Turn) -> None:
        rows, row = self._rows, self._row(turn.decision.memory, turn.snapshot)
        if row is None:
            return
        while rows and rows[-1].time >= row.time:  # the clock has been set back
            rows.pop()
        if rows and ceil(rows[-1].time / self.spacing_s) == ceil(row.time / self.spacing_s):
            last = rows[-1]
            means = last.means + (row.means - last.means) / (last.ticks + 1)
            means = np.where(np.isnan(last.means), row.means, means)
            rows[-1] = Row(row.time, row.levels, means, row.drivers, last.ticks + 1)
        else:
            rows.append(row)

    def rows(self) -> list[Row]:
        rows = list(self._rows.copy())
        earlier = [row for row in self._recalled or () if not rows or row.time < rows[0].time]
        return (earlier + rows)[-MOST_ROWS:]

    def refill(self, folder: StateFolder) -> None:
        """Load earlier rows from the journal, once, for at most `_REFILL_S` of CPU time."""
        if self._recalled is not None:
            return
        rows: list[Row] = []
        deadline = time.thread_time() + _REFILL_S
        try:
            with reading(folder) as journal:
                for inputs in self._past_inputs(journal, deadline):
                    row = self._row(inputs["memory"], inputs["snapshot"])
                    if row and (not rows or row.time < rows[-1].time):
                        rows.append(row)
        except (Unreadable, *DAMAGE) as error:
            log.warning("the console's history starts afresh: %s", error)
        self._recalled = rows[::-1]

    def _past_inputs(self, journal: Journal, deadline: float) -> Iterator[Mapping[str, Any]]:
        """The inputs of one decision for each row, the newest first."""
        stride, before = round(self.spacing_s / self._plant.tick_s), None
        for _ in range(MOST_ROWS):
            entries = journal.search(kind="decision", before=before, limit=stride)
            found = journal.recall(entries[0].seq or 0) if entries else None
            if not found or time.thread_time() > deadline or not self._fits(found[1]["plant"]):
                return
            yield found[1]
            before = entries[-1].id

    def _fits(self, other: Plant) -> bool:
        return (other.nodes, other.drivers) == (self._plant.nodes, self._plant.drivers)

    def _row(self, memory: Memory, snapshot: Snapshot) -> Row | None:
        model, plant, estimate = self._model, self._plant, memory.estimate
        if estimate is None or memory.schedule is None:
            return None
        flows, state = np.nan_to_num(estimate.flows), model.at_rest(estimate.storage)
        readings = model.unbanded.roll_out(state, self._instant, self._dry, flows).readings[0, 0]
        power = model.of_reservoirs(readings, POWER)
        means = np.array([estimate.inflow_m3s, self.turbines @ flows, estimate.release_m3s, power])
        means[TURBINES:, np.isnan(estimate.release_m3s)] = np.nan
        levels = np.array(
            [
                snapshot.value(f"{node.name}/level") if isinstance(node, Point) else np.nan
                for node in plant.nodes
            ]
        )
        for i, reservoir in enumerate(plant.reservoirs):
            if not estimate.is_blind(plant, i):
                levels[model.reservoir_nodes[i]] = reservoir.level(estimate.storage[i])
        return Row(estimate.time, levels, means, memory.schedule.drivers[0].copy())
