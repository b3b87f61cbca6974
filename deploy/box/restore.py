"""Put copies from a backup, or from before an upgrade, in place of the journals and the HMI's files."""

import argparse
import fcntl
import json
import os
import re
import sqlite3
import sys
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from backup import copy, sync

LAST_RECORD = "SELECT ifnull(max(id), 0) FROM records"


def hold_lock(target: Path, stack: ExitStack) -> None:
    lock = target.with_suffix(".lock") if target.suffix == ".journal" else target.with_name("hmi.server.lock")
    if lock.exists():
        try:
            fcntl.flock(stack.enter_context(lock.open()), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            sys.exit(f"{target} is in use. Stop its service first.")


def start_afresh(draft: Path, replaced: Path, source: Path) -> None:
    """The journal keeps its records, but its controller must not take up an old plan.

    That plan would owe again every piece made since the copy. And the HMI already has records under the
    next ids, so it would take new ones for those.
    """
    used = round(time.time() * 1000)  # Above any id so far, for when the replaced journal can't say.
    address = f"{replaced.resolve().as_uri()}?mode=ro"
    with closing(sqlite3.connect(draft)) as journal, journal:
        identity = journal.execute("SELECT id FROM identity").fetchall()
        with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as newer:
            if newer.execute("SELECT id FROM identity").fetchall() == identity:
                (used,) = newer.execute(LAST_RECORD).fetchone()
        journal.execute("DELETE FROM checkpoint")
        journal.execute(
            "INSERT INTO records VALUES (?, ?, 'journal_restored', '', ?)",
            (
                max(used, *journal.execute(LAST_RECORD).fetchone()) + 1,
                time.time(),
                json.dumps({"file": source.name}),
            ),
        )


def forget_grants(draft: Path) -> None:
    """Tools have moved since the copy, so the planner must ask each machine which it has."""
    with closing(sqlite3.connect(draft)) as orders, orders:
        orders.execute("DELETE FROM notes WHERE key = 'claims'")


def restore(source: Path, target: Path) -> None:
    with ExitStack() as stack:
        hold_lock(target, stack)
        draft = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=target.parent))) / target.name
        copy(source, draft)
        if target.suffix == ".journal":
            start_afresh(draft, target, source)
        if target.name == "hmi.orders.db":
            forget_grants(draft)
        draft.chmod(0o640 if target.suffix == ".journal" else 0o600)
        if os.geteuid() == 0:
            os.chown(draft, target.parent.stat().st_uid, target.parent.stat().st_gid)
        aside = f"{target}.replaced-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{os.getpid()}"
        # A log left beside the copy would be played into it.
        for suffix in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                os.rename(f"{target}{suffix}", f"{aside}{suffix}")
        sync(draft, target.parent)
        draft.rename(target)
        sync(target.parent)
    print(f"{target} is restored." + f" The file that it replaces is kept as {aside}." * Path(aside).exists())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("state_dir", type=Path, help="the folder that the service uses")
    parser.add_argument("copies", type=Path, nargs="+", metavar="copy")
    asked = parser.parse_args()
    sources: dict[str, Path] = {}
    for source in asked.copies:
        found = re.fullmatch(r"(.+\.journal|hmi\.\w+\.db)(\.format-\d+)?", source.name)
        if found is None or not source.is_file():
            parser.error(f"{source} is not a copy of a journal or of one of the HMI's files.")
        if sources.setdefault(found[1], source) != source:
            parser.error(f"{source} and {sources[found[1]]} are copies of one file. Name one of them.")
    if not asked.state_dir.is_dir():
        parser.error(f"there is no folder {asked.state_dir}.")
    for name, source in sources.items():
        try:
            restore(source, asked.state_dir / name)
        except (OSError, sqlite3.Error) as error:
            sys.exit(f"{source} was not restored: {error}.")


if __name__ == "__main__":
    main()
