"""From a cell to what the screens draw of it: machines in the order of the flow, and who feeds whom."""

from collections import defaultdict
from collections.abc import Iterator

from cellctl.cell.graph import components
from cellctl.cell.model import Cell, Operation, Part
from hmi.views import BufferPlan, CellPlan, MachinePlan, OperationPlan


def cell_plan(cell: Cell) -> CellPlan:
    following = {operation.name: _following(cell, operation) for operation in cell.operations.values()}
    depth: dict[str, int] = defaultdict(int)
    for group in components(following):
        for name in group:
            for later in following[name]:
                depth[later] = max(depth[later], depth[name] + 1)

    def feeds(operation: Operation) -> list[str]:
        return list(dict.fromkeys(cell.operations[name].machine for name in following[operation.name]))

    def mean_depth(operations: tuple[Operation, ...]) -> float:
        return sum(depth[operation.name] for operation in operations) / len(operations)

    machines = [
        MachinePlan(
            name=machine.name,
            operations=[
                OperationPlan(
                    name=o.name,
                    part=o.part,
                    feeds=feeds(o),
                    share=o.share,
                    batch=o.batch,
                    time_s=o.time_s,
                    family=o.family,
                )
                for o in machine.operations
            ],
            buffers=[
                BufferPlan(
                    name=b.name,
                    operation=b.operation,
                    capacity=b.capacity,
                    is_store=b.is_store,
                    wait_s=b.wait_s,
                    shared_with=[o.machine for o in cell.takers[b.name] if o.machine != machine.name],
                )
                for b in machine.buffers
            ],
        )
        for machine in sorted(cell.working_machines, key=lambda machine: mean_depth(machine.operations))
    ]
    return CellPlan(name=cell.name, version=cell.version, machines=machines, for_orders=cell.for_orders)


def _following(cell: Cell, operation: Operation) -> list[str]:
    part = cell.parts[operation.part]
    if operation.step < len(part.steps):
        return [it.name for it in part.steps[operation.step]]
    return list(dict.fromkeys(_entered_after(cell, part)))


def _entered_after(cell: Cell, finished: Part) -> Iterator[str]:
    """The first operations that a finished piece can reach, passing through parts that have no route."""
    passing, seen = [finished], {finished.name}
    for part in passing:
        for buffer in part.assembled_in:
            yield from (it.name for it in cell.takers[buffer])
        for name in (*part.split, *part.yields):
            other = cell.parts[name]
            if other.route:
                yield from (it.name for it in other.steps[0])
            elif name not in seen:
                seen.add(name)
                passing.append(other)
