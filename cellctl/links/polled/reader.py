"""Reading a connection's registers in as few requests as its device allows."""

import math
import time
from collections.abc import Iterable, Mapping

from cellctl.links.image import Reading, Unknown
from cellctl.links.polled.registers import Register, WordOrder
from cellctl.links.polled.session import Busy, Refused, Session

Cells = dict[tuple[str, int], int | Unknown]
"""By table and offset."""
_Request = tuple[Register, ...]


def reading(register: Register, cells: Cells, order: WordOrder) -> Reading:
    own = [cells[register.table, offset] for offset in range(register.offset, register.end)]
    known = [cell for cell in own if isinstance(cell, int)]
    return register.decode(known, order) if known == own else next(c for c in own if isinstance(c, Unknown))


def readings(registers: Mapping[str, Register], cells: Cells, order: WordOrder) -> dict[str, Reading]:
    return {signal: reading(register, cells, order) for signal, register in registers.items()}


class Reader:
    """A request that the device refuses is read in parts, so that one bad address spoils no other.

    It is split for good when that has helped twice in a row. Once may be a passing fault.
    """

    def __init__(
        self,
        session: Session,
        registers: Iterable[Register],
        the_map: Iterable[Register] = (),
        stale_after_s: float = 0.0,
    ) -> None:
        """The map is read first, so that no count is older than a "done" in it."""
        self._session, self._map, self._stale_after_s = session, frozenset(the_map), stale_after_s
        requests: list[list[Register]] = []
        reach = max((it.end for it in self._map), default=0)
        for it in sorted({*registers, *self._map}):
            start = requests[-1][0] if requests else None
            end = reach if it in self._map else it.end
            if start is not None and start.table == it.table and end - start.offset <= session.most_read:
                requests[-1].append(it)
            else:
                requests.append([it])
        self._requests = sorted(map(tuple, requests), key=self._map.isdisjoint)
        self._helped: set[_Request] = set()
        self._read_s: dict[Register, float] = {}

    async def read(self) -> Cells:
        """Raises `Refused` if the map can't be read, or `Busy` if a register's last value may still stand."""
        cells: Cells = {}
        requests, helped = [], set[_Request]()
        try:
            for request in self._requests:
                requests += (await self._read(request, cells, helped))[0]
        finally:
            self._helped = helped
        self._requests = requests
        return cells

    async def _read(
        self, request: _Request, cells: Cells, helped: set[_Request]
    ) -> tuple[list[_Request], bool]:
        """Returns the requests to make in its place next time, and whether any of it was read."""
        table, offsets = request[0].table, range(request[0].offset, max(it.end for it in request))
        try:
            values = await self._session.read(table, offsets.start, len(offsets))
        except Refused as refusal:
            if refusal.ask_for_less and len(request) > 1:
                parts = [await self._read(part, cells, helped) for part in self._parts(request)]
                if not any(was_read for _, was_read in parts):
                    return [request], False
                helped.add(request)
                return [it for own, _ in parts for it in own] if request in self._helped else [request], True
            age_s = time.monotonic() - self._read_s.get(request[0], -math.inf)
            if isinstance(refusal, Busy) and age_s <= self._stale_after_s:
                raise
            if not self._map.isdisjoint(request):
                raise Refused(str(refusal), ask_for_less=False) from None
            for offset in offsets:
                cells.setdefault((table, offset), Unknown(str(refusal)))
            return [request], False
        self._read_s.update(dict.fromkeys(request, time.monotonic()))
        for offset, value in zip(offsets, values, strict=True):
            if not isinstance(cells.get((table, offset)), int):
                cells[table, offset] = value
        return [request], True

    def _parts(self, request: _Request) -> list[_Request]:
        """The map stays whole for as long as it can."""
        own = tuple(it for it in request if it in self._map)
        if 0 < len(own) < len(request):
            others = [it for it in request if it not in self._map]
            before, after = (it for it in others if it < own[0]), (it for it in others if it > own[0])
            return [part for part in (own, tuple(before), tuple(after)) if part]
        return [request[: len(request) // 2], request[len(request) // 2 :]]
