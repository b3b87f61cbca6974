"""Decisions and trends, in Chromium."""

import csv
import json
import re
import tracemalloc

from playwright.sync_api import expect

from tests.hmi.browser import press, touch_panel
from tests.hmi.rig import CELL, Bench, decision

FAMILIES = CELL.replace("[parts.Hinge]", '[parts.Hinge]\nfamily = "Small dies"')


def decided(folder):
    bench = Bench(folder, FAMILIES)
    jobs = [
        (None, "Bracket.1"),
        ("Bracket.1", "Bracket.1"),
        ("Bracket.1", "Hinge.1"),
        ("Hinge.1", "Bracket.1"),
    ]
    due = {
        "reason": "it is the only one with pieces due",
        "levels": {"Bracket.1": 0},
        "credits": {"Bracket.1": 3},
    }
    records = [
        ("decision", decision(chosen, number)[1] | due | {"set_up_for": before})
        for number, (before, chosen) in enumerate(jobs, 1)
    ]
    bench.records("Press", 0, *records)
    return bench


def test_decisions_say_what_they_changed_over_from_and_are_found_by_it(page, stage, tmp_path):
    stage.show(page, lambda: decided(tmp_path), "decisions")
    rows = page.locator("td.what")
    for words, numbers in {
        "Changeover": "431",
        "small dies": "43",
        "changeover hinge press": "43",
        "": "4321",
    }.items():
        page.get_by_label("Search").fill(words)
        expect(rows).to_have_text([re.compile(f"^Decision {number}:") for number in numbers])
    expect(rows.first).to_contain_text("Changeover from Hinge.1 (Small dies) to Bracket.1")


def test_pieces_that_are_due_while_none_wait_are_explained(page, stage, tmp_path):
    stage.show(page, lambda: decided(tmp_path), "decisions")
    press(page.locator("tbody tr").first, "Figures")
    expect(page.get_by_role("dialog")).to_contain_text(
        "the only one with pieces due by the plan (arrived or not)"
    )


def test_from_after_to_is_named_as_the_reason_why_nothing_is_found(page, stage, tmp_path):
    stage.show(page, lambda: decided(tmp_path), "decisions")
    page.get_by_label("From", exact=True).fill("2030-01-08")
    page.get_by_label("To", exact=True).fill("2030-01-07")
    expect(page.get_by_role("alert")).to_contain_text("From is after To")


def test_exported_times_are_those_on_the_screen(browser, stage, tmp_path):
    with touch_panel(browser, timezone_id="Asia/Kolkata") as page:
        stage.show(page, lambda: decided(tmp_path), "decisions")
        shown = page.locator("td.when").first.inner_text()[-8:]
        with page.expect_download() as download:
            page.get_by_role("link", name="Export CSV").tap()
        first, *_ = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
        assert re.search(rf"T{shown}\.\d+\+05:30", first["time"])
        assert page.request.get(f"{stage.exposure.url}api/records.csv?zone=Nowhere").status == 422


def test_a_long_trend_takes_little_memory_and_keeps_its_peak(page, stage, tmp_path):
    def a_week():
        bench = Bench(tmp_path)
        times = [bench.now - 30 * age for age in range(2, 20_000)]
        bench.floor.history.write(
            *(
                ("INSERT INTO spans VALUES (?, 'Press', ?, 1, ?, 'Hinge.1')", (at, at + 30, activity))
                for at, activity in zip(times, ("running", "starved") * 10_000, strict=False)
            ),
            *(
                (
                    "INSERT INTO samples VALUES (?, 'Press', ?)",
                    (at, json.dumps({"Hinge.1": 5 + 94 * (n == 7777)})),
                )
                for n, at in enumerate(times)
            ),
        )
        return bench

    stage.show(page, a_week, "machine/Press")
    expect(page.locator(".chart").first).to_be_visible()
    tracemalloc.start()
    try:
        press(page, "7 d")
        expect(page.get_by_role("img", name="Hinge.1 was 99 at its highest")).to_be_visible()
        _, most_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert most_bytes < 5e6
