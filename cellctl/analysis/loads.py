"""Whether a machine has time for its work."""

import math

from cellctl.analysis.hours import crew_loads
from cellctl.cell.model import Cell, Machine
from cellctl.errors import CellctlError
from cellctl.policy.rates import with_rates


def overload_message(machine: Machine) -> str:
    by_part: dict[str, float] = {}
    for operation in with_rates(machine).operations:
        by_part[operation.part] = by_part.get(operation.part, 0.0) + operation.load
    largest = sorted(by_part.items(), key=lambda item: -item[1])[:5]
    shares = ", ".join(f"{part} {load:.0%}" for part, load in largest)
    cut = math.floor(100 * (1 - 1 / machine.load) + 1e-6) + 1
    return (
        f"{machine.name} is overloaded: its work takes {machine.load:.0%} of its time ({shares})."
        f" Cut demand by {cut}% or more."
    )


def require_capacity(cell: Cell, machine: str | None = None) -> None:
    """Of one machine or of all. Where demand changes, it names the first period that is overloaded."""
    for when, steady in (
        ((f"From {it.label}, ", it.cell) for it in cell.periods) if cell.periods else [("", cell)]
    ):
        machines = steady.working_machines if machine is None else [steady.machine(machine)]
        messages = [when + overload_message(it) for it in machines if it.overloaded]
        messages += [when + it.message for it in crew_loads(steady) if it.overloaded and machine is None]
        if messages:
            raise CellctlError("\n".join(messages))
