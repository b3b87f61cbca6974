"""From a scrap counter's readings to rejected pieces, and to those that must be made again."""

import math
from dataclasses import dataclass, field

from cellctl.cell.model import Cell
from cellctl.control.handshake import PlcStatus
from cellctl.control.state import State
from cellctl.site.scrap import ScrapReading

_USUAL_RANGES = (10**4, 2**15, 2**16, 10**8, 2**31, 2**32)
_UNCOUNTED = 32
"""So many may be rejected that were never counted as made, such as the first ones after a changeover."""


@dataclass
class Rejects:
    """It is part of the checkpoint, so what is rejected while the controller is away still counts."""

    address: str = ""
    last: int | None = None
    fell_from: int | None = None
    """While it shows 0. A gateway that loses its PLC may show that, and then the old number again."""
    made_since: int = 0
    """Pieces, since the counter last moved."""
    good: int = 0
    operation: str | None = None
    """The last that ran."""
    short: dict[str, float] = field(default_factory=dict)
    """By operation: the pieces to make again. Below zero, fewer were rejected than the cell file plans."""

    def read(
        self, cell: Cell, state: State, plc: PlcStatus | None, reading: ScrapReading | None
    ) -> dict[str, int] | None:
        """The pieces rejected since the last reading, if that is known."""
        if state.job is not None and (work := state.exchange.work) is not None and work.is_run:
            self.operation = state.job.operation
        if reading is None:
            return None
        if reading.address != self.address:
            self.address, self.last, self.fell_from = reading.address, None, None
        old, self.last = self.last, reading.value
        if old is None or old == reading.value:
            return {}
        coming = _unseen_pieces(state, plc)
        pieces = self._step(old, reading, self.made_since + coming)
        self.made_since = 0
        if not pieces or self.operation is None or pieces > self.good + coming + _UNCOUNTED:
            return {}  # More than the machine has ever made is a counter that has been set.
        self.note(cell, self.operation, rejected=pieces)
        return {self.operation: pieces}

    def _step(self, old: int, reading: ScrapReading, made: int) -> int:
        new, fell_from, self.fell_from = reading.value, self.fell_from, None
        if fell_from is not None and new >= fell_from and new > made:
            return new - fell_from
        if new > old and (new or -old <= made + _UNCOUNTED):
            return new - old
        for size in (2**reading.bits,) if reading.bits else _USUAL_RANGES:
            if 0 <= old < size and (step := (new - old) % size) <= min(made + _UNCOUNTED, size // 8):
                return step
        self.fell_from = None if new else old
        return max(0, new)

    def note(self, cell: Cell, operation: str, made: int = 0, rejected: int = 0) -> None:
        """What the part's split plans to lose is in the rates and the needs already."""
        self.made_since += made
        self.good += made - rejected
        if operation in cell.operations and self.address:
            kept = _kept(cell, operation)
            more = (rejected - (1 - kept) * made) / kept
            self.short = self.short | {operation: self.short.get(operation, 0.0) + more}

    def to_make_again(self, cell: Cell, state: State, plc: PlcStatus | None) -> dict[str, int]:
        """For the core. A run's are saved up for the step that ends it, which is journalled anyway."""
        work = state.exchange.work
        if not self.short or (work and work.is_run and (plc is None or plc.done_seq != work.command.seq)):
            return {}
        again = {}
        for name, short in self.short.items():
            if name == self.operation and name in cell.operations:
                short -= _unseen_pieces(state, plc) * (1 / _kept(cell, name) - 1)
            if (pieces := math.floor(short + 1e-9)) > 0:
                again[name] = pieces
        self.short = {name: short - again.get(name, 0) for name, short in self.short.items()}
        return again


def _unseen_pieces(state: State, plc: PlcStatus | None) -> int:
    """Those of the present run that the PLC shows, and the core has yet to count."""
    work = state.exchange.work
    if plc and work and work.is_run and work.command.seq in (plc.active_seq, plc.done_seq):
        return max(0, plc.made - work.made)
    return 0


def _kept(cell: Cell, operation: str) -> float:
    """A split that keeps nothing sorts the pieces, and plans for no loss."""
    return cell.parts[cell.operations[operation].part].kept or 1.0
