"""Signing in and out."""

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field, SecretStr

from adapters.storage.users import LONGEST_NAME, LONGEST_PASSWORD
from adapters.web.api.access import Identity
from adapters.web.api.gate import Gate, Token, Viewer
from adapters.web.api.refusals import Refused, documented
from adapters.web.api.sessions import LIFE_S


class Credentials(BaseModel, extra="forbid"):
    name: str = Field(max_length=LONGEST_NAME)
    password: SecretStr = Field(max_length=LONGEST_PASSWORD)


class Bearer(Identity):
    token: str
    expires_in_s: int


def router(gate: Gate) -> APIRouter:
    routes = APIRouter(prefix="/api", tags=["session"], responses=documented(401, 403, 422))
    one_hash_at_a_time = CapacityLimiter(1)

    async def checked(given: Credentials, request: Request) -> tuple[Identity, str]:
        gate.check_browser(request)
        address = request.client.host if request.client else ""
        gate.access.admit_attempt(given.name, address)
        password = given.password.get_secret_value()
        return await to_thread.run_sync(
            gate.access.sign_in, given.name, password, address, limiter=one_hash_at_a_time
        )

    @routes.post("/session", responses=documented(429))
    async def sign_in(given: Credentials, request: Request, response: Response) -> Identity:
        """For browsers: sets the session cookie."""
        identity, token = await checked(given, request)
        gate.set_cookie(request, response, token)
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
        gate.access.sessions.end(token)
        response.delete_cookie(gate.cookie, httponly=True, samesite="strict")

    @routes.get("/link", status_code=303, response_class=RedirectResponse)
    def sign_in_by_link(code: str, request: Request) -> RedirectResponse:
        """A link works once. A browser that is already signed in may open it again."""
        gate.check_browser(request)
        response = RedirectResponse("/", 303)
        if token := gate.access.redeem(code):
            gate.set_cookie(request, response, token)
        elif not gate.access.sessions.find(request.cookies.get(gate.cookie, "")):
            raise Refused(401, "unauthorized", "This link has been used, or has expired.")
        return response

    return routes
