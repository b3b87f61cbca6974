"""How far a journal went is noted beside it, since a file that is gone or cut short can't say so itself.

The note follows each commit and is not synced. So it may be behind the journal, but is never ahead of it.
"""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter


@dataclass(frozen=True)
class End:
    journal: str
    record: int
    at: float
    owed: dict[str, float]
    format: int = 1


_END = TypeAdapter(End)


class EndNote:
    def __init__(self, journal: Path) -> None:
        self._path = journal.with_suffix(".end")
        self.end: End | None = None
        with suppress(OSError, ValueError):
            self.end = _END.validate_json(self._path.read_bytes())

    def keep(self, end: End) -> None:
        self.end = end
        with suppress(OSError):  # The journal's own alarm tells of a disk that can't be written.
            note = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
            try:
                # Over the old text in one write, so that a kill never leaves half a note.
                os.write(note, _END.dump_json(end).ljust(os.fstat(note).st_size))
            finally:
                os.close(note)
