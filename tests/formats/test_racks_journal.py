"""The first release's journal of a machine that filled its own finite rack, until the cell locked up."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.formats.samples import restored
from tests.support.commands import cellctl, cellctl_json


@pytest.fixture
def journal(tmp_path):
    return restored(Path(__file__).parent / "1/racks/B.journal.sql", tmp_path)


def test_its_decisions_are_re_derived_as_they_were_made_without_regard_to_room(journal):
    assert cellctl_json("replay", journal)["journals"] == [
        {"machine": "B", "decisions": 5, "difference": None}
    ]


def test_racks_are_no_excuse_for_an_altered_quota(journal):
    with closing(sqlite3.connect(journal)) as database, database:
        altered = "UPDATE records SET detail = json_set(detail, '$.quota', 7) WHERE kind = 'decision'"
        assert database.execute(altered).rowcount
    assert "the journal has 7" in cellctl("replay", journal, status=1).stdout
