"""Decisions, alarm history, trends and shifts. Searches run beside the event loop, which never waits."""

import asyncio
import csv
import io
import json
from collections.abc import AsyncIterator, Callable, Iterable
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Literal, TypeVar
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from cellctl.cell.units import DAY_S
from cellctl.cli.spreadsheet import text_cell
from cellctl.shifts.spans import LATEST_S
from hmi.store.search import CURSOR_PATTERN, Search, find_alarm_events, find_records
from hmi.store.shifts import Shifts
from hmi.store.trends import read_past
from hmi.views import AlarmEventPage, Past, RecordPage, RecordView
from hmi.web.context import Context, Shared, viewer

T = TypeVar("T")
router = APIRouter(prefix="/api", tags=["the past"], dependencies=[Depends(viewer)])

_COLUMNS = ("time", "machine", "kind", "operation", "quota", "by", "summary", "cell_version", "detail")
Moment = Annotated[float | None, Query(allow_inf_nan=False, description="Unix time.")]
CellTime = Annotated[float, Field(ge=1e9, lt=LATEST_S)]
_MOST_DAYS = 35


async def _filters(
    context: Shared,
    text: Annotated[str, Query(max_length=200, description="Words that must all occur.")] = "",
    machine: str | None = None,
    since: Moment = None,
    until: Moment = None,
) -> Search:
    operations = {name: operation.family or "" for name, operation in context.floor.cell.operations.items()}
    return Search(text, machine, since=since, until=until, operations=operations)


Filters = Annotated[Search, Depends(_filters)]


async def _paged(
    search: Filters,
    before: Annotated[str | None, Query(pattern=CURSOR_PATTERN)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Search:
    return replace(search, before=before, limit=limit)


Paged = Annotated[Search, Depends(_paged)]


@router.get("/records")
async def records(search: Paged, context: Shared, kind: str | None = None) -> RecordPage:
    """The controllers' journals, newest first. `kind=decision` gives decisions, `kind=request` actions."""
    return await _aside(context, lambda: find_records(context.floor.history, replace(search, kind=kind)))


@router.get("/records.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}})
async def records_as_csv(
    search: Filters, context: Shared, kind: str | None = None, zone: ZoneInfo | None = None
) -> StreamingResponse:
    """Every record that matches, newest first. `zone`, such as Europe/Berlin, is the HMI's unless given."""
    search = replace(search, kind=kind, limit=200)

    def chunk(before: str | None) -> tuple[str, str | None]:
        page = find_records(context.floor.history, replace(search, before=before))
        return _csv(_row(record, zone) for record in page.records), page.older

    async def chunks(text: str, older: str | None) -> AsyncIterator[str]:
        yield "\ufeff" + _csv([_COLUMNS]) + text  # The mark tells Excel that this is UTF-8.
        while older is not None:
            text, older = await _aside(context, lambda: chunk(older))  # noqa: B023
            yield text

    name = f"decisions-{datetime.now(zone):%Y%m%d-%H%M}.csv"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    first = await _aside(context, lambda: chunk(None))
    return StreamingResponse(chunks(*first), media_type="text/csv", headers=headers)


@router.get("/alarms/history")
async def alarm_history(search: Paged, context: Shared) -> AlarmEventPage:
    return await _aside(context, lambda: find_alarm_events(context.floor.history, search))


@router.get("/trends")
async def trends(
    machine: str,
    context: Shared,
    window_s: Annotated[float, Query(ge=60, le=31 * 86_400, description="In the cell's time.")] = 8 * 3600,
) -> Past:
    """One machine's timeline, buffer levels and time spent, up to now."""
    context.require_machine(machine)
    floor = context.floor
    floor.recorder.save(machine)
    return await _aside(
        context, lambda: read_past(floor.history, machine, window_s, floor.speed, floor.history.now())
    )


@router.get("/shifts")
async def shifts(
    context: Shared,
    since: CellTime | None = None,
    until: CellTime | None = None,
    at: CellTime | Literal["latest"] | None = None,
) -> dict[str, Any]:
    """As `cellctl report --json`, with timelines: the last week, a period, or the one shift `at` a time."""
    floor = context.floor
    cell, now = floor.cell, floor.history.now()
    is_live = any(not heard.stale for heard in floor.statuses.machines.values())

    def read() -> dict[str, Any]:
        with floor.history.reading() as database:
            found = Shifts(database, floor.history.folder, cell, floor.speed, now)
            if at is not None:
                return found.one(None if at == "latest" else at, is_live)
            if since is not None and (until or max(found.newest_s, now)) - since > _MOST_DAYS * DAY_S:
                raise HTTPException(
                    422, f"That is over {_MOST_DAYS} days. Ask for less, or use cellctl report."
                )
            return found.between(since, until)

    if since is not None and until is not None and until <= since:
        raise HTTPException(422, "until is not after since, so no time lies between.")
    return await _aside(context, read)


async def _aside(context: Context, read: Callable[[], T]) -> T:
    async with context.searching:
        return await asyncio.to_thread(read)


def _row(record: RecordView, zone: ZoneInfo | None) -> tuple[object, ...]:
    quota = record.detail.get("quota")
    return (
        datetime.fromtimestamp(record.at).astimezone(zone).isoformat(timespec="milliseconds"),
        *(record.machine, record.kind, record.operation, quota if isinstance(quota, int) else None),
        *(record.by, record.summary, record.cell_version, json.dumps(record.detail, ensure_ascii=False)),
    )


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    # Quoted throughout: where the separator is a semicolon, one in a name would otherwise begin a new cell.
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(map(text_cell, row) for row in rows)
    return text.getvalue()
