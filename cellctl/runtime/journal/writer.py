"""Writing one machine's journal."""

import json
import secrets
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cellctl.control.events import Event, JournalRestored, Retired
from cellctl.runtime.clock import EARLIEST_S
from cellctl.runtime.journal.database import Damaged, open_database
from cellctl.runtime.journal.format import (
    APPLICATION_ID,
    CHECKPOINT,
    MIGRATIONS,
    STEP_CALL,
    Checkpoint,
    StepCall,
    read_checkpoint,
    seal_of,
)
from cellctl.runtime.journal.reader import JournalReader

_ALWAYS_KEPT = 100
"""Records that no age deletes, so that a machine which has long stood still keeps its last ones."""
_TRIMMED_AT_ONCE = 500
_FOLDED_AFTER_WRITES = 70
"""Well before the 1,000 pages at which SQLite folds its log in by itself, within a commit."""


@dataclass(frozen=True)
class Version:
    """The configuration that an entry was made under."""

    id: str
    cell_version: str
    content: str


@dataclass(frozen=True)
class Entry:
    at: float
    version: Version
    events: Sequence[Event]
    call: StepCall | None = None
    """If given, its step made exactly `events`."""


class Journal:
    """Every method may raise `sqlite3.Error`."""

    def __init__(self, path: Path, machine: str) -> None:
        self._database = database = open_database(path, APPLICATION_ID, MIGRATIONS)
        try:
            database.execute("PRAGMA cache_size = -256")  # In kB. Only the newest pages are used again.
            if (row := database.execute("SELECT id FROM identity").fetchone()) is None:
                row = (secrets.token_hex(8),)
                with database:
                    database.execute("INSERT INTO identity VALUES (?, ?)", (*row, machine))
            self.id: str = row[0]
            self.last_record: int = max(
                database.execute(f"SELECT ifnull(max(id), 0) FROM {table}").fetchone()[0]
                for table in ("records", "seals")
            )
            self.reader = JournalReader(database, machine)
            ended = self.reader.last_kind()
            self.was_restored = ended == JournalRestored.kind
            row = database.execute("SELECT content FROM checkpoint").fetchone()
            # A machine that comes back has had no demand meanwhile.
            self.checkpoint = None if row is None or ended == Retired.kind else read_checkpoint(row[0])
        except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
            database.close()
            if not isinstance(error, sqlite3.Error) or getattr(error, "sqlite_errorcode", 0) == 1:
                raise Damaged("the controller's state in it can't be read") from None
            raise
        self._stored_version: str | None = None
        self._unfolded_writes = 0

    def write(self, entries: Sequence[Entry], checkpoint: Checkpoint) -> None:
        """All or nothing, and durable on return."""
        last, stored = self.last_record, self._stored_version
        with self._database as database:
            for entry in entries:
                version = entry.version
                if version.id != stored:
                    database.execute(
                        "INSERT OR IGNORE INTO configurations VALUES (?, ?)", (version.id, version.content)
                    )
                    stored = version.id
                if entry.call is not None:
                    database.execute(
                        "INSERT INTO steps VALUES (?, ?, ?, ?)",
                        (last + 1, len(entry.events), version.id, STEP_CALL.dump_json(entry.call).decode()),
                    )
                rows = [
                    (number, float(entry.at), event.kind, version.cell_version, json.dumps(event.stored()))
                    for number, event in enumerate(entry.events, last + 1)
                ]
                database.executemany("INSERT INTO records VALUES (?, ?, ?, ?, ?)", rows)
                database.executemany(
                    "INSERT INTO seals VALUES (?, ?)", [(it[0], seal_of(*it)) for it in rows]
                )
                last += len(rows)
            database.execute(
                "REPLACE INTO checkpoint VALUES (1, ?)", (CHECKPOINT.dump_json(checkpoint).decode(),)
            )
        self.last_record, self._stored_version = last, stored
        self._unfolded_writes += 1

    @property
    def must_fold(self) -> bool:
        return self._unfolded_writes >= _FOLDED_AFTER_WRITES

    def fold_log(self) -> None:
        """Now and then, move the write-ahead log into the file. It takes several fsyncs."""
        if self.must_fold:
            self._unfolded_writes = 0
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            # The next write starts the log anew, with one more fsync. This one changes nothing.
            self._database.execute(f"PRAGMA application_id = {APPLICATION_ID}")

    def after(self, record_id: int, most: int) -> list[tuple[int, float, str, str, str]]:
        query = "SELECT id, at, kind, cell_version, detail FROM records WHERE id > ? ORDER BY id LIMIT ?"
        return self._database.execute(query, (record_id, most)).fetchall()

    def trim(self, before: float, most_bytes: float) -> bool:
        """Delete a few of the oldest records, if they are too old or too many. True if there may be more."""
        database = self._database
        pages, free, page_bytes = (
            database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        too_large = (pages - free) * page_bytes > most_bytes
        # A record from before the date was ever known has no age, and goes with the next one that has.
        oldest = database.execute(
            "SELECT id, at FROM records WHERE id <= ? AND (at >= ? OR ?) ORDER BY id LIMIT ?",
            (self.last_record - _ALWAYS_KEPT, EARLIEST_S, too_large, _TRIMMED_AT_ONCE),
        ).fetchall()
        through = 0
        for record_id, at in oldest:
            if at >= before and not too_large:
                break
            through = record_id
        if not through:
            return False
        with database:
            database.execute("DELETE FROM records WHERE id <= ?", (through,))
            database.execute("DELETE FROM seals WHERE id <= ?", (through,))
            database.execute("DELETE FROM steps WHERE first_record <= ?", (through,))
            if database.execute("SELECT count(*) FROM configurations").fetchone()[0] > 1:
                # Versions are used one after another, so only those older than the oldest step's can go.
                database.execute(
                    "DELETE FROM configurations WHERE id != ?1 AND rowid < (SELECT min(rowid) FROM"
                    " configurations WHERE id IN"
                    " (?1, (SELECT configuration FROM steps ORDER BY first_record LIMIT 1)))"
                    " AND NOT EXISTS (SELECT 1 FROM steps WHERE configuration = configurations.id)",
                    (self._stored_version or "",),
                )
        return True

    def close(self) -> None:
        self._database.close()
