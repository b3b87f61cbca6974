"""Rough figures for the stock of a settled cell. They serve for advice, and are never shown as results."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from cellctl.analysis.credit import PlanFigures
from cellctl.analysis.hours import out_of_step_s
from cellctl.cell.model import Cell
from cellctl.policy.auto import rule_for

_SAME_RHYTHM = 0.02


class Swing(NamedTuple):
    """Each run of an operation empties one side of its machine, and fills the other."""

    every_s: float
    """In the cell's working time."""
    pieces: float
    """The mean on either side: half of what gathers between two runs, and outside the machine's shifts."""


def swings(cell: Cell, planned: Mapping[str, PlanFigures]) -> dict[str, Swing]:
    """By operation with demand: from its plan if it has one, or else with one run in each cycle."""
    found, calm = {}, cell.without_stops()
    for machine in cell.working_machines:
        operations = [it for it in machine.operations if it.rate_per_s]
        unplanned = len(operations) > 1 and any(it.name not in planned for it in operations)
        cycle_s = rule_for(machine).cycle_s() if unplanned else 0.0
        if unplanned and machine.setters:
            cycle_s = max(cycle_s, len(operations) * machine.setters.delay_s / (1 - machine.load))
        pace, shift_s = cell.week_s(machine) / cell.week_s(), out_of_step_s(calm, calm.machines[machine.name])
        # Off for (1 - pace) of each day or week, it falls behind at its pace.
        rhythm_s = shift_s / pace / (1 - pace) if pace < 1 else 0.0
        for it in operations:
            every_s = planned[it.name].every_s if it.name in planned else max(cycle_s, it.lot / it.rate_per_s)
            pieces = it.rate_per_s * (every_s * (1 - it.load) + shift_s) / 2
            found[it.name] = Swing(max(every_s / pace, min(rhythm_s, cell.week_s())), pieces)
    return found


def waiting_for_runs(cell: Cell, by_operation: Mapping[str, Swing]) -> float:
    """The stock that any policy holds: what gathers for each run, is on the way, or is being made."""
    pieces = sum(it.rate_per_s * it.transport_s for it in cell.buffers.values() if not it.is_store)
    for name, swing in by_operation.items():
        operation = cell.operations[name]
        pieces += operation.load * operation.batch
        pieces += swing.pieces * float(sum(it.per_piece for it in operation.buffers if not it.is_store))
    return pieces


def out_of_step(cell: Cell, by_operation: Mapping[str, Swing]) -> float:
    """What backoff holds besides: runs that wait for the next machine's plan, which has another rhythm."""
    pieces = 0.0
    for name, swing in by_operation.items():
        operation = cell.operations[name]
        part = cell.parts[operation.part]
        following = [(1.0, step) for step in part.steps[operation.step : operation.step + 1]]
        for share, step in following or [(it, cell.takers[rack]) for rack, it in part.assembled_in.items()]:
            for after in (it for it in step if it.name in by_operation):
                machine = cell.machines[after.machine]
                alike = math.isclose(by_operation[after.name].every_s, swing.every_s, rel_tol=_SAME_RHYTHM)
                if machine.policy_name == "backoff" and len(machine.operations) > 1 and not alike:
                    pieces += swing.pieces * share * after.share
    return pieces
