"""Sends setpoints, their endings and notices, and keeps the command path's record of each.

A setpoint is saved in the record before it is sent, so that a restart knows all that may stand.
"""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from math import inf, isnan, nan
from typing import Any

from adapters.mqtt.link import Acknowledged
from adapters.mqtt.payloads import Malformed, parse_json
from adapters.service.confirmation import Awaited, Confirmation, parse_receipt
from adapters.service.inbox import Inbox
from adapters.service.messages import answer_message
from adapters.service.operator_state import OperatorState
from adapters.service.recorder import Recorder
from basin.plant.plant import Plant
from controller.estimation.outflow import deviates
from controller.operator.progress import UNDER_WAY, Progress, is_withdrawn, progress
from controller.safety.command_path import Issued, Proof, Record
from controller.snapshot import Delivery, Reading

log = logging.getLogger(__name__)

Publish = Callable[[str, Mapping[str, Any]], Acknowledged | None]

_WALL_ENDINGS_S, _PLANT_ENDINGS_S = (31.0, 5.0), (2.0,)
"""How long a setpoint that is ended stays valid. A receiver whose clock is ahead by all that is
allowed would take the shorter ending for expired, so the longer one goes first."""
_RESEND_S = 3.0
_TRANSIT_S = 1.0
"""A setpoint whose proof comes with less than this left may have expired on its way."""
_HANDOVER_S = 2.0
"""A setpoint that lapsed less than this long ago, as an override's does at its end, still gives
the release as it is, unless a meter has spoken since."""


class Dispatcher:
    """`publish` gives None while the service may not speak. `now` is by the service's clock."""

    def __init__(
        self,
        plant: Plant,
        usual_m3s: Mapping[str, float],
        inbox: Inbox,
        operator: OperatorState,
        recorder: Recorder,
        confirmation: Confirmation,
        publish: Publish,
        may_speak: Callable[[], bool],
        now: Callable[[], float],
        steady: Callable[[], float],
        on_wall: bool,
    ) -> None:
        self._plant, self._usual_m3s, self._inbox = plant, usual_m3s, inbox
        self._operator, self._recorder, self._confirmation = operator, recorder, confirmation
        self._publish, self._may_speak, self._now, self._steady = publish, may_speak, now, steady
        self._transit_s = _TRANSIT_S if on_wall else -inf
        self._endings_s = _WALL_ENDINGS_S if on_wall else _PLANT_ENDINGS_S
        self._lock = threading.RLock()
        self._records: dict[str, Record] = {}
        self._latest: dict[str, Issued] = {}  # each reservoir's last answer, sent or not
        self._notices: dict[str, float] = {}  # when each was delivered
        self._announced: dict[str, Mapping[str, Any]] = {}  # notices' messages, until delivered
        self._resent_at: dict[str, float] = {}
        self.takeovers = 0
        self.counts: Counter[tuple[str, str]] = Counter()
        """Of setpoints, by reservoir and by the stage that they have reached."""

    def restore(self, latest: Iterable[Issued], saved: Mapping[str, Any] | None) -> None:
        """A journal with no record is release 1's, which took each setpoint for delivered."""
        self._latest = {one.answer.reservoir: one for one in latest}
        if saved is None:
            setpoints = (one for one in self._latest.values() if one.answer.in_command)
            sent = {
                one.answer.reservoir: (replace(one, proof=int(Proof.RECEIPT)),) for one in setpoints
            }
            saved = {"sent": sent, "notices": {}}
        self._records = {name: Record(sent) for name, sent in saved["sent"].items()}
        self._notices = dict(saved["notices"])

    def delivery(self, now: float, meters: Mapping[str, Reading]) -> Delivery:
        """The record, as a decision at `now` is to see it."""
        with self._lock:
            self._confirmation.collect()
            standing, unconfirmed, lapsed_at = {}, {}, {}
            for name, record in self._records.items():
                if last := record.delivered:
                    read = (r.time for signal, r in meters.items() if signal.startswith(f"{name}/"))
                    until = record.sure_until
                    is_recent = now - until <= _HANDOVER_S and not record.is_in_doubt(now)
                    if last.time < (went_local := self._inbox.instruments.went_local_at(name)):
                        lapsed_at[name] = min(went_local, until)
                    elif now < until or (is_recent and max(read, default=-inf) <= until):
                        standing[name] = last.answer.outlets
                    else:
                        lapsed_at[name] = until
                if others := record.unconfirmed(now):
                    unconfirmed[name] = tuple(one.answer.outlets for one in others)
            return Delivery(standing, unconfirmed, lapsed_at, dict(self._notices), meters)

    def progress(self, reservoir: str, now: float) -> Progress:
        with self._lock:
            self._confirmation.collect()
            record, latest = self._record(reservoir), self._latest.get(reservoir)
            standing, (read_at, release) = record.standing(now), self._metered(reservoir)
            usual = self._usual_m3s.get(reservoir, 0.0)
            is_followed = bool(
                standing
                and read_at > standing.time
                and not deviates(standing.answer.release_m3s, release, usual)
            )
            known = record, latest, now, self._must_end(reservoir, latest, now), is_followed
            return progress(self._operator.orders, reservoir, *known)

    def is_worth_retrying(self, now: float) -> bool:
        """Whether a fresh decision might arrive where the last did not."""
        stages = (self.progress(r.name, now).stage for r in self._plant.reservoirs)
        return self._may_speak() and any(stage in (*UNDER_WAY, "refused") for stage in stages)

    def has_served_notice(self, since: float, now: float) -> bool:
        outlets = dict(zip(self._plant.outlet_names, self._plant.outlets, strict=True))
        notices = list(self._notices.items())
        return any(
            since < at + outlets[n][1].notice_s <= now - 1e-3 for n, at in notices if n in outlets
        )

    def decided(self, answers: Iterable[Issued], wanted_since: Mapping[str, float]) -> None:
        """A notice counts only for the opening that it announced."""
        with self._lock:
            self._latest = {one.answer.reservoir: one for one in answers}
            self.counts.update(
                (n, "decided") for n, one in self._latest.items() if one.answer.in_command
            )
            notices = {n: at for n, at in self._notices.items() if at >= wanted_since.get(n, inf)}
            if notices != self._notices:
                self._notices = notices
                self._save()

    def send(self) -> None:
        """The latest answers, for the first time or again. The caller holds the orders."""
        with self._lock:
            now, orders = self._now(), self._operator.orders
            for name, one in self._latest.items() if self._may_speak() else ():
                sent = self._record(name).sent
                if one.answer.in_command and sent and sent[-1].seq > one.seq:
                    one = sent[-1]  # its ending
                elif one.answer.in_command and not orders.commands(name):
                    if self._record(name).find(one.seq):
                        continue
                    one = replace(one, answer=replace(one.answer, in_command=False))
                if now < one.valid_until:
                    self._send(one)

    @property
    def has_endings(self) -> bool:
        with self._lock:
            now = self._now()
            return any(self._must_end(name, self._latest.get(name), now) for name in self._records)

    def end_withdrawn(self, answers: Iterable[Issued] = ()) -> None:
        """Cut short each setpoint that has outlasted its authority. The caller holds the orders.

        `answers` are those of a decision that is about to go out.
        """
        with self._lock:
            now, latest = self._now(), self._latest | {one.answer.reservoir: one for one in answers}
            for name, record in list(self._records.items()):
                if self._must_end(name, latest.get(name), now) and self._may_resend(
                    f"setpoint/{name}"
                ):
                    self._end(name, record, now)

    def announce(self, message: Mapping[str, Any]) -> None:
        """Send an alarm. A notice runs from its delivery, and is sent again until then."""
        with self._lock:
            kind, _, outlet = message["name"].partition(".")
            if kind == "notice":
                self._announced.pop(outlet, None)
                if message["active"]:
                    self._announced[outlet], self._resent_at[outlet] = message, self._steady()
            acknowledged = self._publish("alarm", message)
            if acknowledged and kind == "notice" and message["active"]:
                confirm = partial(self._confirm_notice, message)
                self._confirmation.await_(Awaited("alarm", acknowledged, confirm))

    def overdue_notices(self) -> list[str]:
        with self._lock:
            self._confirmation.collect()
            return [o for o in self._announced if o not in self._notices and self._may_resend(o)]

    def hear(self, topic: str, payload: bytes) -> None:
        """A message on one of `confirmation.TOPICS`."""
        kind, _, reservoir = topic.partition("/")
        try:
            heard = parse_json(payload) if kind == "alarm" else parse_receipt(payload)
        except Malformed as error:
            log.warning("a message on %a was ignored: %s", topic, error)
            return
        with self._lock:
            if kind == "alarm":
                self._confirmation.heard(kind)
                for message in self._announced.values():
                    if heard == message:
                        self._confirm_notice(message, Proof.READ_BACK)
            elif self._record(reservoir).find(heard[0]):
                self._confirmation.heard(kind, reservoir)
                proof = Proof.RECEIPT if kind == "receipt" else Proof.READ_BACK
                self._confirm(reservoir, heard[0], proof, heard[1])
            for name, record in self._records.items():
                if record.needs != (needs := int(self._confirmation.needs(name))):
                    self._records[name] = replace(record, needs=needs)
                    self._save()

    def reconnected(self) -> None:
        with self._lock:
            self._confirmation.forget()
            self._resent_at = {}

    def take_over(self) -> None:
        """Another instance has commanded since, so nothing in the record holds any more."""
        with self._lock:
            self._records, self._notices, self.takeovers = {}, {}, self.takeovers + 1
            self._save()

    def shift(self, seconds: float) -> None:
        with self._lock:
            self._notices = {name: at + seconds for name, at in self._notices.items()}

    def _record(self, reservoir: str) -> Record:
        return self._records.get(reservoir) or Record((), int(self._confirmation.needs(reservoir)))

    def _metered(self, reservoir: str) -> tuple[float, float]:
        reading = self._inbox.release_of(reservoir)
        return (reading.time, reading.value) if reading else (-inf, nan)

    def _may_resend(self, what: str) -> bool:
        if not self._may_speak() or self._steady() - self._resent_at.get(what, -inf) < _RESEND_S:
            return False
        self._resent_at[what] = self._steady()
        return True

    def _must_end(self, name: str, latest: Issued | None, now: float) -> bool:
        record = self._record(name)
        return record.outlasts(now + self._endings_s[-1], now) and (
            name not in self._usual_m3s
            or self._inbox.is_local(name)
            or is_withdrawn(self._operator.orders, name, record, latest, now)
        )

    def _end(self, name: str, record: Record, now: float) -> None:
        names = zip(self._plant.outlet_names, self._plant.outlets, strict=True)
        interlocked = [o.name for _, (node, o) in names if node.name == name and o.is_interlocked]
        release = self._metered(name)[1]
        ending = record.ending(now, None if isnan(release) else release, interlocked)
        for seconds in self._endings_s:
            if not record.would_extend(now + seconds, now):
                seq, until = self._operator.next_seq(), round(now + seconds, 3)
                topic, message = self._send(replace(ending, seq=seq, valid_until=until))
                summary = f"The setpoint of {name} is ended at {message['valid_until']}, by #{seq}."
                self._recorder.note("service", now, summary, {"messages": {topic: message}})

    def _send(self, one: Issued) -> tuple[str, Mapping[str, Any]]:
        name, (topic, message) = one.answer.reservoir, answer_message(self._plant, one)
        if one.answer.in_command and not self._record(name).find(one.seq):
            self._records[name] = self._record(name).adding(one)
            self._save()
            if not one.is_ending:
                self.counts[name, "sent"] += 1
                self._resent_at.pop(topic, None)
        if (acknowledged := self._publish(topic, message)) and one.answer.in_command:
            confirm = partial(self._confirm, name, one.seq)
            self._confirmation.await_(Awaited("setpoint", acknowledged, confirm))
        return topic, message

    def _confirm(self, name: str, seq: int, proof: Proof, refusal: str | None = None) -> None:
        before = self._record(name)
        was = before.find(seq)
        if not was or (refusal is None and was.valid_until - self._now() < self._transit_s):
            return
        record = self._records[name] = before.proving(seq, proof, refusal)
        one = record.find(seq) or was
        is_delivered = record.is_delivered(one) and not before.is_delivered(was)
        if is_delivered or one.refusal != was.refusal:
            self.counts[name, "delivered" if is_delivered else "refused"] += not one.is_ending
            self._save()

    def _confirm_notice(self, message: Mapping[str, Any], proof: Proof) -> None:
        outlet = message["name"].partition(".")[2]
        is_new = outlet in self._announced and outlet not in self._notices
        if is_new and proof >= self._confirmation.notices_need:
            self._notices[outlet] = self._now()
            self._save()

    def _save(self) -> None:
        sent = {name: record.settled() for name, record in self._records.items()}
        saved = {"sent": sent, "notices": self._notices}
        self._recorder.attempt(lambda journal: journal.keep_command_path(saved), proves=False)
