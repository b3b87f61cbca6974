"""Requests to one Modbus unit, and what to make of its replies."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import NoReturn

from pymodbus import ModbusException
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from cellctl.links.modbus.line import Line, Unanswered, User, line_to
from cellctl.links.modbus.settings import ModbusConnection
from cellctl.links.polled.session import Busy, Refused
from cellctl.links.port import LinkError

_FIRST_TRIES = 3
"""Some devices take a connection before they listen on it."""
_BUSY_PAUSES_S = (0.005, 0.01, 0.02)
_HASTY_S = 0.25
"""A request that came this soon after a reply may have been lost for that."""
_ERROR_BIT = 0x80
_NO_SUCH_FUNCTION, _BUSY, _GATEWAYS_OWN = 1, (5, 6), (10, 11)
_GARBLED = "its reply is cut short or makes no sense. Check that it is a Modbus TCP server"
_EXCEPTIONS = {
    1: "the device refuses this kind of request. Check holding against input, and its write protection",
    2: "the device has no such register, or protects it. Check the address, and if it counts from 1",
    3: "the device refuses the request's length or values. Check the address and type",
    4: "the device reports a failure. Check it, and that the PLC is in RUN",
    5: "the device is busy. Lower max_reads_per_second",
    6: "the device is busy. Lower max_reads_per_second",
    10: "the gateway has no path to this unit. Check unit",
    11: "the gateway had no answer from this unit. Check unit, and the device's power and wiring",
}

# The library logs faults that we report ourselves.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)


class _NoSuchFunction(Refused):
    pass


class ModbusSession:
    most_read = 125

    def __init__(self, connection: ModbusConnection, line: Line, user: User) -> None:
        self._connection, self._line, self._user = connection, line, user
        self._problem: str | None = None
        self._turn = asyncio.Lock()
        self._has_answered = False
        self._writes_singly = False

    @property
    def problem(self) -> str | None:
        cause = self._problem or self._line.problem
        return cause and f"{self._connection.url}: {cause}."

    def end(self, cause: str) -> None:
        self._problem = self._problem or cause
        self._user.on_lost()

    def _fail(self, cause: str) -> NoReturn:
        self.end(cause)
        raise LinkError(self.problem)

    async def read(self, table: str, offset: int, count: int) -> list[int]:
        kind = ReadHoldingRegistersRequest if table == "holding" else ReadInputRegistersRequest
        reply = await self._ask(kind(address=offset, count=count))
        if (given := len(reply.registers)) != count:
            reason = f"the device gave {given} registers for {count}. Check the address"
            raise Refused(reason, ask_for_less=True)
        return list(reply.registers)

    async def write(self, table: str, offset: int, cells: list[int]) -> None:
        if not self._writes_singly:
            try:
                reply = await self._ask(WriteMultipleRegistersRequest(address=offset, registers=cells))
                _confirm((reply.address, reply.count) == (offset, len(cells)))
                return
            except _NoSuchFunction:
                pass
        self._writes_singly = False
        for at, cell in enumerate(cells, offset):
            reply = await self._ask(WriteSingleRegisterRequest(address=at, registers=[cell]))
            _confirm(reply.address == at)
        self._writes_singly = True

    async def _ask(self, request: ModbusPDU) -> ModbusPDU:
        request.dev_id = self._connection.unit
        async with self._turn:
            for pause_s in _BUSY_PAUSES_S:
                try:
                    return self._understood(request, await self._exchange(request))
                except Busy:
                    await asyncio.sleep(pause_s)
            return self._understood(request, await self._exchange(request))

    async def _exchange(self, request: ModbusPDU) -> bytes:
        """A write is never the first request, so none is repeated: one that arrives late could be stale."""
        unit, tries = self._connection.unit, 0
        while self.problem is None:
            try:
                reply = await self._line.ask(request, self._user.timeout_s)
            except Unanswered as silence:
                tries += 1
                if self._has_answered or silence.stray is not None or tries == _FIRST_TRIES:
                    self._give_up(silence)
                continue
            if self.problem is not None:
                break
            if unit and reply.unit not in (unit, None):
                self._fail(
                    f"a request to unit {unit} is answered by unit {reply.unit}. Set unit = {reply.unit} if"
                    " that is the device, or else check the gateway's routing"
                )
            self._has_answered = True
            return reply.data
        raise LinkError(self.problem)

    def _give_up(self, silence: Unanswered) -> NoReturn:
        cause = f"no answer from unit {self._connection.unit}"
        if silence.others_answered:
            cause += ". Check unit, and the device's power and wiring"
        elif silence.is_late:
            cause += (
                f" within {self._user.timeout_s:g} s, though it answers later. Raise timeouts.heartbeat, or a"
                " source's stale_after"
            )
        elif silence.stray is not None:
            cause = (
                f"its reply has transaction id {silence.stray}, to a request with {silence.number}. Set the"
                " device or gateway to Modbus TCP, which repeats that id"
            )
        elif silence.rested_s < _HASTY_S:
            gap_ms = min(max(2000 * self._connection.min_gap, 20), 1000 * _HASTY_S)
            cause += (
                f", {1000 * silence.rested_s:.0f} ms after the last reply. Check unit, and the network. If"
                f' the device needs a pause between requests, set min_gap = "{gap_ms:.0f} ms" or more'
            )
        else:
            cause += ". Check unit, and the network"
        if not silence.others_answered:
            self._line.close(cause)
        self._fail(cause)

    def _understood(self, request: ModbusPDU, data: bytes) -> ModbusPDU:
        if len(data) > 1 and data[0] == request.function_code | _ERROR_BIT:
            code = data[1]
            reason = f"{_EXCEPTIONS.get(code, 'the device refuses the request')} (exception {code})"
            if code == _NO_SUCH_FUNCTION:
                raise _NoSuchFunction(reason, ask_for_less=False)
            raise Busy(reason) if code in _BUSY else Refused(reason, ask_for_less=code not in _GATEWAYS_OWN)
        try:
            if data and data[0] == request.function_code:
                return self._line.framer.decoder.decode(data)
        except ModbusException:
            pass
        raise Refused(_GARBLED, ask_for_less=True)


def _confirm(as_written: bool) -> None:
    if not as_written:
        raise Refused("the device confirmed other registers than were written", ask_for_less=False)


@asynccontextmanager
async def connected(
    connection: ModbusConnection, timeout_s: float, on_lost: Callable[[], None]
) -> AsyncIterator[ModbusSession]:
    user = User(timeout_s, connection.min_gap, on_lost)
    async with line_to(connection, user) as line:
        session = ModbusSession(connection, line, user)
        try:
            yield session
        finally:
            session.end("not connected")
