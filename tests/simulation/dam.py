"""The emulated plant on the virtual network: its receiver, its sensors, and what fails there."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from basin.time.calendar import Period
from basin.time.series import Series
from controller.studies.emulator.plant import PlantEmulator
from controller.studies.emulator.watchdog import Setpoint
from tests.simulation.observer import seconds

ROOT = "forebay/drawn/"


class Dam:
    """The emulator calls every spillway "spillway", whatever the plant file calls it now."""

    def __init__(self, site, plant, broker, observer, dice):
        self.site, self._broker, self._observer, self._dice = site, broker, observer, dice
        clock = self._clock = broker.clock
        period = Period(clock.now, clock.now + 1e7)
        flow = site.wetness * site.lakes[0].turbines_m3s
        record = {"river": Series(np.array([0.0, 4e9]), np.array([flow]))}
        pairs = zip(plant.reservoirs, site.lakes, strict=True)
        storage = np.array([reservoir.storage(lake.start_m) for reservoir, lake in pairs])
        self.emulator = PlantEmulator(replace(plant, tick=site.report_s), record, period, storage)
        self.bias = {lake.name: 0.0 for lake in site.lakes}
        self.conflicts = 0.2  # the chance that a flag's old value and its new one share a stamp
        self.lossy_until = self.deaf_until = self.cut_until = self.refuses_until = 0.0
        self._flags, self._unsent, self._wild = {}, [], {}
        self._taken, self._last_down, self._last_up = {}, 0.0, 0.0
        broker.taps.append(self._tap)
        clock.at(clock.now, self._report)

    def send_wild_level(self, lake, times):
        """One wrong reading, which is delivered again and again."""
        self._wild[f"{lake}/level"] = times

    def inject(self, kind, at, seconds=None, size=None):
        """From the next report on, so that the flows in that report are from before it."""
        self.emulator.inject(kind, at, seconds, size, after_s=self.site.report_s / 2)

    def reconnect(self):
        if self._is_connected:
            unsent, self._unsent = self._unsent, []
            for message in unsent:
                self._send(*message, is_sure=True)

    def _report(self):
        reports, now = self.emulator.report(), self._clock.now
        self.reconnect()
        for report in reports:
            lake = next((x for x in self.site.lakes if report.signal.startswith(x.name)), None)
            signal = report.signal.replace("spillway", lake.spillway) if lake else report.signal
            kind, value = signal.rpartition("/")[2], report.value
            if kind in ("remote", "available"):
                if "spillway" not in report.signal:
                    self._report_flag(signal, value)
                continue
            if kind == "state":
                if lake.meters != "release":
                    self._report_flag(signal, value)
                continue
            if kind in ("release", "flow"):
                if lake.meters not in ("both", "release" if kind == "release" else "outlets"):
                    continue
                value *= 1 + self.bias[lake.name]
            copies = self._wild.pop(signal, 0)
            if copies:
                value += 4.0 if value < 116 else -8.0
                self._observer.wild_level(lake.name, value)
            elif kind == "level" and not self._is_frozen(signal):
                value += self._dice.gauss(0, 0.002)
            for _ in range(copies or 1):
                if self._send(f"telemetry/{signal}", _reading(report.time, value)) and not copies:
                    self._observer.reported(signal, value, report.time)
        self._clock.at(now + self.site.report_s * 0.999, self.emulator.advance)
        self._clock.at(self.emulator.now + self.site.report_s, self._report)

    def _is_frozen(self, signal):
        faults = self.emulator.faults.during(self.emulator.now)
        return any(fault.kind == "frozen" and fault.at == signal for fault in faults)

    def _report_flag(self, signal, value):
        before, self._flags[signal] = self._flags.get(signal), value
        if value != before:
            self._observer.flagged(signal, value)
        elif self.site.flags != "repeated":
            return
        is_sure, values = self.site.flags != "repeated", [value]
        if before not in (None, value) and self._dice.random() < self.conflicts:
            values.insert(0, before)
        for each in values:
            message = f"telemetry/{signal}", _reading(self._clock.now, each)
            if not self._send(*message, is_sure=is_sure) and is_sure:
                self._unsent.append(message)

    @property
    def _is_connected(self):
        return self._broker.is_up and self._clock.now >= self.cut_until

    def _send(self, topic, body, is_sure=False):
        """A message that `is_sure` is sent at QoS 1: it is delayed, but not lost on the way."""
        now, dice, payload = self._clock.now, self._dice, json.dumps(body).encode()
        if not self._is_connected:
            return False
        self._last_up = max(now + self._broker.hop_s(), self._last_up)
        arrivals = [self._last_up]
        if now < self.lossy_until:
            copies = dice.choice([1, 1, 2, 3] if is_sure else [0, 0, 1, 1, 2, 3])
            arrivals = [now + dice.uniform(0, 3) for _ in range(copies)]
            arrivals += [self._last_up] * is_sure
        for arrival in arrivals:
            self._clock.at(arrival, self._arrive, topic, body, payload, is_sure)
        return bool(arrivals)

    def _arrive(self, topic, body, payload, is_sure):
        if self._broker.is_up:
            retain = is_sure and self.site.flags == "retained"
            is_latest = self._flags.get(topic.removeprefix("telemetry/")) == body.get("value")
            self._broker.route(ROOT + topic, payload, retain and is_latest)
        elif is_sure:
            self._unsent.append((topic, body))

    def _tap(self, topic, body, sender, sent_at):
        now, dice = self._clock.now, self._dice
        self._observer.published(topic, body, sender, sent_at)
        if not topic.startswith("setpoint/") or (now < self.deaf_until and dice.random() < 0.6):
            return
        self._last_down = max(now + self._broker.hop_s(), self._last_down)
        arrivals = [self._last_down]
        if now < self.lossy_until:  # only a receiver that checks `seq` can bear a late copy
            arrivals.append(self._last_down + dice.uniform(0, 20) * self.site.checks_seq)
        for arrival in arrivals:
            self._clock.at(arrival, self._receive, topic.partition("/")[2], body, sender, sent_at)

    def _receive(self, lake, body, sender, sent_at):
        now, until, order = self._clock.now, seconds(body["valid_until"]), (sent_at, body["seq"])
        last_order, last_seq, last_until = self._taken.get(lake, ((0, 0), 0, 0))
        is_old = body["seq"] <= last_seq and (now < last_until or order <= last_order)
        if order == last_order or (self.site.checks_seq and is_old):
            return
        refuses = now < self.refuses_until
        if self.site.proof == "receipt":
            self._send(f"receipt/{lake}", {"seq": body["seq"], "accepted": not refuses})
        if refuses or until <= now:
            return
        self._taken[lake] = order, body["seq"], until
        self._observer.taken(lake, body, sender, sent_at)
        names = (*list(body["outlets"])[:-1], "spillway")
        outlets = dict(zip(names, body["outlets"].values(), strict=True))
        setpoint = Setpoint(body["seq"], until, body["release_m3s"], outlets)
        self.emulator.watchdog.offer(lake, setpoint)


def _reading(time, value):
    return {"time": datetime.fromtimestamp(time, UTC).isoformat(), "value": value}
