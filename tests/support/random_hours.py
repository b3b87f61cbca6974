"""The same cell with a calendar, machines' own hours, planned stops and a crew."""

from datetime import date, timedelta
from random import Random

import tomlkit

from cellctl.cell.load import parse_cell

SATURDAYS = [date(2027, 3, 27), date(2027, 10, 30)]
"""Berlin's clocks change in the night after each."""
HOURS = [("06:00", "22:00"), ("14:00", "06:00"), ("22:00", "14:00"), ("20:00", "16:00")]


def with_hours(cell, seed, only_shifts=False):
    """Gives it, and a scenario's line that starts just before the clocks change."""
    random, file = Random(f"hours {seed}"), tomlkit.parse(cell.text).unwrap()
    start = random.choice(SATURDAYS)

    def shifts():
        begins, ends = random.choice(HOURS)
        return [{"days": "Mon-Sun", "start": begins, "end": ends}]

    file["calendar"] = {
        "timezone": "Europe/Berlin",
        "shifts": [{"days": "Mon-Sun", "start": "06:00", "end": "06:00"}],
        "breaks": [{"start": "12:00", "end": "12:30"}],
    }
    for machine in file["machines"].values():
        if random.random() < 0.6:
            machine["shifts"] = shifts()
        if random.random() < 0.25 and not only_shifts:
            machine["off"] = [{"from": start + timedelta(2), "to": start + timedelta(2)}]
    if not only_shifts and random.random() < 0.7:
        names = random.sample(list(file["machines"]), random.randint(2, len(file["machines"])))
        file["crews"] = {"Setters": {"size": random.choice([1, 1, 2]), "machines": names}}
        if random.random() < 0.7:
            file["crews"]["Setters"]["shifts"] = shifts()
    return parse_cell(tomlkit.dumps(file), cell.source), start


def check_hours(simulation):
    """From the schedule and the calendars alone: no work starts out of hours, or without a setter."""
    cell, rows = simulation.cell, [row for row in simulation.schedule() if row.is_work]
    crews = {machine: crew for crew in cell.crews.values() for machine in crew.machines}
    for row in rows:
        at_s = simulation.timeline.moment(row.start_s, begins=True).timestamp() + 0.01
        crew = crews.get(row.machine) if row.kind == "changeover" else None
        for calendar in filter(None, (cell.machines[row.machine].calendar, crew and crew.calendar)):
            assert calendar.is_working(at_s), row
    for crew in cell.crews.values():
        its = [
            it
            for it in rows
            if it.kind == "changeover" and it.machine in crew.machines and it.end_s > it.start_s
        ]
        busy = 0
        for _, change in sorted([(it.start_s + 1e-6, 1) for it in its] + [(it.end_s, -1) for it in its]):
            busy += change
            assert busy <= crew.size
