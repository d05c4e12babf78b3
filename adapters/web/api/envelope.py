"""What holds for every request and response, whatever the route."""

import asyncio

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adapters.web.api.refusals import Refused, response_to

MOST_BODY_BYTES = 16 * 1024
_PATIENCE_S = 10.0
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Envelope:
    """Bounds the body in size and time, and adds the headers that a route has not set itself."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def stamped(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        async def replayed() -> Message:
            return unread.pop() if unread else await receive()

        try:
            unread = [await _whole(receive)]
        except Refused as refused:
            await response_to(refused)(scope, receive, stamped)
        else:
            await self._app(scope, replayed, stamped)


async def _whole(receive: Receive) -> Message:
    body, closing = b"", {"Connection": "close"}
    try:
        async with asyncio.timeout(_PATIENCE_S):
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
