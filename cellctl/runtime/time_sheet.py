"""Where a machine's time goes, and the pieces that it makes, as records for the shift report.

A run may starve at every piece, so a record sums a stretch up. The stretch that is still open is part of the
checkpoint, where it always agrees with the pieces that the core has counted.
"""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace

from cellctl.cell.calendar import Calendar
from cellctl.cell.model import Cell
from cellctl.control.core import Controller
from cellctl.control.events import Finished, MadeByHand, TimeSpent
from cellctl.control.handshake import COMPLETE, DOWN_STATES, RUN, PackML, PlcStatus, spoken
from cellctl.control.state import State, Step
from cellctl.runtime.clock import Clock
from cellctl.runtime.rejects import Rejects
from cellctl.site.scrap import ScrapReading

EVERY_S = 300.0
"""Stretches end at the multiples of this, in the cell's time. So do nearly all shifts."""
_OFF_EVERY_S = 3600.0
_MOST_UNSAVED_S = 60.0
"""Of the cell's working time. So much becomes unknown if the controller of an idle machine is killed."""
_LONGEST_BLINK_S = 5.0
"""Real time between two scans. After longer, or a jump of the clock, nobody knows what happened."""
_UNTIMED = ("unknown", "off")
_OFF = ("off", TimeSpent("off", {}))
_IDLE_CAUSES = {
    "held": "on hold",
    "manual": "in manual",
    "off_shift": None,
    "plan": "nothing to make",
    "refused": "commands refused",
    "count_unknown": "a count is unknown",
    "inhibited": "waiting for the controller",
}

Dated = tuple[float, TimeSpent]


@dataclass
class Sheet:
    open: TimeSpent = field(default_factory=lambda: TimeSpent("unknown", {}))
    at: float = 0.0
    """When it was last brought up to date, by the computer's clock."""
    ahead_s: float = 0.0
    """How far the cell's date was ahead of that, as only in a demo."""
    rejects: Rejects = field(default_factory=Rejects)


class TimeSheet:
    def __init__(self, clock: Clock, mode: str, last: Sheet | None) -> None:
        self._clock, self._mode = clock, mode
        self._sheet = deepcopy(last)
        """None until the machine has been handed over. Commissioning is no part of any shift."""
        self._doing: tuple[str, TimeSpent] | None = None
        """By the last scan, whatever the calendar says. None if there has been none to go by."""
        self._scrap: dict[str, int] | None = None
        self._ends_s = -math.inf
        self._calendar: Calendar | None = None
        self._working = True
        self._overdue = False
        """A stretch has ended by the clock, so no step's records will take it to the disk."""

    def is_due(self, unsaved_s: float) -> bool:
        """For a checkpoint, after so much real time without one. Even a demo needs only one a second."""
        if self._doing is None or unsaved_s < 1:
            return False
        return self._overdue or (self._working and unsaved_s * self._clock.pace.speed >= _MOST_UNSAVED_S)

    def saved(self) -> Sheet | None:
        self._overdue = False
        return self._sheet

    def close(self) -> list[Dated]:
        """As a controller ends, and for what one that was killed has left open."""
        self._doing = None
        return list(self._turn(TimeSpent("unknown", {})))

    def rejected(
        self, cell: Cell, state: State, plc: PlcStatus | None, reading: ScrapReading | None
    ) -> dict[str, int] | None:
        """Before every step. Gives the pieces that the core is to make again."""
        if self._mode == "shadow" or self._sheet is None:
            return None
        self._scrap = self._sheet.rejects.read(cell, state, plc, reading)
        return self._sheet.rejects.to_make_again(cell, state, plc) or None

    def note(self, cell: Cell, controller: Controller, before: State, step: Step) -> list[Dated]:
        """After every step. Gives the stretches that have ended."""
        if self._mode == "shadow" or not (self._sheet or step.state.handed_over):
            return []
        at, work = self._clock.wall.now_s(), before.exchange.work
        if (sheet := self._sheet) is None:
            sheet = self._sheet = Sheet(at=at)
            if work and work.made and before.job:  # Under a release that kept no time sheet.
                sheet.open.pieces = {before.job.operation: work.made}
        self._calendar = controller.machine.calendar or cell.calendar
        ended = list(self._pass_time(sheet, at))
        self._count(sheet, cell, controller, before, step)
        self._doing = _doing(controller, step)
        if _subject(following := self._present()[1]) != _subject(sheet.open):
            ended += self._turn(following)
        return ended

    def _present(self) -> tuple[str, TimeSpent]:
        return self._doing if self._working and self._doing else _OFF

    def _pass_time(self, sheet: Sheet, at: float) -> Iterator[Dated]:
        speed = self._clock.pace.speed
        if self._doing is None or not 0 <= at - sheet.at <= _LONGEST_BLINK_S:
            yield from self.close()
            self._move(sheet, at)
            self._look_ahead(at + sheet.ahead_s)
            return
        while (left_s := self._ends_s - sheet.at - sheet.ahead_s) <= (at - sheet.at) * speed:
            self._spend(sheet, sheet.at + left_s / speed)
            self._look_ahead(self._ends_s)
            yield from self._turn(self._present()[1])
            self._overdue = True
        self._spend(sheet, at)

    def _look_ahead(self, date_s: float) -> None:
        calendar = self._calendar
        self._working = calendar is None or calendar.is_working(date_s)
        every_s = EVERY_S if self._working else _OFF_EVERY_S
        self._ends_s = (date_s // every_s + 1) * every_s
        if calendar is not None:
            self._ends_s = min(self._ends_s, calendar.next_change_s(date_s))

    def _spend(self, sheet: Sheet, at: float) -> None:
        seconds, state = sheet.open.seconds, self._present()[0]
        seconds[state] = seconds.get(state, 0.0) + (at - sheet.at) * self._clock.pace.speed
        self._move(sheet, at)

    def _move(self, sheet: Sheet, at: float) -> None:
        pace = self._clock.pace
        if pace.real_origin_s or pace.speed == 1:
            sheet.ahead_s = pace.wall_s(at) - at
        else:  # A fast cell that was given no date starts at the true one.
            sheet.ahead_s += (at - sheet.at) * (pace.speed - 1)
        sheet.at = at

    def _turn(self, following: TimeSpent) -> Iterator[Dated]:
        if (sheet := self._sheet) is None:
            return
        ended = sheet.open
        sheet.open = replace(following, seconds={}, scrap=None if ended.scrap is None else {})
        if following.seq is not None and following.seq == ended.seq:
            sheet.open.before = ended.before  # The PLC shows no recipe while it changes over.
        ended.seconds = {state: round(s, 4) for state, s in ended.seconds.items() if s >= 1e-4}
        ended.ahead_s = round(sheet.ahead_s, 4) or None
        if ended.seconds or ended.pieces or ended.scrap or ended.done:
            yield sheet.at, ended

    def _count(self, sheet: Sheet, cell: Cell, controller: Controller, before: State, step: Step) -> None:
        it = sheet.open
        timed = self._mode == "automatic" and it.activity not in _UNTIMED
        for name, had, has in _pieces_made(controller, before, step):
            it.pieces = _plus(it.pieces, {name: has - had})
            sheet.rejects.note(cell, name, made=has - had)
            if timed and it.seq and (operation := controller.machine.by_name.get(name)):
                it.piece_s = operation.time_s
                it.standard_s = (it.standard_s or 0.0) + operation.run_s(has) - operation.run_s(had)
        if self._scrap is not None:
            it.scrap = _plus(it.scrap, self._scrap)
        elif not it.scrap:
            it.scrap = None
        for event in step.events:
            if isinstance(event, Finished) and event.seq == it.seq and timed:
                it.done = event.code == RUN or event.ending == COMPLETE or None
                if event.ending == COMPLETE and event.used > event.made and (work := before.exchange.work):
                    it.starved_s = (event.used - event.made) * work.command.starve_s
        it.by_hand = self._mode == "operator" or None


def _pieces_made(controller: Controller, before: State, step: Step) -> Iterator[tuple[str, int, int]]:
    """In one step: an operation, and its count before and after."""
    was, now = before.exchange, step.state.exchange
    if was.work is not None and before.job is not None:
        ended = (it.made for it in step.events if isinstance(it, Finished))
        made = next(ended, now.work.made if now.work else 0)
        if made > was.work.made:
            yield before.job.operation, was.work.made, made
    elif was.seen and now.seen and was.seen.boots == now.seen.boots and now.seen.made > was.seen.made:
        name = controller.set_up_for(step.state)
        # What is made by hand from a store has a record of its own.
        if name is not None and (now.seen.remote or name not in step.state.hand_work):
            yield name, was.seen.made, now.seen.made
    for event in step.events:
        if isinstance(event, MadeByHand) and was.seen and not was.seen.remote:
            yield event.operation, 0, event.pieces


def _plus(counts: dict[str, int] | None, more: dict[str, int]) -> dict[str, int]:
    counts = counts or {}
    return counts | {name: counts.get(name, 0) + pieces for name, pieces in more.items()}


def _subject(it: TimeSpent) -> object:
    return it.activity, it.operation, it.cause, it.seq


def _doing(controller: Controller, step: Step) -> tuple[str, TimeSpent]:
    """The machine's state, and a new stretch for it."""
    state, waiting = step.state, step.waiting
    plc, work = state.exchange.seen, state.exchange.work
    if plc is None or waiting in ("link", "second_controller"):
        return "unknown", TimeSpent("unknown", {}, cause="no contact with the PLC")
    it = TimeSpent("idle", {})
    if work is not None and state.job is not None:
        it = TimeSpent("running" if work.is_run else "changeover", {}, state.job.operation)
        it.seq = work.command.seq
        if not work.is_run:
            it.planned_s, it.before = work.planned_s, controller.set_up_for(state)
    if plc.state in DOWN_STATES:
        it.activity, it.cause = "down", spoken(PackML, plc.state)
    elif work is not None and not work.accepted:
        return "idle", it
    elif work is not None and work.is_run and (plc.blocked or plc.starved):
        return "blocked" if plc.blocked else "starved", it
    elif work is None and (plc.changeover or plc.blocked):
        it.activity = "changeover" if plc.changeover else "blocked"
    elif waiting == "room":
        it.activity, it.cause = "no_room", ", ".join(step.full_racks)
    elif waiting == "pieces":
        it.cause = "no pieces" if _has_demand(controller, state) else "nothing to make"
    elif work is None:
        it.cause = _IDLE_CAUSES.get(waiting or "", "not ready")
    return it.activity, it


def _has_demand(controller: Controller, state: State) -> bool:
    made, owed = state.ledger.made, state.ledger.owed
    if made is not None:
        needs = controller.settings.needs
        return any(needs.total(name) > made.get(name, 0) for name in needs.orders)
    return any(owed.get(o.name, math.inf) >= o.lot for o in controller.machine.operations if o.rate_per_s)
