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
from cellctl.links.connection import is_loopback
from cellctl.links.modbus.register_map import MARK, MARKS, register_map
from cellctl.links.modbus.registers import Register, parse_register
from cellctl.links.modbus.settings import ModbusConnection
from cellctl.links.tags import ALL_TAGS, CONTROLLER_TAGS, FIELD_TAGS, HEARTBEAT_TAGS, SEQUENCE_TAG
from cellctl.site.file import Site
from cellctl.site.schema import MachineSite
from simulators.servers.own_counts import own_counts
from simulators.servers.plc_tags import PlcTags

_READ_INPUT = 4

# The library logs each client that vanishes, and here they do so on purpose.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)


class _Unit:
    def __init__(self, served: PlcTags, wiring: MachineSite, plc: ModbusConnection) -> None:
        self.served, self._plc = served, plc
        self._registers = _layout(served, wiring, plc)
        self._signals = {
            offset: signal
            for signal, it in self._registers.items()
            for offset in range(it.offset, it.end)
            if it.table == "holding"
        }

    def device(self) -> SimDevice:
        def block(table: str) -> list[SimData]:
            own = [it for it in self._registers.values() if it.table == table] or [Register(table, 0)]
            first = min(it.offset for it in own)
            return [SimData(first, count=max(it.end for it in own) - first, datatype=DataType.REGISTERS)]

        coils, inputs = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
        return SimDevice(
            self._plc.unit, (coils, inputs, block("holding"), block("input")), action=self._access
        )

    async def _access(
        self,
        function: int,
        first: int,
        offset: int,
        count: int,
        words: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        """`words` is a whole table, from `first` on. Nothing here waits, so a read is of one instant."""
        if function not in (3, _READ_INPUT, 6, 16):
            return ExcCodes.ILLEGAL_FUNCTION
        if written is None:
            self._show("input" if function == _READ_INPUT else "holding", first, words)
            return None
        signals = {self._signals.get(at, f"register {at}") for at in range(offset, offset + count)}
        if foreign := sorted(signals - set(CONTROLLER_TAGS)):
            self.served.breach(f"the controller wrote {foreign[0]}, which is the PLC's")
            return ExcCodes.ILLEGAL_ADDRESS
        words[offset - first : offset - first + count] = written
        self._take(signals, first, words)
        return None

    def _show(self, table: str, first: int, words: list[int]) -> None:
        tags, counts = self.served.read()
        values = dict.fromkeys(MARKS, MARK) | tags | {f"count {buffer}": n for buffer, n in counts.items()}
        for signal, number in values.items():
            if (it := self._registers.get(signal)) is not None and it.table == table:
                try:
                    own = it.encode(number, self._plc.word_order)
                except ValueError:
                    own = [0xFFFF] * it.words  # Unknown, rather than wrapped.
                words[it.offset - first : it.end - first] = own

    def _take(self, signals: set[str], first: int, words: list[int]) -> None:
        def values(tags: Iterable[str]) -> dict[str, int]:
            spots = {tag: self._registers[tag] for tag in tags}
            order = self._plc.word_order
            found = {
                tag: it.decode(words[it.offset - first : it.end - first], order) for tag, it in spots.items()
            }
            return {tag: int(value) for tag, value in found.items() if isinstance(value, float)}

        if not signals.isdisjoint(HEARTBEAT_TAGS):
            self.served.heartbeat(values(HEARTBEAT_TAGS))
        if SEQUENCE_TAG in signals:
            if not signals.isdisjoint(FIELD_TAGS):
                self.served.breach(f"{SEQUENCE_TAG} was written in the same request as the command's fields")
            self.served.command(values((*FIELD_TAGS, SEQUENCE_TAG)))

    async def keep_scanning(self) -> None:
        while True:
            await self.served.changed()


def _layout(served: PlcTags, wiring: MachineSite, plc: ModbusConnection) -> dict[str, Register]:
    key = ("machines", served.machine.name)
    if not is_loopback(plc.host):
        raise KeyProblem((*key, "plc", "url"), "simulated PLCs listen on this computer only. Use 127.0.0.1.")
    layout = register_map(plc.base_offset)
    typed = {tag: (("tags", tag), wiring.tags[tag]) for tag in ALL_TAGS if tag in wiring.tags}
    for signal, (where, text) in (typed | own_counts(served.machine, wiring)).items():
        own = parse_register(text)
        for other, it in layout.items():
            if other != signal and it.table == own.table and it.offset < own.end and own.offset < it.end:
                raise KeyProblem((*key, *where), f"{other} is in this register too. Give each its own.")
        layout[signal] = own
    return layout


@asynccontextmanager
async def serve(plcs: Iterable[PlcTags], site: Site) -> AsyncIterator[None]:
    servers: dict[tuple[str, int], dict[int, _Unit]] = {}
    with problems_in(site.source):
        for served in plcs:
            wiring = site.machine(served.machine)
            if isinstance(plc := wiring.plc, ModbusConnection):
                units = servers.setdefault((plc.host, plc.port), {})
                if plc.unit in units:
                    message = f"{units[plc.unit].served.machine.name} has this port and unit too. Change one."
                    raise KeyProblem(("machines", served.machine.name, "plc", "url"), message)
                units[plc.unit] = _Unit(served, wiring, plc)
    async with AsyncExitStack() as stack:
        for (host, port), units in servers.items():
            server = ModbusTcpServer([unit.device() for unit in units.values()], address=(host, port))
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
