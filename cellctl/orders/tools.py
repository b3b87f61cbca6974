"""Which machines may use each tool now. It is never granted to more than it has copies."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from cellctl.cell.hours import OwnTime
from cellctl.cell.model import Cell, Operation
from cellctl.orders.floor import Floor
from cellctl.policy.needs import Curve, crowded_from, is_next_step


class Turns(NamedTuple):
    until_s: dict[str, float]
    """The operations that may run, each with the due time up to which."""
    awaited: dict[str, float]
    """The tools that others wait for, each with the time at which one of those should begin."""
    holds_until_s: float
    """Then a machine that takes turns goes off or comes back."""


def grant(
    cell: Cell, curves: Mapping[str, Curve], floor: Floor, now_s: float, own: Mapping[str, OwnTime]
) -> Turns:
    """Where several machines want a tool they take turns.

    A running job keeps it, and otherwise it goes to whichever can use it and runs out first. A machine that
    is off stands back if one that is on must begin before it returns.
    """
    until_s = {name: math.inf for name in curves if cell.operations[name].tool is None}
    users: dict[str, list[Operation]] = {}
    for operation in (cell.operations[name] for name in curves):
        if operation.tool is not None:
            users.setdefault(operation.tool, []).append(operation)
    running, awaited = {job.operation for job in floor.running.values()}, {}
    windows = {name: it.window(now_s) for name, it in own.items()} if users else {}
    back_s = {name: change_s for name, (is_on, change_s) in windows.items() if not is_on}
    holds_until_s = math.inf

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

    def begins_s(operation: Operation) -> float:
        """At the latest."""
        if not math.isfinite(at_s := due_s(operation)):
            return at_s
        clock, curve = own.get(operation.machine), curves[operation.name]
        own_s = min((clock.own_s(at_s) if clock else at_s) - n * operation.time_s for at_s, n in curve)
        return clock.cell_s(own_s - operation.setup_s) if clock else own_s - operation.setup_s

    for tool, operations in users.items():
        off = {it.machine for it in operations} & back_s.keys()
        wanted_s = min((begins_s(it) for it in operations if off and it.machine not in off), default=math.inf)
        stand_back = {name for name in off if wanted_s < back_s[name]}
        operations.sort(
            key=lambda it: (it.name not in running, it.machine in stand_back, due_s(it), not curves[it.name])
        )
        holders = list(dict.fromkeys(it.machine for it in operations))[: cell.tools.get(tool, 1)]
        waiting = [it for it in operations if it.machine not in holders]
        others_s = min(map(due_s, waiting), default=math.inf)
        if any(it.machine not in off for it in waiting):  # The next plan grants it, once that job has ended.
            holders = [name for name in holders if name not in stand_back]
        until_s |= {it.name: others_s for it in operations if it.machine in holders}
        if any(curves[it.name] or cell.machines[it.machine].full_at for it in waiting):
            awaited[tool] = min(map(begins_s, waiting))
            changes_s = (windows[it.machine][1] for it in operations if it.machine in windows)
            holds_until_s = min([holds_until_s, *changes_s])
    return Turns(until_s, awaited, holds_until_s)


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
