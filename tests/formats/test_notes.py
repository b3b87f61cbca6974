"""The notes beside a journal, as their format 1 stores them. Like all samples, never regenerated."""

from pathlib import Path

from cellctl.runtime.accepted import last_accepted
from cellctl.runtime.journal.end_note import EndNote

JOURNAL = Path(__file__).parent / "1/notes/Press.journal"


def test_the_accepted_files_and_what_their_numbers_stood_for_are_still_known():
    accepted = last_accepted(JOURNAL, Path())
    assert list(accepted.cell.operations) == ["A.1", "B.1"]
    assert {it.address: it.name for it in accepted.meanings} == {
        "1": "A.1",
        "2": "B.1",
        "Count1": "A.1",
        "Count2": "B.1",
    }


def test_how_far_the_journal_went_is_still_known():
    assert EndNote(JOURNAL).end.record == 6
