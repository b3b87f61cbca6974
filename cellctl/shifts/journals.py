"""The journals in a state folder, as records by machine, and the cell file that they were made under."""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from cellctl.cell.load import parse_cell
from cellctl.cell.model import Cell
from cellctl.cell.names import some
from cellctl.control.events import TimeSpent
from cellctl.errors import InputError
from cellctl.runtime.journal.reader import find_journals, read_journal
from cellctl.runtime.journal.salvage import Salvage
from cellctl.runtime.telemetry.messages import Record
from cellctl.shifts.spans import Records

_CELL_TEXTS = """
    SELECT json_extract(content, '$.cell_text') AS text FROM configurations GROUP BY text
    ORDER BY max(id = (
        SELECT json_extract(content, '$.configuration') FROM checkpoint WHERE json_valid(content)
    )) DESC, max(rowid) DESC
"""


class Journals:
    """With those that were set aside as damaged, which hold the time before their successors'."""

    def __init__(self, place: Path) -> None:
        self._damage: dict[Path, str] = {}
        self._paths: dict[str, list[Path]] = defaultdict(list)
        self._is_folder = not place.is_file()
        firsts, self._lasts = {}, dict[Path, float]()
        for journal in find_journals(place, None):
            aside = (it for it in journal.parent.iterdir() if it.name.startswith(f"{journal.name}.damaged-"))
            salvages = [Salvage(it) for it in (journal, *aside) if not it.name.endswith(("-wal", "-shm"))]
            for it in salvages:
                firsts[it.path] = next((record.at for record in it.records("1", ())), math.inf)
                self._lasts[it.path] = next((record.at for record in it.records("1", (), 1)), -math.inf)
                self._paths[salvages[0].machine].append(it.path)
                self._note_damage(it)
        if all(first == math.inf for first in firsts.values()) and self._damage:
            raise InputError("\n".join(self.damage()))
        for paths in self._paths.values():
            paths.sort(key=firsts.__getitem__)
        self.cell = next(self.cells(), None)
        """The one that was last in force."""

    def cells(self) -> Iterator[Cell]:
        """Each version that the journals still have, newest first."""
        seen = set()
        for path in sorted(self._lasts, key=self._lasts.__getitem__, reverse=True):
            texts = []
            with suppress(InputError, sqlite3.Error), read_journal(path, records_only=True) as journal:
                texts = [text for (text,) in journal.rows(_CELL_TEXTS) if isinstance(text, str)]
            for text in (it for it in texts if it not in seen):
                seen.add(text)
                with suppress(InputError):
                    yield parse_cell(text, "cell")

    def machines(self, since_s: float | None = None) -> dict[str, Records]:
        """In the cell file's order. A folder should have a journal for each of its machines."""
        working = [it.name for it in self.cell.working_machines] if self.cell else []
        names = [name for name in working if self._is_folder or name in self._paths]
        return {name: partial(self._records, name, since_s) for name in (*names, *self._paths)}

    def damage(self) -> list[str]:
        """Complete once the records have been read."""
        return list(self._damage.values())

    def notes(self) -> list[str]:
        notes = self.damage()
        if self.cell is None:
            notes.append("No journal's cell file can be read, so each day is taken for a shift.")
        return notes

    def _records(self, machine: str, since_s: float | None, kinds: Sequence[str]) -> Iterator[Record]:
        where, values = f"kind IN ({', '.join('?' * len(kinds))}) AND at > ?", list[object](kinds)
        if since_s is not None and list(kinds) == [TimeSpent.kind]:
            # A changeover that ends in the period may have begun well before it. A demo has dates of its own.
            where += f" AND (at >= {since_s - 86_400:.0f} OR instr(detail, 'ahead_s'))"
        after = -math.inf
        for path in self._paths.get(machine, ()):
            salvage = Salvage(path)
            yield from salvage.records(where, [*values, after])
            self._note_damage(salvage)
            after = max(after, self._lasts[path])  # The next may be a copy, or have come from a backup.

    def _note_damage(self, it: Salvage) -> None:
        if it.problem or it.gaps:
            gaps = some([str(gap) for gap in it.gaps]) if it.gaps else ""
            self._damage[it.path] = it.problem or f"{it.path} is damaged: {gaps} can't be read."
