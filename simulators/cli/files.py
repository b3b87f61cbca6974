"""The files that a study writes: refused before the work if they can't be, and whole or not at all."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from cellctl.cli.spreadsheet import write_csv
from cellctl.errors import CellctlError, InputError

if TYPE_CHECKING:
    from simulators.simulation.schedule import Row
    from simulators.simulation.timeline import Timeline

_KINDS = {"--report": ("an HTML", (".html", ".htm")), "--runs": ("a CSV", (".csv",))}


def require_writable(flag: str, path: Path | None, *read: Path | None) -> None:
    """The ending keeps a slip from overwriting a cell file. `read` are the inputs with the same ending."""
    if path is None:
        return
    kind, endings = _KINDS[flag]
    if path.suffix.lower() not in endings or os.path.isdir(path):
        raise InputError(
            f"{flag}: {path} is not the name of {kind} file. Give one, such as {flag[2:]}{endings[0]}."
        )
    if os.path.exists(path) and any(it and os.path.exists(it) and path.samefile(it) for it in read):
        raise InputError(f"{flag}: {path} is being read, and would be overwritten. Choose another.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{flag}: there is no folder {path.parent}. Make it, or choose another.")
    try:
        with suppress(FileNotFoundError):
            path.open("r+b").close()
        _draft(path).touch()
        _draft(path).unlink()
    except OSError as error:
        raise InputError(f"{flag}: {path} can't be written: {error.strerror}. Choose another.") from None


def _draft(path: Path) -> Path:
    return path.with_name(f".cellctl-{os.getpid()}.tmp")


@contextmanager
def _replaced(flag: str, path: Path) -> Iterator[BinaryIO]:
    """A full disk or Ctrl-C leaves the last file as it was."""
    try:
        with _draft(path).open("wb") as file:
            yield file
        _draft(path).replace(path)
    except OSError as error:
        raise CellctlError(f"{flag}: {path} could not be written: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            _draft(path).unlink()


def write_report(path: Path, page: str) -> None:
    with _replaced("--report", path) as file:
        file.write(page.encode(errors="xmlcharrefreplace"))
    print(f"The report is in {path}.", file=sys.stderr)


def write_runs(path: Path, rows: Iterable["Row"], timeline: "Timeline") -> None:
    with _replaced("--runs", path) as file:
        table = list(_runs_table(rows, timeline))
        # Excel needs the mark only for names beyond ASCII, and scripts are better off without it.
        write_csv(file, table, marked=not all(f"{row[0]}{row[1]}".isascii() for row in table))
    print(f"The schedule is in {path}.", file=sys.stderr)


def _runs_table(rows: Iterable["Row"], timeline: "Timeline") -> Iterator[tuple[object, ...]]:
    yield "machine", "operation", "kind", "start", "end", "pieces"
    for row in rows:
        if row.is_work:
            start = timeline.moment(row.start_s, begins=True)
            end = max(start, timeline.moment(row.end_s), key=lambda it: it.timestamp())
            times = (it.isoformat(timespec="milliseconds") for it in (start, end))
            yield row.machine, row.operation, row.kind, *times, row.pieces
