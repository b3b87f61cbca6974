"""How the plant's working time lies in calendar time."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, time, tzinfo

from cellctl.cell.calendar import Calendar
from cellctl.cell.hours import OwnTime
from cellctl.cell.model import Cell
from cellctl.errors import InputError
from simulators.scenario import ScenarioFile

_USUAL_START = datetime(2026, 1, 5)
"""A Monday. Fixed, so that a simulation repeats whenever it is run."""
_LONGEST_S = 50 * 366 * 86_400.0


def start_wall_s(cell: Cell, scenario: ScenarioFile) -> float:
    """Unix time at the start of a simulation of a cell with a calendar or with demand by date."""
    start = scenario.start or _USUAL_START
    if not isinstance(start, datetime):
        start = datetime.combine(start, time())
    start_s = (start if start.tzinfo else start.replace(tzinfo=zone_of(cell))).timestamp()
    return max(start_s, cell.periods[0].from_s) if cell.periods and not scenario.start else start_s


def zone_of(cell: Cell) -> tzinfo:
    return cell.calendar.zone if cell.calendar else UTC


class Timeline:
    """Three times: elapsed time; the controllers', which skips the hours outside the calendar; and the
    plant's, which also skips the shutdowns that the controllers were not told of."""

    def __init__(self, cell: Cell, scenario: ScenarioFile, wall_s: float | None = None) -> None:
        self.calendar, self.zone = cell.calendar, zone_of(cell)
        self.wall_s = wall_s if wall_s is not None else start_wall_s(cell, scenario)
        self.shutdowns = sorted(
            (self.working_s(shutdown.at), shutdown.lasts) for shutdown in scenario.shutdowns
        )

    @property
    def start(self) -> datetime:
        return datetime.fromtimestamp(self.wall_s, self.zone)

    def working_s(self, elapsed_s: float) -> float:
        if self.calendar is None:
            return elapsed_s
        return self.calendar.working_s(self.wall_s, self.wall_s + elapsed_s)

    def reached(self, cell: Cell, duration_s: float) -> Cell:
        """The cell with only those periods of demand through which a simulation of this length runs."""
        first, last = cell.period_at(self.wall_s), cell.period_at(self.wall_s + duration_s - 1e-3)
        if not cell.periods or (first, last) == (0, len(cell.periods) - 1):
            return cell
        steady = cell.periods[first].cell
        periods = cell.periods[first : max(first, last) + 1]
        return replace(cell, machines=steady.machines, parts=steady.parts, periods=periods)

    def elapsed_s(self, working_s: float) -> float:
        if self.calendar is None:
            return working_s
        return min(_LONGEST_S, self.calendar.after_working_s(self.wall_s, working_s) - self.wall_s)

    def moment(self, working_s: float, begins: bool = False) -> datetime:
        """When so much has been worked. What `begins` at the end of a shift begins with the next."""
        at_s = self.wall_s + working_s
        if self.calendar is not None:
            nudge_s = 1e-5 if begins else -1e-5
            at_s = self.calendar.after_working_s(self.wall_s, working_s + nudge_s) - nudge_s
        return datetime.fromtimestamp(round(at_s, 3), self.zone)

    def working_by_s(self, wall_s: float) -> float:
        return self.working_s(wall_s - self.wall_s)

    def measured_s(self, duration_s: float, warmup_s: float) -> tuple[float, float]:
        """The plant's times between which a simulation is measured."""
        if duration_s > _LONGEST_S:
            raise InputError("--duration: this is longer than the limit of 50 years. Shorten it.")
        if warmup_s >= duration_s:
            raise InputError(
                "--warmup: the warm-up is the first part of the duration, and leaves nothing to measure."
                " Shorten it, or lengthen --duration."
            )
        start_s, end_s = self.working_s(warmup_s), self.working_s(duration_s)
        if end_s <= start_s:
            assert self.calendar is not None
            begins = datetime.fromtimestamp(self.wall_s, self.calendar.zone)
            raise InputError(
                f"--duration: the simulation begins on {begins:%A %Y-%m-%d at %H:%M}, and the calendar has no"
                " working time in the part that is measured. Lengthen it, or give start in a scenario file."
            )
        return start_s, end_s

    def plant_s(self, elapsed_s: float) -> float:
        return self.plant_at_s(self.working_s(elapsed_s))

    def window_of(self, own: Calendar) -> Callable[[float], tuple[bool, float]]:
        """For a machine or a crew: whether it is at work at a time of the plant's, and until when."""
        own_time = OwnTime(self.calendar, own, self.wall_s)
        known = (math.inf, False, math.inf)

        def window(plant_s: float) -> tuple[bool, float]:
            nonlocal known
            if not known[0] <= plant_s < known[2] - 1e-6:
                is_on, until_s = own_time.window(self.working_at_s(plant_s))
                known = (plant_s, is_on, self.plant_at_s(until_s))
            return known[1:]

        return window

    def working_at_s(self, plant_s: float) -> float:
        return plant_s + sum(lasts_s for at_s, lasts_s in self.shutdowns if at_s <= plant_s)

    def plant_at_s(self, working_s: float) -> float:
        plant_s = working_s
        for at_s, lasts_s in self.shutdowns:
            plant_s = min(plant_s, max(at_s, plant_s - lasts_s))
        return plant_s

    def next_break(self, after_s: float) -> tuple[float, float]:
        """The elapsed times at which work next ends and starts again."""
        if self.calendar is None:
            return math.inf, math.inf
        at_s = self.wall_s + after_s
        end_s = self.calendar.next_change_s(at_s) if self.calendar.is_working(at_s) else at_s
        start_s = self.calendar.next_change_s(end_s) if math.isfinite(end_s) else math.inf
        return end_s - self.wall_s, start_s - self.wall_s
