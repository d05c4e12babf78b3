"""One tick of the service: read, freeze, decide, journal, write."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from adapters.service.alarms import AlarmBook
from adapters.service.dispatch import Dispatcher
from adapters.service.engine import Engine
from adapters.service.inbox import Inbox, Inputs
from adapters.service.messages import answer_message, issued_in, schedule_messages
from adapters.service.operator_state import OperatorState
from adapters.service.recorder import Recorder
from adapters.storage.checkpoints import source_digest
from controller.memory import Memory
from controller.operator.orders import Orders
from controller.restart import after_failure, carried, orphaned_overrides
from controller.safety.command_path import VALID_TICKS, Issued
from controller.snapshot import Alarm, Answer, Snapshot
from controller.step import Controller, Decision

log = logging.getLogger(__name__)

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
        dispatcher: Dispatcher,
        send: Callable[[str, Mapping[str, Any]], object],
        wall: Callable[[], float] | None,
    ) -> None:
        self._engine, self._inbox, self._operator = engine, inbox, operator
        self._recorder, self._alarms, self._dispatcher = recorder, alarms, dispatcher
        self._send, self._wall, self._lock = send, wall, threading.Lock()
        self.turn: Turn | None = None
        self._abandoned = self._has_failed = False
        self.listeners: list[Callable[[Turn], None]] = []
        self.time: float | None = None  # of the last decision
        self._memory = after_failure(Memory(), engine.plant) if wall else Memory()
        self.present: tuple[Memory, Snapshot] | None = None
        """What the last decision saw and left, even if it was before a restart."""
        self.lost = self._resume()
        """A sentence for each obligation that did not outlast the restart."""

    def shift(self, seconds: float) -> None:
        """The clock has been stepped."""
        with self._lock:
            self._memory = self._memory.shifted(seconds)
            self._dispatcher.shift(seconds)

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
        with self._operator.lock:
            self._dispatcher.send()

    def decide(self, inputs: Inputs) -> None:
        """It never raises: a tick that fails raises an alarm, and the next one starts afresh."""
        with self._lock:
            try:
                turn = self._decide(inputs)
            except Exception as error:
                if self._abandoned:
                    return
                log.exception("a tick failed")
                self._fail(error, inputs.time)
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
        basis = operator.orders.revision, self._dispatcher.takeovers
        snapshot = self._snapshot(inputs, operator.orders)
        decision = engine.step(memory, snapshot)
        if self._abandoned:
            raise InterruptedError
        with operator.lock:  # once a command is acknowledged, nothing goes out that ignores it
            if (operator.orders.revision, self._dispatcher.takeovers) != basis:
                snapshot = self._snapshot(inputs, operator.orders)
                decision = engine.step(memory, snapshot)
            seq, late = self._issue(memory, snapshot, decision, inputs.alarms)

        seconds = time.perf_counter() - began
        self.turn = Turn(seq, snapshot, decision, engine.controller, seconds, late)
        if decision.is_new and (schedule := decision.memory.schedule):
            known = engine.controller.model, schedule, seq, decision.memory.commitment
            for topic, message in schedule_messages(*known).items():
                self._send(topic, message)
        if decision.memory.estimate:
            names = (alarm.name.partition(".") for alarm in decision.alarms)
            waiting = [reservoir for kind, _, reservoir in names if kind == "takeover"]
            self._inbox.decided(inputs, decision.memory.estimate, waiting)
        return self.turn

    def _issue(
        self, memory: Memory, snapshot: Snapshot, decision: Decision, alarms: list[Alarm]
    ) -> tuple[int, bool]:
        """Journal a decision, raise its alarms and send it. Return its `seq` and lateness."""
        engine, plant, now = self._engine, self._engine.plant, snapshot.time
        revision = self._operator.orders.revision
        answers = [
            Issued(answer, 0, now, self._valid_until(snapshot, answer), revision)
            for answer in decision.answers
        ]
        self.time = now
        self._dispatcher.end_withdrawn(answers)  # first, so that no later `seq` comes before it
        seq = self._operator.next_seq()
        answers = [replace(one, seq=seq) for one in answers]
        messages = dict(answer_message(plant, one) for one in answers)
        repeatable = {
            "code": source_digest(),
            "plant": plant,
            "plan": engine.plan_name,
            "week": engine.weeks.consulted,
            **({"commitment": taken} if (taken := engine.commitments.consulted) else {}),
            "memory": memory,
            "snapshot": snapshot,
        }
        summary = " ".join(
            f"{answer.reservoir} ({answer.source}): {answer.reason}" for answer in decision.answers
        )
        names = (alarm.name.partition(".") for alarm in decision.alarms)
        failed = [source for kind, _, source in names if kind == "fallback"]
        details = {
            "mode": snapshot.mode,
            "messages": messages,
            "failed": failed,
            "revision": revision,
        }
        self._recorder.attempt(
            lambda journal: journal.decision(
                seq, now, summary, details, repeatable, decision.memory
            )
        )
        self._memory, self._has_failed = decision.memory, False
        engine.commitments.decided()
        self._dispatcher.decided(answers, decision.memory.wanted_since)

        self.present = decision.memory, snapshot
        self._alarms.set("tick", [*alarms, *decision.alarms, *engine.alarms], now)
        self._alarms.set("storage", [*self._recorder.alarms, *self._operator.alarms], now)
        # A clock set back in mid-decision would leave the setpoint valid for far too long.
        late = self._wall is not None and not -_EARLY_S < self._wall() - now <= plant.tick_s
        if not late:
            self._dispatcher.send()
        message = "A decision took longer than a tick, so it was not sent."
        self._alarms.set("lateness", [Alarm("tick.late", "critical", message)] * late, now)
        return seq, late

    def _fail(self, error: Exception, now: float) -> None:
        """Keep only the running obligations. If the next tick fails too, they may be to blame."""
        if self._has_failed and self._memory.estimate:
            message = "Ticks keep failing, so steady limits and notices start anew."
            self._alarms.flash(Alarm("obligation.lost", "critical", message), now)
        kept = (
            Memory(interlocks=self._memory.interlocks, switched=self._memory.switched)
            if self._has_failed
            else self._memory
        )
        self._memory, self._has_failed = after_failure(kept, self._engine.plant), True
        self.time = now
        self._dispatcher.decided((), self._memory.wanted_since)
        message = f"A tick failed, and no setpoint was sent: {error!r}."
        self._alarms.set("tick", [Alarm("tick.failed", "critical", message)], now)

    def _snapshot(self, inputs: Inputs, orders: Orders) -> Snapshot:
        delivery = self._dispatcher.delivery(inputs.time, inputs.meters)
        delivery = replace(delivery, doubted=inputs.doubted, in_step=self._wall is None)
        given = orders.mode, orders.overrides, tuple(orders.consents)
        snapshot = Snapshot(inputs.time, inputs.readings, inputs.forecasts, *given, delivery)
        return replace(snapshot, on_file=self._engine.on_file.values(snapshot))

    def _valid_until(self, snapshot: Snapshot, answer: Answer) -> float:
        plant, now = self._engine.plant, snapshot.time
        if self._wall:
            until = now + VALID_TICKS * plant.tick_s
        else:
            time_grid = plant.calendar.time_grid_from(now, 1, plant.step)
            until = now + float(time_grid[1] - time_grid[0]) + plant.tick_s
        override = snapshot.without_lapsed_overrides().overrides.get(answer.reservoir)
        return min(until, override.until) if override else until

    def _resume(self) -> list[str]:
        """Go on from the last journalled decision, whatever has been edited since."""
        plant, operator = self._engine.plant, self._operator
        latest = self._recorder.attempt(lambda journal: journal.latest())
        saved = self._recorder.attempt(lambda journal: journal.command_path())
        self._dispatcher.restore(issued_in(latest[0].details) if latest else (), saved)
        lost = []
        for name, summary in orphaned_overrides(operator.orders, plant).items():
            operator.change(
                operator.orders.without_override(name), None, "", summary, reservoir=name
            )
            lost.append(summary)
        if latest is None:
            return lost
        entry, inputs, memory = latest
        snapshot = inputs["snapshot"]
        kept, dropped = carried(memory, inputs["plant"], plant)
        self._memory = replace(kept, week_basis="", commitment_basis="")
        # A lost state may come with another period to replay, which would get no answer.
        self.time = None if operator.damaged else entry.time
        if kept is memory:
            self.present = memory, snapshot
        self._inbox.restore(snapshot)
        return lost + dropped
