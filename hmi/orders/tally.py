"""What has been made, and what is on the routes, from the controllers' statuses.

Counts reach the planner at different moments, and pieces on the way are in none. So a buffer's pieces are
what went in less what came out, and its count corrects that whenever nothing is moving.
"""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from cellctl.cell.model import Cell
from cellctl.orders.floor import Floor, Running
from cellctl.orders.flows import Flows
from cellctl.runtime.telemetry.messages import Status
from cellctl.site.meanings import step_name
from hmi.orders.movements import Movement, Movements
from hmi.orders.store import Store

SETTLE_S = 120.0
"""A count may take this long to follow the last piece."""
PLENTY = 10**12
"""Stands for a rack that was never counted, so that nothing is made for it."""


def counted(part: str) -> str:
    """The name under which a live count of finished stock moves."""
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


@dataclass
class _Kept:
    machines: dict[str, Seen] = field(default_factory=dict)
    waiting: dict[str, float] = field(default_factory=dict)
    counts: dict[str, tuple[int, float]] = field(default_factory=dict)
    """Of assemblies' racks and of finished stock: the last that was known, and when."""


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
        self.take_cell(cell)

    def take_cell(self, cell: Cell) -> None:
        self._cell, self._flows = cell, Flows(cell)
        self._kept.waiting = {name: it for name, it in self._kept.waiting.items() if name in cell.buffers}

    def save(self) -> None:
        """Counts and movements together, so that after a kill no piece is counted twice or not at all."""
        with self._store.database:
            self.movements.write()
            self._store.keep_note("tally", _KEPT.dump_json(self._kept))
        self.movements.written()

    def hear(self, status: Status, date_s: float) -> None:
        assert status.needs is not None
        needs, last, is_shadow = status.needs, self.machines.get(status.machine), status.mode == "shadow"
        before, basis = self._counted_from(status, last)
        if last and last.is_shadow and not is_shadow:
            self.movements.forget_shadow(status.machine)
        if last and basis != last.basis:
            self._doubtful |= {flow.name for name in needs.made for flow in self._flows.of.get(name, ())}
        from_s = min(last.at_s, date_s) if last else 0.0
        for name, made in needs.made.items():
            if pieces := made - before.get(name, 0):
                self._busy_s[name] = date_s
                for flow in self._flows.of.get(name, ()):
                    if flow.is_stock:
                        shadow = status.machine if is_shadow else None
                        movement = Movement(flow.name, name, from_s, date_s, pieces * flow.pieces, shadow)
                        self.movements.add(movement)
                    elif last and flow.name in self._kept.waiting:
                        self._kept.waiting[flow.name] += pieces * flow.pieces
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
        )
        self._read_counts(status, date_s)

    def _counted_from(self, status: Status, last: Seen | None) -> tuple[dict[str, int], int]:
        """The counts beyond which its pieces are news, and its basis."""
        assert status.needs is not None
        made = status.needs.made
        if last is None or last.epoch != status.needs.epoch:
            return {}, last.basis + 1 if last else 0
        if status.journal and status.last_record < last.last_record:  # Its whole folder was put back.
            return made, last.basis + 1
        # A new cell file has renumbered these parts' steps, and the counts have gone with the steps.
        if parts := {_part_of(name) for name in made.keys() ^ last.made.keys()}:
            for name in [it for it in self._kept.waiting if self._cell.buffers[it].part in parts]:
                del self._kept.waiting[name]
            return last.made | {it: n for it, n in made.items() if _part_of(it) in parts}, last.basis + 1
        return last.made, last.basis

    def _read_counts(self, status: Status, date_s: float) -> None:
        assert status.needs is not None
        for part, count in status.needs.stock.items():
            self._count(counted(part), counted(part), 1, count, date_s)
        for name, told in status.buffers.items():
            if (buffer := self._cell.buffers.get(name)) is None or buffer.is_store:
                continue
            self._levels[name] = told.count
            if part := self._flows.components.get(name, ""):
                # Machines that share a rack would each tell of the same change, at different moments.
                if told.count is not None and self._reads(status.machine, name, date_s):
                    self._count(name, part, -1, told.count, date_s)
            elif told.count is not None and name not in self._kept.waiting:
                is_its = status.run and status.job and status.job.operation in self._takers(name)
                loaded = buffer.for_pieces(status.run.loaded) if status.run and is_its else 0
                self._kept.waiting[name] = told.count + loaded

    def _takers(self, buffer: str) -> list[str]:
        return [it.name for it in self._cell.takers[buffer]]

    def _reads(self, machine: str, buffer: str, date_s: float) -> bool:
        is_first = machine == self._cell.takers[buffer][0].machine
        return is_first or date_s - self.counts.get(buffer, (0, 0.0))[1] > 60

    def _count(self, key: str, name: str, sign: int, count: int | None, date_s: float) -> None:
        if count is not None:
            before, from_s = self.counts.get(key, (count, date_s))
            if count != before:
                self.movements.add(Movement(name, "", min(from_s, date_s), date_s, sign * (count - before)))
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


def _part_of(operation: str) -> str:
    return step_name(operation).rpartition(".")[0]


def _running(status: Status) -> Running | None:
    job = status.job
    if job is None or (job.phase == "waiting" and not job.made and job.planned_s is not None):
        return None
    return Running(job.operation, job.made, max(0, (job.quota or 0) - job.made))
