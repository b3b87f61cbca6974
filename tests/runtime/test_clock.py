from datetime import UTC, datetime

import pytest

from cellctl.cell.load import parse_cell
from cellctl.runtime import clock
from cellctl.runtime.clock import Clock, Mark, Pace
from tests.runtime.rig import CELL


class Time:
    wall_s = datetime(2026, 1, 5, 13, tzinfo=UTC).timestamp()
    monotonic_s = 5000.0

    def time(self):
        return self.wall_s

    def monotonic(self):
        return self.monotonic_s

    def pass_s(self, seconds):
        self.wall_s += seconds
        self.monotonic_s += seconds


@pytest.fixture
def times(monkeypatch):
    monkeypatch.setattr(clock, "time", fake := Time())
    return fake


def test_a_step_of_the_wall_clock_moves_no_time_while_running_or_across_a_restart(times):
    first = Clock(Pace(), None, None)
    times.pass_s(10)
    times.wall_s += 86_400
    mark = first.mark(first.now())
    assert mark.work_s == 10
    times.pass_s(5)
    times.wall_s -= 200_000
    assert Clock(Pace(), None, mark).now().work_s == 15


@pytest.mark.parametrize(("off_s", "expected_s"), [(600, 700), (-1e9, 100)])
def test_after_a_reboot_the_time_off_counts_but_time_never_runs_back(times, off_s, expected_s):
    mark = Mark(100.0, times.wall_s - off_s, "another boot", 9e9)
    assert Clock(Pace(), None, mark).now().work_s == expected_s


def test_the_plan_clock_stands_still_outside_working_time(times):
    shifts = '[calendar]\ntimezone = "UTC"\nshifts = [{ days = "Mon-Fri", start = "06:00", end = "14:00" }]'
    running = Clock(Pace(), parse_cell(CELL + shifts).calendar, None)
    times.pass_s(5 * 3600)
    assert (running.now().work_s, running.now().working) == (3600, False)
    times.pass_s(13 * 3600)
    assert (running.now().work_s, running.now().working) == (7200, True)
