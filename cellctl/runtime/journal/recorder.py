"""Keep a journal going through damage and full disks, and log what goes into it."""

import sqlite3
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import structlog

from cellctl.cell.names import some
from cellctl.control.events import AlarmRaised, Event, JournalSetAside, RecordsLost, TimeSpent
from cellctl.runtime.clock import EARLIEST_S, date_text
from cellctl.runtime.journal.database import is_damage, set_aside
from cellctl.runtime.journal.end_note import End, EndNote
from cellctl.runtime.journal.format import Checkpoint
from cellctl.runtime.journal.hold_note import HoldNote
from cellctl.runtime.journal.writer import Entry, Journal
from cellctl.site.schema import JournalSettings

_MOST_WAITING = 2000
_TRIM_EVERY_S = 60.0
_TRIM_EVERY_RECORDS = 200

log = structlog.get_logger()


class Recorder:
    def __init__(self, path: Path, machine: str, settings: JournalSettings) -> None:
        self.settings = settings
        self.problem: str | None = None
        """Why the last write failed."""
        self.journal: Journal | None = None
        self.loss: str | None = None
        """What has been found to be lost, for the caller to take and raise an alarm with."""
        self.hold = HoldNote(path)
        self.end_note = EndNote(path)
        self.path = path
        self._machine = machine
        self._waiting: deque[Entry] = deque()
        self._notes: list[Event] = []
        self._lost = 0
        self._unlogged: list[Entry] = []
        self._trimmed = (0.0, 0)
        self._written_at = 0.0
        self.unread = True
        """The journal has not opened yet. Nothing is written, since that would replace the state in it."""
        self.first_open()

    def first_open(self) -> bool:
        try:
            self._compare_with_note(self._open())
        except (sqlite3.Error, OSError) as error:
            self._failed(error)
        else:
            self.unread = False
        return not self.unread

    def _compare_with_note(self, journal: Journal) -> None:
        end, first = self.end_note.end, 1
        if end is None or journal.was_restored:
            return
        if end.journal == journal.id:
            if journal.last_record >= end.record:
                return
            # The HMI has the lost records, and would take new ones of their numbers for them.
            first, journal.last_record = journal.last_record + 1, end.record
        journal.checkpoint = None  # An older one would owe again all that has been made since.
        self.add_first([RecordsLost(end.record - first + 1)])
        if self.loss is None:
            cause = "was missing, empty or replaced" if first == 1 else "had lost its end"
            self.loss = f"{self.path.name} {cause}. {self._what_went(first)}"

    def _what_went(self, first: int = 1) -> str:
        records, owed = "its records", "what stores were owed"
        if (end := self.end_note.end) is not None:
            records += f" up to {end.record}" if first == 1 else f" {first} to {end.record}"
            records += f", the last of {date_text(end.at)}" * (end.at >= EARLIEST_S)
            amounts = [f"{pieces:.0f} of {name}" for name, pieces in end.owed.items()]
            owed = f"{owed}: {some(amounts)}" if amounts else ""
        if not self.unread:
            return f"The new one lacks {records}. The plan goes on."
        return f"Lost are {records}, and the plan's credits." + f" So is {owed}." * bool(owed)

    def add(self, entry: Entry) -> None:
        """It is written with the next commit that succeeds."""
        if len(self._waiting) == _MOST_WAITING:
            self._lost += len(self._waiting.popleft().events)
        self._waiting.append(entry)
        self._unlogged.append(entry)

    def add_first(self, events: Iterable[Event]) -> None:
        """They are written ahead of all that is waiting."""
        self._notes += events

    def withdraw(self) -> None:
        """Take back the entry just added, because its step is not going to be carried out."""
        self._waiting.pop()
        self._unlogged.pop()

    def commit(self, checkpoint: Checkpoint) -> bool:
        """False if the journal could not be written. The entries then wait for the next try."""
        self.hold.keep(checkpoint.state.held_by)
        if self.unread:
            return False
        for _ in range(2):
            try:
                journal = self.journal or self._open()
                journal.write(self._with_notes(), checkpoint)
            except (sqlite3.Error, OSError) as error:
                if not self._failed(error):
                    break
            else:
                self._waiting.clear()
                self._written_at = at = checkpoint.mark.wall_s
                self.end_note.keep(End(journal.id, journal.last_record, at, checkpoint.state.ledger.owed))
                self.problem = None
                return True
        return False

    def tidy(self, link_s: float) -> None:
        """What need not hold up a command: logging, retention and the upkeep of the file."""
        self.log()
        if (journal := self.journal) is None:
            return
        try:
            journal.fold_log()
        except sqlite3.Error as error:
            self._failed(error)
            return
        if self._must_trim(journal, link_s):
            try:
                if journal.trim(self._written_at - self.settings.keep, self.settings.max_megabytes * 1e6):
                    return
            except sqlite3.Error as error:
                self._failed(error)
            self._trimmed = (link_s, journal.last_record)

    def log(self) -> None:
        for entry in self._unlogged:
            for event in (it for it in entry.events if not isinstance(it, TimeSpent)):
                (log.warning if isinstance(event, AlarmRaised) else log.info)(event.kind, **event.stored())
        self._unlogged.clear()

    def needs_upkeep(self, link_s: float) -> bool:
        """Whether `tidy` would touch the disk."""
        return (journal := self.journal) is not None and (
            journal.must_fold or self._must_trim(journal, link_s)
        )

    def _must_trim(self, journal: Journal, link_s: float) -> bool:
        at_s, at_record = self._trimmed
        return link_s - at_s >= _TRIM_EVERY_S or journal.last_record - at_record >= _TRIM_EVERY_RECORDS

    def close(self) -> None:
        if self.journal is not None:
            self.journal.close()
            self.journal = None

    def _with_notes(self) -> list[Entry]:
        if self._waiting and (self._notes or self._lost):
            lost = [RecordsLost(self._lost)] if self._lost else []
            self._waiting.appendleft(replace(self._waiting[0], events=[*self._notes, *lost], call=None))
            self._notes, self._lost = [], 0
            while len(self._waiting) > _MOST_WAITING:
                self._lost += len(self._waiting[1].events)
                del self._waiting[1]
        return list(self._waiting)

    def _open(self) -> Journal:
        try:
            self.journal = Journal(self.path, self._machine)
        except sqlite3.Error as error:
            if not is_damage(error):
                raise
            self._set_aside(error)
            self.journal = Journal(self.path, self._machine)
        return self.journal

    def _set_aside(self, error: Exception) -> None:
        self.close()
        note = JournalSetAside(set_aside(self.path).name, str(error))
        log.error(note.kind, **note.stored())
        self.add_first([note])
        self.loss = f"{self.path.name} was damaged, and is kept as {note.file}. {self._what_went()}"

    def _failed(self, error: Exception) -> bool:
        """True if a new journal can be tried at once."""
        self.problem = f"{self.path}: {error}"
        if is_damage(error):
            try:
                self._set_aside(error)
            except OSError:
                return False
            return True
        return False
