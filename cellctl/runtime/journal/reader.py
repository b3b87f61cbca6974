"""Reading a journal without disturbing the controller that writes it."""

import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from cellctl.errors import InputError, suggestion
from cellctl.runtime.journal.database import Damaged, checked_version
from cellctl.runtime.journal.format import APPLICATION_ID, MIGRATIONS, SUFFIX, journal_path
from cellctl.runtime.telemetry.messages import Record

_PAGE = 200


class JournalReader:
    def __init__(self, database: sqlite3.Connection, name: str | None = None) -> None:
        """`name` stands in for the machine's if that can't be read."""
        self._database = database
        with suppress(*[sqlite3.Error] * (name is not None)):
            name = self.value("SELECT machine FROM identity") or name
        if name is None:
            raise Damaged("it names no machine")
        self.machine = name

    def records(
        self, where: str = "1", values: Sequence[object] = (), newest_first: bool = False
    ) -> Iterator[Record]:
        """`where` is this program's own SQL; whatever a user typed goes in `values`."""
        query = "SELECT id, at, kind, cell_version, detail FROM records"
        for number, at, kind, version, detail in self.pages(query, where, values, newest_first):
            try:
                yield Record(id=number, at=at, kind=kind, cell_version=version, detail=json.loads(detail))
            except (ValueError, TypeError):
                raise Damaged(f"record {number} can't be read") from None

    def pages(
        self, query: str, where: str, values: Sequence[object], newest_first: bool = False
    ) -> Iterator[Any]:
        """Rows by their first column, `id`. A read left open would make the controller's log grow."""
        beyond, order, reached = ("<", "DESC", 2**63 - 1) if newest_first else (">", "ASC", 0)
        query += f" WHERE id {beyond} ? AND ({where}) ORDER BY id {order} LIMIT {_PAGE}"
        while rows := self._database.execute(query, (reached, *values)).fetchall():
            yield from rows
            reached = rows[-1][0]

    def rows(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(query, values).fetchall()

    def value(self, query: str, *values: object) -> Any:
        """None if there is no row."""
        rows = self.rows(query, *values)
        return rows[0][0] if rows else None

    def last_kind(self) -> str | None:
        kind: str | None = self.value("SELECT kind FROM records ORDER BY id DESC LIMIT 1")
        return kind

    def configuration(self, configuration_id: str) -> str | None:
        content: str | None = self.value("SELECT content FROM configurations WHERE id = ?", configuration_id)
        return content


@contextmanager
def read_journal(path: Path, records_only: bool = False, briefly: bool = False) -> Iterator[JournalReader]:
    """In the newest format. The file itself is never changed.

    Records are alike in all formats. For them alone, it opens even if it is damaged or cut short.
    Reading `briefly` leaves no file beside a journal whose controller is not running.
    """
    # Without a log beside it the file is complete, and reading it needs no right to write in its folder.
    frozen = not Path(f"{path}-wal").exists() and (briefly or not os.access(path.parent, os.W_OK))
    uri = f"{path.resolve().as_uri()}?mode=ro{'&immutable=1' * frozen}"
    try:
        with closing(sqlite3.connect(uri, uri=True)) as database, closing(sqlite3.connect("")) as migrated:
            if records_only:  # Otherwise SQLite refuses a file that is shorter than its header says.
                database.execute("PRAGMA writable_schema = ON")
            version = checked_version(database, path, APPLICATION_ID, len(MIGRATIONS))
            if version == 0:
                raise Damaged("it is empty")
            if records_only:
                yield JournalReader(database, path.stem)
                return
            if version < len(MIGRATIONS):
                database.backup(migrated)
                migrated.executescript(";".join(MIGRATIONS[version:]))
                migrated.commit()
            yield JournalReader(migrated if version < len(MIGRATIONS) else database)
    except sqlite3.Error as error:
        raise InputError(f"{path} is damaged, or is no journal: {error}. Use a backup of it.") from None


def find_journals(place: Path, machine: str | None) -> list[Path]:
    """`place` is a journal, or a state folder. Each machine's journal may be in a folder of its own."""
    if place.is_file():
        return [place]
    paths = sorted([*place.glob(f"*{SUFFIX}"), *place.glob(f"*/*{SUFFIX}")])
    if not paths:
        raise InputError(f"{place} holds no journal. Name the --state-dir that the controller was given.")
    if machine is None:
        return paths
    own = [path for path in paths if path.name == journal_path(place, machine).name]
    if not own:
        raise InputError(
            f'{place} has no journal of "{machine}". {suggestion(machine, (p.stem for p in paths))}'
        )
    return own
