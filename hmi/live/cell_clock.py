"""Between real time and the cell's, which stops for its calendar and runs fast in a demo."""

import math
from dataclasses import dataclass

from cellctl.cell.calendar import Calendar
from cellctl.runtime.clock import Pace

_LONGEST_S = 366 * 86_400
"""More comes of a wrong clock, and would keep the calendar busy for seconds."""


@dataclass(frozen=True)
class CellClock:
    """Every `at` is real Unix time. `speed` is a controller's."""

    calendar: Calendar | None
    pace: Pace

    def own(self, calendar: Calendar | None) -> "CellClock":
        """For a machine or a crew, which may have hours of its own."""
        return CellClock(calendar or self.calendar, self.pace)

    def is_working(self, at: float) -> bool:
        return self.calendar is None or self.calendar.is_working(self.pace.wall_s(at))

    def next_change(self, at: float, speed: float) -> float | None:
        """When work next ends or starts, if ever."""
        wall_s = self.pace.wall_s(at)
        then_s = self.calendar.next_change_s(wall_s) if self.calendar else math.inf
        return round(at + (then_s - wall_s) / speed, 5) if math.isfinite(then_s) else None

    def before(self, at: float, working_s: float, speed: float) -> float:
        """Since when so much working time has passed."""
        if self.calendar is None or working_s <= 0:
            return at - working_s / speed
        wall_s, back_s = self.pace.wall_s(at), working_s
        while (
            worked_s := self.calendar.working_s(wall_s - back_s, wall_s)
        ) < working_s and back_s < _LONGEST_S:
            back_s = min(2 * back_s, _LONGEST_S)
        return at + (self.calendar.after_working_s(wall_s - back_s, worked_s - working_s) - wall_s) / speed

    def after(self, at: float, working_s: float, speed: float) -> float | None:
        """When so much working time will have passed, if ever."""
        if working_s == math.inf:
            return None
        if self.calendar is None:
            return at + working_s / speed
        wall_s = self.pace.wall_s(at)
        # A job that is due just as a shift ends starts with the next shift.
        then_s = self.calendar.after_working_s(wall_s, max(working_s, 0.0) + 1e-3)
        return at + (then_s - wall_s) / speed if math.isfinite(then_s) else None

    def worked_s(self, since: float, until: float, speed: float) -> float:
        if self.calendar is None or abs(until - since) * speed > _LONGEST_S:
            return (until - since) * speed
        wall_s = self.pace.wall_s(until)
        return self.calendar.working_s(wall_s - (until - since) * speed, wall_s)
