"""One socket to a Modbus server, shared by all the units behind it. Many gateways take only one.

The library frames the requests and replies. Its client is not used, since that drops a reply with a wrong id
unseen, and has every unit wait for one that is silent.
"""

import asyncio
import math
import socket
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from cellctl.links.lookup import GREETING_S, reach
from cellctl.links.modbus.settings import ModbusConnection
from cellctl.links.port import LinkError

_MOST_GIVEN_UP = 16
_HUNG_UP = "the server hung up. Check that it is on, and has a connection to spare"


@dataclass(frozen=True, eq=False)
class User:
    timeout_s: float
    gap_s: float
    on_lost: Callable[[], None]


@dataclass(frozen=True)
class Reply:
    unit: int | None = None
    data: bytes = b""
    """From the function code on. Empty if the frame was garbled."""


@dataclass
class Unanswered(Exception):
    number: int
    stray: int | None
    """The number of a reply that came in its place."""
    is_late: bool
    """That was the reply to an earlier request, which had been given up."""
    rested_s: float
    """From the reply before to this request."""
    others_answered: bool


class Line(asyncio.Protocol):
    def __init__(self) -> None:
        self.problem: str | None = None
        """Why it is closed."""
        self.users: list[User] = []
        self.framer = FramerSocket(DecodePDU(False))
        self._transport: asyncio.Transport | None = None
        self._turn = asyncio.Lock()
        self._awaited: dict[int, asyncio.Future[Reply]] = {}
        self._number = 0
        self._received = b""
        self._heard_s = self._answered_s = -math.inf
        self._given_up: deque[int] = deque(maxlen=_MOST_GIVEN_UP)
        self._stray: int | None = None

    async def open(self, host: str, port: int) -> None:
        async def connect(address: str) -> asyncio.Transport:
            async with asyncio.timeout(GREETING_S):
                return (await asyncio.get_running_loop().create_connection(lambda: self, address, port))[0]

        async with self._turn:
            try:
                if self._transport is None and self.problem is None:
                    self._transport = await reach(host, port, connect)
            except TimeoutError:
                self.close("no answer. Check the address and the network")
            except socket.gaierror:
                self.close("the host name is not known. Check it, or give the IP address")
            except OSError:
                self.close(
                    "can't connect. Check the address and port, and that its Modbus server is on and has a"
                    " connection to spare"
                )

    def close(self, problem: str) -> None:
        if self.problem is None:
            self.problem = problem
            if self._transport is not None:
                self._transport.abort()
            for reply in self._awaited.values():
                if not reply.done():
                    reply.set_result(Reply())
            for user in self.users:
                user.on_lost()

    def connection_lost(self, exc: Exception | None) -> None:
        self.close(_HUNG_UP)

    def data_received(self, data: bytes) -> None:
        self._heard_s = time.monotonic()
        self._received += data
        while (frame := self.framer.decode(self._received))[0]:
            used, unit, number, body = frame
            self._received = self._received[used:]
            # Some devices leave the number at 0, and so does a frame that is not Modbus.
            reply = self._awaited.get(number or next(reversed(self._awaited), 0))
            if reply is None:
                self._stray = number
            elif not reply.done():
                self._answered_s = self._heard_s
                reply.set_result(Reply(unit if body else None, body))

    async def ask(self, request: ModbusPDU, timeout_s: float) -> Reply:
        """One request at a time, but one that goes unanswered does not hold another unit up for long."""
        reply: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        number = 0
        try:
            async with self._turn:
                gap_s = max((user.gap_s for user in self.users), default=0.0)
                while (rested_s := time.monotonic() - self._heard_s) < gap_s:  # noqa: ASYNC110
                    await asyncio.sleep(gap_s - rested_s)
                if self._transport is None or self.problem is not None:
                    return Reply()
                if not self._awaited:
                    self._received, self._stray = b"", None
                number = request.transaction_id = self._number = self.framer.next_transaction_id(self._number)
                self._awaited[number], sent_s = reply, time.monotonic()
                self._transport.write(self.framer.buildFrame(request))
                held_s = min(user.timeout_s for user in self.users) / 2 if self.users[1:] else timeout_s
                await asyncio.wait([reply], timeout=held_s)
            if not reply.done():
                await asyncio.wait([reply], timeout=timeout_s - held_s)
        finally:
            self._awaited.pop(number, None)
        if reply.done():
            return reply.result()
        if self._received:
            self._received = b""
            return Reply()
        self._given_up.append(number)
        raise Unanswered(
            number, self._stray, self._stray in self._given_up, rested_s, self._answered_s > sent_s
        )


_lines: dict[tuple[asyncio.AbstractEventLoop, str, int], Line] = {}


@asynccontextmanager
async def line_to(connection: ModbusConnection, user: User) -> AsyncIterator[Line]:
    key = asyncio.get_running_loop(), connection.host, connection.port
    if (line := _lines.get(key)) is None or line.problem is not None:
        line = _lines[key] = Line()
    line.users.append(user)
    try:
        await line.open(connection.host, connection.port)
        if line.problem is not None:
            raise LinkError(f"{connection.url}: {line.problem}.")
        yield line
    finally:
        line.users.remove(user)
        if not line.users:
            line.close("not connected")
            if _lines.get(key) is line:
                del _lines[key]
