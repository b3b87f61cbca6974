"""The loop that polls a device, and the writes to its map."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Generic, TypeVar

import structlog

from cellctl.links.image import Image, Reading
from cellctl.links.polled.reader import Cells, Reader, readings
from cellctl.links.polled.register_map import is_marked, register_map
from cellctl.links.polled.session import Busy, Refused, Session
from cellctl.links.polled.settings import PolledConnection
from cellctl.links.port import Addresses, LinkError
from cellctl.links.read_schedule import ReadSchedule, patience_s
from cellctl.links.tags import PLC_HEARTBEAT_TAG, SEQUENCE_TAG, STATUS_TAGS

_STEADY_TAGS = STATUS_TAGS.keys() - {PLC_HEARTBEAT_TAG, "Made", "Used", "Starved", "Blocked"}
"""A change in one is believed when a second read agrees: a server may copy its registers during a scan."""
_MOST_PASSES = 10
_JUST_SEEN_S = 0.01
"""A command or a heartbeat needs the map's marks to have been seen this recently."""

log = structlog.get_logger()
Connection = TypeVar("Connection", bound=PolledConnection)


class PolledPort(ABC, Generic[Connection]):
    def __init__(self, connection: Connection, addresses: Addresses, image: Image, folder: Path) -> None:
        self._connection = connection
        self._addresses = addresses
        self._image = image
        self.registers = {signal: connection.register_at(it) for signal, it in addresses.by_signal.items()}
        self.cells: Cells = {}
        """From the last read."""
        self._found: dict[str, Reading] = {}
        self._reads = {point.signal: self.registers[point.signal] for point in addresses.reads}
        self.map = list(register_map(connection.map_start).values()) if addresses.writes else []
        self._schedule = ReadSchedule(image, connection.max_reads_per_second)
        self._open: tuple[Session, Reader] | None = None
        """With a reader of the map alone."""
        self._map_seen_s: float | None = None
        self._turn = asyncio.Lock()
        """Keeps polls, and other commands, from coming between a command's requests."""

    @staticmethod
    @abstractmethod
    def connected(
        connection: Connection, timeout_s: float, on_lost: Callable[[], None]
    ) -> AbstractAsyncContextManager[Session]: ...

    async def session(self) -> None:
        async with self.connected(self._connection, patience_s(self._image), self._schedule.wake) as session:
            reader = Reader(session, self._reads.values(), self.map, self._image.stale_after_s)
            self._open, self._map_seen_s = (session, Reader(session, (), self.map)), None
            self._schedule.connected()
            task = asyncio.current_task()
            # Python 3.11's wait_for, inside a library, can swallow a cancellation.
            while task is None or not task.cancelling():
                async with self._turn:
                    await self._poll(reader)
                await self._schedule.wait(lambda: 0.0 if session.problem else self._schedule.next_s())
            raise asyncio.CancelledError

    async def _poll(self, reader: Reader) -> None:
        began_s = self._image.now_s()
        try:
            await self._read_until_steady(reader)
        except Refused as refusal:
            self._schedule.was_read({}, began_s)
            if not isinstance(refusal, Busy) and (problem := self._said(refusal)) != self._image.problem:
                log.warning("no_handshake", problem=problem)
                self._image.lost(problem)
            return
        self._image.update(self._found)
        self._image.alive()
        if self._image.problem is not None:
            self._image.connected()

    async def _read_until_steady(self, reader: Reader) -> None:
        before = {tag: self._image.last(tag) for tag in _STEADY_TAGS if tag in self._reads}
        for _ in range(_MOST_PASSES):
            began_s = self._image.now_s()
            if (cells := await self._read(reader)) != self.cells:
                self.cells, self._found = cells, readings(self._reads, cells, self._connection.order)
            if all(self._found[tag] == value for tag, value in before.items()):
                self._schedule.was_read(self._found, began_s)
                return
            before = {tag: self._found[tag] for tag in before}
            self._schedule.spend()
        raise Refused("its handshake never stands still. Check the PLC's program", ask_for_less=False)

    def _said(self, refusal: Refused) -> str:
        return f"{self._connection.url}: {refusal}."

    async def _read(self, reader: Reader) -> Cells:
        """Raises `Refused` unless the map, if there is one, is in its place."""
        if not self.map:
            return await reader.read()
        first, connection, names = self.map[0], self._connection, self._addresses.names
        try:
            cells = await reader.read()
        except Busy:
            raise
        except Refused as refusal:
            self._map_seen_s = None
            reason = f"the map at {connection.map_start} can't be read: {refusal}"
            raise Refused(reason, ask_for_less=False) from None
        own = (cells[first.table, offset] for offset in range(first.offset, self.map[-1].end))
        block = [cell for cell in own if isinstance(cell, int)]
        if not is_marked(block, first, connection.order):
            self._map_seen_s, misplaced = None, Refused(connection.misplaced(block), ask_for_less=False)
            # A PLC that is starting has only zeros.
            if any(block) and self._image.connections:
                names.moved = self._said(misplaced)
            raise misplaced
        self._map_seen_s, names.moved = self._image.now_s(), None
        return cells

    async def write_command(self, tags: Mapping[str, int]) -> None:
        fields = {tag: number for tag, number in tags.items() if tag != SEQUENCE_TAG}
        async with self._turn:
            await self._write(fields, {SEQUENCE_TAG: tags[SEQUENCE_TAG]})
        self._schedule.commanded(tags)

    async def write_heartbeat(self, tags: Mapping[str, int]) -> None:
        await self._write(tags)

    async def _write(self, *groups: Mapping[str, int]) -> None:
        """Each group is a run of registers, and one request."""
        url = self._connection.url
        if not self.map:
            raise LinkError(f"{url}: this connection only reads.")
        if self._open is None:
            raise LinkError(f"{url}: not connected.")
        session, marks = self._open
        try:
            requests = [self._encoded(tags) for tags in groups]
            if self._map_seen_s is None or self._image.now_s() - self._map_seen_s > _JUST_SEEN_S:
                await self._read(marks)
            for offset, cells in requests:
                await session.write(self.map[0].table, offset, cells)
        except (Refused, ValueError) as error:
            raise LinkError(f"{url}: a write failed: {error}.") from None

    def _encoded(self, tags: Mapping[str, int]) -> tuple[int, list[int]]:
        run = sorted((self.registers[tag], number) for tag, number in tags.items())
        order = self._connection.order
        return run[0][0].offset, [cell for register, n in run for cell in register.encode(n, order)]
