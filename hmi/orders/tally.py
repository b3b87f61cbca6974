"""What has been made, and what is on the routes, from the controllers' statuses.

Counts reach the planner at different moments, and pieces on the way are in none. So a buffer's pieces are
what went in less what came out, and its count corrects that whenever nothing is moving.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeVar

from pydantic import TypeAdapter

from cellctl.cell.model import Cell
from cellctl.orders.floor import Floor, Running
from cellctl.orders.flows import Flow, Flows
from cellctl.runtime.telemetry.messages import Status
from cellctl.site.succession import Succession
from hmi.orders.movements import Movement, Movements
from hmi.orders.store import Store

SETTLE_S = 120.0
"""A count may take this long to follow the last piece."""
PLENTY = 10**12
"""Stands for a rack that was never counted, so that nothing is made for it."""
T = TypeVar("T")


def counted(part: str) -> str:
    """The name under which a part's live counts move: of its finished stock, and of assemblies' racks."""
    return f"{part}\ncounted"


@dataclass
class Seen:
    """A machine, as it was last heard."""

    basis: int
    """Goes up whenever its counts no longer follow from the ones before."""
    epoch: str
    last_record: int
    at_s: float
    made: dict[str, int]
    is_shadow: bool
    set_up_for: str | None
    running: Running | None
    rejected: dict[str, int] = field(default_factory=dict)


@dataclass
class _Kept:
    machines: dict[str, Seen] = field(default_factory=dict)
    waiting: dict[str, float] = field(default_factory=dict)
    counts: dict[str, tuple[int, float]] = field(default_factory=dict)
    """Of assemblies' racks and of finished stock: the last that was known, and when."""
    uncounted: dict[str, float] = field(default_factory=dict)
    """By part with a live count: finished pieces by which that has not risen yet."""


_KEPT = TypeAdapter(_Kept)


class Tally:
    """Times are the cell's dates."""

    def __init__(self, cell: Cell, store: Store) -> None:
        self._store, self.movements, self._kept = store, Movements(store), _Kept()
        with suppress(ValueError):
            self._kept = _KEPT.validate_json(store.note("tally") or "")
        self.machines, self.counts = self._kept.machines, self._kept.counts
        self._busy_s: dict[str, float] = {}
        self._doubtful: set[str] = set()
        """Buffers next to a machine that has lost its counts."""
        self._levels: dict[str, int | None] = {}
        self._cell, self._flows = cell, Flows(cell)

    def take_cell(self, cell: Cell, following: Succession) -> None:
        """The controllers' counts go with their steps to the new names, and so do these."""
        self._cell, self._flows = cell, Flows(cell)
        kept, names = self._kept, following.operations
        for machine, it in self.machines.items():
            job = it.running if it.running and it.running.operation in names else None
            self.machines[machine] = replace(
                it,
                made=renamed(it.made, names),
                rejected=renamed(it.rejected, names),
                set_up_for=names.get(it.set_up_for or ""),
                running=job and replace(job, operation=names[job.operation]),
            )
        kept.waiting = renamed(kept.waiting, following.buffers)
        stocks = {counted(part): counted(part) for part in cell.parts}
        self.counts = kept.counts = renamed(kept.counts, following.buffers | stocks)
        self._busy_s, self._levels, self._doubtful = {}, {}, set(kept.waiting)

    def save(self) -> None:
        """Counts and movements together, so that after a kill no piece is counted twice or not at all."""
        with self._store.database:
            self.movements.write()
            self._store.keep_note("tally", _KEPT.dump_json(self._kept))
        self.movements.written()

    def hear(self, status: Status, date_s: float) -> None:
        assert status.needs is not None
        needs, last, is_shadow = status.needs, self.machines.get(status.machine), status.mode == "shadow"
        basis = self._basis(status, last)
        if last and last.is_shadow and not is_shadow:
            self.movements.forget_shadow(status.machine)
        if last and basis != last.basis:
            self._doubtful |= {flow.name for name in needs.made for flow in self._flows.of.get(name, ())}
        from_s = min(last.at_s, date_s) if last else 0.0
        for name, flow, pieces in self._news(status, last):
            self._busy_s[name] = date_s
            if flow.is_stock:
                shadow = status.machine if is_shadow else None
                self.movements.add(Movement(flow.name, name, from_s, date_s, pieces, shadow))
                if flow.pieces > 0 and counted(flow.name) in self.counts:
                    self._kept.uncounted[flow.name] = self._kept.uncounted.get(flow.name, 0.0) + pieces
            elif last and flow.name in self._kept.waiting:
                self._kept.waiting[flow.name] += pieces
        if status.job and status.job.phase == "run":
            self._busy_s[status.job.operation] = date_s
        set_up_for = last.set_up_for if last and status.activity == "unknown" else status.set_up_for
        self.machines[status.machine] = Seen(
            basis,
            needs.epoch,
            status.last_record,
            date_s,
            needs.made,
            is_shadow,
            set_up_for,
            _running(status),
            needs.rejected,
        )
        self._read_counts(status, date_s)

    def _basis(self, status: Status, last: Seen | None) -> int:
        assert status.needs is not None
        if last is None:
            return 0
        return last.basis + (last.epoch != status.needs.epoch or _is_put_back(status, last))

    def _news(self, status: Status, last: Seen | None) -> Iterator[tuple[str, Flow, float]]:
        """What each operation has moved since it was last heard.

        Every piece uses its inputs, but only good ones in full packs move on.
        """
        assert status.needs is not None
        goes_on = last is not None and last.epoch == status.needs.epoch
        for name, good in status.needs.made.items():
            begun, good_before, begun_before = good + status.needs.rejected.get(name, 0), 0, 0
            if last and goes_on:
                good_before = last.made.get(name, 0)
                begun_before = good_before + last.rejected.get(name, 0)
                if name not in last.made or begun < begun_before or _is_put_back(status, last):
                    continue  # This count does not follow from the last.
            for flow in self._flows.of.get(name, ()) if (good, begun) != (good_before, begun_before) else ():
                pack = self._cell.operations[name].pack
                packed = (good // pack - good_before // pack) * pack
                if pieces := packed if flow.pieces > 0 else begun - begun_before:
                    yield name, flow, pieces * flow.pieces

    def uncounted(self, part: str, lately: float) -> float:
        """Shipping can hide a count's rise, so they are no more than have been finished `lately`."""
        self._kept.uncounted[part] = pieces = max(0.0, min(self._kept.uncounted.get(part, 0.0), lately))
        return pieces

    def in_racks(self, part: str) -> int:
        """Of a component, as its assemblies' racks were last counted."""
        return sum(self.counts.get(rack, (0, 0.0))[0] for rack in self._cell.parts[part].assembled_in)

    def _read_counts(self, status: Status, date_s: float) -> None:
        assert status.needs is not None
        for part, count in status.needs.stock.items():
            self._count(counted(part), part, count, date_s)
        for name, told in status.buffers.items():
            if (buffer := self._cell.buffers.get(name)) is None or buffer.is_store:
                continue
            self._levels[name] = told.count
            if part := self._flows.components.get(name, ""):
                # Machines that share a rack would each tell of the same change, at different moments.
                if told.count is not None and self._reads(status.machine, name, date_s):
                    self._count(name, part, told.count, date_s)
            elif told.count is not None and name not in self._kept.waiting:
                is_its = status.run and status.job and status.job.operation in self._takers(name)
                loaded = buffer.for_pieces(status.run.loaded) if status.run and is_its else 0
                self._kept.waiting[name] = told.count + loaded

    def _takers(self, buffer: str) -> list[str]:
        return [it.name for it in self._cell.takers[buffer]]

    def _reads(self, machine: str, buffer: str, date_s: float) -> bool:
        is_first = machine == self._cell.takers[buffer][0].machine
        return is_first or date_s - self.counts.get(buffer, (0, 0.0))[1] > 60

    def _count(self, key: str, part: str, count: int | None, date_s: float) -> None:
        if count is not None:
            before, from_s = self.counts.get(key, (count, date_s))
            if count != before and counted(part) in self.counts:
                self.movements.add(Movement(counted(part), "", min(from_s, date_s), date_s, count - before))
            if count > before and part in self._kept.uncounted:
                self._kept.uncounted[part] = max(0.0, self._kept.uncounted[part] - count + before)
            self.counts[key] = (count, date_s)

    def correct(
        self, heard: Collection[str], date_s: float, least_s: float, worked_s: Callable[[float], float]
    ) -> bool:
        """True if a count has proved the reckoning wrong.

        `least_s` is the time that statuses take, and `worked_s` gives the working time since a date.
        """
        cell, corrected = self._cell, False
        for name, operation in cell.operations.items():
            if operation.machine not in heard or name not in self._busy_s:
                self._busy_s[name] = date_s
        for name, pieces in self._kept.waiting.items():
            if (count := self._levels.get(name)) is None or (count == pieces and name not in self._doubtful):
                continue
            settle_s = least_s if name in self._doubtful else max(least_s, SETTLE_S)
            sent_s = max((self._busy_s[it] for it in self._flows.makers[name]), default=0.0)
            still_s = max(sent_s, *(self._busy_s[it] for it in self._takers(name)))
            way_s = cell.buffers[name].transport_s if sent_s else 0.0
            if date_s - still_s >= settle_s and not (way_s and worked_s(sent_s + settle_s) < way_s):
                self._kept.waiting[name] = count
                self._doubtful.discard(name)
                corrected |= count != round(pieces)
        return corrected

    def floor(self, absent: Collection[str]) -> Floor:
        cell, flows = self._cell, self._flows
        seen = {name: it for name, it in self.machines.items() if name in cell.machines}
        made = {name: n for it in seen.values() for name, n in it.made.items() if name in cell.operations}
        running = {
            name: it.running
            for name, it in seen.items()
            if it.running and it.running.operation in cell.machines[name].by_name and name not in absent
        }
        waiting = dict(self._kept.waiting)
        # Pieces that were used before their maker told of them, as in operator mode, have been made.
        for _ in running:
            for machine, job in running.items():
                its = [it for it in flows.of[job.operation] if it.name in waiting and not it.is_stock]
                lacking = (-waiting[it.name] / it.pieces for it in its if it.pieces == 1)
                if (pieces := min(job.left, round(max(lacking, default=0)))) > 0:
                    made[job.operation] += pieces
                    running[machine] = Running(job.operation, job.made + pieces, job.left - pieces)
                    waiting |= {it.name: waiting[it.name] + pieces * it.pieces for it in its}
        waiting |= {name: self.counts[name][0] for name in flows.components if name in self.counts}
        levels = {
            name: max(0, math.floor(waiting.get(name, PLENTY) + 1e-6))
            for name, buffer in cell.buffers.items()
            if not buffer.is_store
        }
        set_ups = {
            name: it.set_up_for for name, it in seen.items() if it.set_up_for in cell.machines[name].by_name
        }
        return Floor(made, levels, set_ups, running)


def renamed(by_name: Mapping[str, T], names: Mapping[str, str]) -> dict[str, T]:
    """What has no new name has gone."""
    return {names[name]: it for name, it in by_name.items() if name in names}


def _is_put_back(status: Status, last: Seen) -> bool:
    """Its whole folder, with the same epoch."""
    return bool(status.journal) and status.last_record < last.last_record


def _running(status: Status) -> Running | None:
    job = status.job
    if job is None or (job.phase == "waiting" and not job.made and job.planned_s is not None):
        return None
    return Running(job.operation, job.made, max(0, (job.quota or 0) - job.made))
