"""About how long a backlog takes to work off."""

from collections.abc import Collection, Mapping

from cellctl.cell.model import Cell, Machine, Operation
from cellctl.policy.budget import as_planned
from cellctl.policy.rates import with_rates

Readings = Mapping[str, tuple[int, int]]
"""By buffer, its level and the lower of its limits, where both are known."""


def catching_up_s(cell: Cell, machines: Collection[str], readings: Readings) -> float | None:
    """In working time, for the slowest of the machines. None if one of them may never gain on demand."""
    longest_s = 0.0
    for machine in (cell.machines[name] for name in machines):
        extra_s = sum(o.time_s * o.share * _extra_pieces(cell, o, readings) for o in machine.operations)
        if extra_s > 0:
            if (spare := _spare(machine)) <= 0:
                return None
            longest_s = max(longest_s, extra_s / spare * (cell.week_s() / cell.week_s(machine)))
    return longest_s


def cycle_s(machine: Machine) -> float:
    """About how long it takes to come back to an operation."""
    planned = as_planned(with_rates(machine))
    if planned.overloaded or len(planned.operations) < 2:
        return 0.0
    changing_s = sum(operation.setup_s for operation in planned.operations) / (1 - planned.load)
    return max(changing_s, *(operation.lot / operation.rate_per_s for operation in planned.operations))


def _extra_pieces(cell: Cell, operation: Operation, readings: Readings) -> float:
    """Those that have yet to pass it, beyond the usual half of each buffer's limit."""
    pieces = 0.0
    for step in cell.parts[operation.part].steps[: operation.step]:
        known = ((readings[it.name], it.per_piece) for it in step[0].buffers if it.name in readings)
        pieces += max(((level - limit / 2) / each for (level, limit), each in known), default=0.0)
    return pieces


def _spare(machine: Machine) -> float:
    """The share of its time that is left for a backlog, with runs twice the plan's or as racks allow."""
    operations = with_rates(machine).operations
    if machine.overloaded or len(operations) < 2:
        return 1 - machine.load
    changing, longer_cycle_s = 0.0, 2 * cycle_s(machine)
    for operation in operations:
        # While others empty the rack that it fills, a run can go on. One that it empties itself ends it.
        own = (it for it in machine.outlets.get(operation.name, ()) if it.emptied_by == machine.name)
        racks = [it.limit / it.places * it.pack for it in own if it.limit]
        racks += [
            float(it.capacity / it.per_piece)
            for it in operation.buffers
            if it.capacity and it.name in machine.fills
        ]
        every_s = min([longer_cycle_s, *(pieces / operation.rate_per_s for pieces in racks)])
        changing += operation.setup_s / every_s if every_s else 0.0
    return 1 - machine.load - changing
