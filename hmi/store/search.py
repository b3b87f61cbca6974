"""Searching the records and the alarm history, newest first, a page at a time."""

import json
import sqlite3
from dataclasses import dataclass
from typing import Literal

from hmi.store.history import History
from hmi.views import AlarmEvent, AlarmEventPage, RecordPage, RecordView
from hmi.wording.alarms import alarm_kind

CURSOR_PATTERN = r"^-?[0-9]{1,12}(\.[0-9]{1,20})?(e-[0-9]{1,3})?_[0-9]{1,18}$"


@dataclass(frozen=True)
class Search:
    text: str = ""
    """Every word of it must occur, in either case."""
    machine: str | None = None
    kind: str | None = None
    since: float | None = None
    until: float | None = None
    before: str | None = None
    """The `older` of the page before."""
    limit: int = 100


def searchable(*texts: str | None) -> str:
    return " ".join(filter(None, texts)).casefold()


def find_records(history: History, search: Search) -> RecordPage:
    rows, older = _page(history, "records", search)
    records = [
        RecordView(
            key=row["rowid"],
            at=row["at"],
            machine=row["machine"],
            kind=row["kind"],
            operation=row["operation"],
            by=row["who"],
            summary=row["summary"],
            cell_version=row["cell_version"],
            detail=json.loads(row["detail"]),
        )
        for row in rows
    ]
    return RecordPage(records=records, older=older)


def find_alarm_events(history: History, search: Search) -> AlarmEventPage:
    rows, older = _page(history, "alarm_log", search)
    events = [
        AlarmEvent(
            key=row["rowid"],
            at=row["at"],
            machine=row["machine"],
            alarm=row["alarm"],
            subject=row["subject"],
            title=alarm_kind(row["alarm"]).title,
            priority=alarm_kind(row["alarm"]).priority,
            event=row["event"],
            by=row["who"],
            detail=row["detail"],
        )
        for row in rows
    ]
    return AlarmEventPage(events=events, older=older)


def _page(
    history: History, table: Literal["records", "alarm_log"], search: Search
) -> tuple[list[sqlite3.Row], str | None]:
    tests: list[tuple[str, object]] = [
        ("machine = ?", search.machine),
        ("kind = ?", search.kind),
        ("at >= ?", search.since),
        ("at < ?", search.until),
        *(("instr(words, ?)", word) for word in searchable(search.text).split()),
    ]
    clauses = [clause for clause, value in tests if value is not None]
    values = [value for _, value in tests if value is not None]
    if search.before is not None:
        at, rowid = search.before.split("_")
        clauses.append("(at, rowid) < (?, ?)")
        values += [float(at), int(rowid)]
    with history.reading() as database:
        rows = database.execute(
            f"SELECT rowid, * FROM {table} WHERE {' AND '.join(clauses) or 1}"
            " ORDER BY at DESC, rowid DESC LIMIT ?",
            (*values, search.limit + 1),
        ).fetchall()
    if len(rows) <= search.limit:
        return rows, None
    last = rows[search.limit - 1]
    return rows[: search.limit], f"{last['at']!r}_{last['rowid']}"
