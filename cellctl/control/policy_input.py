"""What a policy is told of the machine's buffers and of the racks that it fills."""

from collections.abc import Mapping

from cellctl.cell.model import Machine
from cellctl.control.levels import levels_of
from cellctl.control.state import State
from cellctl.policy.choice import PolicyInput
from cellctl.policy.room import Room


def policy_input(
    machine: Machine,
    state: State,
    counts: Mapping[str, int | None],
    current: str | None,
    work_s: float,
    rooms: dict[str, Room],
) -> PolicyInput:
    levels = levels_of(machine, counts, state.ledger.owed)
    seen = PolicyInput(work_s, levels, current, state.asked_for, state.setbacks.barred, rooms)
    seen.counts, seen.decisions = counts, state.decisions
    if not (rooms or machine.full_at):
        return seen
    if cramped := [name for name, room in rooms.items() if not room.pieces]:
        seen.barred = {*seen.barred, *cramped}
        seen.asked_for = None if seen.asked_for in cramped else seen.asked_for
    seen.full = machine.full_racks(counts) + [rooms[name].rack for name in cramped if rooms[name].is_full]
    seen.short_of_room = [
        name
        for name, room in rooms.items()
        # The next operation may itself be waiting for its least run, and then nothing would ever move.
        if room.pieces < machine.by_name[name].lot
        and (counts[room.rack] or 0) >= machine.fills[room.rack].needed_below
    ]
    return seen
