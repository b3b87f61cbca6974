"""A journal that is missing, cut short or damaged: what is said, and what can still be read."""

import csv
import io
import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from cellctl.cli.log import log
from cellctl.errors import InputError
from cellctl.runtime.journal.reader import read_journal
from cellctl.runtime.journal.replay import replay
from tests.runtime.rig import CELL, Rig

STORE = CELL.replace("parts.B = {", 'parts.B = { supply = "stock",')
PAGE = 4096


@pytest.fixture(scope="module")
def long_journal(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("state"))
    rig.sql("PRAGMA synchronous = OFF")
    records = len(rig.run(3500).kinds())
    rig.scanner.recorder.close()
    return rig.path, records


def pages_of_records(path):
    """Each leaf page of the table, in order, with the number of records on it."""
    with closing(sqlite3.connect(path)) as database:
        query = "SELECT pageno, ncell FROM dbstat WHERE name = 'records' AND pagetype = 'leaf' ORDER BY path"
        return database.execute(query).fetchall()


def overwrite(path, page):
    with path.open("r+b") as file:
        file.seek((page - 1) * PAGE)
        file.write(b"\xa5" * PAGE)


@pytest.mark.parametrize("which", [0, 7, -1])
def test_log_gives_every_record_but_those_on_a_bad_page_and_names_those(
    long_journal, tmp_path, capsys, which
):
    path, records = shutil.copy(long_journal[0], tmp_path / "M.journal"), long_journal[1]
    pages = pages_of_records(path)
    first = 1 + sum(count for _, count in pages[:which])
    last = first + pages[which][1] - 1
    overwrite(path, pages[which][0])
    readable = [number for number in range(1, records + 1) if not first <= number <= last]

    with pytest.raises(InputError) as raised:
        log(path, as_csv=True)
    assert [int(row["id"]) for row in csv.DictReader(io.StringIO(capsys.readouterr().out))] == readable
    assert f"records {first} to {last} can't be read" in str(raised.value)

    with pytest.raises(InputError):
        log(path, as_json=True, last=records - 1)
    printed = json.loads(capsys.readouterr().out)
    assert [record["id"] for record in printed["records"]] == readable
    assert printed["missing"] == [{"journal": str(path), "from": first, "to": last}]


def test_log_reads_the_half_of_a_journal_that_is_left_and_the_journals_beside_it(
    long_journal, tmp_path, capsys
):
    whole, records = long_journal[0].read_bytes(), long_journal[1]
    kept = len(whole) // 2 // PAGE
    (tmp_path / "Half.journal").write_bytes(whole[: kept * PAGE])
    (tmp_path / "Junk.journal").write_bytes(b"no journal" * 500)
    (tmp_path / "M.journal").write_bytes(whole)
    left = sum(count for page, count in pages_of_records(long_journal[0]) if page <= kept)
    with pytest.raises(InputError, match=rf"(?s)Half.journal.* from {left + 1} on .*Junk.journal"):
        log(tmp_path, as_json=True)
    assert len(json.loads(capsys.readouterr().out)["records"]) == records + left


@pytest.mark.parametrize("for_excel", [False, True])
def test_csv_quotes_what_a_spreadsheet_would_split_and_has_a_mark_only_for_excel(
    tmp_path, capsysbinary, for_excel
):
    rig = Rig(tmp_path, CELL.replace('"=A"', '"Tür; links"')).run(100)
    capsysbinary.readouterr()
    log(rig.path, as_csv=True, **({"for_excel": True} if for_excel else {}))
    printed = capsysbinary.readouterr().out
    assert ',"Tür; links.1",'.encode() in printed
    assert printed.startswith(b"\xef\xbb\xbf" * for_excel + b"time,machine,id,")


def loss(rig):
    return rig.run(2).scanner.alarms().get(("journal_lost", ""))


@pytest.mark.parametrize("fate", ["deleted", "emptied", "cut in half", "a page overwritten", "another's"])
def test_a_journal_that_is_lost_between_two_runs_raises_an_alarm_that_says_what_went(tmp_path, fate):
    rig = Rig(tmp_path / "state", STORE).run(400)
    rig.scanner.save()
    records, owed = len(rig.kinds()), rig.scanner.step.state.ledger.owed["B.1"]
    rig.scanner.recorder.close()
    whole = rig.path.read_bytes()
    if fate == "deleted":
        rig.path.unlink()
    elif fate == "a page overwritten":
        overwrite(rig.path, pages_of_records(rig.path)[0][0])
    elif fate == "another's":
        other = Rig(tmp_path / "other", STORE).run(900)
        other.scanner.recorder.close()
        shutil.copy(other.path, rig.path)
    else:
        rig.path.write_bytes(whole[: len(whole) // 2] if fate == "cut in half" else b"")
    rig.start()
    assert f"records up to {records}," in loss(rig)
    assert f"{owed:.0f} of B.1" in loss(rig)
    assert rig.scanner.step.state.decisions <= 1
    rig.start()
    assert loss(rig), "a restart must not end it"
    assert not loss(rig.run(3600))
    rig.start()
    assert not loss(rig)
    assert rig.plc.violations == 0


def test_a_write_ahead_log_that_is_lost_after_a_kill_is_noticed_and_nothing_is_made_twice(tmp_path):
    rig = Rig(tmp_path, STORE).run(200)
    rig.start()
    safe, folded = len(rig.kinds()), rig.path.read_bytes()
    written = len(rig.run(200).kinds())
    assert rig.path.read_bytes() == folded
    rig.scanner.recorder.close()
    rig.path.write_bytes(folded)
    rig.start()
    assert f"records {safe + 1} to {written}," in loss(rig)
    assert rig.scanner.step.state.ledger.owed["B.1"] < 2
    # The HMI has other records under the lost numbers.
    assert rig.run(200).sql("SELECT min(id) FROM records WHERE id > ?", safe) == [(written + 1,)]
    with read_journal(rig.path) as reader:
        assert replay(reader).difference is None


def test_damage_that_comes_to_light_in_mid_run_is_alarmed_and_costs_only_records(tmp_path):
    rig = Rig(tmp_path, STORE).run(400)
    decisions = rig.scanner.step.state.decisions
    rig.sql("PRAGMA wal_checkpoint(TRUNCATE)")
    ((root,),) = rig.sql("SELECT rootpage FROM sqlite_master WHERE name = 'records'")
    overwrite(rig.path, root)
    rig.sql("PRAGMA shrink_memory")
    said = loss(rig.run(100))
    assert ".damaged-" in said
    assert "owed" not in said
    assert rig.scanner.step.state.decisions > decisions
