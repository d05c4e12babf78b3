"""The routes that read the journal. Each request has a connection of its own."""

from collections.abc import AsyncIterator, Generator, Mapping
from contextlib import closing
from dataclasses import fields, is_dataclass
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Depends, Path, Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from adapters.service.service import Service
from adapters.storage.journal import Entry, Kind
from adapters.storage.journal_export import csv_chunks, reading
from adapters.web.api.auth import viewer
from adapters.web.api.background import BackgroundQueue
from adapters.web.api.refusals import Refused, documented
from adapters.web.api.status import finite
from basin.time.calendar import Calendar

_LARGEST = 2**63 - 1  # of SQLite's integers
_TIMES = {"time", "until", "issued_at", "start", "level_time"}
Search = Annotated[str, Query(max_length=200, description="In summary, author or `#seq`.")]


class JournalEntry(BaseModel):
    id: int
    written: str = Field(description="By the wall clock.")
    time: str | None = Field(description="By the service's clock.")
    kind: Kind
    seq: int | None
    author: str
    summary: str
    details: dict[str, Any]


class Page(BaseModel):
    entries: list[JournalEntry] = Field(description="The newest first.")
    before: int | None = Field(description="Send it to get the next page. Null on the last.")


class PastDecision(JournalEntry):
    plan: str
    inputs: dict[str, Any] = Field(description="Readings, forecasts, mode, overrides, consents.")
    estimate: dict[str, Any] | None = Field(description="What the decision before it left.")


def router(service: Service) -> APIRouter:
    routes = APIRouter(
        prefix="/api",
        tags=["journal"],
        dependencies=[Depends(viewer)],
        responses=documented(401, 403, 422, 503),
    )
    folder, calendar, queue = (
        service.setup.state,
        service.plant.calendar,
        BackgroundQueue(service.cycle),
    )

    @routes.get("/journal")
    async def search_journal(
        search: Search = "",
        kind: Kind | None = None,
        before: Annotated[int | None, Query(ge=0, le=_LARGEST)] = None,
        limit: Annotated[int, Query(ge=1, le=500)] = 100,
    ) -> Page:
        def page() -> Page:
            with reading(folder) as journal:
                found = journal.search(search, kind, before, limit + 1)
            entries = [JournalEntry(**_shown(calendar, entry)) for entry in found[:limit]]
            return Page(entries=entries, before=entries[-1].id if len(found) > limit else None)

        return await queue.run(page)

    @routes.get("/decisions/{seq}", responses=documented(404))
    async def decision(seq: Annotated[int, Path(ge=0, le=_LARGEST)]) -> PastDecision:
        def recall() -> PastDecision:
            with reading(folder) as journal:
                if not (found := journal.recall(seq)):
                    raise Refused(404, "not_found", f"The journal holds no decision {seq}.")
            entry, inputs = found
            return PastDecision(
                **_shown(calendar, entry),
                plan=inputs["plan"],
                inputs=_plain(calendar, inputs["snapshot"]),
                estimate=_plain(calendar, inputs["memory"].estimate),
            )

        return await queue.run(recall)

    @routes.get(
        "/journal.csv",
        response_class=StreamingResponse,
        responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
    )
    async def export_journal(search: Search = "", kind: Kind | None = None) -> StreamingResponse:
        """The oldest first, with times in UTC."""

        def read() -> Generator[str, None, None]:
            with reading(folder) as journal:
                yield from csv_chunks(journal.entries(search, kind))

        async def stream(chunk: str) -> AsyncIterator[str]:
            with closing(chunks):
                while chunk:
                    yield chunk
                    chunk = await queue.run(lambda: next(chunks, ""))

        chunks = read()
        heading = await queue.run(lambda: next(chunks))  # while a failure can still be a refusal
        attached = {"Content-Disposition": 'attachment; filename="journal.csv"'}
        return StreamingResponse(stream(heading), media_type="text/csv", headers=attached)

    return routes


def _shown(calendar: Calendar, entry: Entry) -> dict[str, Any]:
    time = None if entry.time is None else calendar.iso(entry.time)
    return {**vars(entry), "written": calendar.iso(entry.written), "time": time}


def _plain(calendar: Calendar, thing: Any, name: str = "") -> Any:
    """Plain JSON, with times in ISO 8601."""
    if isinstance(thing, np.ndarray | np.generic):
        thing = thing.tolist()
    if is_dataclass(thing) or hasattr(thing, "_fields"):
        names = getattr(thing, "_fields", None) or [field.name for field in fields(thing)]
        return {name: _plain(calendar, getattr(thing, name), name) for name in names}
    if isinstance(thing, Mapping):
        return {key: _plain(calendar, value) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [_plain(calendar, item, name) for item in thing]
    if isinstance(thing, float):
        number = finite(thing)
        return calendar.iso(number) if name in _TIMES and number is not None else number
    return thing
