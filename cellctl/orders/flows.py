"""What one piece of each operation adds to racks and stocks, and takes from them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from cellctl.cell.model import Cell, Operation, Part


class Flow(NamedTuple):
    name: str
    pieces: float
    is_stock: bool
    """The name is a part's, and otherwise a buffer's."""


class Flows:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.components = {rack: name for name, part in cell.parts.items() for rack in part.assembled_in}
        """By assembly's rack, its part. People fill those, from a machine or from the stock."""
        self.of = {name: list(self._of(operation)) for name, operation in cell.operations.items()}
        self.makers: dict[str, list[str]] = defaultdict(list)
        """By buffer."""
        for name, flows in self.of.items():
            for flow in (it for it in flows if it.pieces > 0 and not it.is_stock):
                self.makers[flow.name].append(name)

    def _of(self, operation: Operation) -> Iterator[Flow]:
        for buffer in (it for it in operation.buffers if not it.is_store):
            part_name = self.components.get(buffer.name)
            yield Flow(part_name or buffer.name, -float(buffer.per_piece), part_name is not None)
        part = self._cell.parts[operation.part]
        if operation.step < len(part.steps):
            yield Flow(part.steps[operation.step][0].buffers[0].name, 1.0, False)
        else:
            yield from self._finished(part, 1.0, {part.name})

    def _finished(self, part: Part, pieces: float, passed: set[str]) -> Iterator[Flow]:
        if part.kept and not part.yields:
            yield Flow(part.name, pieces * part.kept, True)
        for name, each in (*part.split.items(), *((it, part.kept * n) for it, n in part.yields.items())):
            if (other := self._cell.parts[name]).route:
                yield Flow(other.route[0].buffers[0].name, pieces * each, False)
            elif name not in passed:
                yield from self._finished(other, pieces * each, passed | {name})
