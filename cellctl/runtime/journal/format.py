"""What a journal holds. A change here needs a migration."""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter

from cellctl.control.inputs import Inputs, Now, Settings
from cellctl.control.state import State
from cellctl.links.topics import segment
from cellctl.runtime.clock import Mark
from cellctl.runtime.journal.format_1 import upgraded
from cellctl.runtime.journal.format_2 import with_two_modes
from cellctl.runtime.time_sheet import Sheet

APPLICATION_ID = 0x43454C4A
SUFFIX = ".journal"
MIGRATIONS = (
    """
    CREATE TABLE identity (id TEXT NOT NULL, machine TEXT NOT NULL);
    CREATE TABLE checkpoint (only INTEGER PRIMARY KEY CHECK (only = 1), content TEXT NOT NULL);
    CREATE TABLE configurations (id TEXT PRIMARY KEY, content TEXT NOT NULL);
    CREATE TABLE records (
        id INTEGER PRIMARY KEY,
        at REAL NOT NULL,
        kind TEXT NOT NULL,
        cell_version TEXT NOT NULL,
        detail TEXT NOT NULL
    );
    CREATE TABLE steps (
        first_record INTEGER PRIMARY KEY,
        records INTEGER NOT NULL,
        configuration TEXT NOT NULL,
        content TEXT NOT NULL
    )
    """,
    # States keep their old shape until they are read, since rewriting every step would hold up the start.
    """
    CREATE TABLE seals (id INTEGER PRIMARY KEY, seal INTEGER NOT NULL);
    UPDATE checkpoint SET content = json_set(content, '$.alarms', json((
        SELECT json_group_array(json_array(alarm, subject, ifnull(cause, ''))) FROM (
            SELECT max(id), kind, json_extract(detail, '$.alarm') AS alarm,
                json_extract(detail, '$.subject') AS subject, json_extract(detail, '$.detail') AS cause
            FROM records WHERE kind IN ('alarm', 'alarm_cleared') AND json_valid(detail)
            GROUP BY alarm, subject
        ) WHERE kind = 'alarm' AND alarm IN ('cell_refused', 'drift', 'journal_failed')
    ))) WHERE json_valid(content)
    """,
)
EDITION = 6
"""Of the core's behaviour. Raise it when an old step may come out otherwise, and tell `editions.py` where."""


@dataclass(frozen=True)
class Configuration:
    """Everything besides its state and inputs that a controller's step depends on."""

    cell_text: str
    mode: str
    settings: Settings
    edition: int = 1
    demand_from_s: float | None = None
    """The start of the period in force, where demand is given by date."""


@dataclass(frozen=True)
class ListMark:
    """Which list of needs is in force. The list itself is in the configuration."""

    epoch: str
    """New whenever the counts of pieces ever made begin anew."""
    serial: int
    """0 before the first list."""
    renewed_s: float
    """By the cell's date."""


@dataclass(frozen=True)
class Checkpoint:
    state: State
    mark: Mark
    mode: str
    configuration: str = ""
    """The id of the one in force."""
    alarms: tuple[tuple[str, str, str], ...] = ()
    """Those raised outside the core, each as its kind, its subject and its cause."""
    sheet: Sheet | None = None
    needs: ListMark | None = None


@dataclass(frozen=True)
class StepCall:
    """The arguments of a step that recorded something, for replay."""

    state: State
    inputs: Inputs
    now: Now


CONFIGURATION = TypeAdapter(Configuration)
CHECKPOINT = TypeAdapter(Checkpoint)
STEP_CALL = TypeAdapter(StepCall)


def read_checkpoint(content: str) -> Checkpoint:
    """Like `read_step_call`, raises ValueError, KeyError or TypeError if it is none."""
    return CHECKPOINT.validate_python(with_two_modes(upgraded(json.loads(content))))


def read_step_call(content: str) -> StepCall:
    return STEP_CALL.validate_python(with_two_modes(upgraded(json.loads(content))))


def seal_of(*record: object) -> int:
    """It shows damage and careless edits. It is no defence against someone who means to forge a record."""
    return zlib.crc32(ascii(record).encode())


def journal_path(state_dir: Path, machine: str) -> Path:
    name = segment(machine)
    if len(name.encode()) > 150:  # File names end at 255 bytes, and a set-aside copy adds to this one.
        from hashlib import sha256

        name = f"{name[:30]}-{sha256(name.encode()).hexdigest()[:16]}"
    return state_dir / f"{name}{SUFFIX}"
