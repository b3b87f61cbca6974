"""What the screens foresee, set against what real controllers then do."""

import re
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from cellctl.runtime.clock import PACE_VARIABLE, Pace
from hmi.live.actions import ActionRequest
from tests.hmi.browser import press, touch_panel
from tests.hmi.rig import CELL, Bench
from tests.hmi.works import Works
from tests.support.commands import CELLS
from tests.support.waiting import wait_for

CALENDAR = """
[calendar]
timezone = "UTC"
shifts = [{ days = "Mon-Fri", start = "06:00", end = "14:00" }]
breaks = [{ days = "Mon-Fri", start = "10:00", end = "10:30" }]
"""
MONDAY = datetime(2030, 1, 7, 6, tzinfo=UTC).timestamp()
SEVEN_PARTS = 'format = 1\nmachines = { Press.setup = "10 min", Weld.setup = "8 min" }\n' + "".join(
    f'[parts.P{n}]\ndemand = "{6 + 2 * n}/h"\nfamily = "Die {n}"\n'
    'route = [{ machine = "Press", time = "25 s" }, { machine = "Weld", time = "22 s" }]\n'
    for n in range(1, 8)
)
SMALL_RACK = CELL.replace("capacity = 50", "capacity = 12")


def test_in_a_calm_cell_the_next_shift_s_changeovers_come_in_order_and_near_their_times(tmp_path):
    works = Works(tmp_path, SEVEN_PARTS + CALENDAR, every_s=1800, start=MONDAY)
    evening = works.run(2 * 86_400 + 10 * 3600)
    works.changeovers.clear()
    works.run(24 * 3600)
    for machine in evening.machines:
        listed = [it for it in machine.changeovers if not it.under_way and it.at < works.now]
        happened = works.changeovers[machine.name]
        assert len(happened) > 10
        assert [it.operation for it in listed] == [operation for operation, _ in happened]
        assert [it.at for it in listed] == pytest.approx([at for _, at in happened], abs=300)


def test_the_setter_s_list_covers_a_shift_says_so_and_is_filtered_by_several_words(page, stage, tmp_path):
    def calm():
        works = Works(tmp_path, SEVEN_PARTS, every_s=1800)
        works.run(10 * 3600)
        return works

    works = stage.show(page, calm, "changeovers")
    expect(page.locator(".reach")).to_contain_text(re.compile(r"looks ahead to .*\d\d:\d\d"))
    weld = stage.do(works.machine, "Weld")
    assert weld.next_at[-1] > works.now + 8 * 3600
    family = next(it.family for it in weld.changeovers if it.at and it.at > works.now + 2 * 3600)
    page.get_by_label("Find a machine, part or family").fill(f"{family[-1]} weld die")
    times = sum(it.family == family for it in weld.changeovers)
    expect(page.locator(".coming tbody tr")).to_have_text([re.compile(f"Weld.*{family}")] * times)


def test_the_list_says_whose_order_is_not_a_plan(page, stage, tmp_path):
    stage.show(page, lambda: Bench(tmp_path), "changeovers")
    stage.say(Weld={"recovering": True})
    expect(page.locator(".reach")).to_contain_text("On Weld the buffers decide")


def test_a_batch_that_has_no_pieces_counts_down_to_the_next_job_too(tmp_path):
    works = Works(tmp_path, (CELLS / "oven-line.toml").read_text(), every_s=120)
    while works.plant.stations["Oven"].activity != "starved":
        works.run(120)
    before = works.machine("Oven").next_at[0]
    works.run(600)
    assert works.machine("Oven").next_at[0] == pytest.approx(before, abs=150)


def test_a_machine_with_nothing_waiting_foresees_the_pieces_that_will_come(tmp_path):
    works = Works(tmp_path, CELL.replace("format = 1", 'format = 1\npolicy = "supervised"'))
    weld = works.machine("Weld")
    assert weld.status.waiting == "pieces"
    assert {it.operation for it in weld.changeovers} == {"Bracket.2", "Hinge.2"}


def test_a_demo_s_changeovers_wait_for_the_morning_on_its_own_clock(browser, stage, tmp_path, monkeypatch):
    def five_to_two():
        now = 1.8e9
        monkeypatch.setenv(PACE_VARIABLE, Pace(60, now, MONDAY + 8 * 3600 - 300).text())
        bench = Bench(tmp_path, CELL + CALENDAR)
        bench.now, bench.says = now - 0.5, {name: {"speed": 60} for name in bench.says}
        return bench

    with touch_panel(browser, timezone_id="UTC") as page:
        stage.show(page, five_to_two, "changeovers")
        expect(page.locator(".pace")).to_contain_text("13:55 in the cell")
        expect(page.locator(".expected").first).to_have_text(re.compile("8 06:09 in 16 h 14 min"))


def test_a_request_shows_what_would_run_and_can_be_withdrawn(page, stage, tmp_path):
    def weld_is_down():
        works = Works(tmp_path, SMALL_RACK, 'stops = [{ machine = "Weld", at = "0 s", for = "9 h" }]', 60)
        while works.plant.racks["Hinge.2"].level < 12 or works.plant.stations["Press"].activity != "running":
            works.run(60)
        return works

    def answer():
        wait_for(stage.requests)
        stage.do(works.deliver)
        stage.run()

    works = stage.show(page, weld_is_down, "machine/Press")
    press(page, "Run next…")
    page.get_by_role("radio", name="Hinge.1").tap()
    press(page, "Run it next")
    answer()
    expect(page.locator(".pair")).to_contain_text(re.compile("Hinge.1 has been asked for.*has no room"))
    press(page, "Withdraw")
    answer()
    expect(page.locator(".actions li").first).to_contain_text(
        "Withdraw the request for Hinge.1, by demo. Done."
    )
    expect(page.locator(".pair")).not_to_contain_text("asked for")
    assert works.controllers["Press"].scanner.step.state.asked_for is None


def test_the_pieces_of_a_request_are_those_that_have_room(page, stage, tmp_path):
    stage.show(page, lambda: Bench(tmp_path), "machine/Press")
    stage.say(Press={"asked_for": "Hinge.1", "counts": {"Hinge.1": 25}, "rooms": {"Hinge.1": 9}})
    expect(page.locator(".pair td").last).to_have_text("9 at present, up to 30")


def test_a_request_that_has_begun_is_not_said_to_be_withdrawn(tmp_path):
    works = Works(tmp_path, CELL)
    works.run(60)
    works.floor.actions.ask(ActionRequest("Press", "withdraw", "Hinge.1"), "Ann", works.now_s, works.now)
    works.deliver()
    assert works.run().actions[0].outcome == "refused"
