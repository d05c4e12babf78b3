"""The plant emulator on MQTT: it reports, waits for its setpoints, and lets a tick pass."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from adapters.config import PlantFile
from adapters.mqtt.broker import Broker
from adapters.reports.assumptions import prices_published
from adapters.reports.summary import number, unit_label
from adapters.simulator.remote import Received, Remote
from adapters.terminal import print_facts, print_table
from basin.hydrology.forecasters import A_WEEK_OF_PRICES, Forecaster, Market
from basin.time.calendar import Period
from controller.studies.emulator.faults import Script
from controller.studies.emulator.plant import PlantEmulator
from controller.studies.trace import Trace

log = logging.getLogger(__name__)

_RESEND_S = 2.0
_PATIENCE_S = 30.0
"""How long accelerated time stands still for a service that is online, but slow."""
_OWN_CONTROL = "plant"


@dataclass
class Pace:
    """`speed` is plant seconds for each real one, or None for no limit. It may change in mid-run.

    At a speed of 1 without lock-step, the record is replayed on the wall clock, from now.
    """

    speed: float | None
    lock_step: bool
    paused: bool = False


class SimulatedPlant:
    """Another thread may use `emulator` while it holds `lock`."""

    def __init__(
        self,
        site: PlantFile,
        period: Period,
        forecaster: Forecaster | None,
        broker: Broker,
        pace: Pace,
        script: Script | None = None,
        seed: int = 0,
        market: Market = A_WEEK_OF_PRICES,
    ) -> None:
        plant, storage = site.plant, site.start(period.start)
        self.emulator = PlantEmulator(
            plant, site.record(), period, storage, forecaster, script, seed, market
        )
        self.plant, self.pace, self.simulator = plant, pace, self.emulator.simulator
        self.lock = threading.Lock()
        self.trace = Trace(
            self.simulator.model,
            plant.calendar.time_grid(period, plant.step),
            self.simulator.state.copy(),
            self.simulator.flows_before,
        )
        self.remote = Remote(plant, site.signals, broker, self.emulator.watchdog.flaw)
        self.on_step: Callable[[float, Mapping[str, Received]], None] = lambda _time, _answers: None
        self._real_time = pace.speed == 1 and not pace.lock_step
        self._given_up_at: Mapping[str, Received] | None = None

    def run(self, stop: threading.Event) -> None:
        self.remote.link.open()
        try:
            if self._wait_for_start(stop):
                self._loop(stop)
        finally:
            self.remote.close()

    def _wait_for_start(self, stop: threading.Event) -> bool:
        """Accelerated time would run away from a service that is not there yet."""
        said = None
        while awaited := self._awaited():
            if stop.wait(0.05):
                return False
            if said != awaited == self._awaited():
                log.info("waiting for %s", said := awaited)
        return True

    def _awaited(self) -> str | None:
        remote = self.remote
        if not remote.link.is_ready:
            return f"the broker at {remote.link.broker}"
        if self._real_time:
            return None
        wanted = f"a service for {self.plant.site}: `forebay run --clock plant`"
        if not remote.service_is_online:
            return f"{wanted}. None is online at {remote.link.broker}"
        if remote.status.get("clock") == "wall":
            return f"{wanted}. The one online is on the wall clock, which cannot be hurried"
        return None

    def _loop(self, stop: threading.Event) -> None:
        emulator, due = self.emulator, time.monotonic()
        if self._real_time:  # report just before each tick, so that the service has fresh news
            start = self.plant.calendar.time_grid_from(time.time(), 1, self.plant.tick)[0]
            emulator.shift_s = float(start - self.simulator.time)
            due -= time.time() - start + min(self.plant.tick_s / 5, 1.0)
        while not self.simulator.finished and not stop.is_set():
            with self.lock:
                news = emulator.now, emulator.report(), emulator.forecasts()
            send = partial(self.remote.send, *news)
            send()
            self._wait_for_answer(send, stop)
            due = self._wait(due, stop)
            if not stop.is_set():
                self._advance()

    def _wait_for_answer(self, send: Callable[[], None], stop: threading.Event) -> None:
        """Accelerated time runs on without a service that is gone or has hung."""
        remote, now, began = self.remote, self.emulator.now, time.monotonic()
        sent, hung = began, self._given_up_at == remote.answers
        while not stop.is_set():
            runs_on = self._real_time or hung or not remote.service_is_online
            if runs_on and not self.pace.lock_step:
                return
            if remote.answered(now, 0.05):
                return
            if not self.pace.lock_step and time.monotonic() - began > _PATIENCE_S:
                log.warning("no answer in %g s: time runs on without the service", _PATIENCE_S)
                self._given_up_at = dict(remote.answers)
                return
            if time.monotonic() - sent > _RESEND_S:
                awaited = f"the service's answer to {self.plant.calendar.iso(now)}"
                log.info("waiting for %s", self._awaited() or awaited)
                send()
                sent = time.monotonic()

    def _wait(self, since: float, stop: threading.Event) -> float:
        """Until the tick's real time is up. Return when that was."""
        while not stop.is_set():
            due = since + (self.plant.tick_s / self.pace.speed if self.pace.speed else 0.0)
            if not self.pace.paused and time.monotonic() >= due:
                return due if self._real_time else max(due, time.monotonic() - 0.1)
            stop.wait(0.05 if self.pace.paused else min(due - time.monotonic(), 0.05))
        return since

    def _advance(self) -> None:
        emulator, trace, state = self.emulator, self.trace, self.simulator.state
        for reservoir, setpoint in self.remote.take_setpoints():
            emulator.watchdog.offer(reservoir, setpoint)
        new_step = self.simulator.time >= trace.time_grid[len(trace.sources)]
        if new_step:
            self.on_step(emulator.now, dict(self.remote.answers))
        with self.lock:
            passed = emulator.advance()
        if new_step:
            chosen = [passed.followed.get(reservoir.name) for reservoir in self.plant.reservoirs]
            trace.sources.append(chosen[0].source if chosen[0] else _OWN_CONTROL)
            trace.reasons.append(tuple(setpoint.reason if setpoint else "" for setpoint in chosen))
        trace.add(passed.tick, passed.asked, state.storage, state.in_transit)
        trace.facts |= {
            "Faults": emulator.faults.begun,
            "Setpoints that lapsed": emulator.watchdog.lapses,
            "Setpoints refused": emulator.watchdog.refusals,
        }


def print_summary(
    trace: Trace, forecast: str, synthetic: bool, market: Market = A_WEEK_OF_PRICES
) -> None:
    plant, steps = trace.model.plant, len(trace.sources)
    if not steps:
        return
    sources = ", ".join(
        f"{name} {count / steps:.0%}" for name, count in Counter(trace.sources).most_common()
    )
    broken = ", ".join(f"{v.worst.limit} ({v.steps} steps)" for v in trace.violations())
    print()
    print_facts(
        [
            ("Plant", f"{plant.site}, simulated{' on synthetic data' * synthetic}"),
            ("Steps", f"{steps} from {plant.calendar.date_of(trace.time_grid[0])}"),
            ("Forecast", forecast),
            *[("Prices", prices_published(plant, market))] * bool(plant.prices),
            ("Decided by", sources),
            ("Limits that gave way", broken or "none"),
            *((name, str(fact)) for name, fact in trace.facts.items()),
            ("Water unaccounted for", f"{trace.imbalance:.0e} of the throughput"),
        ]
    )
    totals = [(objective, trace.total(k)) for k, objective in enumerate(plant.objectives)]
    rows = [
        (o.name, unit_label(o.unit), number(total / steps), number(total)) for o, total in totals
    ]
    print_table(("Objective", "Unit", "Mean per step", "Total"), rows)
