"""Raw parts, as they come into the cell."""

import math
from heapq import heappush
from random import Random

from simulators.physics.agenda import Agenda
from simulators.physics.lumps import FEW, Lump, Source
from simulators.physics.routing import Router

_ROUNDING = 1e-6
"""Of a piece, so that the last one of a period is not lost."""
_LARGEST_LUMP = 10**9


class Supply:
    """One raw part's arrivals. A store has none, but its demand is counted in the same way."""

    def __init__(self, router: Router, agenda: Agenda, random: Random | None, source: Source) -> None:
        self._router = router
        self._agenda = agenda
        self._random = random
        self._source = source
        self._lump: Lump | None = None
        self._rate_per_s = self._since_s = self._before = self._due = 0.0
        self._booking = 0
        self._on_arrival = self._arrive
        self.arrived = 0
        self._due = self._gap()
        self.set_rate(0.0, router.part.raw_per_s)

    def demanded(self, now_s: float) -> float:
        return self._before + self._rate_per_s * (now_s - self._since_s)

    def set_rate(self, now_s: float, rate_per_s: float) -> None:
        if self._lump is not None:
            self._lump.end(now_s)
        self._before, self._since_s, self._rate_per_s = self.demanded(now_s), now_s, rate_per_s
        self._booking += 1
        if self._router.part.from_store:
            return
        if self._due - self._before < _ROUNDING:
            self._agenda.book(now_s, self._arrive, self._booking)
        elif rate_per_s:
            self._agenda.book(self._time_of(self._due), self._arrive, self._booking)

    def _gap(self) -> float:
        return 1.0 if self._random is None else self._random.expovariate(1.0)

    def _time_of(self, due: float) -> float:
        return self._since_s + (due - self._before) / self._rate_per_s

    def _arrive(self, now_s: float, booking: int) -> None:
        if booking != self._booking:
            return
        self.arrived += 1
        self._due += 1.0 if self._random is None else self._gap()
        if self._rate_per_s:
            at_s = self._since_s + (self._due - self._before) / self._rate_per_s
            at_s = at_s if at_s > now_s else now_s
            heappush(self._agenda.heap, (at_s, next(self._agenda.order), self._on_arrival, booking))
        for rack in self._router.arrive(now_s):
            rack.send(now_s)
        if self._source.stream.is_long and self._rate_per_s:
            self._try_lump(now_s)

    def _try_lump(self, now_s: float) -> None:
        source = self._source
        if source.singles:
            source.singles -= 1
        elif (pieces := min(source.room(), _LARGEST_LUMP)) >= FEW:
            source.stream.catch_up(now_s)
            self._booking += 1
            until_s = self._time_of(self._due + pieces - 1)
            self._lump = Lump(source, (), pieces, until_s, self._advance, self._resume)
            if pieces < _LARGEST_LUMP:
                self._agenda.book(max(now_s, until_s), self._lump.end)

    def _advance(self, now_s: float) -> int:
        assert self._lump is not None
        demanded, first, most = self.demanded(now_s) + _ROUNDING, self._due, self._lump.left
        if demanded < first or not most:
            return 0
        if self._random is None:
            pieces = int(min(math.floor(demanded - first) + 1, most))
            self._due += pieces
            mean = first + (pieces - 1) / 2
        else:  # Each gap is drawn, so that the same pieces come as without lumps.
            pieces, total, due, gap = 0, 0.0, first, self._random.expovariate
            while due <= demanded and pieces < most:
                pieces, total, due = pieces + 1, total + due, due + gap(1.0)
            self._due, mean = due, total / pieces
        half = min(mean - first, demanded - mean)
        self.arrived += pieces
        self._router.enter_lump(pieces, self._time_of(mean - half), self._time_of(mean + half))
        return pieces

    def _resume(self, now_s: float) -> None:
        self._lump = None
        self._agenda.book(max(now_s, self._time_of(self._due)), self._arrive, self._booking)
