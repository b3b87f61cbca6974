"""Journals of the second release, held in the middle of a recovery and just after its return to the plan."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from cellctl.control.inputs import Request
from cellctl.runtime.journal.format import seal_of
from tests.formats.samples import restored
from tests.runtime.rig import Rig
from tests.support.commands import cellctl, cellctl_json

SAMPLES = Path(__file__).parent / "2"


def sample(name, folder):
    return restored(SAMPLES / name / "M.journal.sql", folder)


def sql(journal, statement, *values):
    with closing(sqlite3.connect(journal)) as database, database:
        return database.execute(statement, values).fetchall()


@pytest.mark.parametrize(("name", "at_s", "clears"), [("recovering", 459, True), ("returned", 807, False)])
def test_it_resumes_in_its_mode_with_its_credits_its_hold_and_what_its_store_owes(
    tmp_path, name, at_s, clears
):
    journal = sample(name, tmp_path)
    stored = json.loads(sql(journal, "SELECT content FROM checkpoint")[0][0])["state"]["ledger"]
    rig = Rig(tmp_path, sql(journal, "SELECT json_extract(content, '$.cell_text') FROM configurations")[0][0])
    state = rig.scanner.step.state
    assert (state.held_by, state.ledger.is_recovering) == ("Operator 1", clears)
    assert (state.ledger.credits, state.ledger.owed) == (stored["credits"], stored["owed"])

    rig.plant.agenda.run_until(at_s)
    rig.plc.boots += 1
    for rack in ("A.1", "B.1"):
        rig.plant.racks[rack].level, rig.plant.racks[rack].outside = 4, 0
    assert not rig.run(5).sent
    rig.scanner.ask(Request("id", "resume", "Operator 1"))
    assert rig.run(60).scanner.step.state.ledger.is_recovering == clears
    assert {command.recipe for command in rig.run(200).sent} == {1, 2, 3}
    assert "credits_repaired" not in rig.kinds()
    assert cellctl_json("replay", journal)["same"]


def test_replay_re_derives_what_the_editions_agree_on_and_counts_the_rest(tmp_path):
    journal = sample("returned", tmp_path)
    (outcome,) = cellctl_json("replay", journal)["journals"]
    assert outcome.keys() == {"machine", "decisions", "difference", "unchecked"}
    assert outcome["decisions"] + outcome["unchecked"] == 26 and outcome["decisions"] > 20
    assert "decisions are unchecked" in cellctl("replay", journal).stdout


def forge(journal, kind, where, key, value):
    """With a fresh seal, so that only the replay itself can tell."""
    found = f"SELECT id, at, kind, cell_version, detail FROM records WHERE kind = ? AND {where} LIMIT 1"
    ((*record, detail),) = sql(journal, found, kind)
    detail = json.dumps(json.loads(detail) | {key: value})
    sql(journal, "UPDATE records SET detail = ? WHERE id = ?", detail, record[0])
    sql(journal, "UPDATE seals SET seal = ? WHERE id = ?", seal_of(*record, detail), record[0])


@pytest.mark.parametrize(
    ("kind", "where", "key"),
    [
        ("decision", "detail ->> 'decision' = 4", "quota"),
        ("decision", "detail ->> 'decision' = 26", "quota"),
        ("finished", "detail ->> 'seq' = 30", "made"),
    ],
    ids=["a decision before the recovery", "a decision after it", "what the PLC did during it"],
)
@pytest.mark.parametrize("edition", [4, 5])
def test_racks_are_no_excuse_for_what_the_editions_agree_on(tmp_path, edition, kind, where, key):
    journal = sample("returned", tmp_path)
    sql(journal, "UPDATE configurations SET content = json_set(content, '$.edition', ?)", edition)
    forge(journal, kind, where, key, 77)
    assert f"{key}: the journal has 77" in cellctl("replay", journal, status=1).stdout


def test_a_decision_that_is_unchecked_must_still_bear_its_seal(tmp_path):
    journal = sample("returned", tmp_path)
    sql(journal, "UPDATE records SET detail = json_set(detail, '$.quota', 77) WHERE detail ->> 'recovering'")
    assert "not as it was written" in cellctl("replay", journal, status=1).stdout
