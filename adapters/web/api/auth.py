"""The authentication and role checks on each request, and the routes that sign in and out."""

import socket
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Annotated
from urllib.parse import unquote, urlsplit

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import RedirectResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel, Field, SecretStr

from adapters.storage.state_folder import AUTHOR_HEADER
from adapters.storage.users import LONGEST_NAME, LONGEST_PASSWORD
from adapters.web.api.listening import Listening
from adapters.web.api.refusals import Refused, documented
from adapters.web.api.sessions import LIFE_S, Access, Identity

_PROXIED = ("forwarded", "x-forwarded-for", "x-real-ip", "via")
_BEARER = HTTPBearer(auto_error=False, description="A browser uses its session cookie instead.")


@dataclass(frozen=True)
class Auth:
    access: Access
    listening: Listening
    is_loopback: bool
    cookie: str  # a name of its own, as browsers share cookies between the ports of a host

    def check_browser(self, request: Request) -> None:
        """Refuse cross-site requests (CSRF), and unknown host names (DNS rebinding)."""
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


async def _auth(request: Request) -> Auth:
    auth: Auth = request.app.state.auth
    return auth


AppAuth = Annotated[Auth, Depends(_auth)]


async def _token(
    request: Request,
    auth: AppAuth,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)],
) -> str:
    if bearer:  # browsers never add one by themselves, so it needs no CSRF check
        return bearer.credentials
    if cookie := request.cookies.get(auth.cookie, ""):
        auth.check_browser(request)
    return cookie


Token = Annotated[str, Depends(_token)]


def viewer(request: Request, auth: AppAuth, token: Token) -> Identity:
    author = unquote(request.headers.get(AUTHOR_HEADER, ""))[:100].strip() or "command line"
    if identity := token and auth.access.identify(token, author):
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


class Credentials(BaseModel, extra="forbid"):
    name: str = Field(max_length=LONGEST_NAME)
    password: SecretStr = Field(max_length=LONGEST_PASSWORD)


class Bearer(Identity):
    token: str
    expires_in_s: int


def session_router(auth: Auth) -> APIRouter:
    routes = APIRouter(prefix="/api", tags=["session"], responses=documented(401, 403, 422))
    one_hash_at_a_time = CapacityLimiter(1)

    async def checked(given: Credentials, request: Request) -> tuple[Identity, str]:
        auth.check_browser(request)
        address = request.client.host if request.client else ""
        auth.access.admit_attempt(given.name, address)
        password = given.password.get_secret_value()
        return await to_thread.run_sync(
            auth.access.sign_in, given.name, password, address, limiter=one_hash_at_a_time
        )

    @routes.post("/session", responses=documented(429))
    async def sign_in(given: Credentials, request: Request, response: Response) -> Identity:
        """For browsers: sets the session cookie."""
        identity, token = await checked(given, request)
        auth.set_cookie(request, response, token)
        return identity

    @routes.post("/token", responses=documented(429))
    async def get_token(given: Credentials, request: Request) -> Bearer:
        """For programs: the same, with a bearer token in place of the cookie."""
        identity, token = await checked(given, request)
        return Bearer(name=identity.name, role=identity.role, token=token, expires_in_s=LIFE_S)

    @routes.get("/session")
    async def who_am_i(identity: Viewer) -> Identity:
        return identity

    @routes.delete("/session", status_code=204)
    def sign_out(_: Viewer, token: Token, response: Response) -> None:
        auth.access.sessions.end(token)
        response.delete_cookie(auth.cookie, httponly=True, samesite="strict")

    @routes.get("/link", status_code=303, response_class=RedirectResponse)
    def sign_in_by_link(code: str, request: Request) -> RedirectResponse:
        """A link works once. A browser that is already signed in may open it again."""
        auth.check_browser(request)
        response = RedirectResponse("/", 303)
        if token := auth.access.redeem(code):
            auth.set_cookie(request, response, token)
        elif not auth.access.sessions.find(request.cookies.get(auth.cookie, "")):
            raise Refused(401, "unauthorized", "This link has been used, or has expired.")
        return response

    return routes
