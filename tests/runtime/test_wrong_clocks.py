"""A box whose clock is plainly wrong, at a boot or by a step."""

import os
import time
from datetime import UTC, datetime

import pytest

from cellctl.cell.load import parse_cell
from cellctl.runtime import clock
from cellctl.runtime.config import make_config
from cellctl.runtime.journal.reader import read_journal
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.scanner import Scanner
from cellctl.site.file import parse_site
from cellctl.site.wiring import Snapshot

CELL = """
format = 1
machines.M.setup = "10 s"
parts.A = { demand = "600/h", supply = "stock", route = [{ machine = "M", time = "2 s" }] }
"""
SHIFTS = '[calendar]\ntimezone = "UTC"\nshifts = [{ days = "Mon-Fri", start = "06:00", end = "14:00" }]'
SITE = parse_site('format = 1\nmachines.M.mode = "operator"')
MONDAY_S = datetime(2027, 1, 4, 8, tzinfo=UTC).timestamp()
HOUR_S, DAY_S, YEAR_S = 3600, 86_400, 365 * 86_400
WRONG = {"1970": -MONDAY_S, "a year behind": -YEAR_S, "five years ahead": 5 * YEAR_S}


class Box:
    """Its machine makes nothing, so all demand stays owed."""

    def __init__(self, folder, monkeypatch):
        self.path, self.cell = folder / "M.journal", CELL
        self.true_s, self.error_s, self.up_s, self.boots = MONDAY_S, 0.0, 0.0, 0
        self.scanner = None
        monkeypatch.setattr(time, "time", lambda: self.true_s + self.error_s)
        monkeypatch.setattr(time, "monotonic", lambda: self.up_s)
        monkeypatch.setattr(clock, "_boot_id", lambda: f"boot {self.boots}")

    def boot(self, off_s=0, error_s=0):
        if self.scanner is not None:
            self.scanner.save()
        self.true_s, self.error_s, self.up_s, self.boots = self.true_s + off_s, error_s, 30.0, self.boots + 1
        return self.start()

    def start(self):
        if self.scanner is not None:
            self.scanner.recorder.close()
        config = make_config(parse_cell(self.cell), SITE, "M", 1)
        self.scanner = Scanner(config, Recorder(self.path, "M", SITE.file.journal), clock.Pace())
        return self.run(0)

    def run(self, seconds):
        self.true_s, self.up_s = self.true_s + seconds, self.up_s + seconds
        for _ in range(2):
            self.scanner.scan(Snapshot(None, None, {}, {}))
        self.scanner.recorder.tidy(self.up_s)
        return self

    @property
    def owed(self):
        return round(self.scanner.step.state.ledger.owed["A.1"])

    @property
    def alarm(self):
        return self.scanner.alarms().get(("clock_wrong", ""))

    def records(self):
        with read_journal(self.path) as reader:
            return list(reader.records())


@pytest.fixture
def box(tmp_path, monkeypatch):
    return Box(tmp_path, monkeypatch)


@pytest.mark.parametrize("wrong", WRONG)
def test_one_boot_with_a_wrong_clock_neither_creates_demand_nor_loses_any(box, wrong):
    box.boot().run(12).boot(HOUR_S, WRONG[wrong]).run(60)
    assert box.boot(HOUR_S - 60).owed == 1202
    assert box.alarm is None


@pytest.mark.parametrize("wrong", WRONG)
def test_a_clock_that_stays_wrong_is_alarmed_and_the_outage_is_made_up_once_it_is_set(box, wrong):
    box.boot().run(12).boot(2 * HOUR_S, WRONG[wrong]).run(HOUR_S)
    assert time.strftime("%Y-%m-%d", time.gmtime(time.time())) in (box.alarm or "")
    assert box.owed == 602
    box.scanner.save()
    assert box.start().alarm
    assert all(MONDAY_S <= record.at <= box.true_s for record in box.records())
    box.error_s = 0
    assert (box.run(0).owed, box.alarm) == (1802, None)


def test_only_the_working_hours_of_an_outage_are_made_up_and_at_each_dates_rate(box):
    dated = '[{ from = 2027-01-01, rate = "600/h" }, { from = 2027-01-06, rate = "60/h" }]'
    box.cell = CELL.replace('"600/h"', dated) + SHIFTS
    box.boot().run(0).boot(2 * DAY_S, WRONG["1970"]).run(HOUR_S)
    box.error_s = 0
    assert box.run(0).owed == (6 + 8) * 600 + 3 * 60


@pytest.mark.parametrize("at_a_boot", [False, True])
def test_a_clock_years_ahead_deletes_no_record(box, at_a_boot):
    box.boot()
    for number in range(150):
        box.scanner.set_alarms("drift", {str(number): "it is slow"})
    before = box.run(1).records()
    if at_a_boot:
        box.boot(60, 5 * YEAR_S)
    box.error_s = 5 * YEAR_S
    assert box.run(120).records()[: len(before)] == before
    assert box.alarm
    box.error_s = 0
    assert (box.run(0).alarm, box.owed) == (None, 20 + 10 * at_a_boot)


def test_a_box_that_has_never_known_the_date_owes_only_its_running_time_and_keeps_its_records(box):
    box.boot(0, WRONG["1970"])
    for number in range(150):
        box.scanner.set_alarms("drift", {str(number): "it is slow"})
    before = box.run(HOUR_S).records()
    assert box.alarm
    box.error_s = 0
    assert (box.run(120).owed, box.alarm) == (620, None)
    assert box.records()[: len(before)] == before


def test_a_long_shutdown_and_a_clock_that_is_put_right_by_some_hours_are_no_fault(box):
    assert box.boot().run(0).boot(21 * DAY_S).owed == 21 * 24 * 600
    box.error_s = -9 * HOUR_S
    assert (box.run(0).owed, box.alarm) == (21 * 24 * 600, None)


def test_a_person_can_vouch_for_a_clock_that_only_seems_wrong_but_not_for_ever(box):
    box.boot().run(12).boot(YEAR_S)
    note = box.path.with_name("clock-is-right")
    assert f"touch {note}" in (box.alarm or "")
    note.touch()
    os.utime(note, (time.time(), time.time()))
    assert (box.run(6).alarm, box.owed) == (None, 3)
    assert box.boot(60, 5 * YEAR_S).alarm
