"""The history file: its tables, writing that cannot stop the server, and retention."""

import math
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import structlog

from cellctl.runtime.clock import EARLIEST_S, WallClock
from cellctl.runtime.journal.database import is_damage, set_aside
from hmi.store.files import StoredFile

log = structlog.get_logger()

_TABLES = """
    CREATE TABLE records (
        at REAL NOT NULL, machine TEXT NOT NULL, journal TEXT NOT NULL, id INTEGER NOT NULL,
        kind TEXT NOT NULL, cell_version TEXT NOT NULL, operation TEXT, who TEXT,
        summary TEXT NOT NULL, words TEXT NOT NULL, detail TEXT NOT NULL, UNIQUE (machine, journal, id));
    CREATE INDEX records_at ON records (at);
    CREATE INDEX records_of_machine ON records (machine, at);
    CREATE INDEX records_of_kind ON records (kind, at);
    CREATE TABLE journals (
        at REAL NOT NULL, machine TEXT NOT NULL, journal TEXT NOT NULL, through INTEGER NOT NULL,
        UNIQUE (machine, journal));
    CREATE TABLE alarm_log (
        at REAL NOT NULL, machine TEXT NOT NULL, alarm TEXT NOT NULL, subject TEXT NOT NULL,
        event TEXT NOT NULL, who TEXT, detail TEXT NOT NULL, words TEXT NOT NULL);
    CREATE INDEX alarm_log_at ON alarm_log (at);
    CREATE INDEX alarm_log_of_machine ON alarm_log (machine, at);
    CREATE TABLE alarm_list (key TEXT PRIMARY KEY, state TEXT NOT NULL);
    CREATE TABLE actions (at REAL NOT NULL, id TEXT NOT NULL UNIQUE, state TEXT NOT NULL);
    CREATE INDEX actions_at ON actions (at);
    CREATE TABLE samples (at REAL NOT NULL, machine TEXT NOT NULL, levels TEXT NOT NULL);
    CREATE INDEX samples_at ON samples (at);
    CREATE INDEX samples_of_machine ON samples (machine, at);
    CREATE TABLE spans (
        at REAL NOT NULL, machine TEXT NOT NULL, until REAL NOT NULL, speed REAL NOT NULL,
        activity TEXT NOT NULL, operation TEXT, UNIQUE (machine, at));
    CREATE INDEX spans_at ON spans (at)
"""
HISTORY = StoredFile("hmi.history.db", 0x63_68_6D_68, [_TABLES])
_MOST_ROWS = {
    "records": 2_000_000,
    "samples": 1_000_000,
    "spans": 1_000_000,
    "alarm_log": 200_000,
    "actions": 50_000,
    "journals": 20_000,
}
_EVENTS = ("records", "samples", "spans", "alarm_log", "actions")
_BATCH = 1000
"""Rows deleted at a time, so that the screens never wait for it."""
_FAILED_FOR_S = 30.0
_LONGEST_QUERY_S = 10.0

Statement = tuple[str, Sequence[object]]


class History:
    """Written from the event loop alone. Searches use `reading`, from any thread."""

    def __init__(self, folder: Path, keep_s: float, max_megabytes: float) -> None:
        self.folder = folder
        self._path = folder / HISTORY.name
        self._database, self.set_aside = self._open()
        self.damaged = False
        """Damage has come to light since the file was opened."""
        self._keep_s = keep_s
        self._most_bytes = max_megabytes * 2**20
        self._failure: tuple[float, str] | None = None
        # The last that were written, not the latest: an earlier release believed any clock.
        last = (f"SELECT at FROM {table} ORDER BY rowid DESC LIMIT 1" for table in ("samples", "alarm_log"))
        self.clock = WallClock(
            folder, next((at for it in last for (at,) in self.rows(it)), 0.0), was_off=True
        )

    def now(self) -> float:
        """The date for all that the HMI keeps and shows."""
        self.clock.check()
        return self.clock.now_s()

    @property
    def problem(self) -> str | None:
        """Why a recent write failed. A full disk lets some through, so one success does not clear it."""
        if self._failure is not None and time.monotonic() - self._failure[0] < _FAILED_FOR_S:
            return self._failure[1]
        return None

    def write(self, *statements: Statement) -> bool:
        """All of them or none."""
        try:
            with self._database:
                for sql, values in statements:
                    self._database.execute(sql, values)
        except sqlite3.Error as error:
            self._failed(error)
            return False
        return True

    def rows(self, sql: str, *values: object) -> list[sqlite3.Row]:
        """For short look-ups from the event loop."""
        try:
            cursor = self._database.cursor()
            cursor.row_factory = sqlite3.Row
            return cursor.execute(sql, values).fetchall()
        except sqlite3.Error as error:
            self._failed(error)
            return []

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(f"{self._path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            database.row_factory = sqlite3.Row
            deadline_s = time.monotonic() + _LONGEST_QUERY_S
            database.set_progress_handler(lambda: time.monotonic() > deadline_s, 200_000)
            try:
                yield database
            except sqlite3.Error as error:
                self.damaged |= is_damage(error)
                raise

    def prune(self, now: float) -> None:
        """Delete one batch of what is too old or too much."""
        sizes = self.rows(
            "SELECT (page_count - freelist_count) * page_size"
            " FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        too_old = now - self._keep_s
        crowded_out = self._oldest_batch_ends() if sizes and sizes[0][0] > self._most_bytes else None
        statements: list[Statement] = []
        for table, most in _MOST_ROWS.items():
            oldest = f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} WHERE at BETWEEN ? AND ?"
            # What is from before the date was ever known has no age.
            statements.append((f"{oldest} ORDER BY at LIMIT ?)", (EARLIEST_S, too_old, _BATCH)))
            if table in _EVENTS and crowded_out is not None:
                statements.append((f"{oldest} ORDER BY at LIMIT ?)", (-math.inf, crowded_out, _BATCH)))
            surplus = f"DELETE FROM {table} WHERE rowid <= (SELECT max(rowid) FROM {table}) - ?"
            statements.append((surplus, (most,)))
        self.write(*statements)

    def _oldest_batch_ends(self) -> float:
        """Over all tables together, since they fill at different rates. Never the newer half."""
        each = (f"SELECT * FROM (SELECT at FROM {table} ORDER BY at LIMIT {2 * _BATCH})" for table in _EVENTS)
        oldest = self.rows(f"{' UNION ALL '.join(each)} ORDER BY at LIMIT {2 * _BATCH}")
        return float(oldest[(len(oldest) - 1) // 2][0]) if oldest else 0.0

    def start_anew(self) -> None:
        """Set the damaged file aside."""
        self.damaged = False
        self._database.close()
        kept = set_aside(self._path)
        self._database, _ = self._open()
        self.set_aside, self._failure = kept, None

    def close(self) -> None:
        self._database.close()

    def _open(self) -> tuple[sqlite3.Connection, Path | None]:
        database, kept = HISTORY.open(self._path.parent)
        # The journals hold the decisions, so the screens need not wait for the disk at every write.
        database.execute("PRAGMA synchronous = NORMAL")
        return database, kept

    def _failed(self, error: sqlite3.Error) -> None:
        problem = f"{self._path.name}: {error}."
        self.damaged |= is_damage(error)
        if problem != self.problem:
            log.error("history_failed", problem=problem)
        self._failure = (time.monotonic(), problem)
