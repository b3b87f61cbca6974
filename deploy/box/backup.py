"""Copy the journals and the HMI's files while they are in use, when a plain copy could be torn."""

import argparse
import os
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

PATTERNS = ("*.journal", "hmi.*.db")


def copy(source: Path, target: Path) -> None:
    """In one step, so from one instant. It only reads, and a reader never holds up the writer."""
    with (
        closing(sqlite3.connect(f"{source.resolve().as_uri()}?mode=ro", uri=True, timeout=30)) as live,
        closing(sqlite3.connect(target)) as kept,
    ):
        live.backup(kept)
        kept.execute("PRAGMA journal_mode = DELETE")  # One file, which can be read on a read-only medium.
        (verdict,) = kept.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict)


def sync(*paths: Path) -> None:
    """A new name outlasts a power cut only once its folder is synced."""
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", type=Path, help="a folder that does not exist yet")
    parser.add_argument("state_dirs", type=Path, nargs="+", metavar="state_dir", help="a folder to copy from")
    asked = parser.parse_args()
    sources: dict[str, Path] = {}
    for folder in asked.state_dirs:
        if not os.access(folder, os.R_OK | os.X_OK) or not folder.is_dir():
            parser.error(f"{folder} is not a folder that this user can read.")
        for source in (path for pattern in PATTERNS for path in sorted(folder.glob(pattern))):
            if sources.setdefault(source.name, source) != source:
                parser.error(f"{source} and {sources[source.name]} have one name. Back them up separately.")
    if not sources:
        parser.error("there is no journal or HMI file in these folders.")
    problems = []
    try:
        made = [folder for folder in (asked.target, *asked.target.parents) if not folder.exists()]
        asked.target.mkdir(mode=0o700, parents=True)
        sync(*(folder.parent for folder in made))
        for name, source in sources.items():
            # A file gets its name only when it is whole, and one damaged file costs no other its backup.
            with tempfile.TemporaryDirectory(dir=asked.target) as scratch:
                try:
                    copy(source, Path(scratch) / name)
                except sqlite3.Error as error:
                    problems.append(f"{source} was not copied: {error}.")
                else:
                    sync(Path(scratch) / name)
                    kept = (Path(scratch) / name).rename(asked.target / name)
                    sync(asked.target)
                    print(kept)
    except OSError as error:
        parser.error(f"{error.filename}: {error.strerror}. Name a new folder that can be written.")
    if problems:
        sys.exit("\n".join(problems))


if __name__ == "__main__":
    main()
