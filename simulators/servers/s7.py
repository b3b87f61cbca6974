"""Simulated PLCs as S7 servers. Machines with one address share one CPU, each with its own map.

The library's server runs in threads on memory of its own, so it could neither read a PLC at one instant nor
refuse a write. This one knows just what PUT and GET need.
"""

import asyncio
import struct
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from cellctl.cell.document import problems_in
from cellctl.errors import CellctlError, KeyProblem
from cellctl.links.s7.settings import S7Connection
from cellctl.site.file import Site
from simulators.servers.mapped_plc import MappedPlc
from simulators.servers.plc_tags import PlcTags

_CONNECT, _CONFIRM, _DATA = 0xE0, 0xD0, 0xF0
_SET_UP, _READ, _WRITE = 0xF0, 0x04, 0x05
_SUCCESS, _NO_RIGHT, _OUT_OF_RANGE, _NO_SUCH_TYPE, _NO_SUCH_BLOCK = 0xFF, 0x03, 0x05, 0x06, 0x0A
_NO_SUCH_SERVICE = 0x8104
_AREAS = {0x81: "I", 0x82: "Q", 0x83: "M"}
_ITEM_BYTES = {0x02: 1, 0x03: 1, 0x04: 2, 0x05: 2, 0x06: 4, 0x07: 4, 0x08: 4}
_PDU_BYTES = 240
"""That of the smallest CPUs."""


class Cpu:
    def __init__(self) -> None:
        self.plcs: list[MappedPlc] = []
        self._clients: set[asyncio.Task[None]] = set()

    def access(self, table: str, offset: int, count: int, written: bytes | None) -> tuple[int, bytes]:
        """The item's return code, and what was read."""
        owners = [plc for plc in self.plcs if table in plc.tables]
        if not owners:
            return _NO_SUCH_BLOCK, b""
        if offset + count > max(plc.tables[table].stop for plc in owners):
            return _OUT_OF_RANGE, b""
        if written is None:
            return _SUCCESS, bytes(
                map(max, bytes(count), *(plc.read(table, offset, count) for plc in owners))
            )
        owner = next((plc for plc in owners if plc.commanded_at(table, offset)), owners[0])
        return _SUCCESS if owner.write(table, offset, written) else _NO_RIGHT, b""

    def answer(self, request: bytes) -> bytes:
        number, length = struct.unpack_from(">4xHH", request)
        asked, given = request[10 : 10 + length], request[10 + length :]
        parameters, data, error = b"", b"", 0
        if asked[0] == _SET_UP:
            parameters = asked[:6] + _PDU_BYTES.to_bytes(2)
        elif asked[0] in (_READ, _WRITE) and asked[1] == 1:
            kind, count, block, area, bit = struct.unpack(">5xBHHB3s", asked)
            table, offset = _AREAS.get(area, f"DB{block}"), int.from_bytes(bit) // 8
            code, read = _NO_SUCH_TYPE, b""
            if kind in _ITEM_BYTES:
                written = given[4:] if asked[0] == _WRITE else None
                code, read = self.access(table, offset, count * _ITEM_BYTES[kind], written)
            parameters, data = asked[:2], bytes([code])
            if asked[0] == _READ:
                data += struct.pack(">BH", 4 * bool(read), 8 * len(read)) + read
        else:
            error = _NO_SUCH_SERVICE
        return (
            struct.pack(">BB2xHHHH", 0x32, 3, number, len(parameters), len(data), error) + parameters + data
        )

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.add(task := asyncio.create_task(self._serve(reader, writer)))
        task.add_done_callback(self._clients.discard)
        task.add_done_callback(lambda _: writer.close())

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, EOFError, ValueError, IndexError, struct.error):
            while True:
                frame = await reader.readexactly(int.from_bytes((await reader.readexactly(4))[2:]) - 4)
                if frame[1] == _CONNECT:
                    reply = bytes([frame[0], _CONFIRM]) + frame[4:6] + b"\x00\x01" + frame[6:]
                elif frame[1] == _DATA:
                    reply = frame[:3] + self.answer(frame[3:])
                else:
                    return
                writer.write(struct.pack(">BxH", 3, len(reply) + 4) + reply)
                await writer.drain()

    def hang_up(self) -> None:
        for task in self._clients:
            task.cancel()


def cpus_of(plcs: Iterable[PlcTags], site: Site) -> dict[tuple[str, int], Cpu]:
    cpus: dict[tuple[str, int], Cpu] = {}
    with problems_in(site.source):
        for served in plcs:
            wiring = site.machine(served.machine)
            if isinstance(plc := wiring.plc, S7Connection):
                cpu, own = cpus.setdefault((plc.host, plc.port), Cpu()), MappedPlc(served, wiring, plc)
                for other in cpu.plcs:
                    if own.overlaps(other):
                        message = (
                            f"{other.served.machine.name} uses this CPU and these bytes too. Change one."
                        )
                        raise KeyProblem(("machines", served.machine.name, "plc", "url"), message)
                cpu.plcs.append(own)
    return cpus


@asynccontextmanager
async def serve(plcs: Iterable[PlcTags], site: Site) -> AsyncIterator[None]:
    async with AsyncExitStack() as stack:
        for (host, port), cpu in cpus_of(plcs, site).items():
            try:
                server = await asyncio.start_server(cpu.accept, host, port)
            except OSError:
                raise CellctlError(
                    f"Can't serve S7 on port {port}: it is in use, or only for root."
                    " Stop what uses it, or choose other ports with `cellctl site --port`."
                ) from None
            stack.callback(cpu.hang_up)
            stack.callback(server.close)
            for plc in cpu.plcs:
                stack.callback(asyncio.create_task(plc.keep_scanning()).cancel)
        yield
