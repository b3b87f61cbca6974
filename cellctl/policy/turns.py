"""Whose turn it is where racks keep runs short, so that no buffer's length shows how long it has waited."""

from cellctl.cell.model import Machine
from cellctl.policy.choice import PolicyInput

_NEARLY_EMPTY = 0.9
"""Of the room that an empty rack would give. Waiting for the rest would save a tenth of a changeover."""
_TURN_EVERY = 32
"""One decision in so many goes round the operations. Any number prevents deadlock, and this one costs 3%."""


def has_full_rack(machine: Machine, name: str, seen: PolicyInput) -> bool:
    return any(buffer.name in seen.full for buffer in machine.by_name[name].buffers)


def ripe(machine: Machine, seen: PolicyInput) -> list[str]:
    """The operations whose run could grow little by waiting, since a rack before or after them limits it."""

    def is_ripe(name: str, waiting: int) -> bool:
        if (room := seen.rooms.get(name)) is not None and room.pieces < waiting:
            return room.pieces >= int(_NEARLY_EMPTY * room.most)
        return has_full_rack(machine, name, seen)

    if not (seen.rooms or seen.full):
        return []
    return [name for name, waiting in seen.levels.items() if waiting and is_ripe(name, waiting)]


def whose_turn(machine: Machine, seen: PolicyInput) -> str | None:
    """It goes first if it can. The argument against deadlock rests on this."""
    turns, since = divmod(seen.decisions + 1, _TURN_EVERY)
    if since or not (is_cramped(seen) or ripe(machine, seen)):
        return None
    return machine.operations[turns % len(machine.operations)].name


def is_cramped(seen: PolicyInput) -> bool:
    return any(room.pieces < (seen.levels.get(name) or 0) for name, room in seen.rooms.items())


def without_room(machine: Machine, seen: PolicyInput) -> set[str]:
    """Rework whose own rack is full also gets its loop's free places before new pieces do.

    Otherwise new pieces take each as it comes free, and the loop moves a piece or two for each changeover.
    """
    waiting = {*seen.barred, *seen.short_of_room}
    for name, outlets in machine.outlets.items() if seen.full else ():
        loops = {outlet.rack.name for outlet in outlets if outlet.returns}
        if not loops or name in waiting or name not in seen.levels:
            continue
        if has_full_rack(machine, name, seen) and (seen.levels[name] or 0) >= machine.by_name[name].lot:
            waiting |= {
                other
                for other, its in machine.outlets.items()
                if any(outlet.rack.name in loops and not outlet.returns for outlet in its)
            }
    return waiting
