"""The service as a whole: its parts put together, started, watched and stopped."""

import gc
import logging
import socket
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from adapters.config import PlantFile
from adapters.mqtt.broker import Broker
from adapters.mqtt.link import Acknowledged, Listener
from adapters.service import confirmation
from adapters.service.alarms import AlarmBook, Listed
from adapters.service.cycle import Cycle
from adapters.service.dispatch import Dispatcher
from adapters.service.engine import Engine
from adapters.service.inbox import Inbox
from adapters.service.messages import alarm_message, left_active, yielding_in
from adapters.service.operator_state import OperatorState
from adapters.service.plant_clock import PlantClock
from adapters.service.presence import Presence
from adapters.service.recorder import Recorder
from adapters.service.undelivered import Undelivered
from adapters.service.wall_clock import WallClock
from adapters.service.world import World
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
    world: World = field(default_factory=World)
    one_filter: bool = False
    """For a broker that keeps readings ahead of their clock message only within one filter."""


@contextmanager
def open_service(setup: Setup) -> Iterator["Service"]:
    with setup.state.owned(), ExitStack() as stack:
        yield Service(setup, stack)


class Service:
    def __init__(self, setup: Setup, stack: ExitStack) -> None:
        self.setup, self.plant, self._root = setup, setup.plant, f"forebay/{setup.plant.site}/"
        plant, plan, world = setup.plant, setup.plan, setup.world
        self._wall, self._steady = world.wall, world.steady
        wall = world.wall if setup.clock == "wall" else None
        self.recorder = Recorder(setup.state)
        stack.callback(self.recorder.close)
        self.operator = OperatorState(
            setup.state, plant.site, setup.mode, self.recorder, world.wall
        )
        self.engine = Engine(setup.site, plant, plan, setup.state.plans, wall is None, world)
        stack.callback(self.engine.close)
        self.alarms = AlarmBook(self._announce, world.steady)
        self.inbox = Inbox(plant, plan.scales, setup.site.signals, wall)
        self._confirmation = confirmation.Confirmation(
            world.steady,
            lambda topic: self._root + topic in self.link.refused,
            [r.name for r in plant.reservoirs if setup.site.sends_receipts],
        )
        parts = self.inbox, self.operator, self.recorder
        self.dispatcher = Dispatcher(
            plant,
            {r.name: float(plan.scales.mean_m3s[plant.nodes.index(r)]) for r in plant.reservoirs},
            *parts,
            self._confirmation,
            self._send,
            lambda: self._may_speak,
            self.now,
            world.steady,
            on_wall=wall is not None,
        )
        self.cycle = Cycle(self.engine, *parts, self.alarms, self.dispatcher, self._send, wall)
        self.clock: WallClock | PlantClock = (
            WallClock(
                plant, self.cycle, self.inbox, self.operator, self.dispatcher, self.alarms, world
            )
            if wall
            else PlantClock(plant, self.cycle, self.inbox, self.alarms)
        )
        self.engine.hurry = self.clock.hurry
        # Under one name, two copies of a state folder would throw each other off, unheard.
        host = (
            f"{zlib.crc32(ascii((socket.gethostname(), setup.state.path.resolve())).encode()):08x}"
        )
        self.presence = Presence(self.operator.orders.instance, host, plant.calendar, world)
        name = f"forebay-{self.presence.instance}-{host}"
        self.link = world.connection(setup.broker, name, self._listener())
        said = self.recorder.attempt(lambda j: j.search(kind="alarm", limit=500), proves=False)
        self._left_active = left_active(entry.details for entry in said or ())
        self._announced = False
        self._followed: tuple[str, int] | None = None
        self._began = self._pruned = self._steady()
        self._lead = self._wall() - self._began
        self._undelivered = Undelivered(world.steady, on_wall=wall is not None)

    @property
    def is_ready(self) -> bool:
        return self._announced and self._may_speak

    def now(self) -> float:
        """By the service's clock, or by the wall clock until the plant has sent the time."""
        return self.clock.now() or self._wall()

    def run(self, stop: threading.Event, watchdog: Callable[[], None] = lambda: None) -> None:
        """Until `stop` is set. `watchdog` is called for as long as ticks keep coming."""
        self.begin()
        gc.freeze()  # or each full collection would walk all that was loaded, in mid-tick
        gc.enable()
        try:
            while not stop.wait(_WATCH_S) and not self.presence.rival:
                self.watch()
                if self.clock.is_ticking:
                    watchdog()
        finally:
            self.end()
        if self.presence.rival:
            raise InputError(
                f"Another Forebay (instance {self.presence.rival}) is online for the site "
                f"'{self.plant.site}' on {self.setup.broker}. A plant has one commander: "
                "stop that one first."
            )

    def begin(self) -> None:
        started = f"Started in {self.operator.orders.mode} mode."
        self.recorder.note("service", self.clock.now(), started, {"plan": self.engine.plan_name})
        if lost := " ".join(self.cycle.lost):
            self.alarms.flash(Alarm("obligation.lost", "critical", lost), self.now())
        self.link.open()  # it listens for a rival meanwhile
        self.engine.warm_up(self._wall())
        self._began = self._steady()
        self.clock.start()

    def watch(self) -> None:
        """All that cannot wait for a tick. It is called many times a second, and never blocks."""
        self._keep_presence()
        self.clock.watch()
        may_end = self._may_speak and self.clock.is_current
        if may_end and self.dispatcher.has_endings and self.operator.lock.acquire(False):
            try:
                self.dispatcher.end_withdrawn()
            finally:
                self.operator.lock.release()
        if overdue := {f"notice.{outlet}" for outlet in self.dispatcher.overdue_notices()}:
            self._announce_again(e for e in self.alarms.listed() if e.alarm.name in overdue)
        self._raise_alarms(self.now())
        if self._left_active and self.cycle.turn and self.is_ready:
            self._clear_left_alarms()
        if self._steady() - self._pruned > _PRUNE_S:
            self._pruned = self._steady()
            # A clock that leaps years ahead must not empty the journal.
            oldest = min(self._wall(), self._pruned + self._lead) - self.setup.site.retention_s
            self.recorder.attempt(lambda journal: journal.prune(oldest), proves=False)

    def end(self) -> None:
        self.cycle.abandon(self.engine.close)
        self.clock.stop()
        if self.presence.rival and self.presence.has_spoken:
            message = (
                f"Instance {self.presence.rival} has taken over, so instance "
                f"'{self.presence.instance}' yields and stops."
            )
            entry = Listed(Alarm("commander.yielded", "warning", message), "events", self.now())
            self._announce(entry, self.now())
            self.link.publish(f"{self._root}alarm", alarm_message(self.plant, entry, self.now()))
        elif self.is_ready:
            with self.operator.lock:
                self.dispatcher.end_withdrawn()
            status = self.presence.status("offline", self.clock.now(), self._facts())
            self.link.publish(f"{self._root}status", status, retain=True)
        self.link.close()
        self.recorder.note("service", self.clock.now(), "Stopped.")

    @property
    def _may_speak(self) -> bool:
        return self.link.is_ready and self.presence.may_speak

    def _listener(self) -> Listener:
        root, own = self._root, ["status", *["clock"] * (self.setup.clock == "plant")]
        topics = [*self.inbox.topics, *(root + topic for topic in own)]
        optional = [root + topic for topic in confirmation.TOPICS]
        if self.setup.one_filter:
            topics, optional = [f"{root}#", *(t for t in topics if not t.startswith(root))], []

        def connected() -> None:
            self._announced = False
            self.presence.connecting()
            self.inbox.interrupted()
            self.dispatcher.reconnected()

        will = f"{root}status", self.presence.status("offline", None, self._facts())
        callbacks = self._receive, self.presence.subscribed, connected
        return Listener(topics, *callbacks, optional, will, stale_after_s=2 * self.plant.tick_s)

    def _keep_presence(self) -> None:
        presence, now = self.presence, self.now()
        if (heard := presence.predecessor) and heard != self._followed:
            self._follow(heard)
        if self.link.is_ready and presence.beat_is_due:
            if predecessor := presence.take_over():
                self._follow(predecessor)
                message = (
                    f"This instance has taken over from {predecessor[0]}. "
                    "The mode and the overrides that were given there do not apply here. "
                    "Its last setpoints may stand at the plant until they expire or are replaced."
                )
                self.alarms.flash(Alarm("commander.changed", "warning", message), now)
            publish = partial(self.link.publish, f"{self._root}status", retain=True)
            presence.beat(self.clock.now(), self._facts(), publish)
        if said := presence.yielded:  # kept here too, so that it is cleared in time
            presence.yielded = None
            if not any(
                e.active and e.alarm.name == "commander.yielded" for e in self.alarms.listed()
            ):
                self.alarms.flash(Alarm("commander.yielded", "warning", said), now)
        was_announced, self._announced = self._announced, self._may_speak
        if self._announced and not was_announced:
            # Also those that cleared meanwhile, which a listener would take to be active still.
            self._announce_again(self.alarms.listed())
            self.clock.resume()

    def _follow(self, predecessor: tuple[str, int]) -> None:
        """Saved once it is heard: if this process died, its will would replace that status."""
        with self.operator.lock:
            self.operator.go_above(predecessor[1])
            self.dispatcher.take_over()
        self._followed = predecessor

    def _raise_alarms(self, now: float) -> None:
        is_cut_off = self._steady() - self._began > _BROKER_GRACE_S and not self.link.is_ready
        absent = f"No broker at {self.setup.broker}: {self.link.trouble}."
        self.alarms.set("broker", [Alarm("broker", "critical", absent)] * is_cut_off, now)
        self.alarms.set("storage", [*self.recorder.alarms, *self.operator.alarms], now)
        known = is_cut_off, not self._may_speak, self.cycle.turn is not None
        undelivered = (
            self._undelivered.alarm(r.name, self.dispatcher.progress(r.name, now), *known)
            for r in self.plant.reservoirs
        )
        self.alarms.set("delivery", [*filter(None, undelivered), *self._confirmation.alarms], now)
        self.alarms.watch(now)

    def _clear_left_alarms(self) -> None:
        """A listener takes those that the last process left active to be active still."""
        left, self._left_active, now = self._left_active, [], self.now()
        listed = {entry.alarm.name for entry in self.alarms.listed()}
        for alarm in (alarm for alarm in left if alarm.name not in listed):
            self._announce(Listed(alarm, "", now, active=False), now)

    def _facts(self) -> dict[str, Any]:
        turn = self.cycle.turn
        return {
            "mode": self.operator.orders.mode,
            "clock": self.setup.clock,
            "seq": turn.seq if turn else None,
        }

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        own = topic.removeprefix(self._root) if topic.startswith(self._root) else ""
        if own == "status":
            self.presence.hear(payload, retained)
        elif own == "clock":
            self.clock.receive(payload, retained)
        elif own == "alarm" or own.startswith(("setpoint/", "receipt/")):
            if not retained and payload:
                self.dispatcher.hear(own, payload)
            if own == "alarm" and not retained and (said := yielding_in(payload)):
                self.presence.yielded = said
        else:
            self.inbox.receive(topic, payload, retained)

    def _send(self, topic: str, message: Mapping[str, Any]) -> Acknowledged | None:
        return self.link.publish(self._root + topic, message) if self._may_speak else None

    def _announce(self, entry: Listed, now: float) -> None:
        alarm, message = entry.alarm, alarm_message(self.plant, entry, now)
        summary = alarm.message if entry.active else f"Cleared: {alarm.name}."
        self.recorder.note("alarm", now, summary, message)
        level = logging.WARNING if entry.active else logging.INFO
        log.log(level, "%s", summary, extra={"alarm": alarm.name})
        self.dispatcher.announce(message)

    def _announce_again(self, entries: Iterable[Listed]) -> None:
        for entry in entries:
            when = entry.since if entry.active else self.now()
            self.dispatcher.announce(alarm_message(self.plant, entry, when))
