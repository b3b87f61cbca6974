"""One alarm for one backlog, at its cause, for as long as it takes to work it off.

Each controller reports each of its buffers whenever it passes a limit. A backlog does that again with every
cycle, and at every machine that it travels to.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

from cellctl.cell.model import Cell
from hmi.live.catching_up import Readings, catching_up_s, cycle_s
from hmi.live.cell_clock import CellClock
from hmi.live.conditions import Key
from hmi.live.full_racks import OF_A_FULL_RACK, FullRacks
from hmi.live.last_statuses import LastStatuses
from hmi.live.machine_view import levels
from hmi.views import CellPlan
from hmi.wording.alarms import backlog_words

_DRAINED = 0.25
"""Of its limit. A buffer that a run takes this low has nothing left over for the next cycle."""
_QUIET_CYCLES = 2
"""The tail of a backlog may pass a limit in one cycle and not in the next."""


@dataclass
class _Backlog:
    key: Key
    """Its machine is the cause."""
    began_at: float
    reported_at: float
    undrained: set[str] = field(default_factory=set)
    machines: set[str] = field(default_factory=set)


class Backlogs:
    def __init__(
        self, cell: Cell, plan: CellPlan, clock: CellClock, statuses: LastStatuses, racks: FullRacks
    ) -> None:
        self._cell, self._clock, self._statuses, self._racks = cell, clock, statuses, racks
        self._feeds = {
            it.name: set[str]().union(*(o.feeds for o in it.operations), *(b.shared_with for b in it.buffers))
            for it in plan.machines
        }
        for machine in cell.working_machines:  # A full rack passes a backlog upstream.
            for taker in (it for rack in machine.fills for it in cell.takers[rack]):
                self._feeds[taker.machine].add(machine.name)
        self._reaches: dict[str, set[str]] = {}
        self._open: dict[str, _Backlog] = {}
        self.advice: dict[Key, str] = {}
        """What to do about each that stands."""
        self.superseded: list[Key] = []
        """Those whose place a more urgent alarm for the same backlog has just taken."""

    def standing(
        self, reported: Collection[Key], active: Collection[Key], explained: Collection[str], now: float
    ) -> dict[Key, str]:
        """`reported` are the controllers' alarms of levels. `explained` machines have another."""
        self.advice, self.superseded = {}, []
        for key in active:
            if key.alarm in OF_A_FULL_RACK and key.machine in self._feeds:
                self._open.setdefault(key.machine, _Backlog(key, now, now))
        members = self._sort(reported, active, now)
        standing = {}
        for cause, backlog in list(self._open.items()):
            own = members.get(cause, [])
            if not own and (backlog.key not in active or self._is_over(backlog, now)):
                del self._open[cause]
                continue
            full = [key.subject for key in own if key.alarm == "above_capacity"]
            if full and backlog.key.alarm != "above_capacity" and cause not in explained:
                self.superseded.append(backlog.key)
                backlog.key = self._key(cause, "above_capacity", full)
            if backlog.key in active or cause not in explained:
                over = [key.subject for key in own if key.subject not in full]
                standing[backlog.key], self.advice[backlog.key] = backlog_words(
                    cause, self._racks.stopped.get(cause), full, over, self._takes_s(backlog, now)
                )
        return standing

    def _sort(self, reported: Collection[Key], active: Collection[Key], now: float) -> dict[str, list[Key]]:
        """By cause. What has stopped or is furthest upstream is taken first: the rest may follow from it."""
        stopped, members = self._racks.stopped, dict[str, list[Key]]()
        holders = {key: self._racks.holder(key.machine, key.subject) for key in reported}
        for key, holder in sorted(
            holders.items(), key=lambda it: (it[1] not in stopped, -len(self._reach(it[1])))
        ):
            cause = holder
            if holder not in stopped and not (holder in self._open and self._open[holder].key in active):
                cause = next((it for it in self._open if holder in self._reach(it)), holder)
            if cause not in self._open:
                subjects = [other.subject for other in reported if holders[other] == cause]
                self._open[cause] = _Backlog(self._key(cause, key.alarm, subjects), now, now)
            backlog = self._open[cause]
            backlog.reported_at = now
            backlog.undrained.add(key.subject)
            backlog.machines.add(key.machine)
            members.setdefault(cause, []).append(key)
        return members

    def _key(self, cause: str, alarm: str, subjects: list[str]) -> Key:
        own = {buffer.name for buffer in self._cell.machines[cause].buffers}
        return Key(cause, alarm, min(subjects, key=lambda name: name not in own))

    def _reach(self, machine: str) -> set[str]:
        """It, and every machine to which its backlog can spread."""
        if machine not in self._reaches:
            found, reach = [machine], {machine}
            for name in found:
                found += self._feeds[name] - reach
                reach |= self._feeds[name]
            self._reaches[machine] = reach
        return self._reaches[machine]

    def _is_over(self, backlog: _Backlog, now: float) -> bool:
        """A single peak is over once its buffer has drained. Any other must stay away for a while."""
        heard = [it.status for name in backlog.machines if (it := self._statuses.machines.get(name))]
        if not heard:
            return True
        readings = self._readings(backlog.machines)
        backlog.undrained &= {name for name, (level, limit) in readings.items() if level > _DRAINED * limit}
        cell, speed = self._present(now), heard[0].speed
        machines = (cell.machines[name] for name in backlog.machines)
        longest_s = max(cycle_s(it) * (cell.week_s() / cell.week_s(it)) for it in machines)
        recovering = any(status.recovering for status in heard)
        if recovering and self._takes_s(backlog, now) != 0:
            return False
        is_peak = self._clock.worked_s(backlog.began_at, backlog.reported_at, speed) < longest_s
        if is_peak and not backlog.undrained and not recovering:
            return True
        return abs(self._clock.worked_s(backlog.reported_at, now, speed)) > _QUIET_CYCLES * longest_s

    def _present(self, now: float) -> Cell:
        return self._cell.at(self._clock.pace.wall_s(now))

    def _readings(self, machines: Collection[str]) -> Readings:
        readings = {}
        for name in machines:
            if (heard := self._statuses.machines.get(name)) is None:
                continue
            machine = self._cell.machines[name]
            known = levels(machine, heard.status)
            for buffer in machine.buffers:
                told = heard.status.buffers.get(buffer.name)
                limits = [it for it in (told and told.bound, buffer.capacity) if it]
                if limits and (level := known[buffer.name]) is not None:
                    readings[buffer.name] = (level, min(limits))
        return readings

    def _takes_s(self, backlog: _Backlog, now: float) -> float | None:
        machines = self._reach(backlog.key.machine) | backlog.machines
        return catching_up_s(self._present(now), machines, self._readings(machines))
