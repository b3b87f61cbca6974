"""The records that can still be read in a journal, however it is damaged, and which can't."""

import json
import sqlite3
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellctl.errors import InputError
from cellctl.runtime.journal.reader import JournalReader, read_journal
from cellctl.runtime.telemetry.messages import Record

_BEYOND_ANY_ID = 2**48
_PROBES_ONE_BY_ONE = 1000
"""Further into the damage, probes lie further apart, so that a journal without an end is soon given up."""


@dataclass(frozen=True)
class Gap:
    first: int
    last: int | None
    """None if the damage has taken the journal's end, and with it the number of its last record."""

    def __str__(self) -> str:
        if self.last is None:
            return f"the records from {self.first} on"
        return f"record {self.first}" if self.first == self.last else f"records {self.first} to {self.last}"


class Salvage:
    """`gaps` and `problem` are complete once the records have been gone through."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.machine = path.stem
        self.gaps: list[Gap] = []
        self.problem: str | None = None
        """Why nothing more could be read at all."""

    def records(self, where: str, values: Sequence[object], last: int | None = None) -> Iterator[Record]:
        """Oldest first, or only the `last` so many, newest first."""
        try:
            with read_journal(self.path, records_only=True) as reader:
                self.machine = reader.machine
                if last is None:
                    yield from self._onwards(reader, where, values)
                    return
                newest: Sequence[Record]
                try:
                    found = zip(range(last), reader.records(where, values, newest_first=True), strict=False)
                    newest = [record for _, record in found]
                except sqlite3.Error:
                    newest = list(deque(self._onwards(reader, where, values), last))[::-1]
                yield from newest
        except InputError as error:
            self.problem = str(error)

    def _onwards(self, reader: JournalReader, where: str, values: Sequence[object]) -> Iterator[Record]:
        reached = 0
        with suppress(sqlite3.Error):
            for record in reader.records(where, values):
                reached = record.id
                yield record
            return
        # One at a time from here, since a query that meets damage gives nothing.
        query = f"SELECT id, at, kind, cell_version, detail FROM records WHERE id = ? AND ({where})"
        while (number := self._next_id(reader, reached)) is not None:
            reached = number
            try:
                found = [_record(*row) for row in reader.rows(query, number, *values)]
            except (sqlite3.Error, ValueError, TypeError):
                self._note(number, number)
            else:
                yield from found

    def _next_id(self, reader: JournalReader, after: int) -> int | None:
        start = probe = after + 1
        stride, last = 1, None
        while probe < _BEYOND_ANY_ID:
            try:
                number: int | None = reader.value("SELECT min(id) FROM records WHERE id >= ?", probe)
                readable = number is None or number >= probe
            except sqlite3.Error:
                readable = False
            if readable and stride == 1:
                if probe > after + 1:
                    self._note(after + 1, probe - 1 if number is None else number - 1)
                return number
            if readable:  # It may have passed over some.
                start = probe = probe - stride + 1
            stride = 1 + (probe - start) // _PROBES_ONE_BY_ONE
            probe += 0 if readable else stride
        with suppress(sqlite3.Error):
            last = reader.value("SELECT max(id) FROM seals")
        if last is None or last > after:
            self._note(after + 1, last)
        return None

    def _note(self, first: int, last: int | None) -> None:
        if self.gaps and self.gaps[-1].last == first - 1:
            first = self.gaps.pop().first
        self.gaps.append(Gap(first, last))


def _record(number: int, at: float, kind: str, version: str, detail: Any) -> Record:
    return Record(id=number, at=at, kind=kind, cell_version=version, detail=json.loads(detail))
