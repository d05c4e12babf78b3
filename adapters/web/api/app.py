"""The routes put together."""

from fastapi import APIRouter, FastAPI

from adapters.service.service import Service
from adapters.web.api.envelope import Envelope
from adapters.web.api.gate import Gate
from adapters.web.api.refusals import answer_refusals
from adapters.web.api.routes import journal, operating, probes, session
from adapters.web.api.status import FORMAT
from adapters.web.console import page
from adapters.web.console import routes as console


def make_app(service: Service, gate: Gate, demo: APIRouter | None = None) -> FastAPI:
    app = FastAPI(
        title="Forebay",
        version=str(FORMAT),
        description="Flows are in m³/s, levels in m, and times in ISO 8601 with an offset.",
        docs_url=None,  # both of FastAPI's pages load from a CDN
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.gate = gate
    app.add_middleware(Envelope)
    answer_refusals(app)
    app.include_router(session.router(gate))
    app.include_router(operating.router(service))
    app.include_router(journal.router(service))
    app.include_router(probes.router(service, gate))
    app.include_router(page.router())
    app.include_router(console.router(service, is_demo=demo is not None))
    if demo:
        app.include_router(demo)
    return app
