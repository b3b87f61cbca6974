"""Accounts and logins. The file holds hashes alone: of passwords, and of the tokens in browsers' cookies."""

import hashlib
import secrets
import sqlite3
import unicodedata
from contextlib import suppress
from functools import cache
from pathlib import Path

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from cellctl.cell.names import checked_name, printable, tidy
from cellctl.errors import InputError, suggestion
from hmi.store.files import StoredFile
from hmi.views import Login, Role

_TABLES = """
    CREATE TABLE accounts (key TEXT PRIMARY KEY, name TEXT NOT NULL, role TEXT NOT NULL, hash TEXT NOT NULL);
    CREATE TABLE logins (
        token_hash TEXT PRIMARY KEY, account TEXT, link_hash TEXT,
        began_at REAL NOT NULL, used_at REAL NOT NULL)
"""
ACCOUNTS = StoredFile("hmi.accounts.db", 0x63_68_6D_61, [_TABLES])

SHORTEST_PASSWORD = 8
LONGEST_PASSWORD = 1000
OPERATOR_LIFE_S = 12 * 3600.0
"""After a long shift the panel goes on showing the cell, but acts only for someone who logs in anew."""
UNUSED_LIFE_S = 30 * 86_400.0
LINK_NAME = "demo"
"""Who has logged in by the demo's link."""
_MOST_LOGINS = 200
"""For each account."""
_TOUCH_S = 3600.0

_hasher = PasswordHasher()


def account_key(name: str) -> str:
    """A phone's keyboard capitalises a name and adds a space."""
    return tidy(name).casefold()


def password_fits(stored_hash: str | None, password: str) -> bool:
    """Slow on purpose, and as slow for a name that has no account."""
    try:
        _hasher.verify(stored_hash or _decoy(), unicodedata.normalize("NFKC", password))
    except (VerificationError, InvalidHashError, UnicodeError):
        return False
    return stored_hash is not None


@cache
def _decoy() -> str:
    return _hasher.hash(secrets.token_hex())


def _hashed(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD or printable(password) != password:
        raise InputError(
            f"A password needs {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters, and no control"
            " characters. Choose another."
        )
    return _hasher.hash(unicodedata.normalize("NFKC", password))


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Accounts:
    def __init__(self, folder: Path, link_token: str | None = None) -> None:
        self._database, self.set_aside = ACCOUNTS.open(folder)
        self._database.execute("PRAGMA busy_timeout = 2000")
        self._link_hash = None if link_token is None else _digest(link_token)

    def close(self) -> None:
        self._database.close()

    def roles(self) -> dict[str, Role]:
        return dict(self._database.execute("SELECT name, role FROM accounts ORDER BY key"))

    def new_name(self, name: str) -> str:
        try:
            name = checked_name(name)
        except ValueError as error:
            raise InputError(f"NAME: {error}") from None
        if self.stored_hash(name) is not None:
            raise InputError(
                f'There is an account "{name}" already. Use `cellctl accounts password` or `role`.'
            )
        return name

    def known_key(self, name: str) -> str:
        if printable(name) != name or self.stored_hash(name) is None:
            known = self.roles()
            remedy = suggestion(name, known) if known else "Check --state-dir: this folder has none."
            raise InputError(f'There is no account "{printable(name)}". {remedy}')
        return account_key(name)

    def add(self, name: str, role: Role, password: str) -> None:
        name = self.new_name(name)
        row = (account_key(name), name, role, _hashed(password))
        with self._database:
            self._database.execute("INSERT INTO accounts VALUES (?, ?, ?, ?)", row)

    def set_role(self, name: str, role: Role) -> None:
        with self._database:
            self._database.execute("UPDATE accounts SET role = ? WHERE key = ?", (role, self.known_key(name)))

    def set_password(self, name: str, password: str) -> None:
        self._change_and_log_out(name, "UPDATE accounts SET hash = ? WHERE key = ?", _hashed(password))

    def remove(self, name: str) -> None:
        self._change_and_log_out(name, "DELETE FROM accounts WHERE key = ?")

    def stored_hash(self, name: str) -> str | None:
        row = self._database.execute(
            "SELECT hash FROM accounts WHERE key = ?", (account_key(name),)
        ).fetchone()
        return str(row[0]) if row else None

    def link_fits(self, token: str) -> bool:
        return self._link_hash is not None and secrets.compare_digest(self._link_hash, _digest(token))

    def log_in(self, name: str | None, now: float) -> str:
        """The new login's token. Without a name it is a login by the link."""
        token, key = secrets.token_urlsafe(32), None if name is None else account_key(name)
        with self._database:
            self._database.execute(
                "DELETE FROM logins WHERE used_at < ? OR rowid IN"
                " (SELECT rowid FROM logins WHERE account IS ? ORDER BY used_at DESC LIMIT -1 OFFSET ?)",
                (now - UNUSED_LIFE_S, key, _MOST_LOGINS - 1),
            )
            row = (_digest(token), key, self._link_hash if key is None else None, now, now)
            self._database.execute("INSERT INTO logins VALUES (?, ?, ?, ?, ?)", row)
        return token

    def log_out(self, token: str) -> None:
        with self._database:
            self._database.execute("DELETE FROM logins WHERE token_hash = ?", (_digest(token),))

    def login(self, token: str | None, now: float) -> Login | None:
        if token is None:
            return None
        row = self._database.execute(
            "SELECT name, role, link_hash, began_at, used_at FROM logins"
            " LEFT JOIN accounts ON account = key WHERE token_hash = ?",
            (_digest(token),),
        ).fetchone()
        if row is None:
            return None
        name, role, link_hash, began_at, used_at = row
        if now - used_at > UNUSED_LIFE_S:
            return None
        if now - used_at > _TOUCH_S:
            with (
                suppress(sqlite3.OperationalError),
                self._database,
            ):  # A full disk must not blank the screens.
                self._database.execute(
                    "UPDATE logins SET used_at = ? WHERE token_hash = ?", (now, _digest(token))
                )
        if name is None:
            by_link = link_hash is not None and link_hash == self._link_hash
            return Login(name=LINK_NAME, role="operator") if by_link else None
        lapsed = role in ("operator", "planner") and abs(now - began_at) > OPERATOR_LIFE_S
        return Login(name=name, role="viewer" if lapsed else role, lapsed=lapsed)

    def _change_and_log_out(self, name: str, sql: str, *values: str) -> None:
        key = self.known_key(name)
        with self._database:
            self._database.execute(sql, (*values, key))
            self._database.execute("DELETE FROM logins WHERE account = ?", (key,))
