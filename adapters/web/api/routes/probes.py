"""What a supervisor and a monitor ask. The probes give away one word, and need no credentials."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel

from adapters.service.service import Service
from adapters.web.api.gate import Gate, Token, viewer
from adapters.web.api.metrics import registry_of
from adapters.web.api.refusals import Refused, documented


class Fine(BaseModel):
    status: Literal["ok"] = "ok"


def router(service: Service, gate: Gate) -> APIRouter:
    routes, registry = APIRouter(tags=["monitoring"]), registry_of(service)

    @routes.get("/healthz", responses=documented(503))
    async def health() -> Fine:
        """Ticks are coming. On the plant's clock: they would be answered."""
        if not service.clock.is_ticking:
            raise Refused(503, "unavailable", "No ticks are being decided.")
        return Fine()

    @routes.get("/readyz", responses=documented(503))
    async def readiness() -> Fine:
        """Subscribed at the broker, and ready to decide."""
        if not service.is_ready:
            raise Refused(503, "unavailable", "Not ready to decide.")
        return Fine()

    @routes.get("/metrics", response_class=PlainTextResponse, responses=documented(401, 403))
    def metrics(request: Request, token: Token) -> Response:
        """For Prometheus. Credentials are needed unless the service listens on loopback alone."""
        if not gate.is_local(request):
            viewer(request, gate, token)
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return routes
