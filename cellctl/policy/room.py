"""What finite racks mean for the choice of a job, under any policy."""

from dataclasses import dataclass

from cellctl.cell.model import Machine, Operation


@dataclass(slots=True)
class Room:
    pieces: int
    """That an operation may start."""
    rack: str
    """The one that limits it."""
    most: int
    """The pieces for which that rack has room when it is as empty as it gets."""
    is_full: bool
    """That rack has no room, and is known to have none when what is on the way has come."""
    clearer_s: float | None
    """When more of what may be on the way will have been counted, if that could give room."""
    pace_s: float
    """The least time for each piece, if each must be counted before its place can be promised again."""


def worth_waiting(machine: Machine, operation: Operation, room: Room, done: int, now_s: float) -> bool:
    """For a job that has used up its room. Pieces that only may be on the way are no reason to change over.

    But the last places come free a few at a time. So a run that follows no plan, and has `done` so many, ends
    when each further piece would lose more time than its changeover has cost each piece so far.
    """
    if len(machine.operations) == 1 and not (machine.for_orders and operation.tool):
        return True
    if room.is_full or room.clearer_s is None or room.clearer_s > now_s + operation.setup_s:
        return False
    return (room.pace_s - operation.time_s) * done <= operation.setup_s
