"""The shift report, from the HMI's copy of the journals."""

import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from cellctl.cell.model import Cell
from cellctl.cell.units import DAY_S
from cellctl.control.events import TimeSpent
from cellctl.runtime.clock import EARLIEST_S
from cellctl.runtime.telemetry.messages import Record
from cellctl.runtime.time_sheet import EVERY_S
from cellctl.shifts.orders import orders_in
from cellctl.shifts.report import Report
from cellctl.shifts.spans import Records
from cellctl.shifts.timetable import Timetable

_USUAL_S = 7 * DAY_S


@dataclass(frozen=True)
class _Dated:
    at: float
    date_s: float
    """The cell's, which differs only in a demo."""


class Shifts:
    """Periods are in the cell's time."""

    def __init__(
        self, database: sqlite3.Connection, folder: Path, cell: Cell, speed: float, now: float
    ) -> None:
        self._database, self._folder, self._cell, self._speed = database, folder, cell, speed
        self._newest = self._end("DESC") or _Dated(now, now)
        self.newest_s = self._newest.date_s

    def between(self, since_s: float | None, until_s: float | None) -> dict[str, Any]:
        """Without a start, it goes back a week at most."""
        from_s = (until_s or self.newest_s) - _USUAL_S if since_s is None else since_s
        oldest = self._end("ASC")
        if since_s is None and oldest is not None and oldest.date_s - EVERY_S > from_s:
            return self._report(from_s, None, until_s)
        return self._report(from_s, math.floor(from_s), until_s)

    def one(self, at_s: float | None, is_live: bool) -> dict[str, Any]:
        """The shift of that moment or before it, or else the last, with what follows until the next."""
        timetable, newest_s = Timetable(self._cell.calendar), self.newest_s
        if is_live:  # By then every controller has recorded its time.
            newest_s = (newest_s + 1) // EVERY_S * EVERY_S
        slot = timetable.at(newest_s - 1 if at_s is None else at_s)
        slot = slot if slot.is_shift else timetable.at(slot.start_s - 1)
        following = timetable.at(slot.end_s)
        end_s = slot.end_s if following.is_shift else following.end_s
        oldest = self._end("ASC")
        has_earlier, has_later = oldest is not None and oldest.date_s < slot.start_s, end_s < newest_s - 1
        until_s = end_s if has_later or slot.start_s > newest_s else None
        if until_s is None and is_live and oldest is not None and max(oldest.date_s, slot.start_s) < newest_s:
            until_s = newest_s
        is_first = oldest is not None and slot.start_s <= oldest.date_s < end_s
        return self._report(slot.start_s, None if is_first else slot.start_s, until_s) | {
            "earlier": slot.start_s - 1 if has_earlier else None,
            "later": end_s if has_later else None,
        }

    def _report(self, from_s: float, since_s: float | None, until_s: float | None) -> dict[str, Any]:
        def machines(from_s: float) -> dict[str, Records]:
            """A changeover is timed as a whole, and an older release tells of a run only at its end."""
            reach = self._real(from_s - DAY_S), math.inf if until_s is None else self._real(until_s + DAY_S)
            return {it.name: partial(self._records, it.name, reach) for it in self._cell.working_machines}

        orders = orders_in(self._folder, self._cell, machines)
        report = Report(self._cell, machines(from_s), since_s, until_s, timelines=True, orders=orders)
        return {"shifts": list(report.shifts()), "total": report.total(), "notes": report.notes()}

    def _real(self, date_s: float) -> float:
        if self._newest.at == self._newest.date_s:
            return date_s
        return self._newest.at + (date_s - self._newest.date_s) / self._speed

    def _end(self, order: str) -> _Dated | None:
        """Of the records. Only a time sheet's have a demo's dates."""
        query = f"SELECT at, detail FROM records WHERE at >= {EARLIEST_S} {{}} ORDER BY at {order} LIMIT 1"
        sheet = self._database.execute(query.format("AND kind = ?"), (TimeSpent.kind,)).fetchone()
        ahead_s = json.loads(sheet["detail"]).get("ahead_s") if sheet else None
        if sheet and (isinstance(ahead_s, float) or order == "DESC"):
            return _Dated(sheet["at"], sheet["at"] + (ahead_s if isinstance(ahead_s, float) else 0.0))
        row = self._database.execute(query.format("")).fetchone()
        return row and _Dated(row["at"], row["at"])

    def _records(self, machine: str, reach: tuple[float, float], kinds: Sequence[str]) -> Iterator[Record]:
        for number, at, kind, version, detail in self._database.execute(
            "SELECT id, at, kind, cell_version, detail FROM records INDEXED BY records_of_machine"
            f" WHERE machine = ? AND at BETWEEN ? AND ? AND kind IN ({', '.join('?' * len(kinds))})"
            " ORDER BY at, id",
            (machine, *reach, *kinds),
        ):
            yield Record(id=number, at=at, kind=kind, cell_version=version, detail=json.loads(detail))
