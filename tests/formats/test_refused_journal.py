"""The first release's journal of a press that refused every changeover for seven minutes, in mid-run."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from cellctl.control.handshake import Code, Command
from tests.control.test_refusals import PRESS
from tests.formats.samples import restored
from tests.runtime.rig import Rig
from tests.support.commands import cellctl, cellctl_json


@pytest.fixture
def journal(tmp_path):
    return restored(Path(__file__).parent / "1/refused/M.journal.sql", tmp_path)


def test_replay_says_that_an_older_release_wrote_what_now_differs(journal):
    assert "an older release wrote it" in cellctl("replay", journal).stdout
    (outcome,) = cellctl_json("replay", journal)["journals"]
    assert (outcome["difference"], outcome["corrected"]["decision"]) == (None, 2)


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE records SET detail = '{}' WHERE kind IN ('decision', 'command') AND id > 30",
        "DELETE FROM records WHERE kind = 'refused' AND id > 30",
        "UPDATE records SET detail = json_set(detail, '$.took_s', 5.0) WHERE kind = 'finished'",
    ],
)
def test_an_older_release_is_no_excuse_for_a_blanked_deleted_or_altered_record(journal, statement):
    with closing(sqlite3.connect(journal)) as database, database:
        assert database.execute(statement).rowcount
    cellctl("replay", journal, status=1)


def test_a_controller_repairs_its_credits_stops_the_run_and_goes_on_with_ordinary_ones(journal):
    rig = Rig(journal.parent, PRESS)
    rig.plant.agenda.run_until(1420)
    rig.plc.receive(1420, Command(34, Code.SETUP, 1, 0, 0.0, 1, 1))
    rig.plant.agenda.run_until(2140)
    rig.plc.receive(2140, Command(35, Code.RUN, 1, 2862, 18.0, 1, 1))
    rig.start()
    before = len(rig.kinds())
    rig.run(8000)

    assert rig.kinds()[before:].count("credits_repaired") == 1
    assert rig.sent[0].code == Code.STOP
    runs = [command for command in rig.sent if command.code == Code.RUN]
    assert {run.recipe for run in runs} == {1, 2}
    assert max(run.quota for run in runs) < 150
    ends = "SELECT json_extract(detail, '$.alarm') FROM records WHERE kind = 'alarm_cleared' AND id > 60"
    assert rig.sql(ends).count(("cell_refused",)) == 1
    assert cellctl_json("replay", journal)["same"]
    assert journal.with_name("M.journal.format-1").exists()
