"""The page itself, and the demo's link."""

import hashlib
from functools import cache
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, RedirectResponse

from hmi.web.context import Shared
from hmi.web.logins import begin_login

STATIC = Path(__file__).parents[1] / "static"

router = APIRouter()


@cache
def pages_version() -> str:
    """A wall display that has been open since before an upgrade sees this change, and loads itself anew."""
    files = sorted(path for path in STATIC.rglob("*") if path.is_file())
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]


@router.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
async def page(request: Request, context: Shared, token: str | None = None) -> Response:
    if token is None:
        return FileResponse(STATIC / "index.html")
    if not context.accounts.link_fits(token):
        return RedirectResponse("./#/old-link", 303)
    response = RedirectResponse("./", 303)
    begin_login(context, request, response, None)
    return response


@router.get("/healthz", tags=["access"])
async def alive() -> dict[str, bool]:
    """For a supervisor. It needs no login, and says nothing of the cell."""
    return {"alive": True}
