"""Which machines may use each tool now. It is never granted to more than it has copies."""

import math
from collections.abc import Mapping

from cellctl.cell.model import Cell, Operation
from cellctl.orders.floor import Floor
from cellctl.policy.needs import Curve, crowded_from, is_next_step


def grant(cell: Cell, curves: Mapping[str, Curve], floor: Floor) -> tuple[dict[str, float], set[str]]:
    """The operations that may run, each with the due time up to which; and the tools that others wait for.

    Where several machines want a tool they take turns: a running job keeps it, and otherwise it goes to
    whichever can use it and runs out first.
    """
    until_s = {name: math.inf for name in curves if cell.operations[name].tool is None}
    users: dict[str, list[Operation]] = {}
    for operation in (cell.operations[name] for name in curves):
        if operation.tool is not None:
            users.setdefault(operation.tool, []).append(operation)
    running, awaited = {job.operation for job in floor.running.values()}, set()

    def due_s(operation: Operation) -> float:
        """Infinite if it can't run. A full rack goes before all needs."""
        if not (_has_pieces(operation, floor) and _has_room(cell, operation, floor)):
            return math.inf
        if curve := curves[operation.name]:
            return curve[0][0]
        full_at = cell.machines[operation.machine].full_at
        is_full = any(
            floor.waiting.get(b.name, 0) >= full_at.get(b.name, math.inf) for b in operation.buffers
        )
        return -math.inf if is_full else math.inf

    for tool, operations in users.items():
        operations.sort(key=lambda it: (it.name not in running, due_s(it), not curves[it.name]))
        holders = list(dict.fromkeys(it.machine for it in operations))[: cell.tools.get(tool, 1)]
        waiting = [it for it in operations if it.machine not in holders]
        others_s = min(map(due_s, waiting), default=math.inf)
        until_s |= {it.name: others_s for it in operations if it.machine in holders}
        if any(curves[it.name] or cell.machines[it.machine].full_at for it in waiting):
            awaited.add(tool)
    return until_s, awaited


def _has_pieces(operation: Operation, floor: Floor) -> bool:
    racks = (buffer for buffer in operation.buffers if not buffer.is_store)
    return all(floor.waiting.get(rack.name, 0) >= rack.for_pieces(operation.lot) for rack in racks)


def _has_room(cell: Cell, operation: Operation, floor: Floor) -> bool:
    for outlet in cell.outlets.get(operation.name, ()):
        rack, full_at = outlet.rack.name, cell.machines[outlet.emptied_by].full_at
        if floor.waiting.get(rack, 0) >= (
            crowded_from(full_at[rack]) if is_next_step(operation, rack) else full_at[rack]
        ):
            return False
    return True
