"""An operator at a touch panel, in front of a running demo."""

import csv
import re
import signal
import subprocess

import pytest
from playwright.sync_api import expect

from tests.hmi.browser import SIZES, faults_of_access, press, resize, show, tile
from tests.support.commands import CELLCTL
from tests.support.waiting import free_ports, wait_for

CELL = """
format = 1
machines = { Press.setup = "1 min", Weld.setup = "1 min", Saw.setup = "1 min", Oven.setup = "1 min" }

[parts.Bracket]
demand = "60/h"
route = [{ machine = "Press", time = "20 s" }, { machine = "Weld", time = "20 s" }]

[parts.Hinge]
demand = "60/h"
route = [{ machine = "Press", time = "20 s" }, { machine = "Weld", time = "20 s" }]

[parts.Bar]
demand = "60/h"
route = [{ machine = "Saw", time = "20 s" }, { machine = "Oven", time = "20 s" }]
"""
FAULT = 'format = 1\nstops = [{ machine = "Oven", at = "1 min", for = "100 h" }]'


@pytest.fixture(scope="module")
def link(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    (folder / "cell.toml").write_text(CELL)
    (folder / "fault.toml").write_text(FAULT)
    flags = (
        f"--link mqtt --speed 30 --scenario fault.toml --operator Weld --shadow Saw --hmi-port {free_ports()}"
    )
    with (folder / "said").open("w") as said:
        line = [*CELLCTL, "demo", "cell.toml", "--state-dir", "state", *flags.split()]
        demo = subprocess.Popen(line, cwd=folder, stdout=said, stderr=said)
    try:
        yield wait_for(lambda: re.search(r"http://\S+token=\S+", (folder / "said").read_text()), 120)[0]
    finally:
        demo.send_signal(signal.SIGTERM)
        demo.wait(60)


def test_the_link_logs_in_and_its_token_leaves_the_address_bar(page, link):
    page.goto(link)
    expect(page.locator("button.who")).to_have_text("demo · operator")
    assert "token" not in page.url
    expect(page.locator(".tile:not([data-stale])")).to_have_count(4)
    expect(page.locator(".arrow")).to_have_count(2)


def test_without_the_token_one_may_look_but_not_act(page, link):
    page.goto(link[:-4])
    tile(page, "Press").tap()
    press(page, "Hold")
    expect(page.get_by_role("dialog")).to_contain_text("Every action needs a login")


def test_an_operator_holds_and_resumes_a_machine(page, link):
    page.goto(link)
    tile(page, "Press").tap()
    press(page, "Hold")
    press(page, "Cancel")
    press(page, "Hold")
    assert faults_of_access(page) == []
    press(page, "Hold Press")
    expect(page.locator(".lead")).to_have_text("Held by demo. Nothing starts until it is resumed.")
    expect(page.locator(".toolbar .state")).to_have_text("Held")
    press(page, "Resume")
    press(page, "Resume Press")
    expect(page.locator(".notice")).to_have_text("Press: Resume. Done.")
    expect(page.locator(".toolbar .state")).to_have_text(re.compile("Running|Changing over"))
    show(page, "decisions")
    press(page, "Actions")
    expect(page.locator("td.what")).to_have_text(["Resume, by demo: done", "Hold, by demo: done"])


def test_an_operator_has_a_chosen_operation_run_next_and_finds_the_decision(page, link):
    page.goto(link)
    tile(page, "Press").tap()
    press(page, "Run next…")
    page.get_by_role("radio", name="Hinge.1").check()
    press(page, "Run it next")
    expect(page.locator(".actions li").first).to_contain_text("Run Hinge.1 next, by demo. Done.")
    page.get_by_role("link", name="Its decisions").tap()
    page.get_by_label("Search").fill("ASKED hinge")
    expect(page.locator("td.what")).to_have_text([re.compile("Hinge.1.*the operator asked for it")])
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").tap()
    rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert [(row["machine"], row["operation"]) for row in rows] == [("Press", "Hinge.1")]
    press(page, "Figures")
    expect(page.locator("tr.chosen")).to_contain_text("Hinge.1")


def test_an_operator_works_a_changeover_and_a_run_with_the_large_button(page, link):
    page.goto(link)
    page.get_by_role("link", name="Weld: Change over to").tap()
    order = page.locator(".instruction h2")
    operation = order.inner_text().removeprefix("Change over to ")
    expect(page.locator("[data-activity] .name").first).to_have_text("Running")
    expect(page.locator('[data-activity="starved"]')).to_have_count(0)
    press(page, "Changeover done")
    expect(order).to_have_text(re.compile(rf"Make \d+ pieces? of {operation}"))
    page.get_by_label("Pieces made").fill("2")
    press(page, "Run done")
    expect(order).to_have_text(re.compile(f"Change over to (?!{operation})"))
    show(page, "decisions/Weld")
    press(page, "Everything")
    expect(page.locator(".log")).to_contain_text(f"Confirm the changeover to {operation}, by demo: done")
    expect(page.locator(".log")).to_contain_text(f"Run of 2 {operation} ended")


def test_a_machine_in_shadow_shows_only_what_would_be_done(page, link):
    page.goto(link)
    expect(tile(page, "Saw")).to_contain_text(re.compile("Shadow.*Would"))
    tile(page, "Saw").tap()
    expect(page.locator(".lead")).to_contain_text("It would be")
    expect(page.locator(".instruction")).to_have_count(0)
    show(page, "decisions/Saw")
    expect(page.locator("td.what").first).to_contain_text("In shadow, not carried out.")


def test_an_operator_acknowledges_and_shelves_the_alarm_of_a_real_fault(page, link):
    page.goto(link)
    expect(tile(page, "Oven")).to_contain_text(re.compile("Down.*Machine fault"))
    page.get_by_role("link", name="Oven: Machine fault").tap()
    alarm = page.locator(".alarm", has_text="Oven: Machine fault")
    press(alarm, "Acknowledge")
    expect(alarm).to_contain_text("acknowledged by demo")
    press(alarm, "Shelve")
    page.get_by_label("Why").fill("fitter is on it")
    press(page.get_by_role("dialog"), "Shelve")
    expect(alarm).to_have_count(0)
    press(page, "Shelved (1)")
    press(alarm, "Unshelve")
    press(page, "History")
    page.get_by_label("Search").fill("machine fault")
    events = [
        "Unshelved by demo",
        re.compile("Shelved by demo.*fitter is on it"),
        "Acknowledged by demo",
        re.compile("^Raised"),
    ]
    expect(page.locator("td.what:last-child")).to_have_text(events)


@pytest.mark.parametrize("size", SIZES)
def test_axe_finds_nothing_serious_on_any_screen(page, link, size):
    resize(page, size)
    page.goto(link)
    for screen, last_to_come in {
        "cell": ".tile.high",
        "machine/Weld": ".trend",
        "alarms": ".alarm.high",
        "alarms/history": ".log",
        "decisions": ".log",
    }.items():
        show(page, screen)
        expect(page.locator(last_to_come).first).to_be_visible()
        assert faults_of_access(page) == [], screen
