"""From the book and the present state to each machine's needs, by date. It runs in the solver's process."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from cellctl.cell.book import Book
from cellctl.cell.load import parse_cell
from cellctl.cell.model import Cell, Operation
from cellctl.cell.units import WEEK_S
from cellctl.orders.backward import Shares
from cellctl.orders.floor import Floor
from cellctl.orders.kept_books import book_of
from cellctl.orders.lines import Line, WorkClock, forecast_lines, order_lines
from cellctl.orders.planner import Planner
from cellctl.policy.needs import Curve, Needs

_FORECAST_S = 12 * WEEK_S
_MOST_POINTS = 2000
"""About, in one machine's list. Beyond that, later needs are joined under the earliest of their dates."""
_MOST_SERVED = 100


@dataclass(frozen=True)
class Stock:
    as_of_s: float
    pieces: int
    """Those of that time, with all that have been finished since, less those that have been assembled."""


@dataclass(frozen=True)
class LiveCount:
    last: Stock
    at_book: float
    """The count at the book's time."""


@dataclass(frozen=True)
class Situation:
    """Times are the cell's dates."""

    cell_text: str
    book_text: str | None
    as_of_s: float
    has_stock: bool
    """The book came with a stock file."""
    date_s: float
    moved: Mapping[str, float]
    """By part: what has been finished since the book's time, less what has been assembled."""
    counts: Mapping[str, LiveCount | None]
    """Of the parts that the site file counts, with their assemblies' racks. None if never yet known."""
    in_racks: Mapping[str, int]
    """By component: what of its stock is in its assemblies' racks."""
    resting: Mapping[str, Sequence[tuple[float, float]]]
    """By part: when so many pieces were finished that can't ship yet."""
    floor: Floor
    bases: Mapping[str, int]
    shares: Shares
    absent: frozenset[str]


@dataclass(frozen=True)
class LivePlan:
    needs: Mapping[str, Needs]
    """With dates in place of working time."""
    made: Mapping[str, int]
    bases: Mapping[str, int]
    shares: Shares
    awaited_tools: Mapping[str, float]
    holds_until_s: float
    serves: Mapping[str, list[tuple[int, str]]]
    """By operation: up to this count, its pieces are for this order."""


@lru_cache(maxsize=2)
def cell_of(text: str, absent: frozenset[str] = frozenset()) -> Cell:
    return _without(cell_of(text), absent) if absent else parse_cell(text)


@lru_cache(maxsize=1)
def book_for(cell_text: str, book_text: str | None) -> Book:
    """A later cell file may lack some of its parts."""
    book, parts = book_of(book_text) if book_text else Book(()), cell_of(cell_text).parts
    return replace(book, orders=tuple(order for order in book.orders if order.part in parts))


def plan(now: Situation) -> LivePlan:
    cell, book = cell_of(now.cell_text, now.absent), book_for(now.cell_text, now.book_text)
    known = stocks(now, book)
    clock = WorkClock(cell, min([now.date_s, *(it.as_of_s for it in known.values())]))
    forecast = expected_lines(cell, book, known, clock, now.date_s + _FORECAST_S)
    ordered = order_lines((it for it in book.orders if it.part in known), clock)
    lines = sorted([*ordered, *forecast], key=lambda line: line.due_s)
    # Nothing is made for a safety stock that nobody has counted.
    stock = {
        name: known[name].pieces if name in known else it.safety_stock for name, it in cell.parts.items()
    }
    planned = Planner(cell, clock).plan(lines, stock, now.floor, clock.work_s(now.date_s), now.shares)
    needs = {name: _dated(it, _dates(cell, clock, it)) for name, it in planned.needs.items()}
    for name in now.absent & cell.machines.keys():
        tools = {it.tool for it in cell_of(now.cell_text).machines[name].operations if it.tool}
        needs[name] = Needs(tools_elsewhere=tuple(sorted(tools)))
    serves = _served(cell, lines, stock, now.floor)

    def date_s(work_s: float) -> float:
        return _dates(cell, clock, Needs())(max(0.0, work_s)) if work_s < math.inf else work_s

    awaited = {tool: date_s(at_s) for tool, at_s in planned.awaited_tools.items()}
    holds_until_s = date_s(planned.holds_until_s)
    return LivePlan(needs, now.floor.made, now.bases, planned.shares, awaited, holds_until_s, serves)


def stocks(now: Situation, book: Book) -> dict[str, Stock]:
    """Outside the cell's racks, where it is known.

    Shipping lowers a live count, so an ordered part has that of the book's time.
    """
    ordered, known = {order.part for order in book.orders}, {}
    for part in cell_of(now.cell_text).parts:
        count = now.counts.get(part)
        is_listed = now.has_stock and (part in book.stock or part not in now.counts)
        if count is not None and part not in ordered:
            as_of_s, pieces = count.last.as_of_s, float(count.last.pieces)
        elif is_listed or count is not None:
            then = book.stock.get(part, 0) if is_listed or count is None else count.at_book
            as_of_s, pieces = now.as_of_s, then + now.moved.get(part, 0.0)
        else:
            continue
        if part in now.in_racks:  # A stock file may leave those racks out, and the pieces are there even so.
            pieces = max(0.0, pieces - now.in_racks[part])
        known[part] = Stock(as_of_s, math.floor(pieces + 1e-6))
    return known


def expected_lines(
    cell: Cell, book: Book, known: Mapping[str, Stock], clock: WorkClock, until_s: float
) -> list[Line]:
    """What the forecast ships after each part's snapshot. The clock must begin with the earliest."""
    return [
        line
        for line in forecast_lines(cell, book.orders, clock, until_s)
        if line.part in known and line.due_s > clock.work_s(known[line.part].as_of_s)
    ]


def _dates(cell: Cell, clock: WorkClock, needs: Needs) -> Callable[[float], float]:
    """From working time, which is below zero for what was due before the clock began."""
    if (calendar := cell.calendar) is None:
        return lambda work_s: max(0.0, clock.from_s + work_s)
    curves = (*needs.orders.values(), *needs.with_safety_stock.values())
    earliest_s, from_s = min((it[0][0] for it in curves if it), default=0.0), clock.from_s
    while clock.work_s(from_s) > earliest_s and from_s > 4 * WEEK_S:
        from_s -= 4 * WEEK_S
    before_s = clock.work_s(from_s)
    return cache(lambda work_s: calendar.after_working_s(from_s, work_s - before_s))


def _dated(needs: Needs, date_s: Callable[[float], float]) -> Needs:
    def dated(curves: Mapping[str, Curve]) -> dict[str, Curve]:
        most = max(20, _MOST_POINTS // max(1, sum(map(bool, curves.values()))))
        return {
            name: tuple((date_s(at_s), n) for at_s, n in _thinned(it, most)) for name, it in curves.items()
        }

    return replace(needs, orders=dated(needs.orders), with_safety_stock=dated(needs.with_safety_stock))


def _thinned(curve: Curve, most: int) -> Curve:
    near, far = curve[: most // 2], curve[most // 2 :]
    each = max(1, math.ceil(len(far) / (most // 2)))
    return near + tuple((far[at][0], far[at : at + each][-1][1]) for at in range(0, len(far), each))


def _without(cell: Cell, absent: Collection[str]) -> Cell:
    """What only those machines can do stays theirs, but holds no tool."""

    def left(step: tuple[Operation, ...]) -> tuple[Operation, ...]:
        able = [it for it in step if it.machine not in absent] or [replace(it, tool=None) for it in step]
        return tuple(replace(it, leads=it is able[0]) for it in able)

    parts = {name: replace(it, steps=tuple(map(left, it.steps))) for name, it in cell.parts.items()}
    kept = {it.name: it for part in parts.values() for it in part.route}
    machines = {
        name: replace(machine, operations=tuple(kept[it] for it in machine.by_name if it in kept))
        for name, machine in cell.machines.items()
    }
    return replace(cell, parts=parts, machines=machines)


def _served(
    cell: Cell, lines: list[Line], stock: Mapping[str, int], floor: Floor
) -> dict[str, list[tuple[int, str]]]:
    """Of the orders for an operation's own part. Stock, and pieces that are further on, serve the first."""
    by_part: dict[str, list[Line]] = defaultdict(list)
    for line in lines:
        by_part[line.part].append(line)
    serves: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for name, operation in cell.operations.items():
        part = cell.parts[operation.part]
        if part.assembled_in or part.yields or not part.kept:
            continue
        ahead = sum(floor.waiting.get(step[0].buffers[0].name, 0) for step in part.steps[operation.step :])
        pieces = -stock[part.name] / part.kept - ahead
        for line in by_part[part.name]:
            if (pieces := pieces + line.quantity / part.kept) > 0 and len(serves[name]) < _MOST_SERVED:
                serves[name].append((floor.made.get(name, 0) + math.ceil(pieces), _label(line)))
    return dict(serves)


def _label(line: Line) -> str:
    if (order := line.order) is None:
        return "the forecast"
    due = f"due {order.due:%Y-%m-%d}" if order.due else "due at once"
    return f"order {order.number}, {due}" if order.number else f"the order that is {due}"
