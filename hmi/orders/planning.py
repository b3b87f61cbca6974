"""The planner's part of the HMI: it follows the floor, says when to plan, and has the plan sent.

It does nothing slow. Whoever drives it has each `Situation` worked out, and brings the result back.
"""

import math
import sqlite3
from bisect import bisect_left
from collections.abc import Callable, Mapping
from pathlib import Path

from pydantic import TypeAdapter

from cellctl.cell.model import Cell
from cellctl.cell.names import some
from cellctl.orders.backward import Shares
from cellctl.orders.kept_books import cell_note, kept_cell
from cellctl.orders.lines import WorkClock
from cellctl.orders.netting import RouteStep
from cellctl.runtime.clock import Pace
from cellctl.runtime.telemetry.messages import NeedsMessage, Status
from cellctl.site.schema import SiteFile
from cellctl.site.succession import succession
from hmi.live.conditions import Key
from hmi.live.floor import Floor
from hmi.live.last_statuses import Heard
from hmi.orders.desk import Desk
from hmi.orders.forecast import Row
from hmi.orders.lists import OUT_OF_WORK, Lists
from hmi.orders.reckoning import LiveCount, LivePlan, Situation, Stock
from hmi.orders.runs import Runs
from hmi.orders.store import Store
from hmi.orders.tally import SETTLE_S, Tally, counted
from hmi.orders.views import Wait
from hmi.timing import START_GRACE_S
from hmi.views import OrdersNews

_PLAN_EVERY_S, _PULL_EVERY_S = 3600.0, 300.0
"""Of the cell's time."""
_CHORES_EVERY_S, _SAVE_EVERY_S, _PRUNE_EVERY_S = 0.5, 30.0, 3600.0
_LEAST_SETTLE_S = 2.0
_SHARES = TypeAdapter(list[tuple[RouteStep, dict[str, float]]])


class Planning:
    """`now_s` is monotonic, `now` is Unix time, and a `date_s` is the cell's."""

    def __init__(
        self,
        floor: Floor,
        site: SiteFile,
        folder: Path,
        send: Callable[[str, NeedsMessage], None],
        pace: Pace,
        now_s: float,
    ) -> None:
        self.floor, self.site, self.pace, self.cell = floor, site, pace, floor.cell
        self.store = store = Store(folder)
        self.desk = Desk(store, WorkClock(self.cell, 0.0).zone)
        self.tally, self.lists = Tally(self.cell, store), Lists(self.cell, store, send)
        self.problems: dict[str, str] = {}
        """By what has failed: "plan", "forecast" or "file"."""
        self.forecast: tuple[int, float, list[Row]] | None = None
        """Its book, its date and its rows."""
        self._plan: LivePlan | None = None
        self._shares: Shares = dict(_SHARES.validate_json(store.note("shares") or "[]"))
        self._heard: dict[str, Heard] = {}
        self._premises: object = None
        self._is_stirred = True
        self._planned_s = -math.inf
        self._started_s = self._chores_s = self._saved_s = self._pruned_s = now_s
        if self.cell.for_orders and (version := store.note("cell")) != self.cell.version:
            try:
                self._take_cell(kept_cell(store.database, version or "") or self.cell)
            except sqlite3.Error as error:
                self._note_failure(error)

    def _take_cell(self, before: Cell) -> None:
        self.cell = cell = self.floor.cell
        self.desk.zone, self._plan = WorkClock(cell, 0.0).zone, None
        self.tally.take_cell(cell, following := succession(before, cell))
        with self.store.database:
            self.lists.take_cell(cell, following)
            self.store.keep_note(cell_note(cell.version), cell.text.encode())
            self.store.keep_note("cell", cell.version.encode())
            self.tally.save()

    @property
    def book_id(self) -> int:
        return self.desk.record.id if self.desk.record else 0

    def date_s(self) -> float:
        return self.pace.wall_s(self.floor.history.now())

    def latest_s(self) -> float:
        """That a book can be of. A demo's clock runs up to its start while the controllers get ready."""
        return max(self.date_s(), self.pace.wall_origin_s)

    @property
    def has_planned(self) -> bool:
        return self._plan is not None

    def close(self) -> None:
        try:
            self.tally.save()
        finally:
            self.store.close()

    def tick(self, now_s: float, now: float) -> None:
        try:
            self._tick(now_s, now, self.pace.wall_s(now))
        except sqlite3.Error as error:
            self._note_failure(error)
        self.show(now_s)

    def _note_failure(self, error: sqlite3.Error) -> None:
        self.problems["file"] = f"Its file can't be used: {error}."

    def _tick(self, now_s: float, now: float, date_s: float) -> None:
        if self.floor.cell is not self.cell:
            self._take_cell(self.cell)
        statuses = self._listen()
        if now_s >= self._chores_s:
            self._chores_s, clock = now_s + _CHORES_EVERY_S, WorkClock(self.cell, date_s)
            settle_s = _LEAST_SETTLE_S * self.pace.speed
            known = [name for name, it in statuses.items() if it.activity != "unknown"]
            self._is_stirred |= self.tally.correct(known, date_s, settle_s, lambda it: -clock.work_s(it))
        self.lists.send(statuses, self.tally.machines, now_s, now, date_s)
        if now_s - self._saved_s >= _SAVE_EVERY_S:
            self._saved_s = now_s
            self.tally.save()
            self.problems.pop("file", None)
        if now_s - self._pruned_s >= _PRUNE_EVERY_S:
            self._pruned_s = now_s
            self.store.prune(date_s - self.site.journal.keep)
            self.tally.movements.add_up_old(self.desk.present.as_of_s if self.desk.present else 0.0, date_s)

    def _listen(self) -> dict[str, Status]:
        """The statuses of the machines that are heard, and have this cell file."""
        statuses = {}
        for name, heard in self.floor.statuses.machines.items():
            status, last = heard.status, self._heard.get(name)
            if heard.stale or status.needs is None or status.cell_version != self.cell.version:
                self._heard.pop(name, None)
                continue
            statuses[name], self._heard[name] = status, heard
            if heard is not last:
                before = self.tally.machines.get(name)
                self.tally.hear(status, self.pace.wall_s(heard.heard_at))
                self.lists.hear(status)
                self._is_stirred |= last is None or not before or before.rejected != status.needs.rejected
                if last and before and before.running and self._plan and self._plan.awaited_tools:
                    self._is_stirred |= _decision(status) != _decision(last.status)
        return statuses

    def _present_premises(self) -> object:
        bases = [it.basis for it in self.tally.machines.values()]
        return self.book_id, self.cell.version, self.lists.absent, bases, len(self.tally.counts)

    def wants_plan(self, now_s: float, now: float) -> bool:
        if not (self.book_id or self.site.stock):
            return False  # The controllers may have lists from a planner whose file is lost.
        is_whole = self.floor.machines.keys() <= self.tally.machines.keys()
        if not self.cell.for_orders or not (is_whole or now_s - self._started_s > START_GRACE_S):
            return False
        every_s = _PULL_EVERY_S if self.site.stock else _PLAN_EVERY_S
        date_s, holds_until_s = self.pace.wall_s(now), self._plan.holds_until_s if self._plan else math.inf
        is_due = abs(date_s - self._planned_s) >= every_s or self._planned_s < holds_until_s <= date_s
        return (
            is_due or self._is_stirred or self.lists.is_outrun or self._premises != self._present_premises()
        )

    def begin_plan(self, now: float) -> Situation:
        situation = self.situation(now)
        self._premises, self._is_stirred, self._planned_s = self._present_premises(), False, situation.date_s
        return situation

    def take_plan(self, plan: LivePlan) -> None:
        """Unless a new book or the like has overtaken it."""
        self.problems.pop("plan", None)
        if self._premises == self._present_premises():
            self._plan = plan
            self.lists.follow(plan)
            if plan.shares != self._shares:
                self._shares = plan.shares
                with self.store.database:
                    shares = [(step, dict(its)) for step, its in plan.shares.items()]
                    self.store.keep_note("shares", _SHARES.dump_json(shares))

    def situation(self, now: float) -> Situation:
        date_s, tally, present = self.pace.wall_s(now), self.tally, self.desk.present
        tally.save()
        moved = self._moved_since(present.as_of_s) if present else {}
        counts = {part: self._count(part, moved) for part in self.site.stock.keys() & self.cell.parts.keys()}
        has_stock = bool(self.desk.record and self.desk.record.summary["has_stock"])
        return Situation(
            self.cell.text,
            present.text if present else None,
            present.as_of_s if present else date_s,
            has_stock,
            date_s,
            moved,
            counts,
            {it: tally.in_racks(it) for it, part in self.cell.parts.items() if part.assembled_in},
            self._resting(date_s),
            tally.floor(self.lists.absent),
            {name: it.basis for name, it in tally.machines.items()},
            self._shares,
            self.lists.absent,
        )

    def _count(self, part: str, moved: Mapping[str, float]) -> LiveCount | None:
        """Pieces that rest, or are on the way to their rack, may not be in it yet."""
        if (last := self.tally.counts.get(counted(part))) is None:
            return None
        (count, at_s), its = last, self.cell.parts[part]
        way_s = max((self.cell.buffers[it].transport_s for it in its.assembled_in), default=0.0)
        lately = self._moved_since(at_s - its.wait_after_s - way_s - SETTLE_S).get(part, 0.0)
        count += self.tally.in_racks(part)
        coming = int(self.tally.uncounted(part, lately) + 1e-6)
        return LiveCount(Stock(at_s, count + coming), count - moved.get(counted(part), 0))

    def _resting(self, date_s: float) -> dict[str, list[tuple[float, float]]]:
        since_s = self.desk.present.as_of_s if self.desk.present else date_s
        return {
            name: self.tally.movements.rises(name, max(since_s, date_s - part.wait_after_s))
            for name, part in self.cell.parts.items()
            if part.wait_after_s
        }

    def _moved_since(self, date_s: float) -> dict[str, float]:
        """As far as the tally has been saved."""
        return self.tally.movements.since(date_s, Runs(self.floor, self.pace).share)

    def finished(self, parts: list[str], since_s: float) -> int:
        self.tally.save()
        moved = self._moved_since(since_s)
        return int(sum(max(0.0, moved.get(part, 0.0)) for part in parts))

    def is_out_of_work(self, machine: str) -> bool:
        heard = self.floor.statuses.fresh(machine)
        return heard is None or heard.status.activity in OUT_OF_WORK

    def _waits(self) -> dict[str, set[str]]:
        """By machine: what it has yet to give up, and its tools with which another should have begun."""
        waits, plan, date_s = dict(self.lists.waits), self._plan, self.date_s()
        if plan and (overdue := {tool for tool, at_s in plan.awaited_tools.items() if at_s <= date_s}):
            for name, needs in plan.needs.items():
                if kept := overdue & self.lists.tools_of(needs.orders):
                    waits[name] = waits.get(name, set()) | kept
        return waits

    def out_of_work(self) -> list[Wait]:
        """Those whose work or tools another machine could take."""
        claims, waits = self.lists.claims, self._waits()
        return [
            Wait(
                machine=name,
                keeps=sorted(waits.get(name, ())),
                absent_by=claims[name].absent_by if name in claims else None,
            )
            for name, machine in self.floor.machines.items()
            if self.is_out_of_work(name) and any(it.has_alternatives or it.tool for it in machine.operations)
        ]

    def rows(self) -> list[Row] | None:
        return self.forecast[2] if self.forecast and self.forecast[0] == self.book_id else None

    def show(self, now_s: float) -> None:
        alarms = {}
        if held := self.desk.held:
            alarms[Key("", "book_held", "")] = f"{held.sent_by} sent it. {held.why}"
        if problem := self.problems.get("file") or self.problems.get("plan"):
            alarms[Key("", "planner_failed", "")] = problem
        if self.store.set_aside is not None and self.desk.present is None:
            alarms[Key("", "book_lost", "")] = f"The damaged file is kept as {self.store.set_aside.name}."
        for name, kept in self._waits().items():
            if self.is_out_of_work(name) and now_s - self._started_s > START_GRACE_S:
                alarms[Key(name, "move_waits", "")] = f"Other machines wait for {some(sorted(kept))}."
        self.floor.planners_alarms = alarms
        serves = {name: it for name, heard in self._heard.items() if (it := self._served(heard.status))}
        rows = self.rows() or []
        late = bisect_left(rows, True, key=lambda row: row["state"] != "late")
        self.floor.board.put("orders", OrdersNews(late=late, serves=serves))

    def _served(self, status: Status) -> str | None:
        plan, job, seen = self._plan, status.job, self.tally.machines[status.machine]
        if plan is None or job is None or plan.bases.get(status.machine) != seen.basis:
            return None
        made, left = seen.made.get(job.operation, 0), (job.quota or 0) - job.made
        ahead = [(total, label) for total, label in plan.serves.get(job.operation, ()) if total > made]
        more = sum(total < made + left for total, _ in ahead[:-1])
        return ahead[0][1] + f", and {more} more" * bool(more) if ahead else None


def _decision(status: Status) -> int | None:
    return status.job.decision if status.job else None
