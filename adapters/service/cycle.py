"""One tick of the service: read, freeze, decide, journal, write."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from adapters.service.alarms import AlarmBook
from adapters.service.engine import Engine
from adapters.service.inbox import Inbox, Inputs
from adapters.service.messages import answer_message, schedule_messages
from adapters.service.operator_state import OperatorState
from adapters.service.recorder import Recorder
from adapters.storage.checkpoints import source_digest
from controller.memory import Memory
from controller.operator.orders import Orders
from controller.safety.bumpless import PLANT, LoopState
from controller.snapshot import Alarm, Snapshot
from controller.step import Controller, Decision

log = logging.getLogger(__name__)

VALID_TICKS = 3
_EARLY_S = 2.0


@dataclass(frozen=True, eq=False)
class Turn:
    """A finished tick. Other threads read it and need no lock, as it never changes."""

    seq: int
    snapshot: Snapshot
    decision: Decision
    controller: Controller
    seconds: float  # that it took
    late: bool  # and so was not sent


class Cycle:
    """`wall` tells the time on the wall clock. On the plant's clock there is none."""

    def __init__(
        self,
        engine: Engine,
        inbox: Inbox,
        operator: OperatorState,
        recorder: Recorder,
        alarms: AlarmBook,
        send: Callable[[str, Mapping[str, Any]], object],
        wall: Callable[[], float] | None,
    ) -> None:
        self._engine, self._inbox, self._operator, self._recorder = (
            engine,
            inbox,
            operator,
            recorder,
        )
        self._alarms, self._send, self._wall, self._lock = alarms, send, wall, threading.Lock()
        self.turn: Turn | None = None
        self._abandoned = False
        self.listeners: list[Callable[[Turn], None]] = []
        self.time: float | None = None  # of the last decision
        self._messages: Mapping[str, Mapping[str, Any]] = {}
        self._memory = Memory()
        self.present: tuple[Memory, Snapshot] | None = None
        """What the last decision saw and left, even if it was before a restart."""
        self._resume()
        if wall:  # whatever was asked before, the plant has since been on its own
            self._memory = self._handed_back(self._memory)

    def shift(self, seconds: float) -> None:
        """The clock has been stepped. That neither serves a notice nor ends a smooth transfer."""

        def moved(moment: float | None) -> float | None:
            return None if moment is None else moment + seconds

        with self._lock:
            loop_states = {
                name: replace(
                    h,
                    transfer_from=moved(h.transfer_from),
                    deviating_since=moved(h.deviating_since),
                )
                for name, h in self._memory.loop_states.items()
            }
            waiting = {name: since + seconds for name, since in self._memory.wanted_since.items()}
            self._memory = replace(self._memory, loop_states=loop_states, wanted_since=waiting)

    @property
    def is_deciding(self) -> bool:
        return self._lock.locked()

    def abandon(self, interrupt: Callable[[], None]) -> None:
        """End a tick that is waiting for a worker. Nothing of it is journalled or sent."""
        self._abandoned = True
        interrupt()
        with self._lock:
            pass

    def repeat(self) -> None:
        """Send the last answers again, unchanged."""
        for topic, message in self._messages.items():
            self._send(topic, message)

    def decide(self, inputs: Inputs) -> None:
        """It never raises: a tick that fails raises an alarm, and the next one starts afresh."""
        with self._lock:
            try:
                turn = self._decide(inputs)
            except Exception as error:
                if self._abandoned:
                    return
                log.exception("a tick failed")
                self._memory = self._handed_back(Memory())
                self.time, self._messages = inputs.time, {}
                message = f"A tick failed, and no setpoint was sent: {error!r}."
                self._alarms.set("tick", [Alarm("tick.failed", "critical", message)], inputs.time)
                return
            for listener in self.listeners:
                try:
                    listener(turn)
                except Exception:
                    log.exception("a listener failed")

    def _decide(self, inputs: Inputs) -> Turn:
        began, engine, operator = time.perf_counter(), self._engine, self._operator
        memory = engine.refreshed(self._memory, inputs.time)
        operator.expire(inputs.time)
        orders = operator.orders
        snapshot = _snapshot(inputs, orders)
        decision = engine.step(memory, snapshot)
        if self._abandoned:
            raise InterruptedError
        with operator.lock:  # once a command is acknowledged, nothing goes out that ignores it
            if operator.orders.revision != orders.revision:
                snapshot = _snapshot(inputs, operator.orders)
                decision = engine.step(memory, snapshot)
            seq = operator.next_seq()
            late = self._issue(seq, memory, snapshot, decision, inputs.alarms)

        seconds = time.perf_counter() - began
        self.turn = Turn(seq, snapshot, decision, engine.controller, seconds, late)
        if decision.is_new and (schedule := decision.memory.schedule):
            for topic, message in schedule_messages(engine.controller.model, schedule, seq).items():
                self._send(topic, message)
        if decision.memory.estimate:
            self._inbox.decided(inputs, decision.memory.estimate)
        return self.turn

    def _issue(
        self, seq: int, memory: Memory, snapshot: Snapshot, decision: Decision, alarms: list[Alarm]
    ) -> bool:
        """Journal the decision, raise its alarms and send it. True if it was too late to send."""
        engine, plant, now = self._engine, self._engine.plant, snapshot.time
        until = self._valid_until(now)
        messages = dict(
            answer_message(plant, answer, seq, now, until) for answer in decision.answers
        )
        repeatable = {
            "code": source_digest(),
            "plant": plant,
            "plan": engine.plan_name,
            "week": engine.weeks.consulted,
            "memory": memory,
            "snapshot": snapshot,
        }
        summary = " ".join(
            f"{answer.reservoir} ({answer.source}): {answer.reason}" for answer in decision.answers
        )
        names = (alarm.name.partition(".") for alarm in decision.alarms)
        failed = [source for kind, _, source in names if kind == "fallback"]
        details = {"mode": snapshot.mode, "messages": messages, "failed": failed}
        self._recorder.attempt(
            lambda journal: journal.decision(
                seq, now, summary, details, repeatable, decision.memory
            )
        )
        self._memory, self.time, self._messages = decision.memory, now, messages

        self.present = decision.memory, snapshot
        self._alarms.set("tick", [*alarms, *decision.alarms, *engine.alarms], now)
        self._alarms.set("storage", [*self._recorder.alarms, *self._operator.alarms], now)
        # A clock set back in mid-decision would leave the setpoint valid for far too long.
        late = self._wall is not None and not -_EARLY_S < self._wall() - now <= plant.tick_s
        if late:
            self._memory = replace(self._memory, asked=memory.asked)
        else:
            self.repeat()
        message = "A decision took longer than a tick, so it was not sent."
        self._alarms.set("lateness", [Alarm("tick.late", "critical", message)] * late, now)
        return late

    def _handed_back(self, memory: Memory) -> Memory:
        """So that command is taken up again from the release as it is, without a jump."""
        loop_states = {
            reservoir.name: LoopState(PLANT) for reservoir in self._engine.plant.reservoirs
        }
        return replace(memory, loop_states=loop_states, asked=None)

    def _valid_until(self, now: float) -> float:
        plant = self._engine.plant
        if self._wall:
            return now + VALID_TICKS * plant.tick_s
        time_grid = plant.calendar.time_grid_from(now, 1, plant.step)
        return now + float(time_grid[1] - time_grid[0]) + plant.tick_s

    def _resume(self) -> None:
        """Go on from the last journalled decision, if it was for this same plant."""
        latest = (
            None
            if self._operator.damaged
            else self._recorder.attempt(lambda journal: journal.latest())
        )
        if latest is None:
            return
        entry, inputs, memory = latest
        self.time, self._messages = entry.time, entry.details["messages"]
        before, plant = inputs["plant"], self._engine.plant
        if (before.nodes, before.limits, before.objectives, before.tick) == (
            plant.nodes,
            plant.limits,
            plant.objectives,
            plant.tick,
        ):
            self._memory = replace(memory, week_basis="")
            self.present = memory, inputs["snapshot"]
            self._inbox.restore(inputs["snapshot"].readings, inputs["snapshot"].forecasts)
        else:  # a unit that has tripped is not mended by editing the plant file
            self._inbox.restore(inputs["snapshot"].readings, {})


def _snapshot(inputs: Inputs, orders: Orders) -> Snapshot:
    given = orders.mode, orders.overrides, tuple(orders.consents)
    return Snapshot(inputs.time, inputs.readings, inputs.forecasts, *given)
