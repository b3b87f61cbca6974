"""Why each order of an outlook is late: what the plan foresaw, or else what its machine did."""

import math
from dataclasses import asdict
from itertools import groupby

from cellctl.cell.names import some
from cellctl.orders.causes import Causes, said
from simulators.physics.plant import Plant
from simulators.simulation.model import Summary
from simulators.simulation.shipping import Shipment
from simulators.studies.book_limits import MOST_YEARS

_USES = {
    "on runs (later orders' included)": ("running",),
    "on changeovers": ("changeover",),
    "waiting for a setter": ("no_setter",),
    "waiting for room in a full rack": ("no_room", "blocked"),
    "idle or waiting for pieces or a tool": ("idle", "starved"),
}


class Lateness:
    """Made before the plant runs, since it notes what the machines have done whenever an order is late."""

    def __init__(self, plant: Plant, shipments: list[Shipment]) -> None:
        self._plant = plant
        self._spent: dict[float, dict[str, dict[str, float]]] = {}
        for due_s, its in groupby(shipments, key=lambda it: it.line.due_s):
            plant.agenda.book(max(0.0, due_s), self._note, list(its))

    def _note(self, now_s: float, due: list[Shipment]) -> None:
        if any(it.short or it.done_s is None for it in due):
            self._spent[now_s] = {name: it.seconds(now_s) for name, it in self._plant.stations.items()}

    def cause(self, causes: Causes, shipment: Shipment, is_stuck: bool) -> Summary:
        """A cell `is_stuck` if it came to a stop with orders left."""
        cause, line = asdict(causes.of(shipment.line)), shipment.line
        if shipment.done_s is None and is_stuck:
            machines = (self._plant.cell.machines[it.machine] for it in causes.operations(line.part))
            gone = {it.name for it in machines if it.calendar and math.inf in dict(it.calendar.off).values()}
            why = f"{some(sorted(gone))} is off for good" if gone else "cellctl check says what can lock up"
            text = f"Work comes to a stop before it is finished: {why}."
            return dict.fromkeys(cause) | {"kind": "stuck", "text": text, "machine": min(gone, default=None)}
        if cause["kind"] == "changeovers" and line.due_s in self._spent:
            spent = self._spent[line.due_s][cause["machine"]]
            uses_s = {use: sum(spent[it] for it in its) for use, its in _USES.items()}
            least_s = sum(uses_s.values()) / 100
            uses = ", ".join(f"{said(its)} {use}" for use, its in uses_s.items() if its >= least_s)
            cause["text"] = f"{cause['machine']} has the hours for what is due by then, but spends {uses}."
            cause |= self._held_up(causes, shipment, cause)
        if shipment.done_s is None:
            cause["text"] += f" It is not finished within {MOST_YEARS} years."
        return cause

    def _held_up(self, causes: Causes, shipment: Shipment, cause: Summary) -> Summary:
        """By a planned stop or the setters, anywhere on its way, for at least as long as it is late."""
        line, machines = shipment.line, self._plant.cell.machines
        lost_s = {}
        for name in dict.fromkeys(it.machine for it in causes.operations(line.part)):
            lost_s["stop", name] = causes.stopped_s(name, line)
            lost_s["setters", name] = self._spent[line.due_s][name]["no_setter"]
        (kind, name), longest_s = max(lost_s.items(), key=lambda it: it[1])
        if shipment.done_s is None or longest_s < max(1.0, shipment.done_s + line.rests_s - line.due_s):
            return {}
        hours, setters = said(longest_s), machines[name].setters
        if kind == "setters" and setters:
            text = f"{name} waits {hours} for {setters.crew.name} before it is due."
        else:
            text = f"A planned stop takes {hours} of {name}'s time before it is due."
        return {"kind": kind, "machine": name, "text": f"{text} {cause['text']}"}
