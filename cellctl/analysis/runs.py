"""With orders there are no bounds. A rack is measured against one run."""

from collections.abc import Sequence

from cellctl.cell.model import Cell, Operation
from cellctl.policy.needs import budget_for_orders, worthwhile_run


def usual_runs(cell: Cell) -> dict[str, int]:
    """By operation: the pieces whose time earns its changeover. A machine with one operation needs none."""
    runs: dict[str, int] = {}
    for machine in cell.working_machines:
        budget, changes = budget_for_orders(machine), len(machine.operations) > 1
        runs |= {it.name: worthwhile_run(it, budget) if changes else it.lot for it in machine.operations}
    return runs


def places_for_a_run(cell: Cell) -> dict[str, int]:
    """By rack: for a run of its own step or of the step before, whichever is more."""
    runs = usual_runs(cell)

    def last_run(steps: Sequence[tuple[Operation, ...]]) -> int:
        return max(runs[it.name] for it in steps[-1]) if steps else 0

    return {
        buffer.name: max(
            buffer.for_pieces(last_run([step])),
            last_run(cell.parts[buffer.part].steps if buffer.part != part.name else part.steps[:at]),
        )
        for part in cell.parts.values()
        for at, step in enumerate(part.steps)
        for buffer in step[0].buffers
        if not buffer.is_store
    }
