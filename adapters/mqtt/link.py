"""A connection to the broker that mends itself, and never delivers a message late."""

import logging
import socket
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from adapters.mqtt.broker import Broker
from adapters.mqtt.payloads import dump

log = logging.getLogger(__name__)

_KEEPALIVE_S = 10
_MOST_QUEUED = 1000


class Link:
    """`on_message` and `on_ready` run on the network thread. They must only fill a queue."""

    def __init__(
        self,
        broker: Broker,
        name: str,
        topics: Sequence[str],
        on_message: Callable[[str, bytes, bool], None],
        on_ready: Callable[[], None] = lambda: None,
        will: tuple[str, Mapping[str, Any]] | None = None,
        stale_after_s: float = _KEEPALIVE_S,
    ) -> None:
        self._stale_after_s = min(stale_after_s, _KEEPALIVE_S)
        self.broker, self._topics = broker, topics
        self._on_message, self._on_ready = on_message, on_ready
        self.ready = threading.Event()
        """Set while connected and subscribed."""
        self.trouble = "it has not answered yet"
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
        if will:
            client.will_set(will[0], dump(will[1]), qos=1, retain=True)

    def open(self) -> None:
        self._client.connect_async(self.broker.host, self.broker.port, _KEEPALIVE_S)
        self._client.loop_start()

    def close(self) -> None:
        """A clean goodbye, on which the broker drops the will."""
        self._client.disconnect()
        self._client.loop_stop()

    def publish(
        self, topic: str, document: Mapping[str, Any] | str, retain: bool = False
    ) -> MQTTMessageInfo | None:
        """Nothing is kept for later: while the broker is away, the message is dropped."""
        if not self.ready.is_set():
            return None
        text = document if isinstance(document, str) else dump(document)
        return self._client.publish(topic, text, qos=1, retain=retain)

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
            client.subscribe([(topic, 1) for topic in self._topics])

    def _subscribed(
        self, _client: Client, _data: Any, _id: int, reasons: Any, _properties: Any
    ) -> None:
        answers = zip(self._topics, reasons, strict=True)
        if refused := [topic for topic, reason in answers if reason.is_failure]:
            self._note(f"it refused a subscription to {', '.join(refused)}")
            return
        log.info("connected to the broker at %s", self.broker)
        self.trouble = "the connection was lost"
        self._on_ready()
        self.ready.set()

    def _failed(self, _client: Client, _data: Any) -> None:
        self._note(str(sys.exc_info()[1] or "it cannot be reached"))

    def _disconnected(
        self, _client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any
    ) -> None:
        if self.ready.is_set() and reason.is_failure:
            log.warning("lost the broker at %s", self.broker)
        self.ready.clear()

    def _received(self, client: Client, _data: Any, message: MQTTMessage) -> None:
        try:
            self._on_message(message.topic, bytes(message.payload), message.retain)
        except Exception:
            log.exception("a message could not be handled")
        _acknowledge_at_once(client)

    def _note(self, trouble: str) -> None:
        if trouble != self.trouble:
            log.warning("no broker at %s: %s", self.broker, trouble)
        self.trouble = trouble


def _acknowledge_at_once(client: Client, *_: Any) -> None:
    """A broker that batches its writes would else wait 40 ms for each delayed ACK."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)  # type: ignore[union-attr]
