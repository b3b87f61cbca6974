"""Order books and cell files as the HMI's planner stores them, and reading them back."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from datetime import date, datetime
from pathlib import Path

from cellctl.cell.book import Book, Order
from cellctl.cell.load import parse_cell
from cellctl.cell.model import Cell
from cellctl.errors import InputError
from cellctl.runtime.journal.database import checked_version

FILE_NAME, APPLICATION_ID = "hmi.orders.db", 0x63_68_6D_6F
_FORMAT = 1
_SINCE = """
    SELECT id FROM books WHERE state = 'accepted' AND content NOT NULL AND id >= ifnull(
        (SELECT id FROM books WHERE state = 'accepted' AND as_of_s <= ? ORDER BY id DESC LIMIT 1 OFFSET 1), 0
    ) ORDER BY id
"""


def book_text(book: Book) -> str:
    stored = {"orders": [asdict(order) for order in book.orders], "stock": dict(book.stock)}
    return json.dumps(stored, separators=(",", ":"), default=lambda moment: moment.isoformat())


def moment_of(written: str) -> date:
    """Midnight is not the same as a date without a time."""
    return (datetime if "T" in written else date).fromisoformat(written)


def book_of(text: str) -> Book:
    def moment(written: str | None) -> date | None:
        return None if written is None else moment_of(written)

    stored = json.loads(text)
    orders = (it | {"due": moment(it["due"]), "received": moment(it["received"])} for it in stored["orders"])
    return Book(tuple(Order(**it) for it in orders), stored["stock"])


def accepted_books(path: Path, from_s: float) -> Iterator[tuple[float, Book]]:
    """Each with its time, the oldest first, from the one before that which was in force at that date."""
    with _opened(path) as database:
        for (number,) in database.execute(_SINCE, (from_s,)).fetchall():
            query = "SELECT as_of_s, content FROM books WHERE id = ? AND content NOT NULL"
            yield from ((at_s, book_of(text)) for at_s, text in database.execute(query, (number,)).fetchall())


def cell_note(version: str) -> str:
    """The key under which a cell file's text is kept. It says what the operations' names meant then."""
    return f"cell {version}"


def kept_cell(database: sqlite3.Connection, version: str) -> Cell | None:
    for (text,) in database.execute("SELECT content FROM notes WHERE key = ?", (cell_note(version),)):
        with suppress(InputError):
            return parse_cell(text)
    return None


def earlier_cell(path: Path, version: str) -> Cell | None:
    with _opened(path) as database:
        return kept_cell(database, version)


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    # Without a log beside it the file is complete, and reading it needs no right to write in its folder.
    uri = f"{path.resolve().as_uri()}?mode=ro{'&immutable=1' * (not Path(f'{path}-wal').exists())}"
    try:
        with closing(sqlite3.connect(uri, uri=True)) as database:
            checked_version(database, path, APPLICATION_ID, _FORMAT)
            yield database
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} can't be read ({error}), so orders are left out from there on.") from None
