"""The demo's controls. A service that runs a real plant has none of these routes."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from adapters.service.service import Service
from adapters.simulator.plant import SimulatedPlant
from adapters.web.api.auth import Operator, Viewer
from adapters.web.api.refusals import documented
from basin.errors import InputError
from basin.time.calendar import DAY
from controller.studies.emulator.faults import Fault
from controller.studies.emulator.plant import PlantEmulator

_SPAN_S = 2 * DAY


class NewPace(BaseModel, extra="forbid"):
    paused: bool | None = None
    speed: float | None = Field(default=None, ge=1, le=1e7, description="Times real time.")


class NewFault(BaseModel, extra="forbid"):
    kind: Literal["flood", "dead", "stuck"]
    reservoir: str


class DemoFault(BaseModel):
    kind: str
    at: str
    start: str


class Demo(BaseModel):
    paused: bool
    speed: float | None = Field(description="Times real time. Null is as fast as it can go.")
    faults: list[DemoFault] = Field(description="Those in force, and those to come.")


def router(service: Service, simulated: SimulatedPlant) -> APIRouter:
    routes = APIRouter(prefix="/api/demo", tags=["demo"], responses=documented(401, 403, 413, 422))
    pace, iso = simulated.pace, simulated.plant.calendar.iso

    emulator = simulated.emulator

    def state() -> Demo:
        with simulated.lock:
            faults = emulator.faults.not_over(emulator.simulator.time)
        shown = [DemoFault(kind=f.kind, at=f.at, start=iso(f.start)) for f in faults]
        return Demo(paused=pace.paused, speed=pace.speed, faults=shown)

    def note(summary: str, author: str) -> None:
        service.recorder.note("service", service.clock.now(), f"Demo: {summary}.", author=author)

    @routes.get("")
    def demo_state(_: Viewer) -> Demo:
        return state()

    @routes.put("/pace")
    def set_pace(new: NewPace, _: Operator) -> Demo:
        pace.speed = new.speed or pace.speed
        pace.paused = pace.paused if new.paused is None else new.paused
        return state()

    @routes.post("/faults")
    def inject_fault(new: NewFault, who: Operator) -> Demo:
        """A flood is forecast two days ahead. A dead sensor or a stuck gate lasts two days."""
        with simulated.lock:
            fault = _inject(emulator, new)
        note(f"injected the fault {fault}", who.name)
        return state()

    @routes.delete("/faults")
    def end_faults(who: Operator) -> Demo:
        with simulated.lock:
            emulator.faults.end()
        note("ended all faults", who.name)
        return state()

    return routes


def _inject(emulator: PlantEmulator, new: NewFault) -> Fault:
    reservoir = next((r for r in emulator.plant.reservoirs if r.name == new.reservoir), None)
    if reservoir is None:
        raise InputError(f"There is no reservoir '{new.reservoir}'.")
    if new.kind == "dead":
        return emulator.inject("dead", f"{reservoir.name}/level", _SPAN_S)
    if new.kind == "stuck":  # shut, as a gate that sticks where it is wanted shows nothing
        return emulator.inject(
            "stuck", f"{reservoir.name}/{reservoir.outlets[0].name}", _SPAN_S, size=0.0
        )
    river = reservoir.inflows[0][0] if reservoir.inflows else None
    return emulator.inject("flood", river, after_s=_SPAN_S, forecast=True)
