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

    def after(self, at: float, working_s: float, speed: float) -> float | None:
        """When so much working time will have passed, if ever."""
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
