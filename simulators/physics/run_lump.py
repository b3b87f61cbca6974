"""A stretch of a machine's run, made as one lump."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from simulators.physics.lumps import FEW, Lump
from simulators.physics.tooling import Tooling

if TYPE_CHECKING:
    from simulators.physics.station import Station

_OF_A_RUN = 16
"""Where a rack may run empty within a lump, its pieces are not evenly spaced as they are taken to be. Such a
lump is at most one part in so many of the run, and the error in stock is about the square of that."""


class RunLump:
    """It ends before the quota does, and before a rack is full or holds what someone waits for.

    It has pieces at hand for all its time, or else keeps pace with the lumps that feed it.
    """

    __slots__ = ("_free_s", "_holds", "_station", "_time_s", "_tooling", "end", "until_s")

    @staticmethod
    def begin(
        station: "Station",
        tooling: Tooling,
        now_s: float,
        done_s: float | None,
        quota: int,
        quota_left: int,
        starve_s: float,
        vary: Callable[[int], float] | None,
    ) -> "RunLump | None":
        """None if too few pieces can be made without an event."""
        source = tooling.source
        if source.singles:
            source.singles -= 1
            return None
        if quota_left < FEW or tooling.operation.batch > 1:
            return None
        # What fills no container needs no room.
        most = min(quota_left, max(source.room(), tooling.pack - 1) - tooling.packed - 1)
        if most < FEW or any(rack.outside or rack.waiting_for_room for rack, _ in tooling.inputs):
            return None
        source.stream.catch_up(now_s)
        free_s, pieces = now_s if done_s is None else done_s, most
        for rack, _ in tooling.inputs:
            if (at_hand := tooling.at_hand(rack)) >= pieces * tooling.sharers:
                continue
            fed = 0.0
            if starve_s and tooling.sharers == 1 and rack.fed_by:
                fed = (min(lump.steady_until_s for lump in rack.fed_by) - free_s) / tooling.time_s
                fed = min(fed, quota // _OF_A_RUN if at_hand >= FEW else math.inf)
                fed = min(fed, quota_left * starve_s / tooling.time_s)
            pieces = min(pieces, max(at_hand // tooling.sharers, fed))
        if pieces < FEW:
            return None
        time_s = tooling.time_s * (vary(int(pieces)) if vary else 1.0)
        return RunLump(station, tooling, now_s, done_s, int(pieces), time_s)

    def __init__(
        self,
        station: "Station",
        tooling: Tooling,
        now_s: float,
        done_s: float | None,
        pieces: int,
        time_s: float,
    ) -> None:
        self._station, self._tooling, self._time_s = station, tooling, time_s
        self._holds = done_s is not None
        self._free_s = now_s if done_s is None else done_s
        """When the machine can start its next piece."""
        self.until_s = self._free_s + (pieces - 0.5) * time_s
        racks = [rack for rack, _ in tooling.inputs]
        for rack in racks:
            rack.area_at_look = rack.area(now_s)
        steady_until_s = self.until_s if tooling.pack == 1 else now_s
        most = pieces + 1 + tooling.packed
        self.end = Lump(tooling.source, racks, most, steady_until_s, self._advance, self._resume).end

    def _advance(self, now_s: float) -> int:
        tooling, free_s, time_s = self._tooling, self._free_s, self._time_s
        if now_s < free_s:
            return 0
        started = starts = int((now_s - free_s) / time_s) + 1
        for rack, _ in tooling.inputs:
            rack.catch_up(now_s)
            if (at_hand := tooling.at_hand(rack)) < started:
                started = int(at_hand)
        holds = started == starts
        mean_s = free_s + (started - 1) * time_s / 2
        if started:
            mean_s = tooling.take_lump(started, mean_s, now_s, not holds)
        for rack, _ in tooling.inputs:
            rack.area_at_look = rack.area(now_s)
        worked_until_s = free_s + started * time_s
        packed = tooling.packed
        if made := self._holds + started - holds:
            # Each piece is finished one piece's time after its start. Times count from `free_s`.
            after_s = (started * (mean_s - free_s + time_s) - holds * started * time_s) / made
            half_s = max(0.0, min(after_s, now_s - free_s - after_s))
            tooling.send_lump(made, free_s + after_s - half_s, free_s + after_s + half_s)
        self._station.count_lump(now_s, started, made, 0.0 if holds else now_s - worked_until_s, holds)
        self._holds, self._free_s = holds, worked_until_s if holds else now_s
        return made + packed - tooling.packed

    def _resume(self, now_s: float) -> None:
        self._station.leave_lump(now_s, self._free_s if self._holds else None)
