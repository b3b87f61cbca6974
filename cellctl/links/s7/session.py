"""One connection to an S7 CPU, which takes one request at a time."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from snap7 import Area, AsyncClient
from snap7.error import S7ConnectionError, S7Error
from snap7.s7protocol import S7Protocol

from cellctl.links.lookup import GREETING_S, reach
from cellctl.links.polled.session import Refused
from cellctl.links.port import LinkError
from cellctl.links.s7.settings import S7Connection

T = TypeVar("T")

_BASIC_CONNECTION = 3
"""The library's own choice is a programmer's connection, which the engineer's laptop may need."""
_REPLY_HEADER_BYTES = 18
_GOODBYE_S = 0.2
_AREAS = {"M": Area.MK, "I": Area.PE, "Q": Area.PA}
_READ, _WRITE, _SUCCESS = 4, 5, 0xFF
_NO_RIGHT, _OUT_OF_RANGE, _NO_SUCH_BLOCK = 0x03, 0x05, 0x0A
_NO_PUT_GET = 0x8104
_PERMIT = (
    'the CPU refuses PUT/GET. In its properties, under Protection & Security, tick "Permit access with'
    ' PUT/GET communication from remote partner", and download the hardware configuration'
)
_UNOPTIMISE = 'untick "Optimized block access" in its attributes, and download it'

# The library logs faults that we report ourselves.
logging.getLogger("snap7").setLevel(logging.CRITICAL + 1)


class _ItemRefused(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class _Protocol(S7Protocol):
    def parse_response(self, pdu: bytes) -> dict[str, Any]:
        """A CPU gives a length with an item that it refuses, which the library takes for a cut reply."""
        if len(pdu) > 14 and pdu[10:12] == bytes(2) and pdu[12] in (_READ, _WRITE) and pdu[14] != _SUCCESS:
            raise _ItemRefused(pdu[14])
        return super().parse_response(pdu)


def _refusal(code: int, table: str, end: int) -> Refused:
    if not table.startswith("DB") and code in (_OUT_OF_RANGE, _NO_SUCH_BLOCK):
        return Refused(f"the CPU has no {table}B{end - 1}. Check the address", ask_for_less=True)
    # CPUs differ in which of these two an optimised block gets.
    if code == _NO_SUCH_BLOCK:
        reason = f"the CPU has no {table}. Check the block's number, or if it is there, {_UNOPTIMISE}"
        return Refused(reason, ask_for_less=False)
    if code == _OUT_OF_RANGE:
        reason = (
            f"{table} is too short or optimised: byte {end - 1} is out of its range. Check the address and"
            f" the block's length, {_UNOPTIMISE}"
        )
        return Refused(reason, ask_for_less=True)
    if code == _NO_RIGHT:
        reason = f"the CPU protects {table}. Use a global block that is not write-protected, {_UNOPTIMISE}"
        return Refused(reason, ask_for_less=False)
    return Refused(f"the CPU refuses {table} (code 16#{code:02X}). Check the address", ask_for_less=True)


class S7Session:
    def __init__(self, connection: S7Connection, timeout_s: float, on_lost: Callable[[], None]) -> None:
        self.problem: str | None = None
        self._connection, self._timeout_s, self._on_lost = connection, timeout_s, on_lost
        self._turn = asyncio.Lock()
        self._client = AsyncClient()
        self._client.protocol = _Protocol()
        self._client.set_connection_type(_BASIC_CONNECTION)

    @property
    def most_read(self) -> int:
        """The library would split a longer read, and a number could then be torn in two."""
        return self._client.get_pdu_length() - _REPLY_HEADER_BYTES

    async def open(self) -> None:
        plc = self._connection

        async def connect(address: str) -> None:
            try:
                async with asyncio.timeout(2 * GREETING_S):  # It takes three round trips.
                    await self._client.connect(address, plc.rack, plc.slot, plc.port)
            except S7Error as error:
                # It keeps the network's error only as the context of its own.
                if isinstance(error.__context__, OSError):
                    raise error.__context__ from None
                raise
            except TimeoutError:
                await self._hang_up()
                raise

        try:
            await reach(plc.host, plc.port, connect)
        except TimeoutError:
            self._lose("no answer. Check the address and the network")
        except socket.gaierror:
            self._lose("the host name is not known. Check it, or give the IP address")
        except OSError:
            self._lose("can't connect. Check the address and port, and that the PLC is on")
        except S7Error as error:
            self._lose(
                _PERMIT
                if error.error_code == _NO_PUT_GET
                else f"no CPU takes the connection at rack {plc.rack}, slot {plc.slot}. Set slot = 1 for an"
                " S7-1200 or S7-1500, or 2 for an S7-300. Check that it permits PUT/GET, and has a"
                " connection to spare"
            )
        if self.problem is not None:
            raise LinkError(self.problem)
        if self._client.connection is not None:
            self._client.connection.timeout = 2 * self._timeout_s

    async def close(self) -> None:
        self._lose("not connected")
        await self._hang_up()

    async def _hang_up(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_GOODBYE_S):
                await self._client.disconnect()

    def _lose(self, cause: str) -> None:
        if self.problem is None:
            self.problem = f"{self._connection.url}: {cause}."
            self._on_lost()

    async def _ask(self, request: Callable[[Area, int], Awaitable[T]], table: str, end: int) -> T:
        """Whatever leaves a request unanswered ends the connection, or its reply would be the next one's."""
        area, block = (Area.DB, int(table[2:])) if table.startswith("DB") else (_AREAS[table], 0)
        async with self._turn:
            try:
                if self.problem is None:
                    async with asyncio.timeout(self._timeout_s):
                        return await request(area, block)
            except _ItemRefused as refusal:
                raise _refusal(refusal.code, table, end) from None
            except TimeoutError:
                self._lose("no answer. Check the network, and that the PLC is on")
            except S7ConnectionError:
                self._lose("the PLC hung up. Check that it is on, and that it permits PUT/GET")
            except S7Error as error:
                if error.error_code == _NO_PUT_GET:
                    raise Refused(_PERMIT, ask_for_less=False) from None
                if error.error_code:
                    reason = f"the CPU refuses the request (16#{error.error_code:04X}). Check its protection"
                    raise Refused(reason, ask_for_less=False) from None
                self._lose("its reply makes no sense. Check that it is an S7 PLC")
            except asyncio.CancelledError:
                self._lose("a request was given up")
                raise
        raise LinkError(self.problem)

    async def read(self, table: str, offset: int, count: int) -> list[int]:
        read = self._client.read_area
        return list(
            await self._ask(lambda area, block: read(area, block, offset, count), table, offset + count)
        )

    async def write(self, table: str, offset: int, cells: list[int]) -> None:
        write, data = self._client.write_area, bytearray(cells)
        await self._ask(lambda area, block: write(area, block, offset, data), table, offset + len(data))


@asynccontextmanager
async def connected(
    connection: S7Connection, timeout_s: float, on_lost: Callable[[], None]
) -> AsyncIterator[S7Session]:
    session = S7Session(connection, timeout_s, on_lost)
    try:
        await session.open()
        yield session
    finally:
        await session.close()
