"""What goes into a step of the controller, besides its state.

A step neither changes nor keeps `Now` and `Inputs`, so a driver may fill the same ones in again.
"""

from dataclasses import dataclass, field
from typing import Literal

from cellctl.control.handshake import PlcStatus
from cellctl.policy.needs import Needs


@dataclass(slots=True)
class Now:
    link_s: float
    """Monotonic time, for the handshake's time-outs."""
    work_s: float
    """The cell's time, which stands still outside working hours."""
    working: bool = True
    setters_off: bool = False
    """A changeover that has not begun can't, since its crew is not at work."""


@dataclass(frozen=True, slots=True)
class Request:
    """From an operator."""

    id: str
    action: Literal["hold", "resume", "run_next", "withdraw", "correct_owed"]
    by: str
    operation: str | None = None
    owed: int | None = None
    """For `correct_owed`. Less than zero is pieces made ahead of demand."""


@dataclass(slots=True)
class Inputs:
    plc: PlcStatus | None
    """None while it is unknown."""
    counts: dict[str, int | None]
    """By buffer: its own, and the racks that it fills. None is unknown. One that is not wired is left out."""
    dips: dict[str, int] = field(default_factory=dict)
    """The lowest count since the last step, of each buffer that has risen from it again."""
    requests: tuple[Request, ...] = ()
    inhibited: bool = False
    """The driver can't record a decision at present, so no work may start."""
    ages_s: dict[str, float] = field(default_factory=dict)
    """How old the count of a rack that it fills may be, in the cell's time."""
    rejected: dict[str, int] | None = None
    """By operation: pieces that have turned out bad since the last step, and are to be made again."""


@dataclass(frozen=True, slots=True)
class Settings:
    recipes: dict[str, int]
    controller_id: int = 1
    bounds: dict[str, int] = field(default_factory=dict)
    answer_s: float = 1.0
    refused_s: float = 5.0
    disorder_s: float = 2.0
    """For how long PLC statuses older than one already seen are taken for late messages, not for a reset."""
    overdue_factor: float = 2.0
    overdue_margin_s: float = 60.0
    max_quota: int = 30_000
    sees_pieces: bool = True
    """False where a person reports a run only at its end, and need not say how many it made."""
    steady_bounds: dict[str, int] = field(default_factory=dict)
    """Where `bounds` allow for a change of demand: those that the policy works its way back to."""
    setter_queue_s: float = 0.0
    """For how long a changeover may wait while its crew is busy."""
    needs: Needs = field(default_factory=Needs)
    """In a cell for orders. A journal keeps settings once, and a state with every step."""
