"""What will become of each order, from the cell as it is now. It runs in a solver's process."""

from collections import Counter
from dataclasses import replace
from datetime import datetime
from typing import Any

from cellctl.cell.units import format_duration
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
    for row in rows:
        row["state"] = "late" if row["short"] else "ready"
        if row["short"] or not row["done_at"]:
            continue
        due, part = datetime.fromisoformat(row["due"]), cell.parts[row["part"]]
        if (done_s := clock.due_s(datetime.fromisoformat(row["done_at"]))) > 0:
            spare_s = clock.due_s(due if "T" in row["due"] else due.date()) - done_s
            row["state"] = "endangered" if spare_s < part.early_s / 2 else "on_time"
        if row["state"] == "endangered":
            last = [it for it in part.route if it.step == len(part.steps)]
            shares = now.shares.get(RouteStep(part.name, len(part.steps)), {})
            machine = max(last, key=lambda it: shares.get(it.name, 0.0)).machine if last else None
            spare = format_duration(max(0, round(spare_s / 60) * 60))
            text = f"It will have only {spare} of working time to spare."
            row["cause"] = {"kind": "margin", "text": text, "machine": machine, "tool": None}
    return sorted(rows, key=lambda row: _FIRST_TO_LAST.index(row["state"]))
