"""Pieces that have been made and are in no count yet, because they rest or are in transit.

Nothing counts them. They are followed from what the machines report as made, until the next buffer's count
rises or their time is up. After a restart they are found again in the history's copy of the journals.
"""

import json
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass

from cellctl.cell.model import Cell, Operation, Part
from cellctl.runtime.telemetry.messages import Record, Status
from hmi.live.cell_clock import CellClock
from hmi.live.last_statuses import LARGEST
from hmi.store.history import History
from hmi.views import Resting

_MOMENTS = 50
"""Pieces that are made within one part in this many of their time on the way are remembered together."""
_MOST_RUNS_RECALLED = 200


@dataclass
class _Lot:
    made_at: float
    pieces: float


@dataclass
class _Run:
    seq: int
    sent: int
    looked_at: float


class OnTheWay:
    def __init__(self, cell: Cell, clock: CellClock, history: History) -> None:
        self._cell, self._clock, self._history = cell, clock, history
        self._ways = {
            operation.name: ways
            for operation in cell.operations.values()
            if (ways := [it for it in _next_buffers(cell, operation) if cell.buffers[it[0]].transport_s])
        }
        self._lots: dict[str, deque[_Lot]] = defaultdict(deque)
        self._counts: dict[tuple[str, str], int | None] = {}
        self._runs: dict[str, _Run] = {}
        self._recalled: set[str] = set()
        self._speed = 1.0

    def take_status(self, status: Status, now: float) -> None:
        machine, self._speed = status.machine, status.speed
        for name, told in status.buffers.items():
            if name in self._cell.buffers and self._cell.buffers[name].transport_s:
                before, self._counts[machine, name] = self._counts.get((machine, name)), told.count
                if before is not None and told.count is not None and self._counts_it(machine, name):
                    self._arrive(name, told.count - before, now)
        if status.mode == "shadow":
            return
        if machine not in self._recalled:
            self._recall(status, now)
        if status.run and status.job and (operation := self._cell.operations.get(status.job.operation)):
            run = self._runs.get(operation.name)
            if run is None or run.seq != status.run.seq:
                run = _Run(status.run.seq, 0, now - status.job.elapsed_s / status.speed)
                self._runs[operation.name] = run
            made = operation.in_packs(status.run.made)  # A pack stays at the machine until it is full.
            self._send(operation, run, made, now)

    def take_record(self, status: Status, record: Record, at: float) -> None:
        """A run's last pieces are in no status. `at` is the record's time by the HMI's clock."""
        if record.kind == "finished" and status.mode != "shadow" and status.machine in self._recalled:
            self._finish(record.detail, at)

    def pieces(self, now: float) -> dict[str, float]:
        """By buffer."""
        for name, lots in self._lots.items():
            longest_s = self._cell.buffers[name].transport_s
            while lots and not -longest_s < self._age_s(lots[0], now) <= longest_s:
                lots.popleft()
        return {name: sum(lot.pieces for lot in lots) for name, lots in self._lots.items()}

    def resting(self, name: str) -> Resting | None:
        lots, wait_s = self._lots.get(name), self._cell.buffers[name].wait_s
        if not (lots and wait_s and (pieces := round(sum(lot.pieces for lot in lots)))):
            return None
        first_at, last_at = (self._clock.after(lots[i].made_at, wait_s, self._speed) for i in (0, -1))
        return Resting(pieces=pieces, first_at=first_at, last_at=last_at)

    def _counts_it(self, machine: str, name: str) -> bool:
        """Machines that share a buffer each report the same pieces coming in."""
        return machine == self._cell.takers[name][0].machine

    def _age_s(self, lot: _Lot, now: float) -> float:
        return self._clock.worked_s(lot.made_at, now, self._speed)

    def _arrive(self, name: str, pieces: float, now: float) -> None:
        lots, buffer = self._lots[name], self._cell.buffers[name]
        soonest_s = buffer.wait_s - buffer.transport_s / _MOMENTS
        while pieces > 0 and lots and self._age_s(lots[0], now) >= soonest_s:
            lots[0].pieces, pieces = lots[0].pieces - pieces, pieces - lots[0].pieces
            if lots[0].pieces <= 0:
                lots.popleft()

    def _recall(self, status: Status, now: float) -> None:
        self._recalled.add(status.machine)
        if self._ways.keys().isdisjoint(self._cell.machines[status.machine].by_name):
            return
        rows = self._history.rows(
            "SELECT at, detail FROM records INDEXED BY records_of_machine"
            " WHERE machine = ? AND kind = 'finished' ORDER BY at DESC LIMIT ?",
            *(status.machine, _MOST_RUNS_RECALLED),
        )
        for at, detail in reversed(rows):
            self._finish(json.loads(detail), at + now - status.at)

    def _finish(self, detail: dict[str, object], at: float) -> None:
        match detail:
            case {
                "operation": str(name),
                "seq": int(seq),
                "made": int(made),
                "took_s": int() | float() as took,
            }:
                if detail.get("code") == "RUN" and name in self._ways and max(made, abs(took)) < LARGEST:
                    run = self._runs.get(name)
                    if run is None or run.seq != seq:  # No status showed it.
                        run = _Run(seq, 0, at - took / self._speed)
                    self._send(self._cell.operations[name], run, made, at)

    def _send(self, operation: Operation, run: _Run, made: int, at: float) -> None:
        """Those that are news were made evenly since the run was last looked at."""
        if (pieces := made - run.sent) > 0 and operation.name in self._ways:
            moments = max(1, min(_MOMENTS, pieces // operation.multiple))
            for moment in range(1, moments + 1):
                made_at = run.looked_at + (at - run.looked_at) * moment / moments
                for name, share in self._ways[operation.name]:
                    self._add(name, _Lot(made_at, share * pieces / moments))
        run.sent, run.looked_at = max(made, run.sent), at

    def _add(self, name: str, lot: _Lot) -> None:
        lots, moment_s = self._lots[name], self._cell.buffers[name].transport_s / _MOMENTS / self._speed
        place = len(lots)
        while place and lots[place - 1].made_at > lot.made_at:
            place -= 1
        if place and lot.made_at - lots[place - 1].made_at < moment_s:
            lots[place - 1].pieces += lot.pieces
        else:
            lots.insert(place, lot)


def _next_buffers(cell: Cell, operation: Operation) -> Iterator[tuple[str, float]]:
    """Each with how many pieces it gets for one that is made."""
    part = cell.parts[operation.part]
    if operation.step < len(part.steps):
        yield part.steps[operation.step][0].buffers[0].name, 1.0
    else:
        yield from _after_route(cell, part, 1.0, {part.name})


def _after_route(cell: Cell, part: Part, pieces: float, passed: set[str]) -> Iterator[tuple[str, float]]:
    yield from ((name, pieces * part.kept * share) for name, share in part.assembled_in.items())
    for name, share in (*part.split.items(), *((name, part.kept * n) for name, n in part.yields.items())):
        if (other := cell.parts[name]).route:
            yield other.route[0].buffers[0].name, pieces * share
        elif name not in passed:
            yield from _after_route(cell, other, pieces * share, passed | {name})
