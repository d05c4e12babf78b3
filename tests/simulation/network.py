"""A broker and its connections in virtual time, which fail as MQTT over TCP does."""

import json
from functools import lru_cache

from paho.mqtt.client import topic_matches_sub

from adapters.mqtt.payloads import dump

SLOWEST_HOP_S = 0.7
KEEPALIVE_S = 15.0
"""A broker drops a client that has been silent for this long."""

matches = lru_cache(maxsize=None)(topic_matches_sub)


class Broker:
    """With `reads_back` false, it has release 1's ACL."""

    def __init__(self, clock, dice, reads_back):
        self.clock, self.dice, self._reads_back = clock, dice, reads_back
        self.is_up, self.retained, self.links, self.taps = True, {}, [], []
        self.slow_until = self.discards_until = self.refuses_until = 0.0

    def hop_s(self):
        return self.dice.uniform(0.001, SLOWEST_HOP_S if self.clock.now < self.slow_until else 0.02)

    def route(self, topic, payload, retain=False, sender=None, sent_at=None):
        if retain:
            self.retained[topic] = payload
        for tap in self.taps if sender else ():
            tap(topic.split("/", 2)[2], json.loads(payload), sender, sent_at or self.clock.now)
        if self._reads_back or topic.split("/")[2] not in ("setpoint", "alarm", "receipt"):
            for link in self.links:
                link.offer(topic, payload)

    def stop(self, forgets):
        self.is_up = False
        self.retained = {} if forgets else self.retained
        for link in list(self.links):
            link.reset(will=False)


class Link:
    """The service's `Connection`. What is sent in one session arrives in order, or not at all."""

    def __init__(self, broker, process, name, listener, on_publish):
        self._broker, self._clock, self._process = broker, broker.clock, process
        self._name, self._listener, self._on_publish = name, listener, on_publish
        self.is_ready, self.trouble, self.refused = False, "it cannot be reached", frozenset()
        self.cut_until, self.has_read_back = 0.0, False
        self._session = self._known_session = None  # as the broker sees it, and as the client does
        self._is_open, self._topics, self._stalled = False, [], None
        self._last_arrival = {"up": 0.0, "down": 0.0}

    def open(self):
        self._is_open = True
        self._process.after(self._broker.hop_s(), "network", self._connect)

    def close(self):
        self._is_open = self.is_ready = False
        self._carry("up", self._known_session, self._drop, False)

    def publish(self, topic, document, retain=False):
        if not self.is_ready:
            return None
        self._on_publish(topic, False)
        message, acknowledged = (topic, dump(document).encode(), retain, self._clock.now), []
        self._carry("up", self._known_session, self._arrive, acknowledged, *message)
        self._on_publish(topic, True)
        return lambda: bool(acknowledged)

    def offer(self, topic, payload, retained=False):
        if any(matches(each, topic) for each in self._topics):
            self.has_read_back |= "/setpoint/" in topic
            self._down(self._listener.on_message, topic, payload, retained)

    def reset(self, will=True):
        """Both ends learn at once that the connection is gone."""
        self._drop(will)
        self._process.after(0.001, "network", self._lose, self._known_session)

    def stall(self, seconds):
        """Nothing passes, and neither end knows. If that is brief, TCP delivers it all late."""
        if not self._session or self._stalled is not None:
            return
        session, self._stalled = self._session, []
        self.cut_until = max(self.cut_until, self._clock.now + seconds)
        if seconds < min(self._listener.stale_after_s, 10.0):
            self._clock.after(seconds, self._release, session)
        else:
            self._process.after(self._broker.dice.uniform(2, 20), "network", self._lose, session)
            self._clock.after(KEEPALIVE_S, self.time_out, session)

    def time_out(self, session=None):
        """The broker gives up on the client, which finds out when it next runs."""
        if self._session and session in (None, self._session):
            self._drop(will=True)
            if session is None:
                self._process.after(0.001, "network", self._lose, self._known_session)

    def hang_up(self, power_cut):
        """The process has died. The system sends what it had written, unless it died too."""
        if power_cut:
            self._stalled = []
            self._clock.after(KEEPALIVE_S, self.time_out, self._session)
        else:
            self._carry("up", self._session, self._drop, True)

    def _connect(self):
        broker = self._broker
        if not self._is_open:
            return
        if not broker.is_up or self._clock.now < self.cut_until:
            self._process.after(broker.dice.uniform(1, 2), "network", self._connect)
            return
        for link in [link for link in broker.links if link._name == self._name]:
            link._drop(will=True)
        self._session = self._known_session = object()
        self._stalled = None
        broker.links.append(self)
        self._listener.on_connect()
        self._carry("up", self._session, self._subscribe)

    def _subscribe(self):
        if self._clock.now < self._broker.refuses_until:
            self._clock.after(3.0, self._carry, "up", self._session, self._subscribe)
            return
        self._topics = [*self._listener.topics, *self._listener.optional]
        self._down(self._become_ready)
        for topic, payload in self._broker.retained.items():
            self.offer(topic, payload, retained=True)

    def _become_ready(self):
        self._listener.on_ready()
        self.is_ready = True

    def _arrive(self, acknowledged, topic, payload, retain, sent_at):
        broker = self._broker
        # Until something has been read back, nothing could tell of a discarded setpoint.
        is_lossy = self.has_read_back and self._clock.now < broker.discards_until
        is_at_risk = "/setpoint/" in topic or b'"notice.' in payload
        if not (is_lossy and is_at_risk and broker.dice.random() < 0.6):
            broker.route(topic, payload, retain, self._name, sent_at)
        self._down(acknowledged.append, True)

    def _down(self, action, *arguments):
        session = self._session

        def receive():
            if session is self._known_session:
                action(*arguments)

        self._carry("down", session, self._process.do, "network", receive)

    def _carry(self, way, session, action, *arguments):
        def arrive():
            if session is None or session is not self._session:
                return
            if self._stalled is None:
                action(*arguments)
            else:
                self._stalled.append(arrive)

        due = max(self._clock.now + self._broker.hop_s(), self._last_arrival[way])
        self._last_arrival[way] = due
        self._clock.at(due, arrive)

    def _release(self, session):
        if session is self._session and self._process.is_alive:
            held, self._stalled = self._stalled or [], None
            for arrive in held:
                arrive()

    def _drop(self, will):
        if self._session:
            self._session, self._topics = None, []
            self._broker.links.remove(self)
            if will:
                topic, document = self._listener.will
                self._broker.route(topic, dump(document).encode(), True, self._name)

    def _lose(self, session):
        if session and session is self._known_session:
            self._known_session, self.is_ready = None, False
            self._process.after(1.0, "network", self._connect)
