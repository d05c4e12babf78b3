"""The API in a thread of the service."""

import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from ipaddress import ip_address

import uvicorn
from fastapi import APIRouter, FastAPI

from adapters.service.service import Service
from adapters.storage.state_folder import Contact, write_contact
from adapters.web.api.access import Access
from adapters.web.api.app import make_app
from adapters.web.api.gate import Gate
from adapters.web.api.listening import Listening, Tls
from controller.snapshot import Alarm

log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 200


@dataclass(frozen=True)
class Api:
    url: str
    access: Access

    def sign_in_link(self, operator: str) -> str:
        """It works once, within an hour. The operator needs no account."""
        return f"{self.url}/api/link?code={self.access.new_link_code(operator)}"


@contextmanager
def serving(service: Service, listening: Listening, demo: APIRouter | None = None) -> Iterator[Api]:
    folder, tls = service.setup.state, listening.tls
    with listening.bind() as bound:
        host, port = bound.getsockname()[:2]
        api, is_loopback = Api(listening.url(bound), Access(folder)), ip_address(host).is_loopback
        gate = Gate(api.access, listening, is_loopback, f"forebay-{service.presence.instance}")
        if not (is_loopback or tls):
            log.warning(
                "The API listens on %s:%d without TLS, so passwords cross the network in the "
                "clear. Give --tls-cert and --tls-key.",
                host,
                port,
            )
        with _running(make_app(service, gate, demo), bound, tls):
            _publish(service, Contact(api.url, api.access.folder_token, tls.pem if tls else None))
            log.info("The API is at %s", api.url)
            try:
                yield api
            finally:
                with suppress(OSError):
                    write_contact(folder, None)


@contextmanager
def _running(app: FastAPI, bound: socket.socket, tls: Tls | None) -> Iterator[None]:
    config = uvicorn.Config(
        app,
        ssl_certfile=tls.certificate if tls else None,
        ssl_keyfile=tls.key if tls else None,
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,  # a sign-in link holds a secret
        proxy_headers=False,  # or a client on loopback could choose the address it is throttled by
        server_header=False,
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=1,
    )
    config.load()
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([bound],), name="api", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(5)


def _publish(service: Service, contact: Contact) -> None:
    try:
        write_contact(service.setup.state, contact)
    except OSError as error:
        message = (
            f"The API's address cannot be written to the state folder: {error.strerror}. "
            "The command line will not find the service until it is restarted."
        )
        alarm = Alarm("state.contact", "warning", message)
        service.alarms.set("api", [alarm], service.clock.now() or time.time())
