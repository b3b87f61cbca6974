import json
import re
from urllib.parse import quote

import httpx
import pytest
from playwright.sync_api import expect

from cellctl.runtime.journal.reader import read_journal
from cellctl.runtime.telemetry.messages import Records
from tests.hmi.browser import cut_words, faults_of_access, press, resize
from tests.hmi.rig import Bench
from tests.support.commands import CELLS, ROOT
from tests.support.journalled import JournalledCell, accept_book, cell_with_orders, report_of

HOUR = 3600
CALENDAR = """
[calendar]
timezone = "Europe/Berlin"
shifts = [
  { name = "Late <i>", days = "Mon-Sun", start = "19:00", end = "21:30" },
  { name = "Night", days = "Mon-Sun", start = "22:00", end = "04:00" },
]
"""
LONG_NAMES = (ROOT / "tests" / "hmi" / "cells" / "long-names.toml").read_text() + CALENDAR


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """The clocks go forward in it."""
    with pytest.MonkeyPatch.context() as patch:
        works = JournalledCell(
            patch, tmp_path_factory.mktemp("night"), LONG_NAMES, start="2027-03-27T20:00+01:00"
        )
        return works.run(7.5 * HOUR).stop()


def heard(folder, works):
    bench = Bench(folder, works.cell.text)
    bench.says = {name: {"speed": 100} for name in bench.says}
    bench.run()
    for path in works.folder.glob("*.journal"):
        with read_journal(path) as journal:
            batch = Records(
                machine=journal.machine, journal="journal", after=0, records=list(journal.records())
            )
        bench.floor.take_records(batch, bench.now_s, bench.now)
    bench.says = {}
    bench.run(10)
    return bench


def without_timelines(report):
    for shift in report["shifts"]:
        del shift["hours"]
        for machine in shift["machines"].values():
            del machine["timeline"]
    return report


def test_the_screen_and_the_command_agree(night, stage, page, tmp_path, capsys):
    stage.show(page, lambda: heard(tmp_path, night), "shifts")
    report = report_of(capsys, night.folder)

    def get(**query):
        return httpx.get(f"{stage.exposure.url}api/shifts", params=query, trust_env=False)

    assert without_timelines(get().json()) == report
    last = get(at="latest").json()
    first = get(at=last["earlier"]).json()
    assert without_timelines(first)["shifts"] + without_timelines(last)["shifts"] == report["shifts"]
    assert (first["earlier"], last["later"]) == (None, None)
    assert [
        get(**it).status_code for it in ({"since": 2e9, "until": 1.9e9}, {"since": 1e9}, {"at": "nan"})
    ] == [422] * 3

    for shift, heading in zip(
        report["shifts"][::-1], ("22:00 to .* 04:00", "Late <i>.*20:00 to 21:30"), strict=True
    ):
        expect(page.locator(".shift h2")).to_contain_text(re.compile(heading))
        for name, it in shift["machines"].items():
            card = page.locator(f".shift-machine[data-machine={json.dumps(name, ensure_ascii=False)}]")
            pieces = card.locator("table").first.locator("td.figure:nth-child(2)").all_inner_texts()
            assert sum(int(text.replace(",", "")) for text in pieces) == it["pieces"]
            expect(card.locator(".factors")).to_contain_text("Quality ?")
            assert card.locator("h3 a").get_attribute("href").startswith(f"#/machine/{quote(name)[:4]}")
        if shift["name"] == "Night":
            assert "02:00" not in page.locator(".hours").first.inner_text()
            press(page, "Earlier")
    for size in ("panel", "phone"):
        resize(page, size)
        assert cut_words(page) == faults_of_access(page) == []


def test_a_shift_of_nine_machines_prints_on_one_page(stage, page, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        cell = (CELLS / "nine-machines.toml").read_text()
        works = JournalledCell(patch, tmp_path / "state", cell, start="2027-01-04T12:00").run(HOUR).stop()
    stage.show(page, lambda: heard(tmp_path, works), "shifts")
    expect(page.locator(".shift-machine")).to_have_count(9)
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="Letter"))) == 1


def test_before_any_record_all_is_unknown(stage, page, tmp_path):
    stage.show(page, lambda: Bench(tmp_path), "shifts")
    expect(page.locator(".shift-machine .oee")).to_have_text(["OEE ?"] * 2)
    expect(page.locator(".shift-machine .key").first).to_contain_text("Unknown")


def test_orders_that_were_finished_or_fell_late_are_named(stage, page, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        works = cell_with_orders(patch, tmp_path / "state").run(7 * HOUR).stop()
    orders = [("<b>1", "A", "2027-01-04T12:20", 370), ("2", "A", "2027-01-04T12:40", 200)]
    accept_book(tmp_path, "2027-01-04T06:00+01:00", orders)
    stage.show(page, lambda: heard(tmp_path, works), "shifts")
    expect(page.locator(".shift-orders p")).to_have_text(
        ["Orders finished: <b>1 A (370)", "Fell late: 2 A (200)"]
    )
    resize(page, "phone")
    assert cut_words(page) == faults_of_access(page) == []
