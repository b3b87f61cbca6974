"""What the screens say of machines, racks, stores and ovens, in Chromium."""

import re
from pathlib import Path
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.hmi.browser import cut_words, faults_of_access, press, resize, show, tile
from tests.hmi.rig import CELL, Bench, decision
from tests.hmi.works import Works
from tests.support.commands import CELLS

LONG_NAMES = (Path(__file__).parent / "cells" / "long-names.toml").read_text()
LONGER_NAMES = LONG_NAMES.replace(
    "Amada Press Brake 1", "Hydraulic press line A, by the north gate of hall 7"
)
LONGER_NAMES = LONGER_NAMES.replace(
    "Amada Press Brake 2", "Hydraulic press line B, by the north gate of hall 7"
)
LONGER_NAMES = re.sub(
    r"Bracket-4711-(.H)", r"Seat-frame-bracket-4711-\1-zinc-plated-revision-C", LONGER_NAMES
)
OVEN = (CELLS / "oven-line.toml").read_text()
SHARED = """
format = 1
machines = { T1.setup = "5 min", T2.setup = "5 min" }
[parts.Cover]
demand = "40/h"
route = [{ machine = "T1", time = "9 s" }, { machine = ["T1", "T2"], time = "80 s" }]
"""


def test_a_tile_shows_now_and_next_beside_any_alarm(page, stage, tmp_path):
    stage.show(page, lambda: Bench(tmp_path))
    press_tile = tile(page, "Press")
    now_and_next = re.compile(r"Bracket\.1.*12 of 40.*Next Hinge\.1.*in 14 min")
    expect(press_tile).to_contain_text(now_and_next)
    for says, words in (({"alarms": [("run_overdue", "", "")]}, "Run overdue"), ({}, "(cleared)")):
        stage.say(Press=says)
        expect(press_tile).to_contain_text(words)
        expect(press_tile).to_contain_text(now_and_next)


@pytest.mark.parametrize("cell", [LONG_NAMES, LONGER_NAMES], ids=["ordinary", "longer"])
def test_no_name_is_cut_on_any_screen(page, stage, tmp_path, cell):
    def jammed():
        last = list(re.findall(r'machine = "(.*?)"', cell))[-1]
        works = Works(tmp_path, cell, f'stops = [{{ machine = "{last}", at = "5 min", for = "9 h" }}]', 120)
        works.run(3600)
        return works

    *_, middle, last = stage.show(page, jammed).cell.machines
    expect(tile(page, middle)).to_contain_text(f"because of {last}")
    screens = {"cell": ".tile", "changeovers": ".log", "alarms": ".alarm", "decisions": ".log"}
    for screen, drawn in (screens | {f"machine/{quote(middle)}": ".chart"}).items():
        show(page, screen)
        expect(page.locator(drawn).first).to_be_visible()
        for size in ("phone", "panel"):
            resize(page, size)
            assert cut_words(page) == [], (screen, size)
    resize(page, "phone")
    for button in ("Run next…", "Hold"):
        press(page, button)
        assert cut_words(page) == [], button
        page.keyboard.press("Escape")


def test_on_paper_long_names_keep_the_words_that_tell_them_apart(page, stage, tmp_path):
    stage.show(page, lambda: Bench(tmp_path, LONGER_NAMES), "changeovers")
    expect(page.locator(".coming tbody tr")).to_have_count(3)
    page.emulate_media(media="print")
    printed = page.locator(".coming [data-printed]").evaluate_all(
        "all => all.map((it) => it.dataset.printed)"
    )
    assert {"Hydraulic press…A…", "Hydraulic press…B…", "Seat-frame-…RH…"} <= set(printed)
    assert cut_words(page) == []


def test_a_part_is_behind_until_its_pieces_are_finished_wherever_they_are(tmp_path):
    works = Works(tmp_path, OVEN, every_s=300)
    for step in range(12 * 20):
        if step == 12 * 13:
            works.restart()
        parts, plant = works.run(300).parts, works.plant
        demanded = plant.demanded(plant.agenda.now_s)
        for part in parts:
            # A few come and go between two statuses, and a pack that a run left open is in no count.
            unseen = max(5, plant.routers[part.name].part.route[0].pack)
            assert part.behind == pytest.approx(
                demanded[part.name] - plant.routers[part.name].produced, abs=unseen
            )


def oven_loaded(folder):
    works = Works(folder, OVEN, every_s=300)
    while works.plant.stations["Oven"].activity != "running":
        works.run(300)
    return works


def minutes(words):
    hours, rest = re.search(r"(?:(\d+) h ?)?(?:(\d+) min)?(?: left)?$", words).groups("0")
    return 60 * int(hours) + int(rest)


def test_a_batch_counts_down_and_then_rests_until_a_time_that_is_shown(page, stage, tmp_path):
    works = stage.show(page, lambda: oven_loaded(tmp_path), "machine/Oven")
    left = page.locator(".card .job .figure")
    expect(left).to_have_text(re.compile(r"\d+ in, .* left"))
    pieces, before = left.inner_text().split()[0], minutes(left.inner_text())
    (next_at, *_) = stage.do(works.machine, "Oven").next_at
    stage.run(1800)
    assert stage.do(works.machine, "Oven").next_at[0] == pytest.approx(next_at, abs=60)
    expect(left).to_have_text(re.compile(f" {before - 30} min left"))
    assert minutes(page.locator(".pair td .note").first.inner_text()) == pytest.approx(
        (next_at - works.now) / 60, abs=2
    )

    stage.run(60 * (before - 30) + 600)
    show(page, "cell")
    expect(tile(page, "Grinder")).to_contain_text(re.compile(rf"and {pieces} resting until .*\d\d:\d\d"))
    ((name, resting),) = stage.do(works.machine, "Grinder").resting.items()
    stage.run(resting.first_at - works.now - 600)
    assert works.plant.racks[name].coming >= int(pieces)
    stage.run(900)
    assert works.plant.racks[name].peak >= int(pieces) - 5


def test_a_full_rack_and_what_a_store_owes_say_what_they_are(page, stage, tmp_path):
    stage.show(page, lambda: Bench(tmp_path, CELL.replace('"40/h"', '"40/h"\nsupply = "stock"')))
    stage.say(
        Press={"buffers": {"Bracket.1": {"count": 5000, "bound": 60, "owed": 38.4}}},
        Weld={"buffers": {"Hinge.2": {"count": 50, "bound": 7}, "Bracket.2": {"count": 9, "bound": 7}}},
    )
    expect(tile(page, "Weld").locator(".buffer .figure")).to_have_text(["▲9 (2 over)", "▲50 (full)"])
    expect(page.locator('[data-buffer="Bracket.1"] .figure')).to_have_text("38 owed")
    assert faults_of_access(page) == []


def test_a_step_that_two_machines_share_is_named_without_its_sign(page, stage, tmp_path):
    bench = stage.show(page, lambda: Bench(tmp_path, SHARED))
    stage.do(bench.records, "T2", 0, decision("Cover.2@T2"))
    expect(tile(page, "T2")).to_contain_text("shared with T1")
    for screen in ("cell", "machine/T2", "decisions"):
        show(page, screen)
        expect(page.locator("main")).to_contain_text("Cover.2")
        assert "@" not in page.locator("main").inner_text(), screen


def test_a_machine_that_paused_itself_does_not_read_as_held_from_the_screen(page, stage, tmp_path):
    stage.show(page, lambda: Bench(tmp_path), "alarms")
    stage.say(Press={"activity": "down", "alarms": [("machine_fault", "", "the PLC's state is held")]})
    expect(page.locator(".alarm")).to_contain_text("the machine has paused itself")
