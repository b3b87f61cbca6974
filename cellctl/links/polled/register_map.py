"""The handshake as one block of a PLC's memory.

A register has no name, so a mark at each end shows that the block is where the site file says, in one piece,
and in that word order.
"""

from collections.abc import Sequence
from dataclasses import replace

from cellctl.links.polled.registers import Register, WordOrder
from cellctl.links.tags import STATUS_TAGS, WIDE_TAGS

MARK = 0x43454C4C
"""CELL, in ASCII."""
MARKS = ("MapStart", "MapEnd")
_COMMAND = ("CmdCode", "CmdRecipe", "CmdQuota", "CmdBeat", "CmdStarveMs", "CmdCheck", "CmdSeq")
"""In the order that puts the 32-bit number on an even register."""
_ORDER = ("MapStart", *STATUS_TAGS, *_COMMAND, "CtlId", "CtlBeat", "MapEnd")
_WIDE = (*MARKS, *WIDE_TAGS)
MAP_BYTES = 2 * (len(_ORDER) + len(_WIDE))


def register_map(first: Register) -> dict[str, Register]:
    registers, offset = {}, first.offset
    for tag in _ORDER:
        registers[tag] = replace(first, offset=offset, type="int32" if tag in _WIDE else "int16")
        offset = registers[tag].end
    return registers


def is_marked(cells: Sequence[int], first: Register, order: WordOrder) -> bool:
    mark = replace(first, type="int32").encode(MARK, order)
    return list(cells[: len(mark)]) == mark == list(cells[-len(mark) :])


def broken(cells: Sequence[int], mark: list[int]) -> str | None:
    """Said of a map that has one of its marks."""
    ends = [list(cells[: len(mark)]), list(cells[-len(mark) :])]
    if mark not in ends:
        return None
    return (
        f"{MARKS[ends[0] == mark]} is not in its place, so something has been added to the map or taken"
        " out. Lay it out as the manual does"
    )


def true_start(cells: Sequence[int], mark: list[int], base: int) -> int | None:
    """Where the map seems to start, if one of its marks is among the cells that were read from `base`."""
    last = len(cells) - len(mark)
    at = next((at for at in range(last + 1) if list(cells[at : at + len(mark)]) == mark), None)
    if at is None or (start := base + (at if at < last / 2 else at - last)) < 0:
        return None
    return start
