"""The service as a whole: its parts put together, started, watched and stopped."""

import gc
import logging
import socket
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Literal

from adapters.config import PlantFile
from adapters.mqtt.broker import Broker
from adapters.mqtt.link import Link
from adapters.service.alarms import AlarmBook, Listed
from adapters.service.cycle import Cycle
from adapters.service.engine import Engine
from adapters.service.inbox import Inbox
from adapters.service.messages import alarm_message
from adapters.service.operator_state import OperatorState
from adapters.service.plant_clock import PlantClock
from adapters.service.presence import Presence
from adapters.service.recorder import Recorder
from adapters.service.wall_clock import WallClock
from adapters.storage.state_folder import StateFolder
from basin.errors import InputError
from basin.plant.plant import Plant
from controller.snapshot import Alarm, Mode
from planners.plan import Plan

log = logging.getLogger(__name__)

_WATCH_S = 0.05
_PRUNE_S = 60.0
_BROKER_GRACE_S = 2.0


@dataclass(frozen=True, eq=False)
class Setup:
    site: PlantFile
    plant: Plant  # with the plan's weights
    plan: Plan
    broker: Broker
    state: StateFolder
    mode: Mode = "advisory"  # of a new state folder
    clock: Literal["wall", "plant"] = "wall"


@contextmanager
def open_service(setup: Setup) -> Iterator["Service"]:
    with setup.state.owned(), ExitStack() as stack:
        yield Service(setup, stack)


class Service:
    def __init__(self, setup: Setup, stack: ExitStack) -> None:
        self.setup, self.plant = setup, setup.plant
        plant, wall = setup.plant, time.time if setup.clock == "wall" else None
        self._root = f"forebay/{plant.site}/"
        self.recorder = Recorder(setup.state)
        stack.callback(self.recorder.close)
        self.operator = OperatorState(setup.state, plant.site, setup.mode, self.recorder)
        self.engine = Engine(setup.site, plant, setup.plan, setup.state.plans, waits=wall is None)
        stack.callback(self.engine.close)
        self.alarms = AlarmBook(self._announce)
        self.inbox = Inbox(plant, setup.plan.scales, setup.site.signals, wall)
        self.cycle = Cycle(
            self.engine, self.inbox, self.operator, self.recorder, self.alarms, self._send, wall
        )
        self.clock: WallClock | PlantClock = (
            WallClock(plant, self.cycle, self.inbox, self.operator, self.alarms)
            if wall
            else PlantClock(plant, self.cycle, self.inbox, self.alarms)
        )
        self.presence = Presence(self.operator.orders.instance, plant.calendar)
        will = f"{self._root}status", self.presence.status("offline", None, self._facts())
        # Only within one filter does every broker keep readings ahead of their clock message.
        topics = [f"{self._root}#", *self.inbox.foreign_topics]
        # Under one name, two copies of a state folder would throw each other off, unheard.
        place = zlib.crc32(ascii((socket.gethostname(), setup.state.path.resolve())).encode())
        self.link = Link(
            setup.broker,
            f"forebay-{self.presence.instance}-{place:08x}",
            topics,
            self._receive,
            self.presence.connected,
            will,
            stale_after_s=2 * plant.tick_s,
        )
        self._announced = False

    @property
    def is_ready(self) -> bool:
        return self.link.ready.is_set() and self._announced

    def run(self, stop: threading.Event, watchdog: Callable[[], None] = lambda: None) -> None:
        """Until `stop` is set. `watchdog` is called for as long as ticks keep coming."""
        self.recorder.note(
            "service",
            self.clock.now(),
            f"Started in {self.operator.orders.mode} mode.",
            {"plan": self.engine.plan_name},
        )
        self.link.open()  # it listens for a rival meanwhile
        self.engine.warm_up(time.time())
        gc.freeze()  # or each full collection would walk all that was loaded, in mid-tick
        gc.enable()
        began = pruned = time.monotonic()
        lead = time.time() - began
        self.clock.start()
        try:
            while not stop.wait(_WATCH_S) and not self.presence.rival:
                self._watch(time.monotonic() - began > _BROKER_GRACE_S)
                if self.clock.is_ticking:
                    watchdog()
                if time.monotonic() - pruned > _PRUNE_S:
                    pruned = time.monotonic()
                    # A clock that leaps years ahead must not empty the journal.
                    self._prune(min(time.time(), pruned + lead))
        finally:
            self._stop()
        if self.presence.rival:
            raise InputError(
                f"Another Forebay (instance {self.presence.rival}) is online for the site "
                f"'{self.plant.site}' on {self.link.broker}. A plant has one commander: "
                "stop that one first."
            )

    def _prune(self, now: float) -> None:
        oldest = now - self.setup.site.retention_s
        self.recorder.attempt(lambda journal: journal.prune(oldest), proves=False)

    def _watch(self, expects_broker: bool) -> None:
        now, connected = self.clock.now() or time.time(), self.link.ready.is_set()
        self.clock.watch()
        absent = Alarm(
            "broker", "critical", f"No broker at {self.link.broker}: {self.link.trouble}."
        )
        self.alarms.set("broker", [absent] * (expects_broker and not connected), now)
        self.alarms.set("storage", [*self.recorder.alarms, *self.operator.alarms], now)
        self._announced = self._announced and connected
        if connected and self.presence.beat_is_due:
            self.link.publish(
                f"{self._root}status",
                self.presence.beat("online", self.clock.now(), self._facts()),
                retain=True,
            )
            for entry in () if self._announced else self.alarms.listed():
                # Also those that cleared meanwhile, which a listener would take to be active still.
                when = entry.since if entry.active else now
                self._send("alarm", alarm_message(self.plant, entry, when))
            self._announced = True

    def _stop(self) -> None:
        self.cycle.abandon(self.engine.close)
        self.clock.stop()
        if self.is_ready and self.presence.may_speak:
            status = self.presence.status("offline", self.clock.now(), self._facts())
            if sent := self.link.publish(f"{self._root}status", status, retain=True):
                with suppress(RuntimeError, ValueError):
                    sent.wait_for_publish(2.0)
        self.link.close()
        self.recorder.note("service", self.clock.now(), "Stopped.")

    def _facts(self) -> dict[str, Any]:
        turn = self.cycle.turn
        return {
            "mode": self.operator.orders.mode,
            "clock": self.setup.clock,
            "seq": turn.seq if turn else None,
        }

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == f"{self._root}status":
            self.presence.hear(payload, retained)
        elif topic == f"{self._root}clock":
            self.clock.receive(payload, retained)
        else:
            self.inbox.receive(topic, payload, retained)

    def _send(self, topic: str, message: Mapping[str, Any]) -> None:
        if self.presence.may_speak:
            self.link.publish(self._root + topic, message)

    def _announce(self, entry: Listed, now: float) -> None:
        alarm, message = entry.alarm, alarm_message(self.plant, entry, now)
        summary = alarm.message if entry.active else f"Cleared: {alarm.name}."
        self.recorder.note("alarm", now, summary, message)
        log.log(
            logging.WARNING if entry.active else logging.INFO,
            "%s",
            summary,
            extra={"alarm": alarm.name},
        )
        self._send("alarm", message)
