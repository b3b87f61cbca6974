"""A live controller on its machine's own hours, with a crew. The computer's clocks are the test's."""

import time
from datetime import UTC, datetime

import pytest

from cellctl.cell.load import parse_cell
from cellctl.runtime.clock import Pace
from cellctl.runtime.config import make_config
from cellctl.runtime.journal.format import journal_path
from cellctl.runtime.journal.recorder import Recorder
from cellctl.runtime.scanner import Scanner
from cellctl.runtime.telemetry.messages import NeedsMessage
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from cellctl.site.wiring import Snapshot

HOUR = 3600
MONDAY = datetime(2027, 3, 1, tzinfo=UTC).timestamp()
CELL = """format = 1
crews.S = { machines = ["M"], shifts = [{ days = "Mon-Fri", start = "10:00", end = "14:00" }] }
parts.A = { demand = "10/h", route = [{ machine = "M", time = "20 s" }] }
parts.B = { demand = "10/h", route = [{ machine = "M", time = "20 s" }] }
[machines.M]
setup = "20 min"
shifts = [{ days = "Mon-Fri", start = "06:00", end = "14:00" }]
off = [{ from = 2027-03-02, to = 2027-03-02 }]
"""


class Box:
    def __init__(self, folder, monkeypatch, mode, text=CELL):
        self.hour = 5.0
        monkeypatch.setattr(time, "time", lambda: MONDAY + self.hour * HOUR)
        monkeypatch.setattr(time, "monotonic", lambda: self.hour * HOUR)
        self.cell = parse_cell(text)
        site = parse_site(site_text(self.cell, "mqtt", 1883).replace('"automatic"', f'"{mode}"'))
        recorder = Recorder(journal_path(folder, "M"), "M", site.file.journal)
        self.scanner = Scanner(make_config(self.cell, site, "M", 1), recorder, Pace())

    def until(self, hour):
        while self.hour < hour:
            self.hour += 0.125
            self.scanner.scan(Snapshot(None, None, dict.fromkeys(self.cell.buffers, 50), {}))
        return self.scanner

    def is_changing_over(self, hour):
        work = self.until(hour).step.state.exchange.work
        return work is not None and not work.is_run


def test_a_changeover_by_hand_is_not_overdue_until_the_crew_has_had_its_time(tmp_path, monkeypatch):
    box = Box(tmp_path, monkeypatch, "operator")
    assert box.until(5.5).step.waiting == "off_shift"
    assert box.is_changing_over(10.5) and not box.scanner.alarms()
    assert list(box.until(11).alarms()) == [("changeover_overdue", "")]


def test_a_shadow_pretends_no_changeover_before_the_crew_comes(tmp_path, monkeypatch):
    box = Box(tmp_path, monkeypatch, "shadow")
    assert box.is_changing_over(6.5) and box.is_changing_over(10.125) and not box.is_changing_over(10.375)


def test_with_rates_the_clock_runs_on_through_a_planned_stop_but_nothing_starts(tmp_path, monkeypatch):
    scanner = Box(tmp_path, monkeypatch, "shadow").until(24 + 12)
    assert (scanner.now.work_s, scanner.step.waiting) == (pytest.approx(14 * HOUR), "off_shift")


def test_needs_come_with_dates_and_are_put_on_the_machines_own_clock(tmp_path, monkeypatch):
    box = Box(tmp_path, monkeypatch, "shadow", CELL.replace('demand = "10/h", ', ""))
    lists, due = box.scanner.lists, {"A.1": ((MONDAY + (48 + 8) * HOUR, 30),)}
    about = {"epoch": lists.mark.epoch, "serial": 1, "cell_version": box.cell.version}
    lists.offer(NeedsMessage(**about, orders=due, with_safety_stock={}, tools_elsewhere=()))
    ((due_s, _),) = box.until(6).config.controller.settings.needs.orders["A.1"]
    assert due_s == pytest.approx(10 * HOUR)
