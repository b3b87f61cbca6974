"""What will become of each order, from the cell as it is now. It runs in a solver's process."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime
from itertools import accumulate
from typing import Any

from cellctl.cell.model import Part
from cellctl.cell.units import format_duration
from cellctl.orders.causes import Cause
from cellctl.orders.kept_books import moment_of
from cellctl.orders.lines import WorkClock
from cellctl.orders.netting import RouteStep
from hmi.orders.reckoning import Situation, book_for, cell_of, expected_lines, stocks
from hmi.orders.tally import PLENTY

Row = dict[str, Any]
_FIRST_TO_LAST = ("late", "endangered", "on_time", "ready")


def forecast(now: Situation) -> list[Row]:
    from simulators.studies.outlook import outlook_of

    cell, book = cell_of(now.cell_text, now.absent), book_for(now.cell_text, now.book_text)
    if not book.orders:
        return []
    clock = WorkClock(cell, now.date_s)
    known = stocks(now, book)
    stock = Counter({part: it.pieces for part, it in known.items()})
    since = WorkClock(cell, min([now.date_s, *(it.as_of_s for it in known.values())]))
    for line in expected_lines(cell, book, known, since, now.date_s):
        stock[line.part] -= line.quantity * (line.due_s <= since.work_s(now.date_s))
    waiting = {name: pieces for name, pieces in now.floor.waiting.items() if pieces != PLENTY}
    start = datetime.fromtimestamp(now.date_s, clock.zone)
    outlook = outlook_of(cell, replace(book, stock=+stock), start, floor=replace(now.floor, waiting=waiting))
    rows: list[Row] = outlook.orders["rows"]
    for name, finished in now.resting.items():
        its = [row for row in rows if row["part"] == name]
        _let_rest(cell.parts[name], its, stock[name], finished, clock)
    for row in rows:
        row["state"] = "late" if row["short"] else "ready"
        if row["short"] or not row["done_at"]:
            continue
        done, part = datetime.fromisoformat(row["done_at"]), cell.parts[row["part"]]
        if (done_s := clock.due_s(done)) > 0 or (part.wait_after_s and done > start):
            spare_s = clock.due_s(moment_of(row["due"])) - done_s
            row["state"] = "endangered" if spare_s < part.early_s / 2 else "on_time"
        if row["state"] == "endangered":
            last = [it for it in part.route if it.step == len(part.steps)]
            shares = now.shares.get(RouteStep(part.name, len(part.steps)), {})
            machine = max(last, key=lambda it: shares.get(it.name, 0.0)).machine if last else None
            spare = format_duration(max(0, round(spare_s / 60) * 60))
            text = f"It will have only {spare} of working time to spare."
            row["cause"] = {"kind": "margin", "text": text, "machine": machine, "tool": None}
    return sorted(rows, key=lambda row: _FIRST_TO_LAST.index(row["state"]))


def _let_rest(
    part: Part, rows: list[Row], stock: int, finished: Sequence[tuple[float, float]], clock: WorkClock
) -> None:
    """The simulation takes all stock to have rested. `rows` are in the order in which they are served."""
    rested = [(at_s + part.wait_after_s, pieces) for at_s, pieces in finished]
    lacking = sum(pieces for _, pieces in rested) - stock
    for row in rows if rested else ():
        if (lacking := lacking + row["quantity"]) <= 1e-6:
            continue
        due_s = clock.unix_s(moment_of(row["due"]))
        totals = zip(rested, accumulate(pieces for _, pieces in rested), strict=True)
        done_s = next((at_s for (at_s, _), total in totals if total >= lacking - 1e-6), None)
        if done_s is not None:
            row["done_at"] = datetime.fromtimestamp(done_s, clock.zone).isoformat(timespec="seconds")
        if rested[-1][0] > due_s:
            short = math.ceil(lacking - sum(pieces for at_s, pieces in rested if at_s <= due_s) - 1e-6)
            row["short"] = max(row["short"], min(row["quantity"], short))
        if row["short"] and not row["cause"]:
            text = f"Its pieces are made, but must rest for {format_duration(part.wait_after_s)}."
            row["cause"] = asdict(Cause("route", text))
