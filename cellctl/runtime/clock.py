"""A controller's two monotonic clocks. The wall clock gives dates, and the length of an outage."""

import math
import os
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cellctl.cell.calendar import Calendar
from cellctl.cell.model import Cell, Machine
from cellctl.control.inputs import Now
from cellctl.errors import InputError

PACE_VARIABLE = "CELLCTL_DEMO_PACE"
EARLIEST_S = 1_735_689_600.0
"""2025 began before any release. A box without a battery boots in 1970, or in the year of its firmware."""
_LONGEST_LEAP_S = 90 * 86_400.0
"""Longer than a plant's shutdown, and no longer than records are usually kept."""
_LEEWAY_S = 3600.0
_VOUCHER = "clock-is-right"


@dataclass(frozen=True)
class Pace:
    """How fast cell time runs, and which date it shows. Only a demo departs from real time."""

    speed: float = 1.0
    real_origin_s: float = 0.0
    wall_origin_s: float = 0.0

    def wall_s(self, real_s: float | None = None) -> float:
        return (
            self.wall_origin_s
            + ((time.time() if real_s is None else real_s) - self.real_origin_s) * self.speed
        )

    def text(self) -> str:
        return f"{self.speed},{self.real_origin_s},{self.wall_origin_s}"

    @staticmethod
    def from_environment() -> "Pace":
        text = os.environ.get(PACE_VARIABLE, "1")
        try:
            pace = Pace(*map(float, text.split(",")))
        except (ValueError, TypeError):
            pace = Pace(math.nan)
        if not 0 < pace.speed < math.inf:
            raise InputError(f'{PACE_VARIABLE} is "{text}". It is for `cellctl demo` alone: unset it.')
        return pace


class WallClock:
    """The computer's date, unless that is plainly wrong. Then it counts on from the last that was not."""

    def __init__(self, folder: Path, last_s: float = 0.0, was_off: bool = False) -> None:
        self.problem: str | None = None
        self.was_off = was_off
        """Since `last_s`, for a time that only the computer's clock can tell."""
        self._voucher = folder / _VOUCHER
        self._last = (last_s, time.monotonic())

    def now_s(self) -> float:
        wall_s, monotonic_s = self._last
        return wall_s + (time.monotonic() - monotonic_s)

    def check(self) -> float:
        """Follow the computer's clock if it can be right. Gives the time off, once that is known."""
        shown_s, own_s = time.time(), self.now_s()
        ahead_s, never_known = shown_s - own_s, own_s < EARLIEST_S
        fits = -(_LEEWAY_S if self.was_off else _LONGEST_LEAP_S) <= ahead_s <= _LONGEST_LEAP_S
        if shown_s >= EARLIEST_S and (fits or never_known or self._is_vouched_for(shown_s)):
            off_s = max(0.0, ahead_s) if self.was_off and fits and not never_known else 0.0
            self._last, self.was_off, self.problem = (shown_s, time.monotonic()), False, None
            return off_s
        self.problem = f"The computer's clock says {date_text(shown_s)}."
        if never_known:
            self._last = (shown_s, time.monotonic())
        else:
            self.problem += f" Counted on from its last good time, it is {date_text(own_s)} or later."
        if shown_s >= EARLIEST_S:
            self.problem += f" If the clock is right, run: touch {self._voucher}"
        return 0.0

    def _is_vouched_for(self, shown_s: float) -> bool:
        with suppress(OSError):
            return abs(self._voucher.stat().st_mtime - shown_s) < _LEEWAY_S
        return False


def date_text(wall_s: float) -> str:
    return f"{datetime.fromtimestamp(wall_s, UTC):%Y-%m-%d %H:%M} UTC"


@dataclass(frozen=True)
class Mark:
    """A moment, as it is kept across a restart."""

    work_s: float
    wall_s: float
    boot: str
    monotonic_s: float
    was_off: bool = False
    """`wall_s` is short by an outage that has not been counted, because the computer's clock was wrong."""


class Clock:
    def __init__(
        self, pace: Pace, calendar: Calendar | None, last: Mark | None, folder: Path = Path()
    ) -> None:
        self.pace = pace
        self.calendar = calendar
        """By which the work clock runs."""
        self._hours: Calendar | None = None
        self._changeover_hours: list[Calendar] = []
        self._folder = folder
        self._boot = _boot_id()
        self.resume(last)

    def follow(self, cell: Cell, machine: Machine) -> None:
        """From now on it keeps that machine's hours, and its crew's."""
        self.calendar, self._hours = cell.clock_of(machine), machine.calendar
        both = (machine.calendar, machine.setters.crew.calendar) if machine.setters else ()
        self._changeover_hours = [it for it in both if it is not None]

    def resume(self, last: Mark | None) -> None:
        self._read_s = time.monotonic()
        self._work_s = 0.0 if last is None else last.work_s
        if last is None:
            self.wall = WallClock(self._folder)
        elif (
            self._boot and last.boot == self._boot and 0 <= self._read_s - last.monotonic_s < _LONGEST_LEAP_S
        ):
            self.wall = WallClock(self._folder, last.wall_s + self._read_s - last.monotonic_s, last.was_off)
            self._read_s = last.monotonic_s
        else:
            self.wall = WallClock(self._folder, last.wall_s, was_off=True)
        self._read_s -= self.wall.check()

    def now(self) -> Now:
        link_s = time.monotonic()
        elapsed_s, self._read_s = (link_s - self._read_s + self.wall.check()) * self.pace.speed, link_s
        wall_s, hours = self.date_s(), self._hours or self.calendar
        self._work_s += self.calendar.working_s(wall_s - elapsed_s, wall_s) if self.calendar else elapsed_s
        setters_off = not all(it.is_working(wall_s) for it in self._changeover_hours)
        return Now(link_s, self._work_s, hours is None or hours.is_working(wall_s), setters_off)

    def date_s(self) -> float:
        """The cell's, for its calendar and its dated demand."""
        return self.pace.wall_s(self.wall.now_s())

    def worked_since_s(self, wall_s: float, until_s: float | None = None) -> float:
        now_s = self.date_s() if until_s is None else until_s
        return now_s - wall_s if self.calendar is None else self.calendar.working_s(wall_s, now_s)

    def mark(self, now: Now) -> Mark:
        return Mark(now.work_s, self.wall.now_s(), self._boot, now.link_s, self.wall.was_off)


def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""
