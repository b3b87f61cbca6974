"""The routes, put together."""

import mimetypes
import sqlite3
from importlib.metadata import version

import structlog
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import ASGIApp

from cellctl.cell.names import printable
from hmi.web import acting, logins, orders, pages, past, stream
from hmi.web.context import Context
from hmi.web.guard import Guard

log = structlog.get_logger()

_DESCRIPTION = (
    "Reading needs a login unless the HMI listens on loopback alone. Every action needs an operator's."
    " `POST /api/login` sets the cookie. A refusal has a sentence in `detail`. Times are Unix time."
)


def make_app(context: Context) -> ASGIApp:
    # The pages that FastAPI offers for browsing an API load their scripts from the internet.
    app = FastAPI(
        title="cellctl HMI",
        version=version("cellctl"),
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
    )
    app.state.context = context
    for module in (stream, past, acting, orders, logins, pages):
        app.include_router(module.router)
    mimetypes.add_type("text/javascript", ".js")  # Some systems' tables differ, and modules then don't load.
    app.mount("/static", StaticFiles(directory=pages.STATIC))
    app.add_exception_handler(RequestValidationError, _malformed)
    app.add_exception_handler(sqlite3.Error, _file_failed)
    return Guard(app, context.exposure)


async def _malformed(_: Request, error: Exception) -> JSONResponse:
    """The usual answer repeats the input, which may be a password."""
    assert isinstance(error, RequestValidationError)
    problems = [f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}." for problem in error.errors()[:5]]
    return JSONResponse({"detail": printable(" ".join(problems))}, 422)


async def _file_failed(request: Request, error: Exception) -> JSONResponse:
    log.error("request_failed", path=request.url.path, problem=str(error))
    if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_INTERRUPT:
        return JSONResponse({"detail": "The search took too long. Choose a machine or fewer days."}, 503)
    return JSONResponse({"detail": f"The HMI can't use its files ({error}). Have its disk checked."}, 503)
