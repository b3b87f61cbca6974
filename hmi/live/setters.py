"""A crew's queue: which changeovers are under way, which wait, and when each is expected to begin.

A PLC can't tell waiting from changing over. So a changeover is taken to wait while its crew or its machine is
off, or while all the crew are busy with those that were called for earlier.
"""

import heapq
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from cellctl.cell.model import Cell, Crew, Machine
from hmi.live.cell_clock import CellClock
from hmi.live.last_statuses import Heard, LastStatuses
from hmi.views import CrewView, SetterCall

_MOST_SHIFTS = 1000
"""Looked through for one in which both a crew and its machine work."""
_HAIR_S = 1e-4
_UNFIT = ("down", "manual", "unknown")


@dataclass
class Turn:
    """Of one machine at its crew."""

    call: SetterCall | None = None
    delays_s: list[float] = field(default_factory=list)
    """In the machine's working time, how much later than its controller expects each job begins: first the
    present one, and then the next ones."""


@dataclass
class _Call:
    job: tuple[str, int]
    at: float
    begun_at: float | None = None


class Setters:
    """Every `at` is real Unix time."""

    def __init__(self, cell: Cell, crew: Crew, clock: CellClock, statuses: LastStatuses) -> None:
        """`clock` is the cell's."""
        self.crew, self._clock, self._statuses = crew, clock.own(crew.calendar), statuses
        self._machines = {name: it for name in crew.machines if (it := cell.machines[name]).operations}
        self._clocks = {name: clock.own(it.calendar) for name, it in self._machines.items()}
        self._calls: dict[str, _Call] = {}
        self._freed_at = -math.inf
        self._speed = 1.0
        self.turns = {name: Turn() for name in self._clocks}

    def look(self, now: float) -> None:
        """A shadow's changeovers are not made, so they take no setter."""
        heard = {
            name: it
            for name in self._clocks
            if (it := self._statuses.machines.get(name)) and it.status.mode != "shadow"
        }
        self._speed = next((it.status.speed for it in heard.values()), 1.0)
        self._note_calls(heard, now)
        self._serve(heard, now)
        self.turns = {name: Turn() for name in self._clocks}
        self._foresee(heard, now)

    def view(self, now: float) -> CrewView:
        calls = {name: it.call for name, it in self.turns.items() if it.call}
        waiting = {name: it.place for name, it in calls.items() if it.place is not None}
        return CrewView(
            name=self.crew.name,
            size=self.crew.size,
            machines=list(self._clocks),
            at_work=self._clock.is_working(now),
            until=self._clock.next_change(now, self._speed),
            busy_with=[name for name in calls if name not in waiting],
            queue=sorted(waiting, key=waiting.__getitem__),
        )

    def _note_calls(self, heard: Mapping[str, Heard], now: float) -> None:
        calls = {}
        for name, it in heard.items():
            if (job := it.status.job) is not None and job.phase == "changeover":
                call, key = self._calls.get(name), (job.operation, job.decision)
                if call is None or call.job != key:
                    call = _Call(key, self._clocks[name].before(it.heard_at, job.elapsed_s, self._speed))
                calls[name] = call
        for name, call in self._calls.items():
            if call.begun_at is not None and calls.get(name) is not call:
                self._freed_at = now
        self._calls = dict(sorted(calls.items(), key=lambda it: it[1].at))

    def _serve(self, heard: Mapping[str, Heard], now: float) -> None:
        free = self.crew.size - sum(it.begun_at is not None for it in self._calls.values())
        for name, call in self._calls.items():
            if free <= 0 or call.begun_at is not None or heard[name].status.activity in _UNFIT:
                continue
            if (at := self._both_at_work(name, max(call.at, self._freed_at))) <= now:
                call.begun_at, free = at, free - 1

    def _both_at_work(self, machine: str, at: float) -> float:
        for _ in range(_MOST_SHIFTS if at < math.inf else 0):
            off = next((it for it in (self._clock, self._clocks[machine]) if not it.is_working(at)), None)
            if off is None:
                return at
            if (starts_at := off.next_change(at, self._speed)) is None:
                break
            at = starts_at + _HAIR_S
        return math.inf

    def _foresee(self, heard: Mapping[str, Heard], now: float) -> None:
        """Whenever a setter is free, the changeover that has been due longest goes first, if it can begin."""
        jobs = {name: _jobs(it, self._machines[name]) for name, it in heard.items()}
        free_at, place = [now] * self.crew.size, 0
        due: list[tuple[float, float, str, float]] = []
        """Each machine's next job: when it can begin, when it is due, the machine, and its delay."""

        def line_up(name: str, delay_s: float) -> None:
            delays_s, clock = self.turns[name].delays_s, self._clocks[name]
            while len(delays_s) < len(jobs[name]):
                in_s, takes_s = jobs[name][len(delays_s)]
                at = clock.after(heard[name].heard_at, in_s + delay_s, self._speed)
                if at is not None and takes_s != 0:
                    heapq.heappush(due, (at, at, name, delay_s))
                    return
                delays_s.append(delay_s)

        for name in heard:
            if (call := self._calls.get(name)) is None:
                line_up(name, 0.0)
            else:
                begun = call.begun_at is not None
                heapq.heappush(due, (-math.inf if begun else now, call.at, name, 0.0))
        while due:
            at, due_at, name, delay_s = heapq.heappop(due)
            turn, clock, heard_at = self.turns[name], self._clocks[name], heard[name].heard_at
            call = None if turn.delays_s else self._calls.get(name)
            if call is not None and call.begun_at is not None:
                at = call.begun_at
            elif (begins_at := self._both_at_work(name, max(at, free_at[0]))) > at:
                heapq.heappush(due, (begins_at, due_at, name, delay_s))
                continue
            in_s, takes_s = jobs[name][len(turn.delays_s)]
            ends_at = max(now, at + takes_s / self._speed)
            heapq.heapreplace(free_at, ends_at)
            if call is None:
                turn.delays_s.append(max(delay_s, clock.worked_s(heard_at, at, self._speed) - in_s))
                line_up(name, turn.delays_s[-1])
                continue
            if call.begun_at is None:
                place += 1
                turn.call = SetterCall(crew=self.crew.name, since=call.at, place=place, at=_finite(at))
            else:
                changing_s = max(0.0, heard_at - at) * self._speed
                turn.call = SetterCall(crew=self.crew.name, since=call.at, changing_s=changing_s)
            turn.delays_s.append(0.0)
            line_up(name, clock.worked_s(heard_at, ends_at, self._speed) - max(0.0, in_s + takes_s))


def _jobs(heard: Heard, machine: Machine) -> list[tuple[float, float]]:
    """The present one and the next: how long until its controller expects each changeover, and its length."""
    status, job, present = heard.status, heard.status.job, (0.0, 0.0)
    if job is not None and job.phase == "changeover":
        present = -job.elapsed_s, job.planned_s or 0.0
    elif job is not None and job.phase == "waiting" and job.operation in machine.by_name:
        before = status.set_up_for if status.set_up_for in machine.by_name else None
        present = job.planned_s or 0.0, machine.changeover_s(before, job.operation)
    return [present, *((it.in_s, it.changeover_s) for it in status.next_jobs)]


def _finite(at: float) -> float | None:
    return at if at < math.inf else None
