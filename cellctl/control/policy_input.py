"""What a policy is told of the machine's buffers and of the racks that it fills."""

from cellctl.cell.model import Machine
from cellctl.control.inputs import Inputs
from cellctl.control.levels import levels_of
from cellctl.control.racks import Room
from cellctl.control.state import State
from cellctl.policy.choice import PolicyInput

_NEARLY_EMPTY = 0.9
"""Of the room that an empty rack would give."""
_TURN_EVERY = 32
"""While racks limit runs, one decision in this many goes to the operations in turn."""


def policy_input(
    machine: Machine, state: State, inputs: Inputs, current: str | None, work_s: float, rooms: dict[str, Room]
) -> PolicyInput:
    counts = inputs.counts
    levels = levels_of(machine, counts, state.ledger.owed)
    seen = PolicyInput(work_s, levels, current, state.asked_for, state.setbacks.barred)
    if not (rooms or machine.full_at):
        return seen
    seen.rooms = {name: room.pieces for name, room in rooms.items()}
    if cramped := [name for name, room in rooms.items() if not room.pieces]:
        seen.barred = {*seen.barred, *cramped}
        seen.full = any(rooms[name].is_full for name in cramped)
        seen.asked_for = None if seen.asked_for in cramped else seen.asked_for
    seen.short_of_room = [
        name
        for name, room in rooms.items()
        # The next operation may itself be waiting for its least run, and then nothing would ever move.
        if room.pieces < machine.by_name[name].lot
        and (counts[room.rack] or 0) >= machine.fills[room.rack].needed_below
    ]
    if not all(name in counts for name in machine.fills):  # It would fill racks blindly, and faster.
        return seen
    ripe = []
    for operation in machine.operations:
        waiting, room = levels[operation.name] or 0, rooms.get(operation.name)
        full = any(
            (counts.get(b.name) or 0) >= machine.full_at[b.name]
            for b in operation.buffers
            if b.name in machine.full_at
        )
        seen.full |= full
        seen.backed_up |= full and not any(b.name in machine.fills for b in operation.buffers)
        if room is not None and room.pieces < waiting:
            full = room.pieces >= int(_NEARLY_EMPTY * room.most)
        if full and waiting:
            ripe.append(operation.name)
    seen.ripe, seen.was_backed_up = ripe, state.ledger.was_full
    turns, since = divmod(state.decisions + 1, _TURN_EVERY)
    if not since and (ripe or any(room.pieces < (levels[name] or 0) for name, room in rooms.items())):
        seen.turn = machine.operations[turns % len(machine.operations)].name
    return seen
