"""One machine: it changes over, makes pieces, starves, blocks and breaks down."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from heapq import heappush
from typing import TYPE_CHECKING, Literal, get_args

from cellctl.cell.model import Machine
from cellctl.control.handshake import COMPLETE, EMPTY, Ending
from simulators.physics.agenda import Action, Agenda
from simulators.physics.lumps import Lumps
from simulators.physics.racks import Rack, Stock
from simulators.physics.run_lump import RunLump
from simulators.physics.tooling import Tooling

if TYPE_CHECKING:
    from simulators.physics.crews import CrewAtWork

Activity = Literal[
    "idle", "changeover", "running", "starved", "blocked", "down", "no_room", "off", "no_setter"
]
_INSTANT_S = 1e-6
"""Starving for less than this is two events at one instant, taken in the wrong order."""


class Station:
    # With more than 30 attributes CPython stops sharing an instance's keys, and the inner loop slows down.
    __slots__ = (
        "_agenda",
        "_blocked_s",
        "_blocker",
        "_called",
        "_changeover_s",
        "_ending",
        "_halts",
        "_load",
        "_lump",
        "_lumps",
        "_on_piece_done",
        "_paused",
        "_pending",
        "_quota",
        "_run_ends_s",
        "_seconds",
        "_starve_s",
        "_starved_s",
        "_stock",
        "_timer",
        "_to_start",
        "_tooling",
        "_vary",
        "activity",
        "blocked_by",
        "blocked_since_s",
        "changing_to",
        "crew",
        "last_pieces",
        "machine",
        "made",
        "on_activity",
        "on_change",
        "on_change_over",
        "on_end",
        "on_last_pieces",
        "refused",
        "set_up_for",
        "setups",
        "since_s",
        "toolings",
    )  # fmt: skip

    def __init__(
        self,
        machine: Machine,
        toolings: Mapping[str, Tooling],
        agenda: Agenda,
        stock: Stock,
        vary: Callable[[int], float] | None,
        lumps: Lumps,
    ) -> None:
        self.machine = machine
        self.toolings = toolings
        self.on_end: Callable[[float, Ending], None] = lambda now_s, ending: None
        self.on_change: Callable[[float], None] = lambda now_s: None
        """Called when the machine goes down or is blocked, and when that is over."""
        self.on_change_over: Callable[[float, Station, str], None] | None = None
        self.crew: CrewAtWork | None = None
        self._changeover_s = 0.0
        self._called = False
        """It has called its crew, which has yet to come."""
        self.last_pieces = 0
        self.on_last_pieces: Callable[[float], None] = lambda now_s: None
        """Called when one of so many last pieces of a quota has been made."""
        self.on_activity: Callable[[float, Activity], None] | None = None
        self.set_up_for: str | None = None
        self.refused: Counter[str] = Counter()
        """By operation, how many causes forbid a changeover to it."""
        self.setups = 0
        self.made = 0
        self.activity: Activity = "idle"
        self.since_s = 0.0
        self.blocked_by: list[Rack] = []
        self.blocked_since_s = 0.0
        self._blocked_s: dict[str, float] = {}
        self._blocker = self.changing_to = ""
        self._on_piece_done: Action = self._piece_done
        self._agenda = agenda
        self._stock = stock
        self._vary = vary
        """Gives the factor by which the mean time of so many pieces is off."""
        self._lumps = lumps
        self._lump: RunLump | None = None
        self._seconds = dict.fromkeys(get_args(Activity), 0.0)
        self._tooling: Tooling | None = None
        self._quota = self._to_start = 0
        self._load = 1
        """The pieces that start together."""
        self._starve_s = self._starved_s = 0.0
        self._ending: Ending | None = None
        self._timer = 0
        """Bookings carry this; raising it cancels them."""
        self._pending: tuple[float, Action] | None = None
        self._run_ends_s = math.inf
        self._halts = 0
        self._paused: tuple[Activity, float] = ("idle", 0.0)

    def seconds(self, now_s: float) -> dict[str, float]:
        return self._seconds | {self.activity: self._seconds[self.activity] + now_s - self.since_s}

    def blocked_seconds(self, now_s: float) -> dict[str, float]:
        """The time spent blocked, by the buffer that was full."""
        if self.activity != "blocked":
            return dict(self._blocked_s)
        so_far_s = self._blocked_s.get(self._blocker, 0.0) + now_s - self.since_s
        return self._blocked_s | {self._blocker: so_far_s}

    def used(self, now_s: float) -> int:
        """Quota used: by pieces, and by starved time, each piece's worth of which is paid when it begins."""
        if not self._starved_s and self.activity != "starved":
            return self.made
        starved_s = self._starved_s + (now_s - self.since_s if self.activity == "starved" else 0.0)
        return self.made + (math.ceil((starved_s - _INSTANT_S) / self._starve_s) if self._starve_s else 0)

    @property
    def scrap(self) -> int:
        """What its counter of rejected pieces shows."""
        return sum(int(it.rejected) + it.diverted for it in self.toolings.values())

    @property
    def in_run(self) -> bool:
        return self._tooling is not None

    @property
    def is_changing_over(self) -> bool:
        return self._called or (self._paused[0] if self._halts else self.activity) == "changeover"

    @property
    def pieces_in_hand(self) -> int:
        """Taken from their racks, and not made yet."""
        return self._load if (self._paused[0] if self._halts else self.activity) == "running" else 0

    @property
    def holds_piece(self) -> bool:
        return (self._paused[0] if self._halts else self.activity) in ("running", "blocked")

    def change_over(self, now_s: float, operation: str, delay_s: float = 0.0) -> None:
        if self.on_change_over is not None:
            self.on_change_over(now_s, self, operation)
        time_s = self.machine.changeover_s(self.set_up_for, operation) * (self._vary(1) if self._vary else 1)
        self.set_up_for, self.changing_to = None, operation
        self._changeover_s = delay_s + time_s
        if self.crew is None:
            self.begin_changeover(now_s, now_s + delay_s + time_s)
        else:
            self._called = True
            self._become("no_setter", now_s)
            self.crew.call(now_s, self)

    def begin_changeover(self, now_s: float, until_s: float | None = None) -> None:
        self.setups, self._called = self.setups + 1, False
        self._become("changeover", now_s)
        self._book(now_s + self._changeover_s if until_s is None else until_s, self._changed_over)

    def _changed_over(self, now_s: float, timer: int) -> None:
        if timer == self._timer:
            self.set_up_for = self.changing_to
            self._end(now_s, COMPLETE)
            if self.crew is not None:
                self.crew.release(now_s)

    def run(self, now_s: float, quota: int, starve_s: float, delay_s: float = 0.0) -> None:
        assert self.set_up_for is not None
        self._tooling = self.toolings[self.set_up_for]
        self._to_start, self._starve_s, self._starved_s = quota, starve_s, 0.0
        batch = self._tooling.operation.batch
        self.made, self._ending, self._load = 0, None, quota if quota < batch else batch
        self._book(now_s + delay_s, self._begin)
        if self._lumps.allowed:
            self._quota, tooling = quota, self._tooling
            if not tooling.source.stream.is_long:
                at_hand = (tooling.at_hand(rack) for rack, _ in tooling.inputs)
                self._lumps.note_run(tooling.source.stream, min(quota, *at_hand))
            self._look_after_delays(now_s, tooling)

    def end_run(self, now_s: float, ending: Ending) -> None:
        """After the present piece."""
        if self._tooling is not None and self._ending is None:
            self._ending = ending
            if self._lump is not None:
                self._lump.end(now_s)
            if self.activity == "starved":
                self._go_on(now_s)

    def wait_for_room(self, now_s: float, waits: bool) -> None:
        """Only its controller knows why a machine is idle."""
        if self.activity == ("idle" if waits else "no_room"):
            self._become("no_room" if waits else "idle", now_s)

    def keep_hours(self, now_s: float, is_on: bool) -> None:
        """Outside its hours a machine that is idle or waits is off."""
        if self.activity in (("off",) if is_on else ("idle", "no_room", "no_setter")):
            self._become(("no_setter" if self._called else "idle") if is_on else "off", now_s)

    def halt(self, now_s: float) -> None:
        if self._lump is not None:
            self._lump.end(now_s)
        self._halts += 1
        if self._halts == 1:
            self._paused = ("idle" if self.activity == "no_room" else self.activity, now_s)
            self._timer += 1
            self._run_ends_s = math.inf
            self._become("down", now_s)
            self.on_change(now_s)

    def resume(self, now_s: float) -> None:
        self._halts -= 1
        if self._halts:
            return
        activity, halted_s = self._paused
        self._become(activity, now_s)
        if activity == "starved":
            self._go_on(now_s)
        elif activity == "blocked":
            self._unload(now_s)
        elif self._called and self.crew is not None:
            self.crew.look(now_s)
        elif self._pending is not None:
            self._book(self._pending[0] + now_s - halted_s, self._pending[1])
        self.on_change(now_s)

    def _book(self, at_s: float, action: Action) -> None:
        self._pending = (at_s, action)
        heappush(self._agenda.heap, (at_s, next(self._agenda.order), action, self._timer))

    def _become(self, activity: Activity, now_s: float) -> None:
        if self.activity == "starved" and self._tooling is not None:
            self._starved_s += now_s - self.since_s
            for rack, _ in self._tooling.inputs:
                rack.on_piece.pop(self.machine.name, None)
                if rack.wanted:
                    rack.wanted.pop(self.machine.name, None)
        elif self.activity == "blocked":
            self._blocked_s = self.blocked_seconds(now_s)
        self._seconds[self.activity] += now_s - self.since_s
        self.activity, self.since_s = activity, now_s
        if self.on_activity is not None:
            self.on_activity(now_s, activity)

    def _begin(self, now_s: float, timer: int) -> None:
        if timer == self._timer:
            self._go_on(now_s)

    def _go_on(self, now_s: float) -> None:
        """Start the next piece, starve, or end the run. This is the simulator's inner loop."""
        tooling = self._tooling
        assert tooling is not None
        if self.activity != "running":
            self._become("running", now_s)
        if self._ending is not None:
            return self._end(now_s, self._ending)
        left = self._to_start - self._load
        if left < 0 or (self._starved_s and self._starved_s - _INSTANT_S > left * self._starve_s):
            return self._starve(now_s, tooling, False)
        rack = tooling.plain_input
        if rack is not None and rack.level:
            rack.level = level = rack.level - 1
            if level < rack.lowest:
                rack.lowest = level
            rack.moment += now_s
        elif not self._take_inputs(now_s, tooling):
            stream = tooling.source.stream
            if not stream.is_long:
                return self._starve(now_s, tooling, True)
            stream.catch_up(now_s)
            if not self._take_inputs(now_s, tooling):
                return None if self._try_lump(now_s, tooling, None) else self._starve(now_s, tooling, True)
        if tooling.stock_change is not None:
            self._stock.add(now_s, *tooling.stock_change)
        tooling.taken += self._load
        self._to_start = left
        done_s = now_s + (tooling.time_s if self._vary is None else tooling.time_s * self._vary(1))
        if tooling.source.stream.is_long and self._try_lump(now_s, tooling, done_s):
            return None
        agenda, action = self._agenda, self._on_piece_done
        self._pending = (done_s, action)
        return heappush(agenda.heap, (done_s, next(agenda.order), action, self._timer))

    def _try_lump(self, now_s: float, tooling: Tooling, done_s: float | None) -> bool:
        """`done_s` is when the piece in the machine is finished, if it has one."""
        quota_left = self._to_start - self.last_pieces - 1
        if self._starve_s:
            quota_left -= math.ceil(self._starved_s / self._starve_s)
        self._lump = RunLump.begin(
            self, tooling, now_s, done_s, self._quota, quota_left, self._starve_s, self._vary
        )
        if self._lump is None:
            return False
        if done_s is None:
            self._become("starved", now_s)
        self._timer += 1
        self._pending, self._run_ends_s = None, math.inf
        self._agenda.book(self._lump.until_s, self._lump.end)
        return True

    def count_lump(self, now_s: float, started: int, made: int, starved_s: float, holds_piece: bool) -> None:
        """What a lump has done since it last caught up."""
        self._to_start -= started
        self.made += made
        self._starved_s += starved_s if self._starve_s else 0.0
        self._seconds["starved"] += starved_s
        self._seconds["running"] += now_s - self.since_s - starved_s
        self.activity, self.since_s = "running" if holds_piece else "starved", now_s

    def leave_lump(self, now_s: float, done_s: float | None) -> None:
        self._lump = None
        if done_s is None:
            self._agenda.book(now_s, self._look_again, self._timer)
        else:
            self._book(done_s, self._on_piece_done)

    def _look_again(self, now_s: float, timer: int) -> None:
        if timer == self._timer and self.activity == "starved":
            self._go_on(now_s)

    def _look_after_delays(self, now_s: float, tooling: Tooling) -> None:
        """Lumps take pieces to have come evenly since they last caught up, so they do when that changes."""
        if (stream := tooling.source.stream).is_long:
            for rack in tooling.source.outlets:
                if rack.delay_s:
                    self._agenda.book(now_s + rack.delay_s, stream.catch_up)

    def _take_inputs(self, now_s: float, tooling: Tooling) -> bool:
        if not tooling.is_even:
            tooling.prepare(self._load)
        for rack, pieces in tooling.inputs:
            if rack.level < pieces:
                return False
        for rack, pieces in tooling.inputs:
            if not rack.refilled:
                rack.level = level = rack.level - pieces
                if level < rack.lowest:
                    rack.lowest = level
                rack.moment += pieces * now_s
                if rack.outside or rack.waiting_for_room:
                    self._agenda.book(now_s, rack.offer_room)
        return True

    def _starve(self, now_s: float, tooling: Tooling, for_piece: bool) -> None:
        """Wait for a piece, or sit out a rest of the quota too small for one, so that the plan is kept."""
        left_s = self._to_start * self._starve_s - self._starved_s
        if left_s <= _INSTANT_S:
            return self._end(now_s, EMPTY if for_piece and not self._starve_s else COMPLETE)
        self._become("starved", now_s)
        if for_piece:
            for rack, pieces in tooling.inputs:
                rack.on_piece[self.machine.name] = self._go_on
                if self._lumps.allowed and rack.level < pieces:
                    rack.want(now_s, self.machine.name, pieces)
        # On a perfect machine the end never moves, so one booking serves every wait of the run.
        if now_s + left_s < self._run_ends_s - _INSTANT_S:
            self._run_ends_s = now_s + left_s
            self._agenda.book(self._run_ends_s, self._waited_out, self._timer)
        return None

    def _waited_out(self, now_s: float, timer: int) -> None:
        if timer == self._timer and now_s == self._run_ends_s:
            self._run_ends_s = math.inf
            if self.activity == "starved":
                self._go_on(now_s)

    def _piece_done(self, now_s: float, timer: int) -> None:
        if timer != self._timer:
            return
        tooling = self._tooling
        assert tooling is not None
        self.made += self._load
        if self._to_start < self.last_pieces:
            self.on_last_pieces(now_s)
        blocked_by, next_rack = self.blocked_by, tooling.next_rack
        moving = 1 if tooling.moves_singly else tooling.pack_up(tooling.inspect(self._load, now_s))
        while moving:
            moving -= 1
            if next_rack is None:
                tooling.diverted += tooling.router.finish(now_s, blocked_by)
            elif not next_rack.send(now_s):
                blocked_by.append(next_rack)
        if not blocked_by:
            self._go_on(now_s)
        elif len(blocked_by) == 1 and blocked_by[0].send(now_s):  # As usual, there is room.
            blocked_by.clear()
            self._go_on(now_s)
        else:
            self._unload(now_s)

    def _unload(self, now_s: float) -> None:
        """The machine holds what it has made until there is room for it."""
        if self._halts or not self.blocked_by:
            return
        was_blocked = self.activity == "blocked"
        self.blocked_by = [rack for rack in self.blocked_by if not rack.send(now_s)]
        for rack in dict.fromkeys(self.blocked_by):
            if self._unload not in rack.waiting_for_room:
                rack.waiting_for_room.append(self._unload)
        if not self.blocked_by:
            self._go_on(now_s)
        else:
            self._become("blocked", now_s)
            self._blocker = self.blocked_by[0].buffer.name
            if not was_blocked:
                self.blocked_since_s = now_s
        if was_blocked != bool(self.blocked_by):
            self.on_change(now_s)

    def _end(self, now_s: float, ending: Ending) -> None:
        self._become("idle", now_s)
        if self._tooling is not None and self.made:
            self._tooling.ran_until_s = now_s
            self._look_after_delays(now_s, self._tooling)
        self._tooling = self._pending = None
        self._timer += 1
        self._run_ends_s = math.inf
        self.on_end(now_s, ending)
