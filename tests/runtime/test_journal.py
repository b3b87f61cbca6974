import sqlite3
import time
from contextlib import closing

import pytest

from cellctl.control.inputs import Request
from cellctl.errors import CellctlError, InputError
from cellctl.runtime.claim import claim
from cellctl.runtime.journal.database import open_database
from cellctl.runtime.journal.format import APPLICATION_ID, MIGRATIONS, journal_path
from cellctl.runtime.journal.reader import read_journal
from cellctl.runtime.journal.replay import replay
from cellctl.runtime.journal.sentences import sentence
from cellctl.site.wiring import Snapshot
from tests.runtime.rig import Rig


def replayed(rig):
    with read_journal(rig.path) as reader:
        return replay(reader)


def fill_disk(rig):
    (pages,) = rig.sql("PRAGMA page_count")[0]
    rig.sql(f"PRAGMA max_page_count = {pages}")


def test_a_command_is_readable_by_another_process_before_it_is_handed_to_the_link(tmp_path):
    rig = Rig(tmp_path)
    for _ in range(200):
        before = len(rig.sent)
        if len(rig.run(1).sent) > before:
            with read_journal(rig.path) as reader:
                assert list(reader.records("kind = 'command'"))[-1].detail["seq"] == rig.sent[-1].seq
    assert len(rig.sent) >= 6
    assert rig.sql("PRAGMA synchronous") == [(2,)]


def test_restarts_at_any_moment_change_no_command(tmp_path_factory):
    steady, restarted = (Rig(tmp_path_factory.mktemp("state")) for _ in range(2))
    steady.run(300)
    for _ in range(100):
        restarted.run(3).start()
    assert restarted.sent == steady.sent
    assert replayed(restarted).difference is None


def test_a_hold_survives_a_restart(tmp_path):
    rig = Rig(tmp_path).run(50)
    rig.scanner.ask(Request("1", "hold", "Ann"))
    rig.run(15).start()
    sent = len(rig.sent)
    assert len(rig.run(200).sent) == sent
    assert rig.scanner.step.state.held_by == "Ann"


@pytest.mark.parametrize("resumed", [False, True])
def test_losing_the_journal_neither_releases_a_hold_nor_revives_one(tmp_path, resumed):
    rig = Rig(tmp_path).run(50)
    rig.scanner.ask(Request("1", "hold", "Ann"))
    if resumed:
        rig.run(5).scanner.ask(Request("2", "resume", "Ann"))
    rig.run(15).scanner.recorder.close()
    rig.path.write_bytes(b"not a database" * 100)
    rig.start()
    sent = len(rig.sent)
    assert (len(rig.run(200).sent) > sent) == resumed


@pytest.mark.parametrize("damage", ["garbage", "page", "truncated", "state", "foreign"])
def test_a_damaged_journal_is_set_aside_whole_and_the_machine_goes_on(tmp_path, damage):
    rig = Rig(tmp_path).run(400)
    if damage == "state":
        rig.sql("UPDATE checkpoint SET content = '{'")
    if damage == "foreign":
        rig.sql("PRAGMA application_id = 7")
    rig.scanner.recorder.close()
    good = rig.path.read_bytes()
    bad = {
        "garbage": b"not a database" * 100,
        "page": good[:8192] + b"\xff" * 16384 + good[24576:],
        "truncated": good[: len(good) // 2],
    }.get(damage, good)
    rig.path.write_bytes(bad)
    rig.start()
    sent = len(rig.sent)
    assert len(rig.run(200).sent) > sent
    assert [path.read_bytes() for path in tmp_path.glob("*.damaged-*")] == [bad]
    assert rig.kinds()[0] == "journal_set_aside"
    assert rig.plc.violations == 0


def test_a_journal_of_a_newer_format_is_refused_and_left_alone(tmp_path):
    rig = Rig(tmp_path).run(20)
    rig.sql("PRAGMA user_version = 99")
    rig.scanner.recorder.close()
    before = rig.path.read_bytes()
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        rig.start()
    assert rig.path.read_bytes() == before


def test_a_migration_keeps_the_records_and_a_copy_and_a_failed_one_changes_nothing(tmp_path):
    rig = Rig(tmp_path).run(100)
    records = len(rig.kinds())
    rig.scanner.recorder.close()
    with pytest.raises(sqlite3.Error):
        open_database(rig.path, APPLICATION_ID, [*MIGRATIONS, "DELETE FROM records; DROP TABLE absent"])
    later = [*MIGRATIONS, "ALTER TABLE records ADD COLUMN note TEXT DEFAULT 'x'"]
    with closing(open_database(rig.path, APPLICATION_ID, later)) as database:
        assert database.execute("SELECT count(note) FROM records").fetchone() == (records,)
    with read_journal(tmp_path / f"M.journal.format-{len(MIGRATIONS)}") as copy:
        assert len(list(copy.records())) == records


def test_on_a_full_disk_no_unrecorded_work_starts_and_work_resumes_with_space(tmp_path):
    rig = Rig(tmp_path).run(50)
    fill_disk(rig)
    rig.run(600)
    assert ("journal_failed", "") in rig.scanner.alarms()
    sent = len(rig.sent)
    assert len(rig.run(200).sent) == sent == rig.kinds().count("command")
    rig.sql("PRAGMA max_page_count = 100000")
    assert len(rig.run(200).sent) > sent
    assert ("journal_failed", "") not in rig.scanner.alarms()
    assert rig.kinds().count("command") == len(rig.sent)
    assert replayed(rig).difference is None


def test_the_site_file_can_let_work_go_on_without_the_journal_which_then_catches_up(tmp_path):
    rig = Rig(tmp_path, site='[journal]\nwhen_unwritable = "continue"').run(50)
    fill_disk(rig)
    rig.run(600)
    assert ("journal_failed", "") in rig.scanner.alarms()
    assert len(rig.sent) > rig.kinds().count("command") + 5
    rig.sql("PRAGMA max_page_count = 100000")
    assert len(rig.run(5).sent) == rig.kinds().count("command")
    assert replayed(rig).difference is None


def test_retention_by_size_keeps_the_file_small_and_what_is_left_replays(tmp_path):
    rig = Rig(tmp_path, site="[journal]\nmax_megabytes = 1")
    rig.sql("PRAGMA synchronous = OFF")
    rig.run(30_000)
    assert rig.sql("PRAGMA page_count")[0][0] * 4096 < 1.3e6
    outcome = replayed(rig)
    assert outcome.difference is None
    assert 50 < outcome.decisions < rig.scanner.step.state.decisions / 2


def test_retention_by_age_deletes_old_records_but_a_clock_jump_cannot_empty_the_journal(tmp_path):
    rig = Rig(tmp_path).run(2500)
    rig.sql("UPDATE records SET at = ? WHERE id <= 20", time.time() - 91 * 86_400)
    assert rig.run(61).sql("SELECT min(id) FROM records") == [(21,)]
    rig.scanner.recorder.journal.trim(time.time() + 1e9, 1e9)
    assert len(rig.kinds()) == 100


def test_two_controllers_cannot_share_a_journal_and_a_copied_folder_has_another_id(tmp_path):
    path = journal_path(tmp_path / "a", "M")
    with claim(path, "M") as first, pytest.raises(CellctlError, match="stands down"), claim(path, "M"):
        pass
    with claim(path, "M") as again:
        assert again == first
    ids = set()
    for name in "bcd":
        (tmp_path / name).mkdir()
        (tmp_path / name / "M.lock").write_bytes(path.with_suffix(".lock").read_bytes())
        with claim(journal_path(tmp_path / name, "M"), "M") as other:
            ids.add(other)
    assert ids - {first}


@pytest.mark.parametrize("name", ["../up", "a/b", ".", "Presse é 1", "機" * 200])
def test_any_machine_name_gives_a_journal_inside_the_state_folder(tmp_path, name):
    journal_path(tmp_path, name).touch()
    assert len(list(tmp_path.glob("*.journal"))) == 1


@pytest.mark.parametrize("when_unwritable", ["stop", "continue"])
def test_a_journal_that_cannot_be_opened_at_the_start_keeps_its_hold_and_credits(tmp_path, when_unwritable):
    rig = Rig(tmp_path, site=f'[journal]\nwhen_unwritable = "{when_unwritable}"').run(50)
    rig.scanner.ask(Request("1", "hold", "Ann"))
    before = rig.run(15).scanner.step.state
    rig.scanner.recorder.close()
    with closing(sqlite3.connect(rig.path)) as backup:
        backup.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        rig.start()
        assert ("journal_failed", "") in rig.run(2).scanner.alarms()
    state = rig.run(20).scanner.step.state
    assert (state.held_by, state.exchange.work, rig.scanner.recorder.problem) == ("Ann", None, None)
    if when_unwritable == "stop":
        assert (state.ledger.credits, state.job) == (before.ledger.credits, before.job)
        rig.scanner.ask(Request("2", "resume", "Ann"))
        assert replayed(rig.run(200)).difference is None


def test_an_alarm_is_journalled_with_its_cause(tmp_path):
    rig = Rig(tmp_path).run(5)
    plc = rig.plc.status(5)
    rig.scanner.scan(Snapshot(None, "Made is -1", {}, {}))
    rig.scanner.scan(Snapshot(plc, None, {"=A.1": 1, "B.1": None}, {"B.1": "-1 is no count"}))
    with read_journal(rig.path) as reader:
        said = [sentence(record.kind, record.detail) for record in reader.records("kind = 'alarm'")]
    assert said == ["Link lost: Made is -1", "Count unknown B.1: -1 is no count"]


def test_a_restart_ends_the_alarm_of_a_refused_file_but_not_that_of_a_slow_machine(tmp_path):
    rig = Rig(tmp_path).run(5)
    rig.scanner.set_alarms("cell_refused", {"": "it is overloaded"})
    rig.scanner.set_alarms("drift", {"B.1": "it is slow"})
    rig.run(1).start()
    assert rig.run(20).scanner.alarms() == {("drift", "B.1"): "it is slow"}
    assert not rig.run(400).scanner.alarms()
    told = rig.sql("SELECT kind, json_extract(detail, '$.alarm') FROM records WHERE kind LIKE 'alarm%'")
    assert told == [(kind, it) for kind in ("alarm", "alarm_cleared") for it in ("cell_refused", "drift")]
