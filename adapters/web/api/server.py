"""The HTTP server, in a thread of the service: the app, its middleware and its start and stop."""

import asyncio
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
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adapters.service.service import Service
from adapters.storage.state_folder import Contact, write_contact
from adapters.web.api import journal, monitoring, operating
from adapters.web.api.auth import Auth, session_router
from adapters.web.api.listening import Listening, Tls
from adapters.web.api.refusals import Refused, answer_refusals, response_to
from adapters.web.api.sessions import Access
from adapters.web.api.status import FORMAT
from adapters.web.console import routes as console
from controller.snapshot import Alarm

log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 200

MOST_BODY_BYTES = 16 * 1024
_BODY_TIMEOUT_S = 10.0
_SECURITY_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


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
        auth = Auth(api.access, listening, is_loopback, f"forebay-{service.presence.instance}")
        if not (is_loopback or tls):
            log.warning(
                "The API listens on %s:%d without TLS, so passwords cross the network in the "
                "clear. Give --tls-cert and --tls-key.",
                host,
                port,
            )
        with _running(_app(service, auth, demo), bound, tls):
            _publish_contact(
                service, Contact(api.url, api.access.folder_token, tls.pem if tls else None)
            )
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


def _publish_contact(service: Service, contact: Contact) -> None:
    try:
        write_contact(service.setup.state, contact)
    except OSError as error:
        message = (
            f"The API's address cannot be written to the state folder: {error.strerror}. "
            "The command line will not find the service until it is restarted."
        )
        alarm = Alarm("state.contact", "warning", message)
        service.alarms.set("api", [alarm], service.clock.now() or time.time())


def _app(service: Service, auth: Auth, demo: APIRouter | None = None) -> FastAPI:
    app = FastAPI(
        title="Forebay",
        version=str(FORMAT),
        description="Flows are in m³/s, levels in m, and times in ISO 8601 with an offset.",
        docs_url=None,  # both of FastAPI's pages load from a CDN
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.auth = auth
    app.add_middleware(SecurityMiddleware)
    answer_refusals(app)
    app.include_router(session_router(auth))
    app.include_router(operating.router(service))
    app.include_router(journal.router(service))
    app.include_router(monitoring.router(service, auth))
    app.include_router(console.page_router())
    app.include_router(console.router(service, is_demo=demo is not None))
    if demo:
        app.include_router(demo)
    return app


class SecurityMiddleware:
    """Bounds the body in size and time, and adds the headers that a route has not set itself."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _SECURITY_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        async def receive_buffered() -> Message:
            return unread.pop() if unread else await receive()

        try:
            unread = [await _read_body(receive)]
        except Refused as refused:
            await response_to(refused)(scope, receive, send_with_headers)
        else:
            await self._app(scope, receive_buffered, send_with_headers)


async def _read_body(receive: Receive) -> Message:
    body, closing = b"", {"Connection": "close"}
    try:
        async with asyncio.timeout(_BODY_TIMEOUT_S):
            while (message := await receive())["type"] == "http.request":
                body += message.get("body", b"")
                if len(body) > MOST_BODY_BYTES:
                    limit = f"A request may hold {MOST_BODY_BYTES} bytes at the most."
                    raise Refused(413, "too_large", limit, closing)
                if not message.get("more_body"):
                    return {**message, "body": body}
    except TimeoutError as error:
        raise Refused(408, "too_slow", "The request did not arrive in time.", closing) from error
    return message
