"""Setters, each of whom changes over one machine at a time."""

import math
from collections.abc import Callable, Mapping

from simulators.physics.agenda import Agenda
from simulators.physics.station import Station

Window = Callable[[float], tuple[bool, float]]
"""Whether someone is at work from this time of the plant's on, and when that next changes."""


def always(now_s: float) -> tuple[bool, float]:
    return True, math.inf


class CrewAtWork:
    """A changeover starts in the hours of both the crew and its machine, and once begun it is finished.

    The machine that has waited the longest goes first.
    """

    def __init__(self, size: int, window: Window, machines: Mapping[Station, Window], agenda: Agenda) -> None:
        self.window = window
        self._free, self._machines, self._agenda = size, machines, agenda
        self._queue: list[Station] = []
        self._look_s = math.inf
        for station in machines:
            station.crew = self

    def call(self, now_s: float, station: Station) -> None:
        self._queue.append(station)
        self.look(now_s)

    def release(self, now_s: float) -> None:
        self._free += 1
        self.look(now_s)

    def look(self, now_s: float, _: object = None) -> None:
        is_on, look_s = self.window(now_s)
        for station in list(self._queue) if is_on else ():
            works, changes_s = self._machines[station](now_s)
            if self._free and works and station.activity != "down":
                self._queue.remove(station)
                self._free -= 1
                station.begin_changeover(now_s)
            look_s = min(look_s, changes_s)
        if self._queue and look_s < math.inf and not now_s < self._look_s <= look_s:
            self._look_s = look_s
            self._agenda.book(look_s, self.look)
