"""What a journal's controller was last working with."""

import json
import sqlite3
from contextlib import suppress
from dataclasses import dataclass

from cellctl.cell.load import parse_cell
from cellctl.cell.model import Cell
from cellctl.errors import InputError
from cellctl.runtime.journal.reader import JournalReader


@dataclass(frozen=True)
class LastRun:
    cell: Cell
    recipes: dict[str, int]
    counts: dict[str, int | None]
    """At its last record."""


def last_run(journal: JournalReader, configuration: str, present: Cell) -> LastRun | None:
    """None if the journal does not say. The first release's checkpoints name no configuration."""
    with suppress(sqlite3.Error, InputError, ValueError, KeyError, TypeError):
        newest = "SELECT content FROM configurations ORDER BY id = ? DESC, rowid DESC LIMIT 1"
        stored = json.loads(journal.value(newest, configuration))
        text = stored["cell_text"]
        step = journal.value("SELECT content FROM steps ORDER BY first_record DESC LIMIT 1")
        return LastRun(
            present if text == present.text else parse_cell(text, "the journal's cell file"),
            stored["settings"]["recipes"],
            json.loads(step)["inputs"]["counts"] if step else {},
        )
    return None
