"""A connection to the broker that mends itself, and never delivers a message late."""

import logging
import socket
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from adapters.mqtt.broker import Broker
from adapters.mqtt.payloads import dump

log = logging.getLogger(__name__)

_KEEPALIVE_S = 10
_MOST_QUEUED = 1000
_RETRY_S = 3.0
"""Between requests for a subscription that was refused."""
_GOODBYE_S = 2.0

Acknowledged = Callable[[], bool]
"""Whether the broker has acknowledged a message yet. It may still have discarded it."""


@dataclass(frozen=True)
class Listener:
    """The callbacks run on the network thread, and must be quick."""

    topics: Sequence[str]
    on_message: Callable[[str, bytes, bool], None]
    on_ready: Callable[[], None] = lambda: None
    on_connect: Callable[[], None] = lambda: None  # before anything is heard
    optional: Sequence[str] = ()  # further topics, without which the link is ready all the same
    will: tuple[str, Mapping[str, Any]] | None = None
    stale_after_s: float = _KEEPALIVE_S


class Link:
    def __init__(self, broker: Broker, name: str, listener: Listener) -> None:
        self._stale_after_s = min(listener.stale_after_s, _KEEPALIVE_S)
        self.broker, self._listener = broker, listener
        self.is_ready = False
        """While connected and subscribed."""
        self.trouble = "it has not answered yet"
        self.refused = frozenset[str]()
        self._asked: Sequence[str] = ()
        self._retry: threading.Timer | None = None
        self._last: MQTTMessageInfo | None = None
        client = self._client = Client(CallbackAPIVersion.VERSION2, client_id=name)
        client.suppress_exceptions = True
        client.on_connect, client.on_connect_fail = self._connected, self._failed
        client.on_subscribe, client.on_disconnect = self._subscribed, self._disconnected
        client.on_message, client.on_socket_open = self._received, self._opened
        client.on_publish = _acknowledge_at_once
        client.reconnect_delay_set(1, 2)
        client.max_inflight_messages_set(0)
        client.max_queued_messages_set(_MOST_QUEUED)
        if broker.tls:
            client.tls_set_context(broker.tls)
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if will := listener.will:
            client.will_set(will[0], dump(will[1]), qos=1, retain=True)

    def open(self) -> None:
        self._client.connect_async(self.broker.host, self.broker.port, _KEEPALIVE_S)
        self._client.loop_start()

    def close(self) -> None:
        """A clean goodbye, on which the broker drops the will."""
        if self.is_ready and self._last:
            with suppress(RuntimeError, ValueError):
                self._last.wait_for_publish(_GOODBYE_S)
        self._cancel_retry()
        self._client.disconnect()
        self._client.loop_stop()

    def publish(
        self, topic: str, document: Mapping[str, Any] | str, retain: bool = False
    ) -> Acknowledged | None:
        """Nothing is kept for later: while the broker is away, the message is dropped."""
        if not self.is_ready:
            return None
        text = document if isinstance(document, str) else dump(document)
        sent = self._last = self._client.publish(topic, text, qos=1, retain=retain)
        return partial(_is_acknowledged, sent)

    def _opened(self, _client: Client, _data: Any, connection: Any) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if sys.platform == "linux":  # else TCP itself delivers, minutes late, when a link returns
            milliseconds = round(1000 * self._stale_after_s)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)

    def _connected(
        self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any
    ) -> None:
        client.drop_out_messages()
        if reason.is_failure:
            self._note(f"it refused the connection: {reason}")
        else:
            self._listener.on_connect()
            self._subscribe([*self._listener.topics, *self._listener.optional])

    def _subscribe(self, topics: Sequence[str]) -> None:
        self._asked = topics
        self._client.subscribe([(topic, 1) for topic in topics])

    def _subscribed(
        self, _client: Client, _data: Any, _id: int, reasons: Any, _properties: Any
    ) -> None:
        answers = zip(self._asked, reasons, strict=True)
        refused = [topic for topic, reason in answers if reason.is_failure]
        self.refused = frozenset(refused)
        if refused:
            self._retry = threading.Timer(_RETRY_S, self._subscribe, [refused])
            self._retry.daemon = True
            self._retry.start()
        if needed := [topic for topic in refused if topic in self._listener.topics]:
            self._note(f"it refused a subscription to {', '.join(needed)}")
        elif not self.is_ready:
            log.info("connected to the broker at %s", self.broker)
            self.trouble = "the connection was lost"
            self._listener.on_ready()
            self.is_ready = True

    def _cancel_retry(self) -> None:
        if self._retry:
            self._retry.cancel()

    def _failed(self, _client: Client, _data: Any) -> None:
        self._note(str(sys.exc_info()[1] or "it cannot be reached"))

    def _disconnected(
        self, _client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any
    ) -> None:
        if self.is_ready and reason.is_failure:
            log.warning("lost the broker at %s", self.broker)
        self.is_ready = False
        self._cancel_retry()

    def _received(self, client: Client, _data: Any, message: MQTTMessage) -> None:
        try:
            self._listener.on_message(message.topic, bytes(message.payload), message.retain)
        except Exception:
            log.exception("a message could not be handled")
        _acknowledge_at_once(client)

    def _note(self, trouble: str) -> None:
        if trouble != self.trouble:
            log.warning("no broker at %s: %s", self.broker, trouble)
        self.trouble = trouble


def _is_acknowledged(sent: MQTTMessageInfo) -> bool:
    try:
        return sent.is_published()
    except (RuntimeError, ValueError):  # it was never queued
        return False


def _acknowledge_at_once(client: Client, *_: Any) -> None:
    """A broker that batches its writes would else wait 40 ms for each delayed ACK."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)  # type: ignore[union-attr]
