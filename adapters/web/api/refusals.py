"""Error responses. All have one shape: a code for programs, and a message for people."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from adapters.service.commands import Outdated
from adapters.storage.journal_export import Unreadable
from basin.errors import InputError
from controller.operator.orders import Unconfirmed


class Refusal(BaseModel):
    code: str = Field(examples=["refused", "outdated", "unconfirmed", "forbidden"])
    message: str
    limits: list[str] = Field(default=[], description="With `unconfirmed`, the limits to confirm.")


class Refused(Exception):
    def __init__(
        self, status: int, code: str, message: str, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.status, self.code, self.headers = status, code, headers


_MEANINGS = {
    401: "Not signed in.",
    403: "The role does not allow it, or the request came from another site.",
    404: "There is no such thing.",
    409: "`outdated`: someone else has acted. `unconfirmed`: it would break `limits`.",
    413: "The body is too large.",
    422: "Malformed, or refused. Nothing has changed.",
    429: "Too many failed sign-ins. See `Retry-After`.",
    503: "Not available now.",
}


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Refusal, "description": _MEANINGS[status]} for status in statuses}


def answer_refusals(app: FastAPI) -> None:
    async def handle(_request: Request, error: Exception) -> JSONResponse:
        return response_to(error)

    for kind in (Refused, InputError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, handle)


def response_to(error: Exception) -> JSONResponse:
    refused = _as_refused(error)
    limits = list(error.limits) if isinstance(error, Unconfirmed) else []
    message = str(refused).encode(errors="replace").decode()
    body = Refusal(code=refused.code, message=message, limits=limits)
    return JSONResponse(body.model_dump(), refused.status, refused.headers)


def _as_refused(error: Exception) -> Refused:
    match error:
        case Refused():
            return error
        case Outdated():
            return Refused(409, "outdated", str(error))
        case Unconfirmed():
            return Refused(409, "unconfirmed", str(error))
        case Unreadable():
            return Refused(503, "unavailable", str(error))
        case RequestValidationError():  # the input is left out, as it may be a password
            flaws = (
                f"{'.'.join(map(str, flaw['loc'][1:] or flaw['loc']))}: {flaw['msg']}."
                for flaw in error.errors()[:5]
            )
            return Refused(422, "malformed", " ".join(flaws))
        case HTTPException():
            code = HTTPStatus(error.status_code).name.lower()
            return Refused(error.status_code, code, f"{error.detail}.", error.headers)
    return Refused(422, "refused", str(error))
