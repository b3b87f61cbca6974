"""Buffers, and the count of all stock.

A time integral is kept as the sum of the times at which pieces left less those at which they came, which
costs one addition a piece and no memory.
"""

import math
from collections import deque
from collections.abc import Callable
from heapq import heappush

from cellctl.cell.model import Buffer
from simulators.physics.agenda import Agenda
from simulators.physics.lumps import Lump, Stream

Wake = Callable[[float], None]
FULL_STORE = 10_000
"""The count that a store shows when it is kept topped up."""


class Stock:
    """Every piece waiting, in process or in transit."""

    __slots__ = ("_cost_moment", "_moment", "cost", "lags", "peak", "pieces")

    def __init__(self) -> None:
        self.pieces = self.peak = 0
        self.cost = self._moment = self._cost_moment = 0.0
        self.lags = False
        """With lumps the count is right, and its peak is noted, only when all of them have caught up."""

    def add(self, now_s: float, pieces: int, cost: float) -> None:
        self.pieces += pieces
        self.cost += cost
        self._moment -= pieces * now_s
        self._cost_moment -= cost * now_s
        if self.pieces > self.peak and not self.lags:
            self.peak = self.pieces

    def areas(self, now_s: float) -> tuple[float, float]:
        """Piece-seconds and cost-seconds since the start."""
        return self._moment + self.pieces * now_s, self._cost_moment + self.cost * now_s


class Rack:
    __slots__ = (
        "_on_arrival", "_trains", "agenda", "area_at_look", "buffer", "capacity", "coming", "drawn_by",
        "fed_by", "level", "lowest", "moment", "on_piece", "outside", "outside_moment", "outside_peak",
        "overflows", "peak", "random", "refilled", "stream", "transport_s", "wait_s", "waiting_for_room",
        "wanted",
    )  # fmt: skip

    def __init__(self, buffer: Buffer, agenda: Agenda, random: Callable[[], float], stream: Stream) -> None:
        self.buffer = buffer
        self.agenda = agenda
        self.random = random
        self.transport_s, self.wait_s = buffer.transport_s - buffer.wait_s, buffer.wait_s
        self.capacity = buffer.capacity
        self._on_arrival = self._arrive
        self.refilled = False
        self.overflows = False
        """Raw parts arrive here. What finds it full waits on the floor, returning rework too."""
        self.level = self.peak = 0
        self.lowest: float = math.inf
        self.moment = self.outside_moment = 0.0
        self.coming = 0
        """In transit, or resting. Each has its place in the rack reserved."""
        self.outside = self.outside_peak = 0
        """Pieces that found the rack full. They wait, and count as stock."""
        self.on_piece: dict[str, Wake] = {}
        """By machine, for those that wait for a piece here."""
        self.waiting_for_room: deque[Wake] = deque()
        self.stream = stream
        self.fed_by: list[Lump] = []
        self.drawn_by: list[Lump] = []
        self.wanted: dict[str, int] = {}
        """By machine, the count that it waits for. No lump brings the piece that makes it up."""
        self.area_at_look = 0.0
        """When a lump that draws on it last caught up."""
        self._trains: list[tuple[int, float, float]] = []
        """Lumps on the way: the pieces, when the first arrives, and the gap between two."""

    def dip(self) -> int | None:
        """The lowest level since this was last asked, if the level has risen from it again."""
        lowest, self.lowest = self.lowest, math.inf
        return int(lowest) if lowest < self.level else None

    def area(self, now_s: float) -> float:
        return self.moment + self.level * now_s

    def outside_area(self, now_s: float) -> float:
        return self.outside_moment + self.outside * now_s

    def wait_outside(self, now_s: float) -> None:
        self.outside += 1
        self.outside_moment -= now_s
        self.outside_peak = max(self.outside_peak, self.outside)

    def send(self, now_s: float) -> bool:
        """Start a piece on its way here. False if there is no room for it."""
        if self.capacity is not None:
            if self.stream.lumps and self.unpromised() < 1:
                self._make_room(now_s)
            if self.level + self.coming >= self.capacity:
                if self.overflows:
                    self.wait_outside(now_s)
                return self.overflows
        if self.transport_s or self.wait_s:
            self.coming += 1
            agenda, at_s = self.agenda, now_s + self.wait_s + self.transport_s * self.random()
            heappush(agenda.heap, (at_s, next(agenda.order), self._on_arrival, 1))
        else:
            self._arrive(now_s, 0)
        return True

    def deliver(self, now_s: float, pieces: int) -> None:
        """From finished stock. What finds no place waits there, as may what machines bring from now on."""
        self.overflows = True
        for _ in range(pieces):
            self.send(now_s)

    def _arrive(self, now_s: float, travelled: int) -> None:
        self.coming -= travelled
        self.level = level = self.level + 1
        self.moment -= now_s
        if level > self.peak and not self.drawn_by:
            self.peak = level
        if self.on_piece:
            for wake in [*self.on_piece.values()]:
                wake(now_s)

    def offer_room(self, now_s: float, _: object = None) -> None:
        for _ in range(len(self.waiting_for_room)):
            self.waiting_for_room.popleft()(now_s)
        while self.outside and self.level + self.coming < (self.capacity or 0):
            self.send(now_s)
            self.outside -= 1
            self.outside_moment += now_s

    @property
    def delay_s(self) -> float:
        """The mean time on the way here."""
        return self.wait_s + self.transport_s / 2

    def unpromised(self) -> float:
        """The places that a further lump may fill."""
        limit = min((count - 1 for count in self.wanted.values()), default=math.inf)
        if self.capacity is not None:
            limit = min(limit, self.capacity - self.outside)
        return limit - self.level - self.coming - sum(it.left * it.source.outlets[self] for it in self.fed_by)

    def _make_room(self, now_s: float) -> None:
        """For a single piece, which comes before those that lumps are yet to bring."""
        self.stream.catch_up(now_s)
        if self.unpromised() < 1:
            for lump in list(self.fed_by):
                lump.cut(now_s)
        if self.level + self.coming >= (self.capacity or 0):
            self.want_room(now_s)

    def want_room(self, now_s: float) -> None:
        """From now on each piece that is taken must be seen."""
        for lump in list(self.drawn_by):
            lump.cut(now_s)

    def want(self, now_s: float, machine: str, count: int) -> None:
        """The piece that makes up this count must come by itself. The stream must have caught up."""
        self.wanted[machine] = count
        if self.unpromised() >= 0:
            return
        for lump in list(self.fed_by):
            lump.cut(now_s)
        if self._trains and self.unpromised() < 0:
            for pieces, first_s, gap_s in self._trains:
                for piece in range(pieces):
                    self.agenda.book(max(now_s, first_s + piece * gap_s), self._on_arrival, 1)
            self._trains = []
            del self.stream.travelling[self]

    def send_lump(self, pieces: int, first_s: float, last_s: float) -> None:
        """They set off evenly between these times. Their places were promised."""
        if self.transport_s or self.wait_s:
            self.coming += pieces
            self._trains.append((pieces, first_s + self.delay_s, (last_s - first_s) / max(1, pieces - 1)))
            self.stream.travelling[self] = None
        else:
            self.level += pieces
            self.moment -= pieces * (first_s + last_s) / 2

    def catch_up(self, now_s: float) -> None:
        if not self._trains:
            return
        on_the_way = []
        for pieces, first_s, gap_s in self._trains:
            here = 0
            if first_s <= now_s:
                here = min(pieces, int((now_s - first_s) / gap_s) + 1) if gap_s > 0 else pieces
                self.coming -= here
                self.level += here
                self.moment -= here * (first_s + (here - 1) * gap_s / 2)
            if here < pieces:
                on_the_way.append((pieces - here, first_s + here * gap_s, gap_s))
        self._trains = on_the_way
        if not on_the_way:
            del self.stream.travelling[self]
