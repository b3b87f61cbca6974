"""What will become of a book: a simulation without faults that knows every order from the start.

It gives plain data and prints nothing.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise

from cellctl.analysis.lockups import require_racks
from cellctl.cell.book import Book
from cellctl.cell.model import Cell
from cellctl.cell.units import WEEK_S
from cellctl.orders.causes import Causes
from cellctl.orders.floor import Floor
from cellctl.orders.lines import WorkClock
from cellctl.orders.planner import Plan
from simulators.physics.plant import Plant
from simulators.scenario import no_scenario
from simulators.simulation.model import Summary
from simulators.simulation.planning import FORECAST_S
from simulators.simulation.schedule import Row
from simulators.simulation.timeline import Timeline
from simulators.simulation.virtual import Simulation
from simulators.studies.book_limits import last_day, require_within_limits
from simulators.studies.findings import failures, warnings
from simulators.studies.lateness import Lateness
from simulators.studies.parallel import Progress
from simulators.studies.study import unwatched

_QUIET_S = 4 * WEEK_S
"""If no machine works for so long after the last due date and the last planned stop, none will."""


@dataclass(frozen=True)
class Week:
    """Of one machine, in its own working time."""

    monday: date
    available_s: float
    work_due_s: float
    """For the pieces that it must finish this week, without changeovers. The first has what is overdue."""
    running_s: float
    changeover_s: float

    @property
    def load(self) -> float:
        return (self.running_s + self.changeover_s) / self.available_s if self.available_s else 0.0


@dataclass(frozen=True)
class Outlook:
    timeline: Timeline
    end_s: float
    """In working time from the start, like the schedule."""
    orders: Summary
    """As in a simulation's summary, with a row for every line of the book, and a `cause` in each."""
    loads: Mapping[str, Sequence[Week]]
    schedule: Sequence[Row]
    days: Sequence[date]
    projected_stock: Mapping[str, Mapping[date, int]]
    """By part: finished pieces less those owed, at the end of the first day and of each that changes it."""
    failures: Sequence[str]
    warnings: Sequence[str]


def outlook_of(
    cell: Cell, book: Book, start: date, progress: Progress = unwatched, floor: Floor | None = None
) -> Outlook:
    """`cell` is one for orders. It runs to the last due date, and on until no more orders can be finished.

    With `floor`, it begins with those pieces on the routes and those set-ups.
    """
    require_racks(cell)
    require_within_limits(book, start)
    scenario = no_scenario().model_copy(update={"start": start})
    timeline = Timeline(cell, scenario)
    clock = WorkClock(cell, timeline.wall_s)
    dues_s = [clock.unix_s(order.due) - timeline.wall_s + 1 for order in book.orders if order.due]
    duration_s = max(timeline.elapsed_s(cell.day_s), *dues_s, 0.0 if book.orders else FORECAST_S)
    known = replace(book, orders=tuple(replace(order, received=None) for order in book.orders))
    run = _Run(Simulation(cell, duration_s, scenario=scenario, bounds={}, lumps=True, book=known), clock)
    lateness = Lateness(run.simulation.plant, run.shipments)
    if floor is not None:
        _set_out(run.simulation.plant, floor)
    run.finish(progress)
    summary = run.simulation.run()
    first = run.planning.first
    assert first is not None
    causes = Causes(cell, first, clock)
    is_stuck = run.is_stuck or bool(summary["deadlock"])
    for row, shipment in zip(summary["orders"]["rows"], run.shipments, strict=True):
        row["cause"] = lateness.cause(causes, shipment, is_stuck) if row["short"] else None
    said = warnings(summary, cell)
    if overdue := sum(due_s <= 1 for due_s in dues_s):
        said.insert(0, f"Due before the start, and so due at once: {overdue:,} of the orders.")
    return Outlook(
        timeline,
        run.simulation.end_s,
        summary["orders"],
        run.loads(first.plan),
        run.simulation.schedule(),
        run.days,
        run.stock,
        failures(summary),
        said,
    )


def _set_out(plant: Plant, floor: Floor) -> None:
    for name, operation in floor.set_up_for.items():
        if name in plant.stations and operation in plant.stations[name].toolings:
            plant.stations[name].set_up_for = operation
    for name, pieces in floor.waiting.items():
        if pieces:
            rack = plant.racks[name]
            plant.stock.add(0.0, pieces, pieces * rack.buffer.holding_cost)
            rack.deliver(0.0, pieces)


class _Run:
    """A simulation, looked at every midnight."""

    def __init__(self, simulation: Simulation, clock: WorkClock) -> None:
        assert simulation.planning is not None
        self.simulation, self.planning, self._clock = simulation, simulation.planning, clock
        simulation.keep_schedule()
        shipping, parts = self.planning.shipping, simulation.cell.parts
        self.shipments = [it for it in shipping.shipments if it.line.order is not None]
        self.days: list[date] = []
        self.stock: dict[str, dict[date, int]] = {
            name: {}
            for name, dock in shipping.docks.items()
            if dock.shipments or dock.pieces or parts[name].safety_stock
        }
        self.is_stuck = False
        self._weeks = [(date.min, 0.0, self._worked())]
        """Each one's Monday, its end, and what the machines had done by then."""

    def finish(self, progress: Progress) -> None:
        simulation, clock, cell = self.simulation, self._clock, self.simulation.cell
        day, last_due_s = clock.day_of(clock.from_s), simulation.end_s
        quiet_s = _QUIET_S + max(buffer.transport_s for buffer in cell.buffers.values())
        stops = (stop for it in cell.working_machines if it.calendar for stop in it.calendar.off)
        back_s = [clock.work_s(end_s) for _, end_s in stops if math.isfinite(end_s)]
        last, worked, worked_at_s, told = last_day(day), self._worked(), max([last_due_s, *back_s]), 0.0
        while True:
            simulation.end_s = now_s = max(0.0, clock.due_s(day))
            simulation.run_until(now_s)
            before, worked = worked, self._look(day)
            worked_at_s = max(worked_at_s, now_s) if worked != before else worked_at_s
            progress((share := min(1.0, now_s / last_due_s)) - told)
            told = share
            # The run's length has a second to spare, so that the last order falls due within it.
            if now_s >= last_due_s - 1 and all(it.done_s is not None for it in self.shipments):
                return
            self.is_stuck = now_s > worked_at_s + quiet_s
            if self.is_stuck or day >= last:
                return
            day += timedelta(days=1)

    def _worked(self) -> dict[str, tuple[float, float]]:
        plant = self.simulation.plant
        seconds = {name: it.seconds(plant.agenda.now_s) for name, it in plant.stations.items()}
        return {name: (it["running"], it["changeover"]) for name, it in seconds.items()}

    def _look(self, day: date) -> dict[str, tuple[float, float]]:
        plant, docks = self.simulation.plant, self.planning.shipping.docks
        plant.lumps.catch_up(plant.agenda.now_s)
        self.days.append(day)
        for name, levels in self.stock.items():
            if (level := docks[name].pieces - docks[name].due) != next(reversed(levels.values()), None):
                levels[day] = level
        monday, worked = day - timedelta(days=day.weekday()), self._worked()
        if self._weeks[-1][0] == monday:
            self._weeks.pop()
        self._weeks.append((monday, self._clock.due_s(monday + timedelta(days=6)), worked))
        return worked

    def loads(self, plan: Plan) -> dict[str, list[Week]]:
        return {name: list(self._load(name, plan)) for name in self.simulation.plant.stations}

    def _load(self, machine: str, plan: Plan) -> Iterator[Week]:
        due = sorted(
            (
                (due_s, (pieces - before) * operation.time_s)
                for operation in self.simulation.cell.machines[machine].operations
                for (_, before), (due_s, pieces) in pairwise([(0.0, 0), *plan.work.get(operation.name, ())])
            ),
            reverse=True,
        )
        own_s = own.own_s if (own := self._clock.own.get(machine)) else float
        for (_, from_s, before), (monday, to_s, worked) in pairwise(self._weeks):
            work_s = 0.0
            while due and due[-1][0] <= to_s:
                work_s += due.pop()[1]
            spent_s = (now - then for now, then in zip(worked[machine], before[machine], strict=True))
            yield Week(monday, *(round(it, 3) for it in (own_s(to_s) - own_s(from_s), work_s, *spent_s)))


def days_late(row: Summary) -> int | None:
    """By the calendar. None for a line that is on time, or is never finished."""
    if not (row["short"] and row["done_at"]):
        return None
    done = datetime.fromisoformat(row["done_at"])
    due = datetime.fromisoformat(row["due"])
    return max(0, (done.date() - (due.astimezone(done.tzinfo) if due.tzinfo else due).date()).days)
