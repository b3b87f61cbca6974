"""What a policy is asked, and what it answers."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

from cellctl.cell.model import Buffer, Machine, Operation
from cellctl.policy.ledger import Commitment
from cellctl.policy.room import Room

ROUNDING = 1e-7
"""Of a piece: sums of floats that should be whole are taken as whole."""
DUE = 1 - ROUNDING
"""The credit from which a piece is due."""
ASKED_FOR = "the operator asked for it"

IdleFor = Literal["demand", "budget", "least_run"]


@dataclass(slots=True)
class PolicyInput:
    now_s: float
    levels: dict[str, int | None]
    """By operation: complete sets waiting, or pieces owed if it draws from a store. None is unknown."""
    current: str | None
    """What the machine is set up for."""
    asked_for: str | None = None
    barred: Collection[str] = ()
    """Operations that are no candidates: they are being refused, or have no room."""
    rooms: Mapping[str, Room] = field(default_factory=dict)
    """By operation, where room is limited."""
    short_of_room: Collection[str] = ()
    """Operations whose room is less than their least run."""
    full: Collection[str] = ()
    """The racks before and after the machine that are full."""
    counts: Mapping[str, int | None] = field(default_factory=dict)
    """By buffer."""
    decisions: int = 0
    """How many the machine has taken."""


@dataclass(slots=True)
class Choice:
    commitment: Commitment
    quota: int | None
    """None: until the buffer is empty."""
    starve_s: float
    """The starved time that uses one of the quota. Zero: starving ends the run."""
    start_s: float
    """The machine idles on purpose until then."""
    reason: str
    scores: dict[str, float] = field(default_factory=dict)
    late_s: float = 0.0
    extra_s: float = 0.0
    idle_for: IdleFor = "demand"
    is_for_needs: bool = False
    looks_from: dict[str, int] | None = None
    """By buffer, the count from which the wait for `start_s` is given up, and the choice made again."""

    @property
    def operation(self) -> str:
        return self.commitment.operation


def clearing_quota(operation: Operation, level: float) -> int:
    """The pieces that a run makes before it finds a steadily fed buffer empty."""
    return math.floor((level - 1 + ROUNDING) / (1 - operation.load)) + 1


def due_from(planned: Machine, operation: Operation, current: str | None) -> float:
    """The least credit with which its quota is its least run."""
    if operation.lot == 1:
        return 1.0
    meanwhile = operation.rate_per_s * planned.changeover_s(current, operation.name)
    return max(1.0, 1 + (operation.lot - 1) * (1 - operation.load) - meanwhile)


def backlog(buffer: Buffer, counts: Mapping[str, int | None], owed: Mapping[str, float]) -> int | None:
    """What a buffer's bound is a limit to: its count, or for a store the pieces owed from it."""
    if buffer.is_store:
        return buffer.for_pieces(owed_pieces(owed.get(buffer.operation, 0.0)))
    return counts.get(buffer.name)


def owed_pieces(owed: float) -> int:
    return max(0, math.floor(owed + ROUNDING))
