"""The console's routes: its static files, and the data that it draws."""

from importlib.metadata import distribution
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, Query
from fastapi.responses import FileResponse, HTMLResponse
from pydantic import BaseModel, Field

from adapters.reports.water_value import water_value_map, water_value_unit
from adapters.service.service import Service
from adapters.web.api.auth import viewer
from adapters.web.api.background import BackgroundQueue
from adapters.web.api.refusals import Refused, documented
from adapters.web.console.history import History
from adapters.web.console.views import Cascade, TrendReader, Trends, drawn_node, numbers
from basin.plant.network import Reservoir
from basin.time.calendar import DAY

_STATIC = Path(__file__).with_name("static")
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_EMPTY = "'unsafe-hashes' 'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
"""Plotly creates empty style elements and attributes, and fills them by script."""
_POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY}; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def page_router() -> APIRouter:
    """The static files hold nothing of the plant, so they need no sign-in."""
    routes = APIRouter(tags=["console"])
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    plotly = str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))

    @routes.get("/", response_class=HTMLResponse)
    def console_page() -> HTMLResponse:
        page = (_STATIC / "index.html").read_bytes()
        return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY})

    @routes.get("/console/{name}", response_class=FileResponse, responses=documented(404, 422))
    async def console_file(name: str) -> FileResponse:
        if name == "plotly.min.js":
            kept = {"Cache-Control": "max-age=86400"}
            return FileResponse(plotly, media_type=_TYPES[".js"], headers=kept)
        if name not in files:
            raise Refused(404, "not_found", "The console has no such file.")
        return FileResponse(files[name], media_type=_TYPES[files[name].suffix])

    return routes


class WaterValue(BaseModel):
    """By the seasonal plan, with usual inflows and the other reservoirs at their median."""

    unit: str
    days: list[float] = Field(description="Of the year, from 0.")
    level_m: list[float]
    values: list[list[float | None]] = Field(description="By level, then by day.")


def router(service: Service, is_demo: bool) -> APIRouter:
    routes = APIRouter(
        prefix="/api",
        tags=["console"],
        dependencies=[Depends(viewer)],
        responses=documented(401, 403, 422),
    )
    plant, model, queue = (
        service.plant,
        service.engine.controller.model,
        BackgroundQueue(service.cycle),
    )
    history = History(model)
    service.cycle.listeners.append(history.note)

    def named(name: str) -> Reservoir:
        for reservoir in plant.reservoirs:
            if reservoir.name == name:
                return reservoir
        raise Refused(404, "not_found", f"There is no reservoir '{name}'.")

    @routes.get("/cascade")
    def cascade() -> Cascade:
        """The network of the plant file, with what the status does not say of each node."""
        present, latest = service.cycle.present, next(reversed(history.rows()), None)
        nodes = [drawn_node(plant, node, present, latest) for node in plant.nodes]
        return Cascade(
            step_s=plant.step_s,
            tick_s=plant.tick_s,
            demo=is_demo,
            rivers=list(plant.rivers),
            nodes=nodes,
        )

    @routes.get("/trends/{reservoir}", responses=documented(404))
    async def trends(
        reservoir: str, past_s: Annotated[float, Query(gt=0, le=1e10)] = 7 * DAY
    ) -> Trends:
        """What has happened, and what is planned."""
        reader = TrendReader(model, history, named(reservoir))

        def read() -> Trends:
            history.refill(service.setup.state)
            present = service.cycle.present
            return reader.trends(present[0].schedule if present else None, past_s)

        return await queue.run(read)

    @routes.get("/water-value/{reservoir}", responses=documented(404))
    async def water_value(reservoir: str) -> WaterValue:
        shown, (unit, factor) = named(reservoir), water_value_unit(plant)
        found = await queue.run(
            lambda: water_value_map(service.engine.plan, model, plant.reservoirs.index(shown))
        )
        return WaterValue(
            unit=unit,
            days=found.days.tolist(),
            level_m=shown.curve(found.storages).tolist(),
            values=[numbers(factor * row) for row in found.water_value],
        )

    return routes
