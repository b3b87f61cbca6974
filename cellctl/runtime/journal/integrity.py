"""Go through all of a journal, and stop at the first record that is missing or can't be read."""

import json
from collections.abc import Iterator
from dataclasses import MISSING, dataclass, fields
from typing import Any

from cellctl.control.events import KINDS, JournalRestored, RecordsLost
from cellctl.runtime.journal.format import seal_of
from cellctl.runtime.journal.reader import JournalReader

_ROWS = """
    SELECT id, at, kind, cell_version, detail, seal, steps.records, configuration, content
    FROM records LEFT JOIN seals USING (id) LEFT JOIN steps ON first_record = id
"""
_ENDS = """
    SELECT {0}(id) FROM (
        SELECT {0}(id) AS id FROM records UNION ALL SELECT {0}(id) FROM seals
        UNION ALL SELECT * FROM (SELECT first_record + {1} FROM steps ORDER BY first_record {2} LIMIT 1)
    )
"""
_FIRST, _LAST = _ENDS.format("min", "0", "ASC"), _ENDS.format("max", "steps.records - 1", "DESC")
_NEEDED = {kind: [f.name for f in fields(it) if f.default is MISSING] for kind, it in KINDS.items()}


class Flaw(Exception):
    def __init__(self, record: int, at: float | None, what: str) -> None:
        self.record, self.at, self.what = record, at, what


@dataclass(frozen=True)
class StoredRecord:
    id: int
    at: float
    kind: str
    detail: dict[str, Any]
    is_intact: bool
    """True also if it has no seal, as in format 1."""
    is_remnant: bool
    """It is of the same moment as the oldest record that retention has left."""

    def flaw(self, what: str) -> Flaw:
        return Flaw(self.id, self.at, what)


@dataclass(frozen=True)
class StoredStep:
    configuration: str
    content: str
    records: list[StoredRecord]


def check_seal(record: StoredRecord) -> None:
    if not record.is_intact:
        raise record.flaw("it is not as it was written")


def read_whole(journal: JournalReader) -> Iterator[StoredStep | StoredRecord]:
    """As far as the journal went when this began. Its controller may go on writing and trimming it."""
    expected, last = journal.value(_FIRST), journal.value(_LAST)
    if expected is None:
        return
    step, size, cut_at = None, 0, None
    for number, at, kind, version, text, seal, records, configuration, content in journal.pages(
        _ROWS, "id <= ?", (last,)
    ):
        owned_up = kind == RecordsLost.kind and text == json.dumps(RecordsLost(number - expected).stored())
        if number != expected and kind != JournalRestored.kind and not owned_up:
            if journal.value(_FIRST) <= expected:
                raise Flaw(expected, None, "it is missing")
            step = cut_at = None
            yield StoredRecord(number, at, "records_lost", {}, True, True)  # Retention has overtaken us.
        cut_at = cut_at or (at if number > 1 else -1.0)
        expected = number + 1
        intact = seal is None or seal == seal_of(number, at, kind, version, text)
        record = StoredRecord(number, at, kind, _detail(number, at, kind, text), intact, at == cut_at)
        if records is not None:
            if step is not None or not isinstance(records, int) or records < 1:
                raise record.flaw("its inputs can't be read")
            step, size = StoredStep(configuration, content, []), records
        if step is None:
            yield record
            continue
        step.records.append(record)
        if len(step.records) == size:
            yield step
            step = None
    if expected <= last:
        raise Flaw(expected, None, "it is missing")


def _detail(number: int, at: object, kind: str, text: str) -> dict[str, Any]:
    try:
        detail = json.loads(text)
    except (ValueError, TypeError):
        detail = None
    if not isinstance(at, float) or not isinstance(detail, dict) or kind not in KINDS:
        raise Flaw(number, None, "it can't be read")
    if lacking := [key for key in _NEEDED[kind] if key not in detail]:
        raise Flaw(number, at, f"it has no {lacking[0]}")
    return detail
