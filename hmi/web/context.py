"""What the routes share, and who is asking."""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from hmi.access.accounts import Accounts
from hmi.access.exposure import Exposure
from hmi.access.throttle import Throttle
from hmi.live.floor import Floor
from hmi.views import Login


@dataclass
class Context:
    floor: Floor
    accounts: Accounts
    exposure: Exposure
    throttle: Throttle = field(default_factory=Throttle)
    hashing: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(1))
    """A password's hash takes 64 MB."""
    searching: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))
    streams: int = 0
    closing: bool = False

    def login(self, request: Request) -> Login | None:
        return self.accounts.login(request.cookies.get(self.exposure.cookie), time.time())

    def may_look(self, request: Request) -> bool:
        return self.exposure.local or self.login(request) is not None

    def require_machine(self, machine: str) -> None:
        if machine not in self.floor.machines:
            raise HTTPException(404, f'The cell has no machine "{machine}".')


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Shared = Annotated[Context, Depends(_context)]


async def viewer(request: Request, context: Shared) -> None:
    if not context.may_look(request):
        raise HTTPException(401, "Log in to see the cell.")


async def _operator(request: Request, context: Shared) -> str:
    login = context.login(request)
    if login is None or login.lapsed:
        raise HTTPException(401, "Log in to do this.")
    if login.role != "operator":
        raise HTTPException(403, f"{login.name} may only look. Log in as an operator to do this.")
    return login.name


Operator = Annotated[str, Depends(_operator)]
