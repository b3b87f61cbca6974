"""What the routes share, and who is asking."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from hmi.access.accounts import Accounts
from hmi.access.exposure import Exposure
from hmi.access.throttle import Throttle
from hmi.live.floor import Floor
from hmi.orders.service import OrdersService
from hmi.views import Login, Role


@dataclass
class Context:
    floor: Floor
    accounts: Accounts
    exposure: Exposure
    orders: OrdersService | None = None
    throttle: Throttle = field(default_factory=Throttle)
    hashing: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(1))
    """A password's hash takes 64 MB."""
    searching: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))
    streams: int = 0
    closing: bool = False

    def login(self, request: Request) -> Login | None:
        return self.accounts.login(request.cookies.get(self.exposure.cookie), time.time())

    def may_look(self, request: Request) -> bool:
        return self.lets_look(None if self.exposure.local else self.login(request))

    def lets_look(self, login: Login | None) -> bool:
        return self.exposure.local or (login is not None and login.role != "orders")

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


_MAY_ONLY = {"viewer": "look", "planner": "look and handle orders", "orders": "send order books"}


def _one_of(who: str, *roles: Role) -> Callable[[Request, Context], Awaitable[str]]:
    async def name(request: Request, context: Shared) -> str:
        login = context.login(request)
        if login is None or login.lapsed:
            raise HTTPException(401, "Log in to do this.")
        if login.role not in roles:
            raise HTTPException(
                403, f"{login.name} may only {_MAY_ONLY[login.role]}. Log in as {who} to do this."
            )
        return login.name

    return name


Operator = Annotated[str, Depends(_one_of("an operator", "operator"))]
Planner = Annotated[str, Depends(_one_of("a planner", "planner", "operator"))]
Sender = Annotated[str, Depends(_one_of("a planner", "orders", "planner", "operator"))]
