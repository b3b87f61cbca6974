"""One backlog is one alarm, at its cause, with how long it should take."""

import re

from playwright.sync_api import expect

from hmi.store.search import Search, find_alarm_events
from tests.hmi.rig import Bench, large_cell
from tests.hmi.works import Works
from tests.support.commands import CELLS


def raised(bench):
    events = find_alarm_events(bench.floor.history, Search()).events
    return [(event.machine, event.alarm) for event in reversed(events) if event.event == "raised"]


def over(buffer, alarm="above_bound"):
    return {"counts": {buffer: 90}, "alarms": [(alarm, buffer, "")]}


def standing(bench, seconds=0.5):
    return [(alarm.machine, alarm.alarm) for alarm in bench.run(seconds).alarms if alarm.cleared_at is None]


def test_after_a_repair_a_loop_of_racks_has_one_alarm_that_says_how_long_it_will_take(page, stage, tmp_path):
    def repaired():
        stop = 'stops = [{ machine = "B", at = "30 min", for = "1 h" }]'
        works = Works(tmp_path, (CELLS / "loop-racks.toml").read_text(), stop, 120)
        works.run(5 * 3600)
        return works

    works = stage.show(page, repaired, "alarms")
    assert stage.do(raised, works) == [("B", "machine_fault"), ("B", "above_capacity")]
    alarm = page.locator(".alarm.medium")
    expect(alarm).to_contain_text(re.compile(r"B: Backlog.*catching up should take roughly \d+ h"))
    expect(alarm).not_to_contain_text("working")


def test_a_backlog_that_travels_down_a_line_stays_the_alarm_of_the_machine_that_was_held(tmp_path):
    bench = Bench(tmp_path, large_cell(10))
    bench.says["M2"] = over("A1.2") | {"activity": "held", "held_by": "Ann"}
    assert bench.run().alarms[0].action.startswith("Get M2 working: it is held")
    bench.says |= {"M2": {}, "M3": over("A1.3"), "M5": over("B1.5")}
    assert bench.run().alarms[0].action.startswith("Let it run")
    bench.restart()
    assert standing(bench, 10) == raised(bench) == [("M2", "above_bound")]
    bench.says |= {"M3": {}, "M5": {}}
    assert standing(bench) == []


def test_another_line_and_another_stopped_machine_each_have_their_own(tmp_path):
    bench = Bench(tmp_path, large_cell(10))
    bench.says |= {"M2": over("A1.2"), "M4": over("A1.4") | {"activity": "manual"}, "M7": over("A2.2")}
    assert sorted(machine for machine, _ in standing(bench)) == ["M2", "M4", "M7"]


def test_a_backlog_that_goes_on_to_fill_a_rack_becomes_more_urgent_and_stays_one_line(bench):
    bench.says["Weld"] = over("Hinge.2")
    bench.run()
    bench.says["Weld"] = over("Hinge.2", "above_capacity")
    assert [(it.priority, it.cleared_at) for it in bench.run().alarms] == [("medium", None)]


def test_a_buffer_that_dips_below_its_mark_between_runs_is_not_raised_again(bench):
    for says in (over("Hinge.1"), {"counts": {"Hinge.1": 40}}) * 3:
        bench.says["Press"] = says
        bench.run()
    assert standing(bench) == raised(bench) == [("Press", "above_bound")]
    bench.now += 3 * 3600
    assert standing(bench) == []
