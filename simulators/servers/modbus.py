"""Simulated PLCs as Modbus TCP servers. Machines with one address are units behind one gateway."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from cellctl.cell.document import problems_in
from cellctl.errors import CellctlError, KeyProblem
from cellctl.links.modbus.settings import ModbusConnection
from cellctl.site.file import Site
from simulators.servers.mapped_plc import MappedPlc
from simulators.servers.plc_tags import PlcTags

_READ_INPUT = 4

# The library logs each client that vanishes, and here they do so on purpose.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)


def _device(unit: int, plc: MappedPlc) -> SimDevice:
    def block(table: str) -> list[SimData]:
        own = plc.tables.get(table, range(1))
        return [SimData(own.start, count=len(own), datatype=DataType.REGISTERS)]

    async def access(
        function: int,
        first: int,
        offset: int,
        count: int,
        words: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        """`words` is a whole table, from `first` on."""
        if function not in (3, _READ_INPUT, 6, 16):
            return ExcCodes.ILLEGAL_FUNCTION
        if written is not None:
            return None if plc.write("holding", offset, written) else ExcCodes.ILLEGAL_ADDRESS
        if first <= offset <= first + len(words) - count:
            table = "input" if function == _READ_INPUT else "holding"
            words[offset - first : offset - first + count] = plc.read(table, offset, count)
        return None

    coils, inputs = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
    return SimDevice(unit, (coils, inputs, block("holding"), block("input")), action=access)


@asynccontextmanager
async def serve(plcs: Iterable[PlcTags], site: Site) -> AsyncIterator[None]:
    servers: dict[tuple[str, int], dict[int, MappedPlc]] = {}
    with problems_in(site.source):
        for served in plcs:
            wiring = site.machine(served.machine)
            if isinstance(plc := wiring.plc, ModbusConnection):
                units = servers.setdefault((plc.host, plc.port), {})
                if plc.unit in units:
                    message = f"{units[plc.unit].served.machine.name} has this port and unit too. Change one."
                    raise KeyProblem(("machines", served.machine.name, "plc", "url"), message)
                units[plc.unit] = MappedPlc(served, wiring, plc)
    async with AsyncExitStack() as stack:
        for (host, port), units in servers.items():
            server = ModbusTcpServer([_device(*unit) for unit in units.items()], address=(host, port))
            stack.push_async_callback(server.shutdown)
            try:
                await server.serve_forever(background=True)
            except RuntimeError:
                raise CellctlError(
                    f"Can't serve Modbus on port {port}: it is in use, or only for root."
                    " Stop what uses it, or choose other ports with `cellctl site --port`."
                ) from None
            for unit in units.values():
                stack.callback(asyncio.create_task(unit.keep_scanning()).cancel)
        yield
