"""How many pieces each step must still make, when stock and the pieces on the routes are taken off.

The figures follow each other: change what is wanted of one part or buffer, and all before it change too.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from cellctl.cell.model import Buffer, Cell, Part
from cellctl.orders.floor import Floor
from cellctl.orders.sources import Sources


class RouteStep(NamedTuple):
    part: str
    number: int


Change = tuple[RouteStep, int]
"""A step, and by how many pieces what it must make has changed."""


class Netting:
    def __init__(self, cell: Cell, sources: Sources, stock: Mapping[str, int], floor: Floor) -> None:
        self._cell, self._sources, self._stock, self._floor = cell, sources, stock, floor
        self.to_make: Counter[RouteStep] = Counter()
        self._wanted: Counter[str] = Counter()
        """By part: finished pieces, for its own orders and for assemblies."""
        self._lacking: Counter[str] = Counter()
        """By buffer: the pieces that must yet come."""
        self._entering: Counter[str] = Counter()
        """By part: the pieces that other parts must yet become."""
        self._on_route = {
            name: sum(
                floor.waiting.get(step[0].buffers[0].name, 0) for step in part.steps[bool(part.inputs) :]
            )
            for name, part in cell.parts.items()
        }
        self._running: dict[RouteStep, tuple[int, int]] = {}
        for job in floor.running.values():
            operation = cell.operations[job.operation]
            made, left = self._running.get(step := RouteStep(operation.part, operation.step), (0, 0))
            self._running[step] = (made + job.made, left + job.left)

    def add(self, wanted: Mapping[str, int]) -> list[Change]:
        """So many more finished pieces of these parts, followed back through all the steps before."""
        changes = [change for part, pieces in wanted.items() for change in self.want(part, pieces)]
        changed = [step for step, _ in changes]
        while changed:
            step = changed.pop()
            for buffer, lacking in self.takes(step, self.to_make[step]):
                if more := lacking - self._lacking[buffer.name]:
                    changes += (before := list(self.lack(buffer, more)))
                    changed += [it for it, _ in before]
        return changes

    def want(self, part: str, pieces: int) -> Iterator[Change]:
        """So many more finished pieces, or fewer."""
        self._wanted[part] += pieces
        return self._finish(self._cell.parts[part])

    def takes(self, step: RouteStep, pieces: int) -> Iterator[tuple[Buffer, int]]:
        """By buffer: how many must yet come for the step to make so many."""
        for buffer in self._cell.parts[step.part].steps[step.number - 1][0].buffers:
            if not buffer.is_store:
                yield buffer, max(0, buffer.for_pieces(pieces) - self._floor.waiting.get(buffer.name, 0))

    def lack(self, buffer: Buffer, pieces: int) -> Iterator[Change]:
        """So many more must come to this buffer, or fewer."""
        self._lacking[buffer.name] += pieces
        operation = self._cell.operations[buffer.operation]
        part = self._cell.parts[operation.part]
        if operation.step > 1:
            return self._make(RouteStep(part.name, operation.step - 1), self._lacking[buffer.name])
        return (
            self.want(buffer.part, pieces) if part.inputs else self._enter(part, self._lacking[buffer.name])
        )

    def _finish(self, part: Part) -> Iterator[Change]:
        """A step that gives several parts runs for the greatest need."""
        pieces = self._for_own_sake(part)
        for made, gain in self._sources.reworked_into(part.name):
            pieces = max(pieces, min(self._reworked(part), math.ceil(self._entering[made] / gain)))
        if part.steps:
            return self._make(RouteStep(part.name, len(part.steps)), pieces)
        return self._enter(part, pieces)

    def _for_own_sake(self, part: Part) -> int:
        own = self._wanted[part.name] - self._stock.get(part.name, 0)
        pieces = self._starts(part, own, part.kept) if part.can_ship else 0
        for made, gain in self._sources.made_into(part.name):
            others = self._sources.other_sources(made)
            reworked = sum(int(self._reworked(self._cell.parts[name]) * each) for name, each in others)
            pieces = max(pieces, self._starts(part, self._entering[made] - reworked, gain))
        return pieces

    def _starts(self, part: Part, good: int, gain: float) -> int:
        """A split can fall a piece short of its share, so one more is started, if too few are under way."""
        if good <= 0:
            return 0
        pieces = math.ceil(good / gain - 1e-9)
        if not part.split:
            return pieces
        safe = math.ceil((good + max(1, gain)) / gain - 1e-9)
        running = self._running.get(RouteStep(part.name, len(part.steps)), (0, 0))[1]
        under_way = max(self._on_route[part.name], running)
        return min(safe, under_way) if pieces <= under_way else safe

    def _reworked(self, part: Part) -> int:
        """Rework is counted on only once it is on its route, and as far as it makes whole runs."""
        return (
            0
            if not part.steps
            else self._on_route[part.name] - self._on_route[part.name] % max(o.lot for o in part.route)
        )

    def _enter(self, part: Part, pieces: int) -> Iterator[Change]:
        if pieces and part.name in self._sources.main and not self._for_own_sake(part):
            pieces = 0  # Nothing is made just to be reworked.
        if pieces != self._entering[part.name]:
            self._entering[part.name] = pieces
            for source in self._sources.all_of(part.name):
                yield from self._finish(self._cell.parts[source])

    def _make(self, step: RouteStep, pieces: int) -> Iterator[Change]:
        """In whole packs and batches, and no less than a least run, counting what a job has already made."""
        if pieces:
            operations = self._cell.parts[step.part].steps[step.number - 1]
            first, made = operations[0], self._running.get(step, (0, 0))[0]
            in_packs = first.in_packs(pieces + made - made % first.pack + first.multiple - 1)
            pieces = max(in_packs, *(operation.lot for operation in operations)) - made
        if change := pieces - self.to_make[step]:
            self.to_make[step] = pieces
            yield step, change
