"""From buffer counts to each operation's level."""

from collections.abc import Mapping

from cellctl.cell.model import Machine, Operation
from cellctl.policy.choice import owed_pieces


def level(operation: Operation, counts: Mapping[str, int | None], owed: Mapping[str, float]) -> int | None:
    """Complete sets waiting. A store is no backlog: it only limits what can be made of what is owed."""
    sets = owed_pieces(owed[operation.name]) if operation.from_store else None
    for buffer in operation.buffers:
        count = counts.get(buffer.name)
        if count is None:
            if not buffer.is_store:
                return None
        elif sets is None or count // buffer.per_piece < sets:
            sets = count // buffer.per_piece
    return sets


def levels_of(
    machine: Machine, counts: Mapping[str, int | None], owed: Mapping[str, float]
) -> dict[str, int | None]:
    """Most operations take one piece from a buffer of their own name, and their level is just its count."""
    levels: dict[str, int | None] = dict.fromkeys(machine.by_name)
    for name in levels:
        levels[name] = counts.get(name)
    for operation in machine.with_sets:
        levels[operation.name] = level(operation, counts, owed)
    return levels
