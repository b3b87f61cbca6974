"""Logging in and out."""

import asyncio
import math
import time
from typing import Annotated

import structlog
from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, Field

from hmi.access.accounts import LONGEST_PASSWORD, account_key, password_fits
from hmi.views import Access, Login
from hmi.web.context import Context, Shared
from hmi.web.guard import client_address

log = structlog.get_logger()
router = APIRouter(prefix="/api", tags=["access"])

_COOKIE_LIFE_S = 400 * 86_400
"""The most that browsers allow. The server decides when a login ends."""


class Credentials(BaseModel):
    name: Annotated[str, Field(max_length=200)]
    password: Annotated[str, Field(max_length=LONGEST_PASSWORD)]


@router.get("/login")
async def who_is_logged_in(request: Request, context: Shared) -> Access:
    return _access(context, context.login(request))


@router.post("/login")
async def log_in(credentials: Credentials, request: Request, response: Response, context: Shared) -> Access:
    """Sets the cookie that the other calls need. After five wrong tries the answer is 429 for a while."""
    address, key = client_address(request.scope, context.exposure), account_key(credentials.name)
    if wait_s := math.ceil(context.throttle.begin(address, key, time.monotonic())):
        raise HTTPException(429, f"Too many tries. Wait {wait_s} s.", {"Retry-After": str(wait_s)})
    stored = context.accounts.stored_hash(key)
    async with context.hashing:
        fits = await asyncio.to_thread(password_fits, stored, credentials.password)
    if not fits or stored != context.accounts.stored_hash(key):
        # What was typed as a name may be a password.
        log.warning("login_failed", name=key if stored else None, address=address)
        raise HTTPException(401, "The name or the password is wrong.")
    context.throttle.succeeded(address, key)
    log.info("logged_in", name=key, address=address)
    token = begin_login(context, request, response, key)
    return _access(context, context.accounts.login(token, time.time()))


@router.delete("/login")
async def log_out(request: Request, response: Response, context: Shared) -> Access:
    context.accounts.log_out(request.cookies.get(context.exposure.cookie, ""))
    response.delete_cookie(context.exposure.cookie)
    return _access(context, None)


def begin_login(context: Context, request: Request, response: Response, name: str | None) -> str:
    context.accounts.log_out(request.cookies.get(context.exposure.cookie, ""))
    token = context.accounts.log_in(name, time.time())
    response.set_cookie(
        context.exposure.cookie,
        token,
        max_age=_COOKIE_LIFE_S,
        httponly=True,
        samesite="strict",
        secure=context.exposure.encrypted,
    )
    return token


def _access(context: Context, login: Login | None) -> Access:
    return Access(login=login, may_look=context.lets_look(login), has_accounts=bool(context.accounts.roles()))
