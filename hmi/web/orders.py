"""The order book, and what will become of it."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import Field

from cellctl.errors import InputError
from hmi.orders.service import OrdersService
from hmi.orders.tally import counted
from hmi.orders.views import BookView, OrdersView, Upload
from hmi.web.acting import Body, Text
from hmi.web.context import Planner, Sender, Shared, viewer

router = APIRouter(prefix="/api/orders", tags=["orders"])

_BOOKS_LISTED = 20


async def _service(context: Shared) -> OrdersService:
    if context.orders is None or not context.floor.cell.for_orders:
        raise HTTPException(
            409, "This cell follows rates, and takes no orders. Its file needs orders = true."
        )
    return context.orders


Service = Annotated[OrdersService, Depends(_service)]


class Settling(Body):
    id: Annotated[int, Field(ge=0, lt=2**53)]
    accept: bool


class Absence(Body):
    machine: Text


def _inlined(schema: dict[str, Any]) -> dict[str, Any]:
    """The body is read in another process, so FastAPI does not know its models."""
    models = schema.pop("$defs")

    def inlined(value: Any) -> Any:
        if isinstance(value, dict):
            value = models[value["$ref"].rpartition("/")[2]] if "$ref" in value else value
            return {key: inlined(it) for key, it in value.items()}
        return [inlined(it) for it in value] if isinstance(value, list) else value

    return {"requestBody": {"required": True, "content": {"application/json": {"schema": inlined(schema)}}}}


@router.get("", dependencies=[Depends(viewer)], response_model=OrdersView)
async def orders(
    service: Service,
    text: Annotated[str, Query(max_length=200, description="Words of an order's number or part.")] = "",
    offset: Annotated[int, Query(ge=0)] = 0,
    limit: Annotated[int | None, Query(ge=1)] = None,
) -> Response:
    planning, desk = service.planning, service.planning.desk
    rows = matching = planning.rows() or []
    for word in text.casefold().split():
        matching = [it for it in matching if word in it["order"].casefold() or word in it["part"].casefold()]
    counts = {part: planning.tally.counts.get(counted(part)) for part in planning.site.stock}
    view = OrdersView(
        book=desk.record and desk.view(desk.record),
        held=desk.held and desk.view(desk.held),
        books=[desk.view(it, whole=False) for it in planning.store.books(most=_BOOKS_LISTED)],
        problem=" ".join(planning.problems.values()) or None,
        forecast_at=desk.iso(planning.forecast[1])
        if planning.forecast and planning.rows() is not None
        else None,
        due=len(rows),
        late=sum(it["state"] == "late" for it in rows),
        endangered=sum(it["state"] == "endangered" for it in rows),
        matching=len(matching),
        rows=[],
        out_of_work=planning.out_of_work(),
        counted={part: it[0] for part, it in counts.items() if it},
    )
    return JSONResponse(view.model_dump() | {"rows": matching[offset:][:limit]})


@router.put("", openapi_extra=_inlined(Upload.model_json_schema()))
async def send_book(request: Request, response: Response, by: Sender, service: Service) -> BookView:
    """200 if it is in force, 202 if it waits for a person, and 422 if it is refused."""
    if service.uploading.locked():
        raise HTTPException(
            429, "Another book is being read. Send this one in a minute.", {"Retry-After": "60"}
        )
    async with service.uploading:
        try:
            record = await service.upload(await request.body(), by)
        except InputError as error:
            from cellctl.sheets.answers import offers

            return JSONResponse({"detail": str(error), "offers": offers(str(error))}, 422)  # type: ignore[return-value]
    response.status_code = 200 if record.state == "accepted" else 202
    return service.planning.desk.view(record)


@router.post("/settle")
async def accept_or_discard(body: Settling, by: Planner, service: Service) -> BookView:
    """A draft, or a book that is held."""
    desk = service.planning.desk
    try:
        return desk.view(desk.settle(body.id, body.accept, by, service.planning.date_s()))
    except InputError as error:
        raise HTTPException(409, str(error)) from None


@router.post("/without", status_code=204)
async def plan_without(body: Absence, by: Planner, service: Service, context: Shared) -> None:
    """Give a dead machine's tools and work to others, until it is back."""
    context.require_machine(body.machine)
    if not service.planning.is_out_of_work(body.machine):
        raise HTTPException(409, f"{body.machine} is working, so it gives up its work and tools by itself.")
    service.planning.lists.go_without(body.machine, by)
