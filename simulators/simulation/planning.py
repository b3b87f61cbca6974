"""The planner in a simulation: it learns of orders, plans each day, and tells controllers their needs."""

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

from cellctl.cell.book import Book
from cellctl.cell.units import WEEK_S
from cellctl.control.state import State
from cellctl.orders.causes import Beginning
from cellctl.orders.floor import Floor, Running
from cellctl.orders.lines import Line, WorkClock, forecast_lines, order_lines
from cellctl.orders.planner import Plan, Planner
from cellctl.policy.needs import Needs
from simulators.physics.plant import Plant
from simulators.simulation.model import Summary
from simulators.simulation.shipping import Shipment, Shipping
from simulators.simulation.timeline import Timeline

FORECAST_S = 12 * WEEK_S
"""How far ahead a forecast is planned."""
_LINES_A_DAY = 1000
"""A larger book is planned less often than daily, so that the time does not grow as its square."""


class Planning:
    """`look` gives the controllers' states as of now, and `tell` takes each machine's needs."""

    def __init__(
        self,
        plant: Plant,
        book: Book,
        timeline: Timeline,
        duration_s: float,
        look: Callable[[float], Mapping[str, State]],
        tell: Callable[[float, Mapping[str, Needs]], None],
    ) -> None:
        self._plant, self._book, self._timeline, self._look, self._tell = plant, book, timeline, look, tell
        self._clock = clock = WorkClock(plant.cell, timeline.wall_s)
        self._ends_s = clock.from_s + duration_s
        self._planner = Planner(plant.cell, clock)
        forecast = forecast_lines(plant.cell, book.orders, clock, self._ends_s + FORECAST_S)
        lines = sorted([*order_lines(book.orders, clock), *forecast], key=lambda line: line.due_s)
        self.shipping = Shipping(plant, lines, book.stock, timeline.plant_at_s)
        self._open = list(self.shipping.shipments)
        self._today = clock.day_of(clock.from_s)
        self._days = timedelta(days=1 + len(book.orders) // _LINES_A_DAY)
        self._receipts = deque(
            sorted({day for it in book.orders if (day := self._day(it.received)) > self._today})
        )
        self._is_booked = False
        self._for_rejects_s = self._for_turns_s = 0.0
        self.plan: Plan | None = None
        self.first: Beginning | None = None
        plant.agenda.book(0.0, self._new_day, self._today)

    def _day(self, received: date | None) -> date:
        if isinstance(received, datetime):
            return self._clock.day_of(self._clock.unix_s(received))
        return received or date.min

    def _new_day(self, now_s: float, today: date) -> None:
        self._today = today
        while self._receipts and self._receipts[0] <= today:
            self._receipts.popleft()
        following = min(today + self._days, self._receipts[0] if self._receipts else date.max)
        at_s = max(now_s, self._timeline.plant_at_s(self._clock.due_s(following - timedelta(days=1))))
        self._plant.agenda.book(at_s, self._new_day, following)
        if at_s > now_s or self.plan is None:  # Days without work all begin at one instant.
            self._plan(now_s)

    def note_job_ended(self, now_s: float) -> None:
        """It may have freed a tool that others wait for, or brought them pieces or room."""
        if self.plan and self.plan.awaited_tools and not self._is_booked:
            self._is_booked = True
            self._plant.agenda.book(now_s, self._plan)

    def note_rejects(self, now_s: float) -> None:
        """The steps before must make more too. A live planner sees to that within the hour."""
        if now_s >= self._for_rejects_s:
            self._for_rejects_s = now_s + 3600
            self._plant.agenda.book(self._for_rejects_s, self._plan)

    def _plan(self, now_s: float, _: object = None) -> None:
        self._plant.lumps.end_all(now_s)
        floor = self._floor(self._look(now_s))
        self._is_booked = False
        work_s = self._timeline.working_at_s(now_s)
        lines, stock = self._known_lines(work_s), self.shipping.on_hand()
        self.plan = plan = self._planner.plan(
            lines, stock, floor, work_s, self.plan.shares if self.plan else None
        )
        self.first = self.first or Beginning(plan, lines, stock, floor)
        if self._for_turns_s != plan.holds_until_s < math.inf:
            self._for_turns_s = plan.holds_until_s
            self._plant.agenda.book(max(now_s, self._timeline.plant_at_s(plan.holds_until_s)), self._plan)
        for part in self._plant.cell.parts.values():
            if part.assembled_in:
                self._pick(now_s, part.name, deque(plan.picks.get(part.name, ())))
        self._tell(now_s, plan.needs)

    def _known_lines(self, now_s: float) -> list[Line]:
        """Orders that are yet to be received consume no forecast yet."""
        cell, shipping, clock = self._plant.cell, self.shipping, self._clock
        self._open = [it for it in self._open if shipping.shipped(it) < it.line.quantity]

        def is_known(it: Shipment) -> bool:
            order = it.line.order
            return it.line.due_s <= now_s or (order is not None and self._day(order.received) <= self._today)

        lines = [
            replace(it.line, quantity=it.line.quantity - shipped)
            if (shipped := shipping.shipped(it))
            else it.line
            for it in self._open
            if is_known(it)
        ]
        if any(part.forecast for part in cell.parts.values()):
            known = (order for order in self._book.orders if self._day(order.received) <= self._today)
            until_s = clock.unix_s(self._today) + FORECAST_S
            lines += [it for it in forecast_lines(cell, known, clock, until_s) if it.due_s > now_s]
        return lines

    def _floor(self, states: Mapping[str, State]) -> Floor:
        plant = self._plant
        waiting = Counter({name: it.level + it.coming + it.outside for name, it in plant.racks.items()})
        made: dict[str, int] = {}
        running = {}
        for name, state in states.items():
            station, job, work = plant.stations[name], state.job, state.exchange.work
            made |= state.ledger.made or {}
            waiting.update(rack.buffer.name for rack in station.blocked_by)
            for buffer in (
                station.toolings[station.set_up_for].operation.buffers if station.set_up_for else ()
            ):
                waiting[buffer.name] += buffer.for_pieces(station.pieces_in_hand)
            is_on = plant.windows[name](plant.agenda.now_s)[0]
            if job is not None and ((job.begun and is_on) or work is not None):
                done = job.made + (work.made if work else 0)
                running[name] = Running(job.operation, done, max(0, (job.quota or 0) - done))
        return Floor(made, waiting, {name: it.set_up_for for name, it in plant.stations.items()}, running)

    def _pick(self, now_s: float, part: str, picks: deque[tuple[str | None, int]]) -> None:
        """A component's stock is brought to the assemblies that have first claim to it."""
        plant, dock = self._plant, self.shipping.docks[part]
        on_hand = dock.on_hand
        while picks and on_hand:
            rack, wanted = picks.popleft()
            if wanted > (pieces := min(wanted, on_hand)):
                picks.appendleft((rack, wanted - pieces))
            on_hand -= pieces
            if rack is not None:
                dock.take_out(pieces)
                plant.stock.add(now_s, pieces, pieces * plant.cell.parts[part].holding_cost)
                plant.racks[rack].deliver(now_s, pieces)
        plant.routers[part].picks = picks

    def add_to(self, summary: Summary, measured_from_s: float) -> None:
        """The lines that have fallen due, but for those of the warm-up."""
        clock, shipping, from_s = self._clock, self.shipping, self._timeline.working_at_s(measured_from_s)
        due = [
            it
            for it in shipping.shipments
            if (it.line.due_s > from_s or not measured_from_s) and it.line.due_s <= clock.work_s(self._ends_s)
            if it.line.order is None
            or it.line.order.due is None
            or clock.unix_s(it.line.order.due) <= self._ends_s
        ]
        shipping.note_shortage(self._plant.agenda.now_s, [it for it in due if it.short is None])
        demanded: Counter[str] = Counter()
        for it in due:
            demanded[it.line.part] += it.line.quantity
        for name, part in summary["parts"].items():
            part["demanded"] = demanded[name]
        rows = [self.row(it) for it in due if it.line.order is not None]
        summary["orders"] = {
            "due": len(rows),
            "late": sum(row["short"] > 0 for row in rows),
            "pieces_short": sum(row["short"] for row in rows),
            "forecast_pieces": sum(it.line.quantity for it in due if it.line.order is None),
            "forecast_short": sum(it.short or 0 for it in due if it.line.order is None),
            "finished_stock_mean": round(shipping.mean_stock, 3),
            "rows": rows,
        }

    def row(self, shipment: Shipment) -> Summary:
        line, order, done_s = shipment.line, shipment.line.order, shipment.done_s
        assert order is not None
        done = None if done_s is None else self._timeline.moment(self._timeline.working_at_s(done_s))
        if done and done_s:  # Opening stock has rested.
            rested = done.astimezone(UTC) + timedelta(seconds=self._plant.cell.parts[line.part].wait_after_s)
            done = rested.astimezone(done.tzinfo)
        return {
            "order": order.number,
            "part": line.part,
            "due": (order.due or self._clock.day_of(self._clock.from_s)).isoformat(),
            "quantity": line.quantity,
            "short": shipment.short,
            "done_at": done and done.isoformat(timespec="seconds"),
        }
