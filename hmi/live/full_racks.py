"""Machines that wait for room, and the machine that is the cause."""

import math
from collections.abc import Collection

from cellctl.analysis.holdups import Holdup, Holdups
from cellctl.cell.model import Cell
from hmi.live.last_statuses import LastStatuses
from hmi.timing import SETTLE_S
from hmi.wording.alarms import OFF

_STOPPED = {
    "down": "is down",
    "manual": "is in manual",
    "held": "is held",
    "unknown": "can't be reached",
}
OWN_CAUSES = ("machine_fault", "link_lost", "controller_silent", "command_refused", "not_heard", "not_ready")
OF_A_FULL_RACK = ("above_capacity", "above_bound")


class FullRacks:
    def __init__(self, cell: Cell, statuses: LastStatuses) -> None:
        self._cell = cell
        self._statuses = statuses
        self._holdups = Holdups(cell)
        self._counts: dict[str, int | None] = {}
        self.stopped: dict[str, str] = {}
        self._off: Collection[str] = ()
        self._unknown_since_s: dict[tuple[str, str], float] = {}

    def look(self, off: Collection[str]) -> None:
        """Take the controllers' last word. Some machines are `off` by their own hours."""
        self._counts, self.stopped, self._off = {}, {}, off
        before, self._unknown_since_s = self._unknown_since_s, {}
        for machine in self._cell.working_machines:
            if (heard := self._statuses.fresh(machine.name)) is None:
                self.stopped[machine.name] = "is not heard"
                continue
            status = heard.status
            self._counts |= {name: it.count for name, it in status.buffers.items() if it.count is not None}
            for key in ((machine.name, it.subject) for it in status.alarms if it.alarm == "room_unknown"):
                self._unknown_since_s[key] = before.get(key, heard.heard_s)
            if machine.name in off:
                self.stopped[machine.name] = OFF
            elif status.mode != "shadow" and status.activity in _STOPPED:
                self.stopped[machine.name] = _STOPPED[status.activity]
            elif any(alarm.alarm in OWN_CAUSES for alarm in status.alarms):
                self.stopped[machine.name] = "does not take its work"

    def cause(self, racks: Collection[str]) -> tuple[str, str] | None:
        """The machine, and a sentence. One that has stopped comes before one that is slow."""
        known = [self._holdup(rack) for rack in racks if rack in self._cell.buffers]
        if not known:
            return None
        cause, by_way_of = min(known, key=lambda holdup: holdup.cause not in self.stopped)
        between = f" It holds up {', '.join(reversed(by_way_of))} first." if by_way_of else ""
        return (
            cause,
            f"The cause is {cause}, which {self.stopped.get(cause, 'has yet to catch up')}.{between}",
        )

    def holder(self, machine: str, buffer: str) -> str:
        """The machine on whose account this machine's buffer is high."""
        if buffer not in self._cell.buffers or not self._cell.outlets:
            return machine
        cause = self._holdup(buffer).cause
        shares_it = any(taker.machine == cause for taker in self._cell.takers[buffer])
        return machine if shares_it and cause not in self.stopped else cause

    def only_follows(self, machine: str, alarm: str, rack: str) -> bool:
        """A rack's own controller has the alarm for its count, unless it still counts it a while later."""
        if alarm != "room_unknown" or not self._cell.outlets or rack not in self._cell.buffers:
            return False
        owner = next(filter(None, (self._statuses.fresh(it.machine) for it in self._cell.takers[rack])), None)
        if owner is not None and owner.status.machine in self._off:  # It has no alarm of its own then.
            return False
        since_s = self._unknown_since_s.get((machine, rack), math.inf)
        return owner is None or self._counts.get(rack) is None or owner.heard_s < since_s + SETTLE_S

    def _holdup(self, rack: str) -> Holdup:
        return self._holdups.of(rack, self._counts, self.stopped)
