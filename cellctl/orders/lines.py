"""Everything that is to be shipped, in the cell's working time: orders, and the forecast that they leave."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

from cellctl.cell.book import Order
from cellctl.cell.hours import OwnTime
from cellctl.cell.model import Cell, Part


@dataclass(frozen=True, slots=True)
class Line:
    part: str
    due_s: float
    quantity: int
    order: Order | None = None
    """None for a day's forecast."""
    rests_s: float = 0.0
    """The working time before it is due in which its pieces must be resting already."""


class WorkClock:
    """The cell's working time, counted from an instant."""

    def __init__(self, cell: Cell, from_s: float) -> None:
        self.zone = cell.calendar.zone if cell.calendar else UTC
        self.from_s = from_s
        """Unix time."""
        self._calendar, self._parts = cell.calendar, cell.parts
        self.own = {
            machine.name: OwnTime(cell.calendar, machine.calendar, from_s)
            for machine in cell.working_machines
            if machine.calendar
        }
        """Of the machines that have hours of their own."""
        self._known: dict[date, float] = {}

    def work_s(self, unix_s: float) -> float:
        return self._calendar.working_s(self.from_s, unix_s) if self._calendar else unix_s - self.from_s

    def unix_s(self, moment: date) -> float:
        """A date without a time ends with its day."""
        if not isinstance(moment, datetime):
            moment = datetime.combine(moment + timedelta(days=1), time())
        return (moment if moment.tzinfo else moment.replace(tzinfo=self.zone)).timestamp()

    def due_s(self, due: date | None) -> float:
        if due is None:
            return 0.0
        if due not in self._known:
            self._known[due] = self.work_s(self.unix_s(due))
        return self._known[due]

    def line(self, part: str, due: date | None, quantity: int, order: Order | None = None) -> Line:
        """Pieces rest through nights and weekends too."""
        due_s, wait_s = self.due_s(due), self._parts[part].wait_after_s
        rests_s = due_s - self.work_s(self.unix_s(due) - wait_s) if due and wait_s else wait_s
        return Line(part, due_s, quantity, order, rests_s)

    def day_of(self, unix_s: float) -> date:
        return datetime.fromtimestamp(unix_s, self.zone).date()


def order_lines(orders: Iterable[Order], clock: WorkClock) -> list[Line]:
    """In the order in which they are served: by due time, then by priority, then as they are listed."""
    lines = [clock.line(order.part, order.due, order.quantity, order) for order in orders]

    def turn(line: Line) -> tuple[float, float, float]:
        assert line.order is not None
        due, priority = line.order.due, line.order.priority
        return line.due_s, clock.unix_s(due) if due else -math.inf, math.inf if priority is None else priority

    return sorted(lines, key=turn)


def forecast_lines(cell: Cell, orders: Iterable[Order], clock: WorkClock, until_s: float) -> list[Line]:
    """A line for each day from the clock's start to that Unix time. A week's orders consume its forecast."""
    if not (parts := [part for part in cell.parts.values() if part.forecast]):
        return []
    first = clock.day_of(clock.from_s)
    ordered: Counter[tuple[str, int]] = Counter()
    for order in orders:
        if order.due is not None:
            ordered[order.part, _week(clock.day_of(clock.unix_s(order.due) - 1))] += order.quantity
    weeks = range(_week(first), _week(clock.day_of(until_s)) + 1)
    return [line for part in parts for line in _forecast(part, weeks, ordered, clock)]


def _week(day: date) -> int:
    """From Monday."""
    return (day.toordinal() - 1) // 7


def _forecast(
    part: Part, weeks: range, ordered: Counter[tuple[str, int]], clock: WorkClock
) -> Iterator[Line]:
    so_far, shipped = 0.0, 0
    for week in weeks:
        days = [date.fromordinal(7 * week + day + 1) for day in range(7)]
        wanted = [
            _wanted(part, clock, clock.unix_s(day - timedelta(days=1)), clock.unix_s(day)) for day in days
        ]
        left = max(0.0, 1 - ordered[part.name, week] / sum(wanted)) if any(wanted) else 0.0
        for day, pieces in zip(days, wanted, strict=True):
            if clock.due_s(day) > 0:
                so_far += pieces * left
                if (whole := math.floor(so_far + 1e-6)) > shipped:
                    yield clock.line(part.name, day, whole - shipped)
                    shipped = whole


def _wanted(part: Part, clock: WorkClock, from_s: float, to_s: float) -> float:
    """Between two Unix times."""
    ends_s = [*(since_s for since_s, _ in part.forecast[1:]), math.inf]
    return sum(
        per_s * (clock.work_s(min(to_s, end_s)) - clock.work_s(max(from_s, since_s)))
        for (since_s, per_s), end_s in zip(part.forecast, ends_s, strict=True)
        if since_s < to_s and end_s > from_s
    )
