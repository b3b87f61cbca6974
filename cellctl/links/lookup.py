"""Looking a host's name up outside any time limit on connecting, and keeping the last answer."""

import asyncio
import ipaddress
import socket
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Address = tuple[socket.AddressFamily, Any]
T = TypeVar("T")

GREETING_S = 1.0
"""A longer wait for a dead address would delay noticing its return."""
_FRESH_S = 0.25
"""How long a new answer is waited for when there is an old one."""

_lookups: dict[tuple[str, int], Future[list[Address]]] = {}
_last: dict[tuple[str, int], list[Address]] = {}


def _look_up(host: str, port: int) -> list[Address]:
    return [(it[0], it[4]) for it in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)]


def _started(host: str, port: int) -> Future[list[Address]]:
    """In a thread of its own, since a process can't end while one of the event loop's is busy."""

    def run() -> None:
        try:
            _last[host, port] = _look_up(host, port)
            lookup.set_result(_last[host, port])
        except Exception as error:
            lookup.set_exception(error)

    lookup = _lookups.get((host, port), Future())
    if not lookup.running():
        lookup = _lookups[host, port] = Future()
        lookup.set_running_or_notify_cancel()
        threading.Thread(target=run, daemon=True).start()
    return lookup


async def addresses_of(host: str, port: int) -> list[Address]:
    """Raises `socket.gaierror` only for a name that has never been found."""
    try:
        ipaddress.ip_address(host)
    except ValueError:
        pass
    else:
        return _look_up(host, port)
    try:
        async with asyncio.timeout(_FRESH_S if (host, port) in _last else None):
            return await asyncio.wrap_future(_started(host, port))
    except OSError:
        if (host, port) not in _last:
            raise
        return _last[host, port]


async def reach(host: str, port: int, connect: Callable[[str], Awaitable[T]]) -> T:
    """Calls `connect` with each of the host's IP addresses until one raises no `OSError`."""
    numeric = socket.NI_NUMERICHOST | socket.NI_NUMERICSERV
    *others, last = (socket.getnameinfo(it, numeric)[0] for _, it in await addresses_of(host, port))
    for address in others:
        try:
            return await connect(address)
        except OSError:
            continue
    return await connect(last)
