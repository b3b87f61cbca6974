"""Databases are kept as SQL dumps."""

import sqlite3
from contextlib import closing


def restored(dump, folder):
    with closing(sqlite3.connect(folder / dump.stem)) as database:
        database.executescript(dump.read_text(encoding="utf-8"))
    return folder / dump.stem
