"""What the console draws."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, Field

from adapters.reports.water_value import water_value_map, water_value_unit
from adapters.service.service import Service
from adapters.web.api.background import Lane
from adapters.web.api.gate import viewer
from adapters.web.api.refusals import Refused, documented
from adapters.web.console.bounds import numbers
from adapters.web.console.cascade import Cascade, drawn_node
from adapters.web.console.history import History
from adapters.web.console.trends import TrendReader, Trends
from basin.plant.network import Reservoir
from basin.time.calendar import DAY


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
    plant, model, lane = service.plant, service.engine.controller.model, Lane(service.cycle)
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

        return await lane.run(read)

    @routes.get("/water-value/{reservoir}", responses=documented(404))
    async def water_value(reservoir: str) -> WaterValue:
        index, (unit, factor) = named(reservoir), water_value_unit(plant)
        found = await lane.run(
            lambda: water_value_map(service.engine.plan, model, plant.reservoirs.index(index))
        )
        return WaterValue(
            unit=unit,
            days=found.days.tolist(),
            level_m=index.curve(found.storages).tolist(),
            values=[numbers(factor * row) for row in found.water_value],
        )

    return routes
