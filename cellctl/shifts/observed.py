"""The times that journals show for pieces, changeovers and stops, under today's names."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from cellctl.cell.model import Cell, Operation
from cellctl.control.events import TimeSpent
from cellctl.shifts.spans import Records, Spans, Work
from cellctl.site.succession import succession

_LONG_RUN = 50
"""Pieces or batches. One that was partly made out of sight then matters by 2% at most."""


@dataclass
class Mean:
    count: int = 0
    sum_s: float = 0.0

    def add(self, count: int, sum_s: float) -> None:
        self.count += count
        self.sum_s += sum_s

    @property
    def mean_s(self) -> float:
        return self.sum_s / self.count


class Observed:
    def __init__(self, cell: Cell, earlier: Iterable[Cell]) -> None:
        self._cell = cell
        self._names = {it.version: succession(it, cell).operations for it in earlier}
        self.loads: defaultdict[str, Mean] = defaultdict(Mean)
        """By operation: of a piece, or of a batch."""
        self.changeovers: defaultdict[tuple[str | None, str], Mean] = defaultdict(Mean)
        """From operation to operation."""
        self.repairs: defaultdict[str, Mean] = defaultdict(Mean)
        self.up_s: defaultdict[str, float] = defaultdict(float)
        """By machine, as are `repairs`: working time in which it was seen not to be down."""

    def read(self, machines: Mapping[str, Records], since_s: float, until_s: float) -> None:
        for machine, records in machines.items():
            piece_s = None
            for span in Spans(records):
                it = span.spent
                piece_s = it.piece_s or piece_s
                if not since_s <= span.until_s <= until_s or it.by_hand:
                    continue
                if it.activity == "down":
                    self.repairs[machine].add(span.begins_stop, span.until_s - span.since_s)
                elif it.activity not in ("unknown", "off"):
                    self.up_s[machine] += span.until_s - span.since_s
                if span.ends and (operation := self._today(it.operation, span.cell_version, machine)):
                    self._note(span.ends, it, operation, span.cell_version, piece_s)

    def _note(
        self, work: Work, it: TimeSpent, operation: Operation, version: str, piece_s: float | None
    ) -> None:
        if it.planned_s is not None:
            before = self._today(it.before, version, operation.machine)
            if work.is_whole and (before or it.before is None) and before != operation:
                self.changeovers[before.name if before else None, operation.name].add(1, work.took_s)
        elif piece_s:
            loads = round(work.standard_s / piece_s / operation.batch)
            if loads >= (1 if work.is_whole else _LONG_RUN):
                self.loads[operation.name].add(loads, work.took_s)

    def _today(self, name: str | None, version: str, machine: str) -> Operation | None:
        """A step that has been put in or taken out has changed the names of those after it."""
        if name is not None and version in self._names:
            name = self._names[version].get(name)
        operation = self._cell.operations.get(name or "")
        return operation if operation and operation.machine == machine else None
