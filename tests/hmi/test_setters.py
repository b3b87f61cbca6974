"""Machines that are off, and the setters' queue."""

import re
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from tests.hmi.browser import cut_words, faults_of_access, resize, show, tile, touch_panel
from tests.hmi.rig import Bench
from tests.support.commands import CELLS

EXAMPLE = (CELLS / "one-setter.toml").read_text().replace("Europe/Berlin", "UTC")
OFF = {"activity": "off_shift", "waiting": "off_shift", "job": None, "next_jobs": []}


def at(day, hour, minute=0):
    """March 2027 begins on a Monday, and the press has its overhaul on the 2nd and the 3rd."""
    return datetime(2027, 3, day, hour, minute, tzinfo=UTC).timestamp()


def near(*moment):
    return pytest.approx(at(*moment), abs=3)


def changing(operation, minutes, planned, then=()):
    job = {"decision": 2, "operation": operation, "reason": "it is due", "quota": 96, "made": 0, "used": 0}
    job |= {"phase": "changeover", "elapsed_s": 60 * minutes, "planned_s": 60 * planned}
    later = [
        {"operation": name, "in_s": 60 * it, "changeover_s": 60 * planned, "quota": 9} for name, it in then
    ]
    return {"activity": "changeover", "job": job, "next_jobs": later}


def bench_at(folder, now, **says):
    bench = Bench(folder, EXAMPLE)
    bench.now = now
    bench.says = {name: {"next_jobs": []} for name in bench.says} | says
    return bench


def machines(bench):
    return {it.name: it for it in bench.run().machines}


def test_a_changeover_waits_while_the_setter_is_busy_and_is_timed_from_when_it_begins(tmp_path):
    saw = changing("Post.1", 5, 20, [("Rail.1", 75)])
    bench = bench_at(tmp_path, at(1, 10), Glue=changing("Lid.2", 10, 30), Saw=saw)
    bench.says["Press"] = changing("Lid.1", 8, 45)
    seen = machines(bench)
    assert [(it.busy_with, it.queue) for it in bench.picture().crews] == [(["Glue"], ["Press", "Saw"])]
    assert [seen[it].activity for it in ("Glue", "Press", "Saw")] == ["changeover", "no_setter", "no_setter"]
    assert [it.at for it in seen["Saw"].changeovers] == [near(1, 11, 5), near(1, 12, 25)]
    bench.says["Glue"] = {"next_jobs": []}
    assert machines(bench)["Press"].setter.changing_s < 2


def test_what_is_not_begun_by_the_setters_evening_waits_for_the_morning(tmp_path):
    bench = bench_at(tmp_path, at(1, 18, 10), Glue=changing("Lid.2", 20, 30), Saw=changing("Post.1", 15, 20))
    assert machines(bench)["Glue"].changeovers[0].under_way
    bench.says["Glue"] = {}
    seen = machines(bench)
    assert (seen["Saw"].activity, seen["Saw"].setter.at) == ("no_setter", near(2, 6))
    assert seen["Glue"].next_at == [near(2, 6, 20)]


def test_a_machine_that_is_off_keeps_no_other_from_the_setter_and_a_shadow_takes_none(tmp_path):
    bench = bench_at(tmp_path, at(1, 14, 5), Drill=changing("Post.2", 3, 20), Glue=changing("Lid.2", 15, 30))
    bench.says |= {"Saw": changing("Post.1", 1, 20), "Press": changing("Lid.1", 40, 45) | {"mode": "shadow"}}
    (crew,) = bench.run().crews
    assert (crew.busy_with, crew.queue) == (["Glue"], ["Saw", "Drill"])
    drill = machines(bench)["Drill"]
    assert (drill.activity, drill.setter.at) == ("off_shift", near(2, 6))


def test_a_machine_that_is_switched_off_for_its_overhaul_has_no_alarm_until_it_is_due_back(tmp_path):
    dark = OFF | {"activity": "unknown", "waiting": "link", "alarms": [("link_lost", "", "")]}
    bench = bench_at(tmp_path, at(3, 23, 59), Press=dark, Drill=OFF)
    assert bench.run(20).alarms == []
    seen = machines(bench)
    assert (seen["Press"].state, seen["Press"].resumes_at) == ("Planned stop", near(4, 0))
    assert (seen["Drill"].state, seen["Drill"].resumes_at) == ("Off shift", near(4, 6))
    assert [(it.machine, it.alarm) for it in bench.run(45).alarms] == [("Press", "link_lost")]


def test_no_changeover_is_foreseen_for_a_machine_whose_pieces_come_from_one_that_is_off(tmp_path):
    bench = bench_at(tmp_path, at(2, 10), Glue={"activity": "idle", "waiting": "pieces", "job": None})
    assert machines(bench)["Glue"].changeovers
    bench.says["Press"] = OFF
    bench.run()
    assert not machines(bench)["Glue"].changeovers


def test_at_night_the_screens_show_who_is_off_and_who_waits_and_call_nobody(browser, stage, tmp_path):
    by_hand = {
        "mode": "operator",
        "instruction": {"seq": 1, "action": "changeover", "operation": "Lid.2", "quota": 9},
    }
    says = {"Saw": changing("Post.1", 90, 20), "Glue": changing("Lid.2", 120, 30) | by_hand}
    with touch_panel(browser, timezone_id="UTC", locale="en-GB") as page:
        stage.show(page, lambda: bench_at(tmp_path, at(2, 22), Press=OFF, Drill=OFF, **says))
        expect(tile(page, "Press")).to_contain_text(re.compile("Planned stop.*Starts again at 4 Mar 00:00"))
        expect(tile(page, "Saw")).to_contain_text(re.compile("Waiting for setter.*setter at 3 Mar 06:30"))
        expect(page.get_by_text("Nothing needs a person")).to_be_visible()
        assert cut_words(page) == []
        show(page, "changeovers")
        expect(page.locator(".crew h2")).to_have_text("Setters Off until 3 Mar 06:00")
        expect(page.locator(".crew li")).to_have_text([re.compile(it) for it in (r"^1\.Glue", r"^2\.Saw")])
        resize(page, "phone")
        assert cut_words(page) == faults_of_access(page) == []
