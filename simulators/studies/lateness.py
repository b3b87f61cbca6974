"""Why each order of an outlook is late: what the plan foresaw, or else what the schedule shows."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import asdict
from itertools import accumulate

from cellctl.cell.model import Cell
from cellctl.orders.causes import Causes
from cellctl.orders.planner import Plan
from simulators.simulation.model import Summary
from simulators.simulation.schedule import Row
from simulators.simulation.shipping import Shipment
from simulators.studies.book_limits import MOST_YEARS
from simulators.studies.wording import number


class _Spent:
    """One machine's time on one kind of thing."""

    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows
        self._totals_s = list(accumulate((row.end_s - row.start_s for row in rows), initial=0.0))

    def by_s(self, at_s: float) -> float:
        begun = bisect_right(self._rows, at_s, key=lambda row: row.start_s)
        return self._totals_s[begun] - (max(0.0, self._rows[begun - 1].end_s - at_s) if begun else 0.0)


class Lateness:
    """`plan` is the first. A cell `is_stuck` if it came to a stop with orders left."""

    def __init__(self, cell: Cell, plan: Plan, schedule: Iterable[Row], is_stuck: bool) -> None:
        self._cell, self._causes, self._is_stuck = cell, Causes(cell, plan, 0.0), is_stuck
        rows: dict[tuple[str, str], list[Row]] = {}
        for row in schedule:
            rows.setdefault((row.machine, row.kind), []).append(row)
        self._spent = {key: _Spent(its) for key, its in rows.items()}

    def cause(self, shipment: Shipment) -> Summary:
        cause = asdict(self._causes.of(shipment.line))
        if shipment.done_s is None and self._is_stuck:
            text = "Work comes to a stop before it is finished. cellctl check names racks that can lock up."
            return dict.fromkeys(cause) | {"kind": "stuck", "text": text}
        if cause["kind"] == "changeovers":
            cause["text"] = self._use_of_time(cause["machine"], shipment.line.due_s)
        if shipment.done_s is None:
            cause["text"] += f" It is not finished within {MOST_YEARS} years."
        return cause

    def _use_of_time(self, machine: str, until_s: float) -> str:
        run_s, changeover_s, no_room_s = (
            spent.by_s(until_s) if (spent := self._spent.get((machine, kind))) else 0.0
            for kind in ("run", "changeover", "no_room")
        )
        uses = {
            "on runs (later orders' included)": run_s,
            "on changeovers": changeover_s,
            "waiting for room in a full rack": no_room_s,
            "idle or waiting for pieces or a tool": until_s - run_s - changeover_s - no_room_s,
        }
        said = [f"{number(hours)} h {use}" for use, time_s in uses.items() if (hours := _hours(time_s)) > 0]
        return f"{machine} has the hours for what is due by then, but spends {', '.join(said)}."


def _hours(time_s: float) -> float:
    return round(time_s / 3600, 0 if time_s >= 36_000 else 1)
