"""The people who change machines over, and how their hours are shared out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from cellctl.cell.calendar import Calendar, without
from cellctl.cell.document import Name, Table
from cellctl.cell.hours import ALWAYS, own_calendar
from cellctl.cell.limits import MOST_MACHINES
from cellctl.cell.model import USUAL_SHARE, Cell, Crew, Machine, Setters
from cellctl.cell.shifts import Shifts
from cellctl.cell.units import WEEK_S
from cellctl.errors import KeyProblem, suggestion

BUSIEST = 0.8
"""Of a crew's hours, what is shared out. Machines queue as this over the rest, so twice as long at 0.9."""


class CrewTable(Table):
    size: Annotated[int, Field(ge=1, le=MOST_MACHINES)] = 1
    """How many are at work together. Each changes over one machine at a time."""
    machines: Annotated[list[Name], Field(min_length=1)]
    """Those that it changes over."""
    shifts: Shifts | None = None
    """Its own hours, within the calendar's."""


def build_crews(
    tables: Mapping[str, CrewTable], cell: Calendar | None, machines: Mapping[str, Calendar | None]
) -> dict[str, Crew]:
    """`machines` has each one's own calendar."""
    crews, crew_of = {}, dict[str, str]()
    for name, table in tables.items():
        calendar = own_calendar(cell, ("crews", name), table.shifts, [])
        crews[name] = Crew(name, table.size, tuple(table.machines), calendar)
        for at, machine in enumerate(table.machines):
            key = ("crews", name, "machines", at)
            if machine not in machines:
                raise KeyProblem(key, f'there is no machine "{machine}". {suggestion(machine, machines)}')
            if machine in crew_of:
                where = "twice" if crew_of[machine] == name else f"for {crew_of[machine]} too"
                raise KeyProblem(key, f"{machine} is listed {where}. A machine has one crew, so remove one.")
            crew_of[machine] = name
            own = machines[machine] or cell or ALWAYS
            if calendar and sum(_without_setter_s(own, calendar)) >= own.week_s:
                raise KeyProblem(
                    ("crews", name, "shifts"),
                    f"{name} never works when {machine} does, so it could never be changed over."
                    " Let their shifts overlap.",
                )
    return crews


def _without_setter_s(machine: Calendar, crew: Calendar) -> list[float]:
    """Each stretch of a week in which the crew is off, in the machine's working time."""
    gaps = list(without([(0.0, WEEK_S)], crew.usual_week))
    times_s = [
        sum(max(0.0, min(b, end) - max(a, start)) for a, b in machine.usual_week) for start, end in gaps
    ]
    if len(gaps) > 1 and (gaps[0][0], gaps[-1][1]) == (0.0, WEEK_S):
        times_s[0] += times_s.pop()
    return times_s


def with_setters(
    machines: dict[str, Machine], crews: Mapping[str, Crew], cell: Calendar | None
) -> dict[str, Machine]:
    """Each machine gets the same part of the time that it would take if it had the crew to itself."""
    machines, whole = dict(machines), cell or ALWAYS
    for crew in crews.values():
        members = [machines[name] for name in crew.machines if machines[name].operations]
        weeks_s = {it.name: (it.calendar or whole).week_s for it in members}
        wanted = {it.name: _wanted_share(it) for it in members}
        wanted_s = sum(wanted[name] * weeks_s[name] for name in wanted)
        part = min(1.0, BUSIEST * crew.size * (crew.calendar or whole).week_s / wanted_s) if wanted_s else 1.0
        longest_s = {
            it.name: max(*(o.setup_s for o in it.operations), *it.matrix_s.values(), 0.0) for it in members
        }
        for machine in members:
            name, week_s = machine.name, weeks_s[machine.name]
            gaps_s = _without_setter_s(machine.calendar or whole, crew.calendar) if crew.calendar else []
            share = min(part * wanted[name], BUSIEST * (1 - sum(gaps_s) / week_s) if any(gaps_s) else 1.0)
            others_s = (sum(longest_s.values()) - longest_s[name]) * (len(members) > crew.size)
            delay_s = sum(gap_s**2 for gap_s in gaps_s) / (2 * week_s) + others_s / len(members) / crew.size
            machines[name] = replace(
                machine, setters=Setters(crew, share, others_s / crew.size, delay_s, max(gaps_s, default=0.0))
            )
    return machines


def budgeted(cell: Cell, share: float | None) -> Cell:
    """The same cell with this budget, and no other, on every machine. Its crews are shared out anew."""
    machines = {
        name: replace(machine, changeover_share=share, changeovers_per_s=None)
        for name, machine in cell.machines.items()
    }
    periods = tuple(period.changed(lambda it: budgeted(it, share)) for period in cell.periods)
    return replace(cell, machines=with_setters(machines, cell.crews, cell.calendar), periods=periods)


def _wanted_share(machine: Machine) -> float:
    if len(machine.operations) < 2 or machine.overloaded:
        return 0.0
    shares = [1 - machine.load, machine.changeover_share or (USUAL_SHARE if machine.for_orders else 1.0)]
    if machine.changeovers_per_s:
        setups_s = [operation.setup_s for operation in machine.operations]
        shares.append(machine.changeovers_per_s * sum(setups_s) / len(setups_s))
    return min(shares)
