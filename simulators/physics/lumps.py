"""Where runs are long, pieces move many at a time, with no event for each.

A lump is a stretch of a run, or of raw arrivals, in which nothing can happen that anyone waits for. It is
booked as one event. Whoever looks at the plant before then first has it catch up: the pieces that would have
moved by that time are moved, and the time integrals are charged as if each had gone by itself.
"""

import math
from bisect import insort
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simulators.physics.racks import Rack, Stock

LONG_RUN = 1000
"""A run that starts with so many pieces at hand turns lumps on. In shorter ones, decisions take most of the
time, so lumps would gain little."""
FEW = 4
"""A lump costs about as much as so many single pieces."""
_WORTH_LUMPS = 16 * FEW
"""Once a plant has lumps, runs of so many have them too. Each needs a few lumps, and some single pieces."""
_SINGLES_AFTER_A_MISS = 32


class Stream:
    """Parts whose pieces can meet: by a route, a split, a yield or an assembly. They catch up together."""

    __slots__ = ("_at_s", "is_long", "lumps", "travelling")

    def __init__(self) -> None:
        self.is_long = False
        self.lumps: list[Lump] = []
        """In the order in which pieces flow."""
        self.travelling: dict[Rack, None] = {}
        """The racks to which lumps are on their way."""
        self._at_s = 0.0

    def catch_up(self, now_s: float, _: object = None) -> None:
        if now_s == self._at_s:
            return
        self._at_s = now_s
        for lump in self.lumps:
            lump.left -= lump.advance(now_s)
        for rack in list(self.travelling):
            rack.catch_up(now_s)
            rack.peak = max(rack.peak, rack.level)
        for lump in self.lumps:
            for rack in lump.racks:
                if rack.level > rack.peak:
                    rack.peak = rack.level


@dataclass(slots=True, eq=False)
class Source:
    """An operation, or a raw part's arrivals, as something that sends lumps."""

    stream: Stream
    rank: int
    """Lower for those further up the stream."""
    outlets: Mapping["Rack", int]
    """The racks that a piece can go to, and the most places that it takes in each."""
    singles: int = 0
    """Pieces to move singly before it tries again, because its last lump was cut as soon as it began."""

    def room(self) -> float:
        """For how many pieces, before a rack is full or holds what someone waits for."""
        room = math.inf
        for rack, places in self.outlets.items():
            if rack.capacity is not None or rack.wanted:
                room = min(room, rack.unpromised() // places)
        return room


class Lump:
    """`advance` moves what is due by a time, and gives how many. `resume` goes on with single pieces."""

    __slots__ = ("_inputs", "_pieces", "_resume", "advance", "left", "racks", "source", "steady_until_s")

    def __init__(
        self,
        source: Source,
        inputs: Sequence["Rack"],
        pieces: float,
        steady_until_s: float,
        advance: Callable[[float], int],
        resume: Callable[[float], None],
    ) -> None:
        self.source, self.advance, self._resume, self._inputs = source, advance, resume, inputs
        self.left = self._pieces = pieces
        """The most that it may yet send."""
        self.steady_until_s = steady_until_s
        """Until then its pieces come evenly, so that the next machine can keep pace in a lump of its own."""
        self.racks = (*inputs, *source.outlets)
        insort(source.stream.lumps, self, key=lambda lump: lump.source.rank)
        for rack in source.outlets:
            rack.fed_by.append(self)
        for rack in inputs:
            rack.drawn_by.append(self)

    def end(self, now_s: float, _: object = None) -> None:
        stream = self.source.stream
        if self not in stream.lumps:
            return
        stream.catch_up(now_s)
        stream.lumps.remove(self)
        for rack in self.source.outlets:
            rack.fed_by.remove(self)
        for rack in self._inputs:
            rack.drawn_by.remove(self)
        self._resume(now_s)

    def cut(self, now_s: float) -> None:
        """Someone needs to see each piece."""
        self.end(now_s)
        if self._pieces - self.left < FEW:
            self.source.singles = _SINGLES_AFTER_A_MISS


class Lumps:
    """All streams of a plant."""

    def __init__(self, stock: "Stock", allowed: bool) -> None:
        self.allowed = allowed
        self.streams: list[Stream] = []
        """Those that have had a long run."""
        self._stock = stock

    def note_run(self, stream: Stream, pieces: float) -> None:
        if pieces >= (min(LONG_RUN, _WORTH_LUMPS) if self.streams else LONG_RUN) and not stream.is_long:
            stream.is_long = self._stock.lags = True
            self.streams.append(stream)

    def catch_up(self, now_s: float) -> None:
        """After this, every count and figure is that of the present."""
        for stream in self.streams:
            stream.catch_up(now_s)
        self._stock.peak = max(self._stock.peak, self._stock.pieces)

    def end_all(self, now_s: float) -> None:
        for stream in self.streams:
            for lump in list(stream.lumps):
                lump.end(now_s)
