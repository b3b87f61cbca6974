"""The cell at present: once as JSON, or as server-sent events."""

import asyncio
import time
from contextlib import suppress

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from starlette.types import Receive, Scope, Send

from hmi.timing import PAGE_STALE_S, PAGE_TICK_S, STREAM_BEAT_S
from hmi.views import Picture
from hmi.web.context import Context, Shared, viewer
from hmi.web.pages import pages_version

router = APIRouter(prefix="/api", tags=["the present"], dependencies=[Depends(viewer)])

MOST_STREAMS = 200
STALLED_S = 10.0
_RECHECK_LOGIN_S = 2.0


@router.get("/cell", response_model=Picture)
async def whole_picture(context: Shared) -> Response:
    return Response(f"{{{context.floor.board.changes(0)}}}", media_type="application/json")


@router.get("/stream", response_class=Response, responses={200: {"content": {"text/event-stream": {}}}})
async def stream_of_changes(request: Request, context: Shared) -> Response:
    """Each event is JSON. The first is as `/api/cell`; later ones have what has changed.

    One comes at least twice a second. Its `at` is Unix time, and `clock_s` never steps.
    """
    if context.streams >= MOST_STREAMS:
        raise HTTPException(503, f"{MOST_STREAMS} screens are open already. Close some.")
    return _Stream(context, request)


class _Stream(Response):
    def __init__(self, context: Context, request: Request) -> None:
        super().__init__()
        self._context = context
        self._request = request

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def until_gone() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass

        gone = asyncio.create_task(until_gone())
        self._context.streams += 1
        try:
            headers = [(b"content-type", b"text/event-stream"), (b"x-accel-buffering", b"no")]
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            with suppress(TimeoutError):
                await self._follow(send, gone)
        finally:
            self._context.streams -= 1
            gone.cancel()

    async def _follow(self, send: Send, gone: asyncio.Task[None]) -> None:
        context, board = self._context, self._context.floor.board
        seen, checked_s = 0, time.monotonic()
        opening = f'"stale_s":{PAGE_STALE_S},"tick_s":{PAGE_TICK_S},"pages":"{pages_version()}",'
        while not gone.done() and not context.closing:
            now_s = time.monotonic()
            if now_s - checked_s > _RECHECK_LOGIN_S:
                checked_s = now_s
                if not context.may_look(self._request):
                    break
            # The board's own times: were it to stop being kept, pages would see that it is old.
            times = f'"at":{board.at:.3f},"clock_s":{board.clock_s:.3f}'
            event = f"data: {{{opening}{times},{board.changes(seen)}}}\n\n"
            seen, opening = board.version, ""
            async with asyncio.timeout(STALLED_S):
                await send({"type": "http.response.body", "body": event.encode(), "more_body": True})
            await board.wait(seen, STREAM_BEAT_S)
        async with asyncio.timeout(STALLED_S):
            await send({"type": "http.response.body", "body": b""})
