"""The planner's file. It is apart from the history, so that no pruning of that can touch the book."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from cellctl.orders.kept_books import APPLICATION_ID, FILE_NAME
from hmi.store.files import StoredFile

_TABLES = """
    CREATE TABLE books (
        id INTEGER PRIMARY KEY AUTOINCREMENT, state TEXT NOT NULL, sent_by TEXT NOT NULL,
        sent_s REAL NOT NULL, as_of_s REAL, why TEXT, settled_by TEXT, settled_s REAL,
        summary TEXT NOT NULL, content TEXT);
    CREATE TABLE movements (
        name TEXT NOT NULL, operation TEXT NOT NULL, from_s REAL NOT NULL, to_s REAL NOT NULL,
        pieces REAL NOT NULL, shadow_of TEXT);
    CREATE INDEX movements_to ON movements (to_s);
    CREATE TABLE notes (key TEXT PRIMARY KEY, content TEXT NOT NULL)
"""
ORDERS = StoredFile(FILE_NAME, APPLICATION_ID, [_TABLES])
_MOST_KEPT = 2000
_MOST_CONTENT_BYTES = 200_000_000

BookState = Literal["draft", "held", "accepted", "discarded", "refused"]


@dataclass(frozen=True)
class BookRecord:
    """Its times are the cell's dates, as Unix time."""

    id: int
    state: BookState
    sent_by: str
    sent_s: float
    as_of_s: float | None
    why: str | None
    """It was held or refused."""
    settled_by: str | None
    settled_s: float | None
    """When it was accepted or discarded."""
    summary: dict[str, Any]


_COLUMNS = ", ".join(it.name for it in fields(BookRecord))


class Store:
    """Every method may raise `sqlite3.Error`."""

    def __init__(self, folder: Path) -> None:
        self.database, self.set_aside = ORDERS.open(folder)

    def close(self) -> None:
        self.database.close()

    def add(
        self,
        state: BookState,
        by: str,
        date_s: float,
        as_of_s: float | None = None,
        why: str | None = None,
        summary: dict[str, Any] | None = None,
        content: str | None = None,
    ) -> BookRecord:
        with self.database:
            number = self.database.execute(
                "INSERT INTO books VALUES (NULL, ?, ?, ?, ?, ?, NULL, NULL, ?, ?)",
                (state, by, date_s, as_of_s, why, json.dumps(summary or {}), content),
            ).lastrowid
        return self.books("id = ?", number)[0]

    def settle(self, number: int, state: BookState, by: str, date_s: float) -> BookRecord:
        """Accepting a book discards those that waited before it."""
        with self.database:
            self.database.execute(
                "UPDATE books SET state = iif(id = ?1, ?2, 'discarded'), settled_by = ?3, settled_s = ?4"
                " WHERE id = ?1 OR (?2 = 'accepted' AND id < ?1 AND state IN ('held', 'draft'))",
                (number, state, by, date_s),
            )
            self.database.execute("UPDATE books SET content = NULL WHERE state = 'discarded'")
        return self.books("id = ?", number)[0]

    def books(self, where: str = "1", *values: object, most: int = 1) -> list[BookRecord]:
        """The newest first."""
        query = f"SELECT {_COLUMNS} FROM books WHERE {where} ORDER BY id DESC LIMIT {most:d}"
        rows = self.database.execute(query, values)
        return [BookRecord(*row[:-1], summary=json.loads(row[-1])) for row in rows]  # type: ignore[misc]

    def content(self, number: int) -> str | None:
        row = self.database.execute("SELECT content FROM books WHERE id = ?", (number,)).fetchone()
        return row and row[0]  # type: ignore[no-any-return]

    def prune(self, before_s: float) -> None:
        """The present book stays, however old it is."""
        present = "(SELECT ifnull(max(id), 0) FROM books WHERE state = 'accepted')"
        with self.database as database:
            database.execute(
                f"DELETE FROM books WHERE id != {present}"
                " AND (sent_s < ? OR id <= (SELECT max(id) FROM books) - ?)",
                (before_s, _MOST_KEPT),
            )
            database.execute(
                f"UPDATE books SET content = NULL WHERE id != {present} AND id IN (SELECT id FROM (SELECT id,"
                " sum(length(content)) OVER (ORDER BY id DESC) AS bytes FROM books) WHERE bytes > ?)",
                (_MOST_CONTENT_BYTES,),
            )

    def note(self, key: str) -> str | None:
        row = self.database.execute("SELECT content FROM notes WHERE key = ?", (key,)).fetchone()
        return str(row[0]) if row else None

    def keep_note(self, key: str, content: bytes) -> None:
        """Within the caller's transaction."""
        self.database.execute("REPLACE INTO notes VALUES (?, ?)", (key, content.decode()))
