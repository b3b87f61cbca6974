"""Slips of the finger and requests that can't help, on a touch panel."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.hmi.browser import faults_of_access, press, show, tile
from tests.hmi.rig import Bench
from tests.support.waiting import wait_for

BY_HAND = (Path(__file__).parent / "cells" / "by-hand.toml").read_text()
OWED = {name: {"count": None, "bound": 60, "owed": 31.5} for name in ("Bracket.1", "Hinge.1")}


def told(quota, **more):
    instruction = {"seq": 7, "action": "run", "operation": "Bracket.1", "quota": quota}
    return {"mode": "operator", "buffers": OWED, "instruction": instruction | more}


@pytest.fixture
def saw(page, stage, tmp_path):
    stage.show(page, lambda: Bench(tmp_path, BY_HAND), "machine/Saw")
    stage.say(Saw=told(31))


@pytest.mark.usefixtures("saw")
def test_typing_replaces_the_pieces_made(page, stage):
    for typed in ("12", "29"):
        page.get_by_label("Pieces made").tap()
        page.keyboard.type(typed)
        expect(page.get_by_label("Pieces made")).to_have_value(typed)
    press(page, "Run done")
    assert [request.made for request in wait_for(stage.requests)] == [29]


@pytest.mark.usefixtures("saw")
@pytest.mark.parametrize(("quota", "reason"), [(31, "The order was for 31"), (None, "makes 19 in that time")])
def test_a_figure_far_above_the_order_is_questioned_before_it_is_recorded(page, stage, quota, reason):
    stage.say(Saw=told(quota))
    expect(page.locator(".order h2")).to_contain_text("Make 31" if quota else "until none")
    page.get_by_label("Pieces made").fill("3112")
    press(page, "Run done")
    expect(page.get_by_role("dialog")).to_contain_text(re.compile(f"really make 3,112 pieces.*{reason}"))
    assert stage.requests() == []
    press(page, "Record 3,112")
    assert [request.made for request in wait_for(stage.requests)] == [3112]


@pytest.mark.usefixtures("saw")
def test_an_unlikely_correction_of_what_is_owed_is_questioned_too(page, stage):
    press(page, "Correct owed…")
    page.get_by_role("radio", name="Hinge.1").tap()
    page.get_by_label("Pieces owed").fill("3112")
    press(page, "Correct it")
    expect(page.get_by_role("dialog")).to_contain_text("Are 3,112 pieces really owed?")
    press(page, "Go back")
    assert stage.requests() == []


@pytest.mark.usefixtures("saw")
@pytest.mark.parametrize("says", [told(38) | {"held_by": "Ann"}, told(38, stop=True)], ids=["hold", "break"])
def test_a_machine_worked_by_hand_is_told_everywhere_to_stop(page, stage, says):
    stage.say(Saw=says)
    expect(page.locator(".order h2")).to_have_text("Stop making Bracket.1")
    expect(page.get_by_label("Pieces made")).to_have_value("")
    show(page, "cell")
    for place in (page.locator(".banner"), tile(page, "Saw")):
        expect(place).to_contain_text("Stop making Bracket.1")
    expect(page.locator("body")).not_to_contain_text("Make 38")


@pytest.mark.parametrize(("screen", "button"), [("alarms", "Acknowledge"), ("alarms/shelved", "Unshelve")])
def test_a_double_tap_acts_on_one_alarm(page, stage, tmp_path, screen, button):
    def two_alarms():
        bench = Bench(tmp_path)
        bench.says = {name: {"alarms": [("machine_fault", "", "")]} for name in bench.says}
        alarms = bench.run().alarms
        for alarm in alarms if button == "Unshelve" else ():
            bench.floor.alarms.shelve(bench.floor.alarms.find(alarm.id), 900, "", "Ann", bench.now)
        bench.says = {name: {} for name in bench.says}
        return bench

    # The page's clock is the test's, so that the taps are 300 ms apart however busy the computer is.
    page.clock.install(time=0)
    stage.show(page, two_alarms, screen)
    buttons = page.get_by_role("button", name=button, exact=True)
    expect(buttons).to_have_count(2)
    box = buttons.first.bounding_box()
    spot = (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.clock.pause_at(3600)

    def is_live():
        page.clock.run_for(250)
        return page.locator("[data-lost]").count() == 0

    wait_for(is_live)
    page.touchscreen.tap(*spot)
    wait_for(
        lambda: page.evaluate("import('./static/state.js').then(({ state }) => state.alarms.length)") == 1
    )
    page.clock.run_for(300)
    assert buttons.bounding_box() == box
    page.evaluate("() => { window.fetch = (url) => { window.fetched = url; return new Promise(() => {}); } }")
    page.touchscreen.tap(*spot)
    page.wait_for_timeout(200)
    assert page.evaluate("window.fetched") is None
    page.clock.run_for(400)
    page.touchscreen.tap(*spot)
    wait_for(lambda: "alarms/" in (page.evaluate("window.fetched") or ""))


@pytest.mark.parametrize(
    ("says", "warning"),
    [
        ({"counts": {"Hinge.1": 0}}, "no pieces waiting"),
        ({"rooms": {"Hinge.1": 0}}, "no room for its pieces"),
    ],
)
def test_run_next_warns_of_an_operation_without_pieces_or_room(page, stage, tmp_path, says, warning):
    stage.show(page, lambda: Bench(tmp_path), "machine/Press")
    stage.say(Press=says)
    press(page, "Run next…")
    page.get_by_role("radio", name="Hinge.1").tap()
    expect(page.get_by_role("alert")).to_contain_text(f"Hinge.1 has {warning}")
    assert faults_of_access(page) == []
    page.get_by_role("radio", name="Bracket.1").tap()
    expect(page.get_by_role("alert")).to_have_count(0)


def test_a_new_fault_of_a_shelved_alarm_is_not_passed_off_as_no_alarm(page, stage, tmp_path):
    stage.show(page, lambda: Bench(tmp_path), "alarms")
    down = {"activity": "down", "alarms": [("machine_fault", "", "")]}
    stage.say(Press=down)
    press(page, "Shelve")
    expect(page.get_by_role("dialog")).to_contain_text("it stays shelved, even for a new fault")
    press(page.get_by_role("dialog"), "Shelve")
    expect(page.locator(".alarm")).to_have_count(0)
    stage.say(Press={})
    expect(page.locator(".empty")).to_have_text("There are no alarms.")
    stage.say(Press=down)
    expect(page.locator(".empty")).to_have_text("Still standing, but shelved: Press: Machine fault.")


def test_the_link_of_an_earlier_demo_says_so(page, stage, tmp_path):
    stage.show(page, lambda: Bench(tmp_path))
    page.goto(f"{stage.link}-of-yesterday")
    expect(page.locator(".notice")).to_contain_text("This link is from an earlier demo")
