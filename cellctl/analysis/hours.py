"""What flows while a machine is off, and whether a crew has the hours for its machines' changeovers."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

from cellctl.analysis.changeovers import changeover_ranges_s
from cellctl.cell.calendar import Calendar, joined
from cellctl.cell.hours import ALWAYS
from cellctl.cell.model import Cell, Crew, Machine, Operation
from cellctl.cell.units import DAY_S
from cellctl.policy.rates import with_rates


def out_of_step_s(cell: Cell, machine: Machine) -> float:
    """The most of its own work by which its hours take it ahead of steady demand, and behind it, together."""
    if machine.calendar is None:
        return 0.0
    whole, own = cell.calendar or ALWAYS, machine.calendar
    share = own.week_s / whole.week_s
    edges = [(at_s, sign * share) for it in whole.usual_week for at_s, sign in zip(it, (1, -1), strict=True)]
    edges += [(at_s, float(sign)) for it in own.usual_week for at_s, sign in zip(it, (-1, 1), strict=True)]
    behind_s, slope, last_s = [0.0], 0.0, 0.0
    for at_s, change in sorted(edges):
        behind_s.append(behind_s[-1] + slope * (at_s - last_s))
        slope, last_s = slope + change, at_s
    swing_s = max(behind_s) - min(behind_s)
    return swing_s + _clock_change_s(whole) * (swing_s > 1) + _stopped_s(own, machine.load)


def _clock_change_s(calendar: Calendar) -> float:
    """A night that is an hour longer or shorter may be the machine's, or only the cell's."""
    winter_s, summer_s = (datetime(2027, month, 1, tzinfo=calendar.zone).timestamp() for month in (1, 7))
    return abs(math.remainder(summer_s - winter_s, DAY_S))


def _stopped_s(own: Calendar, load: float) -> float:
    """The longest backlog that planned stops leave, if half its spare time makes up for each."""
    usual, worst_s, backlog_s, back_s = replace(own, off=()), 0.0, 0.0, None
    for start_s, end_s in joined(own.off):
        if math.isinf(end_s - start_s):
            return math.inf
        if back_s is not None and load:
            backlog_s = max(0.0, backlog_s - usual.working_s(back_s, start_s) * (1 - load) / (2 * load))
        backlog_s, back_s = backlog_s + usual.working_s(start_s, end_s), end_s
        worst_s = max(worst_s, backlog_s)
    return worst_s


@dataclass(frozen=True)
class CrewLoad:
    """Times are for a week."""

    crew: Crew
    hours_s: float
    """Of all its people together."""
    least_s: dict[str, float]
    """By machine: its changeovers with the longest runs that its racks allow."""

    @property
    def overloaded(self) -> bool:
        return sum(self.least_s.values()) > self.hours_s

    @property
    def size_needed(self) -> int:
        return math.ceil(sum(self.least_s.values()) / self.hours_s * self.crew.size)

    @property
    def message(self) -> str:
        needed_s, name = sum(self.least_s.values()), self.crew.name
        return (
            f"{name} is overloaded: even with the longest runs that the racks allow, its changeovers take"
            f" {needed_s / 3600:,.0f} h a week, and it has {self.hours_s / 3600:,.0f} h."
            f" Write size = {self.size_needed} or more, or give it more hours or the racks more room."
        )


def crew_loads(cell: Cell) -> list[CrewLoad]:
    """For a cell of steady demand."""
    whole = cell.calendar or ALWAYS
    return [
        CrewLoad(
            crew,
            crew.size * (crew.calendar or whole).week_s,
            {
                name: _least_share(machine := cell.machines[name]) * (machine.calendar or whole).week_s
                for name in crew.machines
            },
        )
        for crew in cell.crews.values()
    ]


def _least_share(machine: Machine) -> float:
    operations = [operation for operation in machine.operations if operation.rate_per_s]
    if len(operations) < 2 or machine.overloaded:
        return 0.0
    ranges_s = changeover_ranges_s(with_rates(machine))
    return sum(ranges_s[it.name][0] * it.rate_per_s / _longest_run(machine, it) for it in operations)


def _longest_run(machine: Machine, operation: Operation) -> float:
    """A rack after it fills, and one before it empties, at the difference between its pace and demand."""
    racks = [
        (outlet.rack, outlet.places / outlet.pack)
        for outlet in machine.outlets.get(operation.name, ())
        if outlet.certain
    ]
    racks += [(it, float(it.per_piece)) for it in operation.buffers if it.name in machine.full_at]
    return min(((rack.capacity or 0) / each / (1 - operation.load) for rack, each in racks), default=math.inf)
