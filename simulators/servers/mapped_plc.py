"""A simulated PLC as memory with the handshake's map in it, for the servers of Modbus and S7."""

from collections.abc import Iterable, Sequence

from cellctl.errors import KeyProblem
from cellctl.links.connection import is_loopback
from cellctl.links.polled.register_map import MARK, MARKS, register_map
from cellctl.links.polled.registers import Register
from cellctl.links.polled.settings import PolledConnection
from cellctl.links.tags import ALL_TAGS, CONTROLLER_TAGS, FIELD_TAGS, HEARTBEAT_TAGS, SEQUENCE_TAG
from cellctl.site.schema import MachineSite
from simulators.servers.own_counts import own_counts
from simulators.servers.plc_tags import PlcTags


class MappedPlc:
    def __init__(self, served: PlcTags, wiring: MachineSite, plc: PolledConnection) -> None:
        self.served, self._order = served, plc.order
        self._registers = _layout(served, wiring, plc)
        self._signals = {
            (it.table, offset): signal
            for signal, it in self._registers.items()
            for offset in range(it.offset, it.end)
        }
        self._cells = dict.fromkeys(self._signals, 0)
        self.tables = {
            table: range(min(own := [at for it, at in self._cells if it == table]), max(own) + 1)
            for table in {it.table for it in self._registers.values()}
        }
        """The cells that each table has in use, with any gaps."""

    def overlaps(self, other: "MappedPlc") -> bool:
        return not self._signals.keys().isdisjoint(other._signals)

    def commanded_at(self, table: str, offset: int) -> bool:
        return self._signals.get((table, offset)) in CONTROLLER_TAGS

    def read(self, table: str, offset: int, count: int) -> list[int]:
        """Nothing here waits, so a read is of one instant."""
        tags, counts = self.served.read()
        values = dict.fromkeys(MARKS, MARK) | tags | {f"count {buffer}": n for buffer, n in counts.items()}
        for signal, number in values.items():
            if (it := self._registers.get(signal)) is not None and it.table == table:
                try:
                    own = it.encode(number, self._order)
                except ValueError:
                    own = [256**it.CELL_BYTES - 1] * it.cells  # Unknown, rather than wrapped.
                self._store(table, it.offset, own)
        return [self._cells.get((table, at), 0) for at in range(offset, offset + count)]

    def write(self, table: str, offset: int, cells: Sequence[int]) -> bool:
        """False for a write that is refused."""
        places = range(offset, offset + len(cells))
        signals = {self._signals.get((table, at), f"{table} at {at}") for at in places}
        if foreign := sorted(signals - set(CONTROLLER_TAGS)):
            self.served.breach(f"the controller wrote {foreign[0]}, which is the PLC's")
            return False
        self._store(table, offset, cells)
        if not signals.isdisjoint(HEARTBEAT_TAGS):
            self.served.heartbeat(self._values(HEARTBEAT_TAGS))
        if SEQUENCE_TAG in signals:
            if not signals.isdisjoint(FIELD_TAGS):
                self.served.breach(f"{SEQUENCE_TAG} was written in the same request as the command's fields")
            self.served.command(self._values((*FIELD_TAGS, SEQUENCE_TAG)))
        return True

    def _store(self, table: str, offset: int, cells: Sequence[int]) -> None:
        for at, cell in enumerate(cells, offset):
            self._cells[table, at] = cell

    def _values(self, tags: Iterable[str]) -> dict[str, int]:
        spots = {tag: self._registers[tag] for tag in tags}
        found = {
            tag: it.decode([self._cells[it.table, at] for at in range(it.offset, it.end)], self._order)
            for tag, it in spots.items()
        }
        return {tag: int(value) for tag, value in found.items() if isinstance(value, float)}

    async def keep_scanning(self) -> None:
        while True:
            await self.served.changed()


def _layout(served: PlcTags, wiring: MachineSite, plc: PolledConnection) -> dict[str, Register]:
    key = ("machines", served.machine.name)
    if not is_loopback(plc.host):
        raise KeyProblem((*key, "plc", "url"), "simulated PLCs listen on this computer only. Use 127.0.0.1.")
    layout = register_map(plc.map_start)
    typed = {tag: (("tags", tag), wiring.tags[tag]) for tag in ALL_TAGS if tag in wiring.tags}
    for signal, (where, text) in (typed | own_counts(served.machine, wiring)).items():
        own = plc.register_at(text)
        for other, it in layout.items():
            if other != signal and it.overlaps(own):
                raise KeyProblem((*key, *where), f"{other} is in this register too. Give each its own.")
        layout[signal] = own
    return layout
