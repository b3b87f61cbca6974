"""One operation on its machine: what a start takes, and where its pieces go."""

import math
from dataclasses import dataclass

from cellctl.cell.model import Operation
from simulators.physics.lumps import Source
from simulators.physics.racks import Rack
from simulators.physics.routing import Router


@dataclass(slots=True)
class Tooling:
    operation: Operation
    time_s: float
    inputs: tuple[tuple[Rack, int], ...]
    """What the next start takes."""
    stock_change: tuple[int, float] | None
    """In pieces and cost, when inputs become one piece in process; None if they are the same."""
    next_rack: Rack | None
    router: Router
    source: Source
    sharers: int = 1
    """The machines that draw from its racks, itself included."""
    taken: int = 0
    reject_share: float = 0.0
    rejected: float = 0.0
    """So far, with the part of a piece that is due. Those that a split turns aside are `diverted`."""
    diverted: int = 0
    packed: int = 0
    """Made, and waiting at the machine for their container to fill."""
    ran_until_s: float = 0.0
    is_even: bool = True
    """Every start takes the same inputs, for one piece."""
    moves_singly: bool = True
    plain_input: Rack | None = None
    """The rack, if every start takes one piece from one without a limit."""

    @property
    def pack(self) -> int:
        """The last container of a part that has run out will never be full."""
        return self.operation.pack if self.router.part.rate_per_s or self.router.picks is not None else 1

    def inspect(self, pieces: int, now_s: float) -> int:
        """Gives the good ones. The others leave the cell."""
        before, self.rejected = int(self.rejected), self.rejected + pieces * (self.reject_share + 1e-12)
        if bad := int(self.rejected) - before:
            self.router.stock.add(now_s, -bad, -bad * self.router.part.holding_cost)
        return pieces - bad

    def pack_up(self, pieces: int) -> int:
        """Gives those that move on."""
        made = self.packed + pieces
        self.packed = made % self.pack
        return made - self.packed

    def sets(self) -> int:
        return min(rack.level // rack.buffer.per_piece for rack, _ in self.inputs)

    def prepare(self, pieces: int) -> None:
        """For a start of so many. What is left of an input that serves several stays on the machine."""
        self.inputs = tuple((rack, self._needs(rack, pieces)) for rack, _ in self.inputs)
        in_stock = [(rack.buffer, count) for rack, count in self.inputs if not rack.buffer.is_store]
        change = (
            pieces - sum(count for _, count in in_stock),
            pieces * self.router.part.holding_cost - sum(it.holding_cost * count for it, count in in_stock),
        )
        self.stock_change = change if any(change) else None

    def _needs(self, rack: Rack, pieces: int) -> int:
        return rack.buffer.for_pieces(self.taken + pieces) - rack.buffer.for_pieces(self.taken)

    def at_hand(self, rack: Rack) -> float:
        """The pieces that can be started with what is in one of its racks."""
        if rack.refilled:
            return math.inf
        if self.is_even:
            return rack.level // rack.buffer.per_piece
        return (rack.level + rack.buffer.for_pieces(self.taken)) // rack.buffer.per_piece - self.taken

    def take_lump(self, pieces: int, mean_s: float, now_s: float, starved: bool) -> float:
        """Gives the mean time of the starts. That is `mean_s`, unless the machine had to wait for pieces."""
        counts = [(rack, self._needs(rack, pieces)) for rack, _ in self.inputs if not rack.refilled]
        for rack, count in counts if starved else ():
            if count:  # None can have been taken before it came.
                mean_s = max(mean_s, now_s - max(0.0, rack.area(now_s) - rack.area_at_look) / count)
        change, cost = pieces, pieces * self.router.part.holding_cost
        for rack, count in counts:
            rack.level -= count
            rack.lowest = min(rack.lowest, rack.level)
            rack.moment += count * mean_s
            if not rack.buffer.is_store:
                change, cost = change - count, cost - count * rack.buffer.holding_cost
        self.router.stock.add(mean_s, change, cost)
        self.taken += pieces
        return mean_s

    def send_lump(self, pieces: int, first_s: float, last_s: float) -> None:
        """They were finished evenly between these times."""
        if not self.moves_singly:
            gap_s = (last_s - first_s) / max(1, pieces - 1)
            if not (pieces := self.pack_up(pieces)):
                return
            last_s -= self.packed * gap_s
            first_s = last_s - (pieces - self.pack) * gap_s
        if self.next_rack is None:
            self.router.finish_lump(pieces, first_s, last_s)
        else:
            self.next_rack.send_lump(pieces, first_s, last_s)
