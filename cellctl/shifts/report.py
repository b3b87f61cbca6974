"""Each shift's figures, one shift after another, so that memory does not grow with the journals."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cellctl.cell.calendar import Calendar
from cellctl.cell.model import Cell
from cellctl.cell.units import DAY_S, format_duration
from cellctl.control.events import TimeSpent
from cellctl.shifts.figures import Figures
from cellctl.shifts.orders import Orders, Outcome
from cellctl.shifts.spans import HAIR_S, Records, Span, Spans
from cellctl.shifts.timeline import Timeline
from cellctl.shifts.timetable import Slot, Timetable

_NO_RECORDS = TimeSpent("unknown", {"unknown": 1.0}, cause="no records")
_OFF = TimeSpent("off", {"off": 1.0})
_OUTCOMES = ("finished", "late")
_WORTH_TELLING_S = 60.0


class _Reader:
    """Deals one machine's time out to the periods, each moment once."""

    def __init__(self, records: Records, calendar: Calendar | None) -> None:
        self.spans = Spans(records)
        self._calendar = calendar
        self._coming = iter(self.spans)
        self.next: Span | None = next(self._coming, None)
        self._taken = 0.0
        """The share of that span which earlier periods have had."""
        self.at_s = 0.0
        self.repeated_s = 0.0
        """Time that was recorded twice."""

    def skip_to(self, at_s: float) -> None:
        self.at_s = at_s
        self.read(Figures(), None, at_s)
        self.repeated_s = 0.0

    def read(self, figures: Figures, timeline: Timeline | None, end_s: float) -> None:
        while (span := self.next) is not None and span.since_s < end_s - HAIR_S:
            if span.since_s > self.at_s + HAIR_S:
                self.pad(figures, timeline, span.since_s)
            elif not self._taken:
                self.repeated_s += max(0.0, min(self.at_s, span.until_s) - span.since_s)
            until_s = end_s if span.until_s > end_s - HAIR_S else span.until_s
            self._spend(figures, timeline, span.spent, until_s, span.by_calendar)
            fits = span.until_s <= end_s + HAIR_S
            share = 1.0 if fits else (end_s - span.since_s) / (span.until_s - span.since_s)
            figures.count(span, self._taken, share)
            if not fits:
                self._taken = share
                return
            self.next, self._taken = next(self._coming, None), 0.0

    def pad(self, figures: Figures, timeline: Timeline | None, until_s: float) -> None:
        self._spend(figures, timeline, _NO_RECORDS, until_s, by_calendar=True)

    def _spend(
        self, figures: Figures, timeline: Timeline | None, it: TimeSpent, until_s: float, by_calendar: bool
    ) -> None:
        calendar = self._calendar if by_calendar else None
        while self.at_s < until_s:
            to_s = min(until_s, calendar.next_change_s(self.at_s)) if calendar else until_s
            own = it if calendar is None or calendar.is_working(self.at_s) else _OFF
            figures.spend(own, to_s - self.at_s)
            if timeline is not None and own.seconds:
                timeline.add(self.at_s, to_s, max(own.seconds, key=own.seconds.__getitem__), own.operation)
            self.at_s = to_s


@dataclass
class _Row:
    slot: Slot
    start_s: float
    end_s: float
    figures: dict[str, Figures]
    timelines: dict[str, Timeline]
    outcomes: list[Outcome]


class Report:
    """Without `since_s` and `until_s` it covers all the records. The rest is complete after `shifts`."""

    def __init__(
        self,
        cell: Cell | None,
        machines: Mapping[str, Records],
        since_s: float | None = None,
        until_s: float | None = None,
        timelines: bool = False,
        orders: Orders | None = None,
    ) -> None:
        self.cell = cell
        calendar = cell.calendar if cell else None
        self.timetable = Timetable(calendar)
        own = {name: it.calendar for name, it in cell.machines.items()} if cell else {}
        self._readers = {
            name: _Reader(records, own.get(name) or calendar) for name, records in machines.items()
        }
        self._totals = {name: Figures() for name in machines}
        self._timelines, self._orders, self._outcomes = timelines, orders, Counter[str]()
        if since_s is None:
            first_s = min((it.next.since_s for it in self._readers.values() if it.next), default=math.inf)
            last_s = time.time() if until_s is None and first_s == math.inf else until_s or math.inf
            since_s = math.floor(first_s + HAIR_S if first_s < last_s else last_s - DAY_S)
        for reader in self._readers.values():
            reader.skip_to(since_s)
        if until_s is None and not self._has_more():
            until_s = max(since_s, math.floor(time.time()))
        self.since_s = self.until_s = since_s
        self._last_s = until_s
        self.count = 0
        """Of the shifts."""

    def shifts(self) -> Iterator[dict[str, Any]]:
        held = None
        for row in self._rows():
            was_worked = any(sum(it.seconds.values()) - it.seconds["off"] >= 1 for it in row.figures.values())
            has_news = row.outcomes or any(it.pieces for it in row.figures.values())
            if row.slot.is_shift or was_worked or (held is None and has_news):
                if held is not None:
                    yield self._summary(held)
                held = row
            elif held is not None:  # The piece in hand is finished after the shift's end.
                held.outcomes += row.outcomes
                for name, figures in row.figures.items():
                    held.figures[name].pieces.update(figures.pieces)
                    held.figures[name].scrap.update(figures.scrap)
        if held is not None:
            yield self._summary(held)

    def total(self) -> dict[str, Any]:
        return {
            "start": self.text(self.since_s),
            "end": self.text(self.until_s),
            "machines": {name: figures.summary(self.cell) for name, figures in self._totals.items()},
        } | ({f"orders_{kind}": self._outcomes[kind] for kind in _OUTCOMES} if self._orders else {})

    def notes(self) -> list[str]:
        notes = self._orders.notes() if self._orders else []
        for name, reader in self._readers.items():
            if (unknown_s := self._totals[name].seconds["unknown"]) >= _WORTH_TELLING_S:
                notes.append(f"{name}: what it did is unknown for {format_duration(unknown_s)}.")
            machine = self.cell.machines.get(name) if self.cell else None
            if machine and machine.waits_for_setters and self._totals[name].seconds["changeover"]:
                notes.append(f"{name}: its changeovers include any wait for a setter.")
            if reader.spans.undated:
                notes.append(f"{name}: {reader.spans.undated:,} records have impossible dates or figures.")
            if reader.repeated_s >= _WORTH_TELLING_S:
                notes.append(
                    f"{name}: its clock went back by {format_duration(reader.repeated_s)}."
                    " That time is counted once, with all the pieces."
                )
        return notes

    def text(self, at_s: float) -> str:
        return self.timetable.local(at_s).isoformat()

    def _has_more(self) -> bool:
        return any(reader.next is not None for reader in self._readers.values())

    def _rows(self) -> Iterator[_Row]:
        while self._has_more() if self._last_s is None else self.until_s < self._last_s:
            start_s, slot = self.until_s, self.timetable.at(self.until_s)
            end_s = min(slot.end_s, self._last_s or math.inf)
            figures = {name: Figures() for name in self._readers}
            timelines = {name: Timeline(start_s, end_s) for name in self._readers if self._timelines}
            for name, reader in self._readers.items():
                reader.read(figures[name], timelines.get(name), end_s)
            if self._last_s is None and not self._has_more():
                reached_s = max(reader.at_s for reader in self._readers.values())
                end_s = min(end_s, max(start_s + 1, math.ceil(reached_s)))
            for name, reader in self._readers.items():
                reader.pad(figures[name], timelines.get(name), end_s)
            self.until_s = end_s
            outcomes = self._orders.between(start_s, end_s) if self._orders else []
            yield _Row(slot, start_s, end_s, figures, timelines, outcomes)

    def _summary(self, row: _Row) -> dict[str, Any]:
        self.count += 1
        machines = {}
        for name, figures in row.figures.items():
            self._totals[name].add(figures)
            machines[name] = figures.summary(self.cell)
            if name in row.timelines:
                machines[name]["timeline"] = row.timelines[name].bars(row.end_s)
        summary: dict[str, Any] = {
            "name": row.slot.name,
            "start": self.text(row.start_s),
            "end": self.text(row.end_s),
            "whole": (row.start_s, row.end_s) == (row.slot.start_s, row.slot.end_s),
            "machines": machines,
        }
        if self._orders is not None and self._orders.problem is None:
            self._outcomes.update(it.kind for it in row.outcomes)
            summary["orders"] = {
                kind: [self._order(it) for it in row.outcomes if it.kind == kind] for kind in _OUTCOMES
            }
        return summary | ({"hours": self._hours(row)} if self._timelines else {})

    def _order(self, outcome: Outcome) -> dict[str, Any]:
        order = outcome.order
        return {
            "order": order.number,
            "part": order.part,
            "due": order.due.isoformat() if order.due else None,
            "quantity": order.quantity,
            "at": self.text(round(outcome.at_s)),
        }

    def _hours(self, row: _Row) -> list[dict[str, Any]]:
        """For a timeline's axis: up to 12 round times."""
        length_s = row.end_s - row.start_s
        step_s = next(
            (s for s in (60, 300, 900, 3600, 7200) if length_s <= 12 * s), DAY_S * (length_s // DAY_S)
        )
        local = self.timetable.local(row.start_s)
        first_s = -(local.hour * 3600 + local.minute * 60 + local.second) % step_s
        return [
            {"at": round(at_s / length_s, 5), "text": f"{self.timetable.local(row.start_s + at_s):%H:%M}"}
            for at_s in range(int(first_s), math.ceil(length_s), int(step_s))
        ]
