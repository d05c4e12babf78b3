"""What a request must show before a route sees it."""

import socket
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Annotated
from urllib.parse import unquote, urlsplit

from fastapi import Depends, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from adapters.storage.state_folder import AUTHOR_HEADER
from adapters.web.api.access import Access, Identity
from adapters.web.api.listening import Listening
from adapters.web.api.refusals import Refused
from adapters.web.api.sessions import LIFE_S

_PROXIED = ("forwarded", "x-forwarded-for", "x-real-ip", "via")
_BEARER = HTTPBearer(auto_error=False, description="A browser uses its session cookie instead.")


@dataclass(frozen=True)
class Gate:
    access: Access
    listening: Listening
    is_loopback: bool
    cookie: str  # a name of its own, as browsers share cookies between the ports of a host

    def check_browser(self, request: Request) -> None:
        """Refuse a page of another origin, and one whose own name was made to point here."""
        host = request.headers.get("host", "").lower()
        if not (self.listening.tls or self._is_ours(host)):
            raise Refused(
                403,
                "unknown_host",
                "The service does not go by this host name. Start it with --host-name to add one.",
            )
        origin, site = request.headers.get("origin"), request.headers.get("sec-fetch-site")
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        if foreign or (request.method != "GET" and site not in (None, "same-origin", "none")):
            raise Refused(403, "cross_site", "A request from another site is refused.")

    def is_local(self, request: Request) -> bool:
        """Whether it can only have come from a program on this machine."""
        name = _host_name(request.headers.get("host", ""))
        proxied = any(header in request.headers for header in _PROXIED)
        local = name == "localhost" or (_is_address(name) and ip_address(name).is_loopback)
        return self.is_loopback and local and not proxied

    def set_cookie(self, request: Request, response: Response, token: str) -> None:
        secure = bool(self.listening.tls) or request.headers.get("origin", "").startswith("https:")
        response.set_cookie(
            self.cookie, token, LIFE_S, secure=secure, httponly=True, samesite="strict"
        )

    def _is_ours(self, host: str) -> bool:
        name = _host_name(host)
        own = ("localhost", self.listening.host, socket.gethostname().lower())
        return _is_address(name) or name in (*own, *self.listening.names)


async def _gate(request: Request) -> Gate:
    gate: Gate = request.app.state.gate
    return gate


TheGate = Annotated[Gate, Depends(_gate)]


async def _token(
    request: Request,
    gate: TheGate,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)],
) -> str:
    if bearer:  # no browser adds one unasked, so no other site can borrow it
        return bearer.credentials
    if cookie := request.cookies.get(gate.cookie, ""):
        gate.check_browser(request)
    return cookie


Token = Annotated[str, Depends(_token)]


def viewer(request: Request, gate: TheGate, token: Token) -> Identity:
    author = unquote(request.headers.get(AUTHOR_HEADER, ""))[:100].strip() or "command line"
    if identity := token and gate.access.identify(token, author):
        return identity
    raise Refused(401, "unauthorized", "Sign in first.", {"WWW-Authenticate": "Bearer"})


Viewer = Annotated[Identity, Depends(viewer)]


async def _operator(identity: Viewer) -> Identity:
    if identity.role != "operator":
        raise Refused(403, "forbidden", f"{identity.name} is a viewer, and can change nothing.")
    return identity


Operator = Annotated[Identity, Depends(_operator)]


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True
