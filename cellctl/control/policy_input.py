"""What a policy is told of the machine's buffers and of the racks that it fills."""

from collections.abc import Mapping

from cellctl.cell.model import Buffer, Machine
from cellctl.control.inputs import Inputs
from cellctl.control.levels import levels_of
from cellctl.control.racks import Room
from cellctl.control.state import State
from cellctl.policy.choice import PolicyInput
from cellctl.policy.ledger import Ledger

_NEARLY_EMPTY = 0.9
"""Of the room that an empty rack would give."""
_FAR_BEHIND = 5
"""In rackfuls. As a calm cell's routes fill, an operation can fall some three behind."""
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
        full = any(is_full(machine, b, counts, state.ledger, work_s) for b in operation.buffers)
        if full and waiting >= operation.lot:
            _make_way_for(operation.name, machine, seen)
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


def _make_way_for(full: str, machine: Machine, seen: PolicyInput) -> None:
    """Rework whose own rack is full gets the loop's free places before new pieces do.

    Otherwise new pieces take each as it comes free, and the loop moves a piece or two for each changeover.
    """
    loops = {outlet.rack.name for outlet in machine.outlets.get(full, ()) if outlet.returns}
    if loops and full not in seen.barred and full not in seen.short_of_room:
        entering = (
            name
            for name, outlets in machine.outlets.items()
            if any(outlet.rack.name in loops and not outlet.returns for outlet in outlets)
        )
        seen.short_of_room = [*seen.short_of_room, *entering]


def is_full(
    machine: Machine, rack: Buffer, counts: Mapping[str, int | None], ledger: Ledger, work_s: float
) -> bool:
    """One of its own racks. A calm cell may come nearly as far, but is then not far behind demand."""
    if rack.name not in machine.full_at:
        return False
    count, full_at = counts.get(rack.name) or 0, machine.full_at[rack.name]
    if machine.nearly_full_at.get(rack.name, full_at) <= count < full_at:
        behind_s = work_s - ledger.met_until_s.get(rack.operation, work_s)
        return behind_s * rack.per_piece * machine.rates_per_s[rack.operation] > _FAR_BEHIND * full_at
    return count >= full_at
