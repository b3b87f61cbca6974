"""When orders were finished or fell late, from the accepted books and the pieces in the journals."""

import heapq
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import chain, pairwise
from pathlib import Path
from typing import Literal, NamedTuple

from cellctl.cell.book import Book, Order
from cellctl.cell.model import Cell
from cellctl.control.events import AlarmRaised
from cellctl.errors import InputError
from cellctl.orders.flows import Flows
from cellctl.orders.kept_books import FILE_NAME, accepted_books, earlier_cell
from cellctl.orders.lines import WorkClock, order_lines
from cellctl.shifts.spans import HAIR_S, Records, Spans

_Movement = tuple[float, str, float]
"""When, of which part, and by how many pieces its finished stock rose."""
_FlowsOf = Callable[[str], tuple[Cell, Flows]]
"""By a cell file's version."""


class Outcome(NamedTuple):
    at_s: float
    kind: Literal["finished", "late"]
    order: Order
    book_s: float
    """The time of the book that has it."""


class Orders:
    """Gives out what became of them, one period after another."""

    def __init__(self, path: Path, cell: Cell, machines: Callable[[float], Mapping[str, Records]]) -> None:
        """`machines` gives the records from a time on."""
        self._path, self._cell, self._machines = path, cell, machines
        self._coming: Iterator[Outcome] | None = None
        self._next: Outcome | None = None
        self.problem: str | None = None
        self._late_by_s: float | None = None
        """The time of the first book by which an order fell late."""

    def between(self, start_s: float, end_s: float) -> list[Outcome]:
        found = []
        try:
            if self._coming is None:
                books = accepted_books(self._path, start_s)
                self._coming = _outcomes(self._cell, books, self._machines, cache(self._flows))
                self._next = next(self._coming, None)
            while (outcome := self._next) is not None and outcome.at_s <= end_s + HAIR_S:
                if outcome.at_s > start_s + HAIR_S:
                    found.append(outcome)
                    if outcome.kind == "late" and self._late_by_s is None:
                        self._late_by_s = outcome.book_s
                self._next = next(self._coming, None)
        except InputError as error:
            self._next, self.problem = None, str(error)
        return found

    def notes(self) -> list[str]:
        """Complete once the periods have been read."""
        notes, since_s = [self.problem] if self.problem else [], self._late_by_s
        for name, records in self._machines(since_s).items() if since_s else ():
            losses = (it for it in records([AlarmRaised.kind]) if it.detail.get("alarm") == "journal_lost")
            if any(it.at >= (since_s or 0.0) for it in losses):
                notes.append(f"{name} lost records, so an order that it finished may be listed as late.")
        return notes

    def _flows(self, version: str) -> tuple[Cell, Flows]:
        """By the cell file of that time, as a later one may give a step's name to another."""
        cell = (version != self._cell.version and earlier_cell(self._path, version)) or self._cell
        return cell, Flows(cell)


def orders_in(
    folder: Path, cell: Cell | None, machines: Callable[[float], Mapping[str, Records]]
) -> Orders | None:
    """None unless a planner has kept its books in that folder, or in one within it."""
    paths = [*folder.glob(FILE_NAME), *sorted(folder.glob(f"*/{FILE_NAME}"))]
    return Orders(paths[0], cell, machines) if paths and cell and cell.for_orders else None


def _outcomes(
    cell: Cell,
    books: Iterable[tuple[float, Book]],
    machines: Callable[[float], Mapping[str, Records]],
    flows: _FlowsOf,
) -> Iterator[Outcome]:
    """Each book holds from its own time to the next one's."""
    books = iter(books)
    if (first := next(books, None)) is None:
        return
    movements = heapq.merge(*(_movements(flows, it) for it in machines(first[0]).values()))
    movement = next(movements, None)
    told: set[tuple[str, str, object]] = set()
    later: list[Outcome] = []
    for (from_s, book), (to_s, _) in pairwise(chain([first], books, [(math.inf, Book(()))])):
        tally = _Tally(cell, book, from_s)
        while movement is not None and movement[0] <= to_s:
            if movement[0] > from_s:
                tally.add(*movement)
            movement = next(movements, None)
        # What was finished and not yet booked is open again in the next export, and is no news then.
        found = [it for it in tally.outcomes(to_s) if _identity(it.order) not in told]
        told &= set(map(_identity, book.orders))
        told |= {_identity(it.order) for it in found if it.kind == "finished"}
        # A part that must rest is finished later, perhaps in the time of the next book.
        found = sorted([*later, *found], key=lambda it: it.at_s)
        later = [it for it in found if it.at_s > to_s]
        yield from found[: len(found) - len(later)]


def _identity(order: Order) -> tuple[str, str, object]:
    return order.number, order.part, order.due


class _Tally:
    """Stock, and then each piece that is finished, goes to the order that is due first."""

    def __init__(self, cell: Cell, book: Book, from_s: float) -> None:
        self._cell, self._clock = cell, WorkClock(cell, from_s)
        self._stock: defaultdict[str, float] = defaultdict(float)
        self._open: defaultdict[str, deque[Order]] = defaultdict(deque)
        self._done: list[tuple[Order, float]] = []
        for line in order_lines((it for it in book.orders if it.part in cell.parts), self._clock):
            assert line.order is not None
            self._open[line.part].append(line.order)
        for part in self._open:
            self.add(-math.inf, part, book.stock.get(part, 0))

    def add(self, at_s: float, part: str, pieces: float) -> None:
        self._stock[part] += pieces
        waiting = self._open.get(part)
        while waiting and waiting[0].quantity <= self._stock[part] + 1e-6:
            self._stock[part] -= waiting[0].quantity
            self._done.append((waiting.popleft(), at_s + self._cell.parts[part].wait_after_s))

    def outcomes(self, to_s: float) -> list[Outcome]:
        from_s = self._clock.from_s
        found = [Outcome(at_s, "finished", order, from_s) for order, at_s in self._done if at_s > -math.inf]
        for order, done_s in (*self._done, *((it, math.inf) for it in chain(*self._open.values()))):
            due_s = -math.inf if order.due is None else self._clock.unix_s(order.due)
            if from_s < due_s <= to_s and due_s < done_s:
                found.append(Outcome(due_s, "late", order, from_s))
        return found


def _movements(flows_of: _FlowsOf, records: Records) -> Iterator[_Movement]:
    """The flows allow for a split. Only scrap beyond that lowers them, as it is then made again."""
    made, scrap, counted = Counter[str](), Counter[str](), dict[str, float]()
    for span in Spans(records):
        it, (cell, flows) = span.spent, flows_of(span.cell_version)
        made.update(it.pieces or {})
        scrap.update(it.scrap or {})
        for name in (name for name in (it.pieces or {}) | (it.scrap or {}) if name in flows.of):
            kept = cell.parts[cell.operations[name].part].kept or 1.0
            good = min(made[name], (made[name] - scrap[name]) / kept)
            more, counted[name] = good - counted.get(name, 0.0), good
            for flow in (flow for flow in flows.of[name] if flow.is_stock):
                pieces = more if flow.pieces > 0 else (it.pieces or {}).get(name, 0)
                yield span.until_s, flow.name, pieces * flow.pieces
