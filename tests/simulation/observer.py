"""What an observer notes: the plant's end of the wire, the operator's screen, and what failed.

It shares no code with Forebay. Each thing is judged a few seconds after it is seen, so that an
alarm that was on its way counts.
"""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field, replace
from datetime import datetime
from math import inf

from tests.simulation import invariants

_HINDSIGHT_S = 4.0


def seconds(stamp):
    return datetime.fromisoformat(stamp).timestamp()


@dataclass
class Setpoint:
    lake: object  # as the plant file had it then
    body: dict
    sender: str
    sent_at: float
    seen_at: float
    replaced_at: float = inf

    def __post_init__(self):
        self.time, self.until = seconds(self.body["time"]), seconds(self.body["valid_until"])
        self.seq, self.release = self.body["seq"], self.body["release_m3s"]
        self.turbines, *_, self.spillway = self.flows = list(self.body["outlets"].values())
        self.is_override = self.body["source"] == "override"
        self.is_ending = "is ending" in self.body["reason"]
        self.open_to = 0.0
        """How far it shows the spillway to be open."""

    def stood(self, start, end):
        return self.seen_at <= end and start < min(self.until, self.replaced_at)

    def __str__(self):
        flows = " + ".join(f"{flow:.2f}" for flow in self.flows)
        valid = f"valid for {self.until - self.seen_at:.1f} s"
        return f"{self.sender} #{self.seq} {self.lake.name} {flows}, {valid}: {self.body['reason']}"


@dataclass(frozen=True)
class Orders:
    since: float
    mode: str
    overrides: dict = field(default_factory=dict)
    consents: dict = field(default_factory=dict)  # by lake and outlet: until when

    def override(self, lake, time):
        given = self.overrides.get(lake)
        return given if given and time < given["until"] else None


class Observer:
    def __init__(self, site, clock):
        self.site, self._clock, self._began = site, clock, clock()
        self.history, self.checks, self.names = deque(maxlen=60), Counter(), {}
        self._sites, self._orders, self._due = [(-inf, site)], defaultdict(list), deque()
        self.held = defaultdict(lambda: deque(maxlen=100))  # what the plant has taken, by lake
        self.readings = defaultdict(lambda: deque(maxlen=200))
        self.flags, self.wild = defaultdict(list), defaultdict(list)
        self.beats = defaultdict(lambda: deque(maxlen=20))
        self.alarms = defaultdict(list)  # by sender and name: [raised, cleared]
        self.alive = {}  # when each was started
        self.contents, self.bands, self.owed_alarms = {}, {}, {}
        self.switched = {}  # by lake and unit: when it last started or stopped on a setpoint
        self.troubles = deque([(self._began, self._began, False)], maxlen=50)
        self.broken = None  # the first invariant that broke, how, and the history until then
        self.last_status = None  # whose the broker holds

    @property
    def now(self):
        return self._clock()

    def note(self, text):
        self.history.append(f"{self.now - self._began:10.2f}  {text}")

    def require(self, holds, invariant, what):
        self.checks[invariant] += 1
        if not holds and not self.broken:
            self.broken = invariant, what, "\n".join(self.history)

    def poll(self):
        self._later(invariants.of_the_plant, self.now)

    def published(self, topic, body, name, sent_at):
        sender, kind = self.names[name], topic.partition("/")[0]
        if kind == "setpoint":
            setpoint = self._setpoint(topic.partition("/")[2], body, sender, sent_at)
            self.note(f"sent {setpoint}")
            self._later(invariants.of_a_message, setpoint)
        elif kind == "alarm":
            spans, key = self.alarms[sender, body["name"]], body["name"]
            if body["active"] != bool(spans and spans[-1][1] == inf):
                self.note(f"{sender} {'raises' if body['active'] else 'clears'} {key}")
                if body["active"]:
                    spans.append([self.now, inf])
                else:
                    spans[-1][1] = self.now
        elif kind == "status":
            if body["state"] == "online":
                if not self.beats[sender] or self.now - self.beats[sender][-1] > 4:
                    self.note(f"{sender} is online")
                    if self.last_status not in (None, sender) and self.is_calm(self.now, 0):
                        self.owed_alarms[sender] = "C9", "commander.changed", self.now
                self.beats[sender].append(self.now)
            self.last_status = sender

    def taken(self, lake, body, name, sent_at):
        setpoint, held = self._setpoint(lake, body, self.names[name], sent_at), self.held[lake]
        if held:
            held[-1].replaced_at = self.now
        self.note(f"the plant takes #{setpoint.seq} for {lake}")
        self._later(invariants.of_a_change, setpoint, list(held))
        held.append(setpoint)

    def reported(self, signal, value, time):
        self.readings[signal.replace("gates", "spillway")].append((time, value))

    def flagged(self, signal, value):
        self.note(f"{signal} is {value}")
        self.flags[signal].append((self.now, value))

    def wild_level(self, lake, value):
        self.note(f"{lake} reports a wild level of {value:.2f}")
        self.wild[lake].append((self.now, value))

    def shown(self, sender, status):
        self._later(invariants.of_the_status, sender, status, self.now, self.alive[sender])

    def commanded(self, sender, kind, lake, given):
        self.note(f"{sender} is given {kind} for {lake}: {given}")
        orders = replace(self.orders(sender, inf), since=self.now)
        overrides = {name: one for name, one in orders.overrides.items() if name != lake}
        if kind == "mode":
            kept = {} if given == "advisory" else orders.overrides
            orders = replace(orders, mode=given, overrides=kept)
        elif kind == "override":
            orders = replace(orders, overrides=overrides | {lake: given | {"since": self.now}})
        elif kind == "clear":
            orders = replace(orders, overrides=overrides)
        else:
            rules = self.lake(lake, inf)
            until = self.now + rules.notice_s + max(2 * self.site.step_s, 3600) if given else -inf
            orders = replace(orders, consents=orders.consents | {(lake, rules.spillway): until})
        self._orders[sender].append(orders)

    def acknowledged(self, sender, given_at, message, stages):
        self.note(f"{sender} answers {stages}")
        self._later(invariants.of_a_receipt, sender, given_at, self.now, message, stages)

    def started(self, sender, mode):
        self.disturbed(f"{sender} starts", 0)
        self.alive[sender] = self.now
        self.owed_alarms.pop(sender, None)
        for (whose, name), spans in self.alarms.items():
            if whose == sender and spans and not name.startswith("notice."):
                spans[-1][1] = min(spans[-1][1], self.now)
        orders = self._orders[sender][-1] if self._orders[sender] else Orders(self.now, mode)
        kept = {
            lake: one
            for lake, one in orders.overrides.items()
            if one["outlet"] in (None, *self.lake(lake, inf).capacities)
        }
        if any(orders.override(lake, self.now) for lake in orders.overrides.keys() - kept):
            self.owed_alarms[sender] = "C10", "obligation.lost", self.now
        self._orders[sender].append(replace(orders, since=self.now, overrides=kept))

    def stopped(self, sender):
        self.disturbed(f"{sender} is gone", 0)
        del self.alive[sender]

    def yielded(self, sender, can_speak):
        self.note(f"{sender} yields")
        if can_speak and self.beats[sender] and self.beats[sender][-1] > self.alive[sender] + 12:
            self._later(invariants.of_yielding, sender, self.now)

    def edited(self, site, change):
        self.note(f"the plant file is edited: {change}")
        self.site = site
        self._sites.append((self.now, site))
        self.bands = {} if "steady_m3s" in change else self.bands

    def disturbed(self, what, seconds, unnoticed=False):
        """While it is `unnoticed`, Forebay may miss the plant's messages without knowing."""
        self.note(what)
        self.troubles.append((self.now, self.now + seconds, unnoticed))

    def is_calm(self, time, for_s, only_unnoticed=False):
        return not any(
            start <= time and time - for_s < end and (unnoticed or not only_unnoticed)
            for start, end, unnoticed in self.troubles
        )

    def has_spoken(self, sender):
        return bool(self.beats[sender])

    def lake(self, name, time):
        site = next(site for since, site in reversed(self._sites) if since < time)
        return next(lake for lake in site.lakes if lake.name == name)

    def orders(self, sender, time):
        return next(one for one in reversed(self._orders[sender]) if one.since <= time)

    def standing(self, lake, start, end=None):
        return [one for one in self.held[lake] if one.stood(start, start if end is None else end)]

    def read(self, signal, start, end):
        return [value for time, value in self.readings[signal] if start <= time <= end]

    def flag_values(self, signal, start, end):
        earlier = [value for time, value in self.flags[signal] if time <= start]
        return earlier[-1:] + [value for time, value in self.flags[signal] if start < time <= end]

    def is_alarmed(self, sender, name, time):
        spans = self.alarms[sender, name][-20:]
        return any(raised < time + 3 and time - 1 < cleared for raised, cleared in spans)

    def _setpoint(self, lake, body, sender, sent_at):
        return Setpoint(self.lake(lake, sent_at), body, sender, sent_at, self.now)

    def _later(self, check, *arguments):
        self._due.append((self.now + _HINDSIGHT_S, check, arguments))
        while self._due[0][0] <= self.now:
            _, check, arguments = self._due.popleft()
            check(self, *arguments)
