"""Whether a machine has time for its work."""

import math
from collections.abc import Iterable

from cellctl.cell.model import Machine
from cellctl.errors import CellctlError


def overload_message(machine: Machine) -> str:
    by_part: dict[str, float] = {}
    for operation in machine.operations:
        by_part[operation.part] = by_part.get(operation.part, 0.0) + operation.load
    largest = sorted(by_part.items(), key=lambda item: -item[1])[:5]
    shares = ", ".join(f"{part} {load:.0%}" for part, load in largest)
    cut = math.floor(100 * (1 - 1 / machine.load) + 1e-6) + 1
    return (
        f"{machine.name} is overloaded: its work takes {machine.load:.0%} of its time ({shares})."
        f" Cut demand by {cut}% or more."
    )


def require_capacity(machines: Iterable[Machine]) -> None:
    messages = [overload_message(machine) for machine in machines if machine.overloaded]
    if messages:
        raise CellctlError("\n".join(messages))
