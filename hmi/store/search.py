"""Searching the records and the alarm history, newest first, a page at a time."""

import json
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from hmi.store.history import History
from hmi.views import AlarmEvent, AlarmEventPage, RecordPage, RecordView
from hmi.wording.alarms import alarm_kind
from hmi.wording.records import CHANGEOVER_WORDS, decision_line

CURSOR_PATTERN = r"^-?[0-9]{1,12}(\.[0-9]{1,20})?(e-[0-9]{1,3})?_[0-9]{1,18}$"
_SET_UP_FOR = "json_extract(detail, '$.set_up_for')"
_CHANGED_OVER = f"json_type(detail, '$.set_up_for') NOTNULL AND {_SET_UP_FOR} IS NOT operation"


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
    operations: Mapping[str, str] = field(default_factory=dict)
    """Each with its tooling family or "". A decision is found by both ends of its changeover."""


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
            summary=decision_line(row["summary"], detail, search.operations)
            if row["kind"] == "decision"
            else row["summary"],
            cell_version=row["cell_version"],
            detail=detail,
        )
        for row, detail in ((row, json.loads(row["detail"])) for row in rows)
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


def _of_decisions(word: str, operations: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """The tests for a word in what `decision_line` adds, and their values."""
    ways, values = [], []
    if word in CHANGEOVER_WORDS:
        ways.append(f"kind = 'decision' AND {_CHANGED_OVER}")
    if named := [name for name, family in operations.items() if word in searchable(name, family)]:
        among = "IN (SELECT value FROM json_each(?))"
        ways.append(f"kind = 'decision' AND (operation {among} OR {_SET_UP_FOR} {among})")
        values += [json.dumps(named)] * 2
    return ways, values


def _page(
    history: History, table: Literal["records", "alarm_log"], search: Search
) -> tuple[list[sqlite3.Row], str | None]:
    tests: list[tuple[str, object]] = [
        ("machine = ?", search.machine),
        ("kind = ?", search.kind),
        ("at >= ?", search.since),
        ("at < ?", search.until),
    ]
    clauses = [clause for clause, value in tests if value is not None]
    values = [value for _, value in tests if value is not None]
    for word in searchable(search.text).split():
        ways, its_values = _of_decisions(word, search.operations) if table == "records" else ([], [])
        clauses.append(f"({' OR '.join(['instr(words, ?)', *ways])})")
        values += [word, *its_values]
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
