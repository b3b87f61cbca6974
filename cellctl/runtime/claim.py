"""One process for one set of stored files, and an id by which the PLC tells controllers apart."""

import fcntl
import os
import secrets
import socket
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cellctl.control.handshake import LARGEST_NUMBER
from cellctl.errors import CellctlError, InputError


@contextmanager
def sole_use(path: Path, when_taken: str) -> Iterator[int]:
    """Holds a lock file in the state folder, and gives its descriptor."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(
            f"--state-dir: {path.parent}: {error.strerror}. Name a folder that this user can write."
        ) from None
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CellctlError(when_taken) from None
        yield lock
    finally:
        os.close(lock)


@contextmanager
def claim(journal: Path, machine: str) -> Iterator[int]:
    """Gives the controller's id. It is the same after a restart, and differs for a copy of the folder."""
    path = journal.with_suffix(".lock")
    taken = f"Another controller for {machine} is running on {path.parent}, so this one stands down."
    with sole_use(path, taken) as lock:
        if not (token := os.read(lock, 16)):
            token = secrets.token_hex(8).encode()
            with suppress(OSError):  # On a full disk, the id only lasts until the next restart.
                os.write(lock, token)
        place = os.fsencode(f"{socket.gethostname()} {path.resolve()}")
        yield zlib.crc32(token + place) % LARGEST_NUMBER + 1
