"""A copy of the controllers' journals, and asking for whatever is missing from it."""

import json
import secrets
from collections.abc import Callable
from dataclasses import dataclass

from pydantic_core import to_json

from cellctl.runtime.telemetry.messages import Record, Records, RequestMessage, Status
from hmi.live.last_statuses import LARGEST, LATEST_TIME, LastStatuses
from hmi.store.history import History, Statement
from hmi.store.search import searchable
from hmi.wording.records import summary

Send = Callable[[str, RequestMessage], None]

_IN_FLIGHT_S = 0.5
"""A status may run ahead of its records by this much without any being lost."""
_ASK_AGAIN_S = 2.0
_MOST_ASKED = 2
"""Machines at a time, so that filling in never crowds out the present."""


@dataclass
class _Copy:
    journal: str
    through: int
    """Every record up to this id has been copied, or is no longer in the journal."""
    ask_s: float | None = None
    asked_up_to: int = 0
    waiting: bool = False


def storing(machine: str, journal: str, record: Record, mode: str | None = None) -> Statement:
    detail = record.detail
    operation, by = (
        text if isinstance(text := detail.get(key), str) else None for key in ("operation", "by")
    )
    line = summary(record.kind, detail, mode)
    return (
        "INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            *(record.at, machine, journal, record.id, record.kind, record.cell_version, operation, by, line),
            searchable(machine, record.kind, line),
            to_json(detail, inf_nan_mode="null").decode(),
        ),
    )


class Journals:
    def __init__(self, history: History, statuses: LastStatuses, send: Send) -> None:
        self._history = history
        self._statuses = statuses
        self._send = send
        self._copies: dict[str, _Copy] = {}
        self._heard_of: dict[str, str] = {}

    def take(self, batch: Records, now_s: float, now: float) -> list[Record]:
        """The records that now join the unbroken copy, in order. Later ones are stored and come again."""
        if not 0 <= batch.after < LARGEST or len(batch.journal) > 500:
            raise ValueError("its journal or position is impossible")
        if not all(0 < record.id < LARGEST and 0 <= record.at < LATEST_TIME for record in batch.records):
            raise ValueError("a record's id or time is impossible")
        copy = self._copy(batch.machine, batch.journal)
        statements = []
        mode = self._mode_at(batch)
        if mode is None and batch.after > copy.through:
            return []  # They could be a shadow's. They come again, after the start that tells.
        for record in batch.records:
            mode = str(record.detail.get("mode")) if record.kind == "started" else mode
            statements.append(storing(batch.machine, batch.journal, record, mode))
        before = through = copy.through
        if batch.after <= before:
            # An empty answer means that the journal no longer holds what was asked for.
            emptied = copy.asked_up_to if copy.waiting and batch.after == before else 0
            through = max(before, max((record.id for record in batch.records), default=emptied))
        if through > before:
            row = (now, batch.machine, batch.journal, through)
            statements.append(("REPLACE INTO journals VALUES (?, ?, ?, ?)", row))
        if not self._history.write(*statements):
            return []
        if through > before:
            copy.through, copy.ask_s, copy.waiting = through, now_s if copy.waiting else None, False
        return [record for record in batch.records if before < record.id <= through]

    def unreported_loss(self, status: Status) -> str | None:
        """A controller that has lost its whole state folder can't know that it ever had a journal."""
        if not status.journal or self._heard_of.get(status.machine) == status.journal:
            return None
        self._heard_of[status.machine] = status.journal
        sql = "SELECT journal, through FROM journals WHERE machine = ? ORDER BY rowid"
        had = dict(map(tuple, self._history.rows(sql, status.machine)))
        if not had or status.journal in had or any(it.alarm == "journal_lost" for it in status.alarms):
            return None
        return (
            f"It has begun a new journal. Lost are the old one's records up to {list(had.values())[-1]},"
            " of which the HMI has a copy, what stores were owed, and what its recipe numbers stood for."
        )

    def raising_of(self, batch: Records, cleared: Record) -> tuple[float, str] | None:
        """When the alarm that this record clears was raised, and its detail."""
        same = [cleared.detail.get(key) for key in ("alarm", "subject")]
        for at, text in self._history.rows(
            "SELECT at, detail FROM records WHERE machine = ? AND journal = ? AND id BETWEEN ? AND ?"
            " AND +kind = 'alarm' ORDER BY id DESC LIMIT 200",
            *(batch.machine, batch.journal, cleared.id - 20_000, cleared.id),
        ):
            detail = json.loads(text)
            if [detail.get(key) for key in ("alarm", "subject")] == same:
                return at, str(detail.get("detail") or "")
        return None

    def ask_for_missing(self, now_s: float) -> None:
        due, asked = [], 0
        for name, heard in self._statuses.machines.items():
            if heard.stale:
                continue
            copy = self._copy(name, heard.status.journal)
            if copy.through >= heard.status.last_record:
                copy.ask_s, copy.waiting = None, False
            elif copy.ask_s is None:
                copy.ask_s = now_s + _IN_FLIGHT_S
            elif now_s >= copy.ask_s:
                due.append((copy.ask_s, name))
            else:
                asked += copy.waiting
        for _, name in sorted(due)[: max(0, _MOST_ASKED - asked)]:
            copy, status = self._copies[name], self._statuses.machines[name].status
            copy.ask_s, copy.asked_up_to, copy.waiting = now_s + _ASK_AGAIN_S, status.last_record, True
            request = RequestMessage(
                id=secrets.token_hex(8),
                session=status.session,
                beat=status.beat,
                action="backfill",
                by="hmi",
                after=copy.through,
            )
            self._send(name, request)

    def forget(self) -> None:
        """Everything is to be copied again."""
        self._copies.clear()

    def _mode_at(self, batch: Records) -> str | None:
        """The machine's mode when the first of these was written, which may not be today's."""
        heard = self._statuses.machines.get(batch.machine)
        if batch.records and (heard is None or batch.records[0].at < heard.since_at):
            for (detail,) in self._history.rows(
                "SELECT detail FROM records INDEXED BY records_of_kind WHERE kind = 'started'"
                " AND machine = ? AND journal = ? AND id <= ? ORDER BY at DESC LIMIT 1",
                *(batch.machine, batch.journal, batch.after),
            ):
                return str(json.loads(detail).get("mode"))
        return heard.status.mode if heard else None

    def _copy(self, machine: str, journal: str) -> _Copy:
        copy = self._copies.get(machine)
        if copy is None or copy.journal != journal:
            sql = "SELECT through FROM journals WHERE machine = ? AND journal = ?"
            rows = self._history.rows(sql, machine, journal)
            copy = self._copies[machine] = _Copy(journal, rows[0][0] if rows else 0)
        return copy
