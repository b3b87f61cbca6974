"""The HMI through a wrong clock, a reload that is pending, and a controller whose state has gone."""

import time

import pytest

from tests.hmi.rig import Bench, decision

YEAR_S = 365 * 86_400


def standing(picture):
    return [(alarm.machine, alarm.alarm) for alarm in picture.alarms]


@pytest.mark.parametrize("at_a_start", [False, True])
@pytest.mark.parametrize("error_s", [5 * YEAR_S, -50 * YEAR_S])
def test_a_wrong_clock_is_alarmed_and_deletes_no_history(tmp_path, monkeypatch, error_s, at_a_start):
    bench = Bench(tmp_path)
    bench.now = bench.floor.history.now()
    bench.run(30)
    bench.records("Press", 0, decision())
    right = time.time
    monkeypatch.setattr(time, "time", lambda: right() + error_s)
    if at_a_start:
        bench.restart()
    history = bench.floor.history
    bench.now = history.now()
    assert standing(bench.run(3)) == [("", "clock_wrong")]
    assert len(history.rows("SELECT * FROM records")) == 1
    assert all(abs(at - right()) < 3600 for (at,) in history.rows("SELECT at FROM samples"))
    monkeypatch.setattr(time, "time", right)
    history.now()
    assert all(alarm.cleared_at for alarm in bench.run(20).alarms)


def test_records_from_before_the_date_was_known_are_not_taken_for_old(tmp_path):
    bench = Bench(tmp_path)
    bench.run()
    bench.records("Press", 0, (*decision(), 30.0), (*decision(), bench.now - 200 * 86_400))
    bench.run(3)
    assert [tuple(row) for row in bench.floor.history.rows("SELECT at FROM records")] == [(30.0,)]


def test_a_reload_that_waits_for_a_job_is_shown_as_pending_and_is_no_alarm(tmp_path):
    bench = Bench(tmp_path)
    bench.says["Press"] = {"cell_version": "the old one", "pending_version": bench.cell.version}
    assert standing(bench.run(60)) == []
    assert "takes the new files when this job ends" in bench.machine("Press").sentence
    bench.says["Press"] = {"pending_version": "one that the HMI has not been given"}
    assert standing(bench.run(60)) == [("", "versions_differ")]


def test_a_controller_that_comes_back_with_another_journal_and_does_not_know_it_is_alarmed(tmp_path):
    bench = Bench(tmp_path)
    bench.run()
    bench.records("Press", 0, decision(), decision())
    assert standing(bench.run()) == []
    bench.restart()
    bench.says["Press"] = {"journal": "a new one"}
    (alarm,) = bench.run(3).alarms
    assert (alarm.machine, alarm.alarm, "up to 2" in alarm.detail) == ("Press", "journal_lost", True)
