"""Everything that goes into a journal. Kinds and field names are stored and published, so they stay."""

from dataclasses import dataclass
from typing import Any, ClassVar

from cellctl.control.handshake import Answer, Code, Ending, Loss, spoken

KINDS: dict[str, type["Event"]] = {}


@dataclass
class Event:
    """A field with a default is stored only if it has a value."""

    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind = kind
        KINDS[kind] = cls

    def stored(self) -> dict[str, Any]:
        defaults = vars(type(self))
        return {
            name: value.name if isinstance(value, Code) else value
            for name, value in vars(self).items()
            if value is not None or name not in defaults
        }


@dataclass
class Decided(Event, kind="decision"):
    decision: int
    operation: str
    quota: int | None
    reason: str
    policy: str
    rule: str
    set_up_for: str | None
    levels: dict[str, int | None]
    credits: dict[str, float]
    scores: dict[str, float]
    late_s: float
    extra_s: float
    wait_s: float
    rooms: dict[str, int] | None = None
    """The pieces that each operation had room for, where that is limited."""
    recovering: bool | None = None


@dataclass
class Commanded(Event, kind="command"):
    seq: int
    boots: int
    code: Code
    operation: str | None
    decision: int | None
    recipe: int
    quota: int


@dataclass
class Finished(Event, kind="finished"):
    seq: int
    code: Code
    operation: str
    ending: int | Loss
    made: int
    used: int
    took_s: float
    planned_s: float
    halted: bool

    def stored(self) -> dict[str, Any]:
        ending = self.ending
        return super().stored() | {
            "ending": ending.value if isinstance(ending, Loss) else spoken(Ending, ending)
        }


@dataclass
class CommandRefused(Event, kind="refused"):
    seq: int
    code: Code
    answer: int
    operation: str | None = None

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"answer": spoken(Answer, self.answer)}


@dataclass
class JobDropped(Event, kind="job_dropped"):
    decision: int
    operation: str
    reason: str


@dataclass
class CreditsRepaired(Event, kind="credits_repaired"):
    credits: dict[str, float]
    """As they were found."""


@dataclass
class AlarmRaised(Event, kind="alarm"):
    alarm: str
    subject: str
    detail: str | None = None
    """Its cause, which the scan adds."""


@dataclass
class AlarmCleared(Event, kind="alarm_cleared"):
    alarm: str
    subject: str


@dataclass
class Requested(Event, kind="request"):
    id: str
    action: str
    operation: str | None
    by: str
    refusal: str | None
    owed: int | None = None
    owed_before: float | None = None


@dataclass
class TakenToManual(Event, kind="manual"):
    pass


@dataclass
class HandedToRemote(Event, kind="remote"):
    pass


@dataclass
class SetUpByHand(Event, kind="set_up_by_hand"):
    recipe: int
    operation: str | None


@dataclass
class MadeByHand(Event, kind="made_by_hand"):
    operation: str
    pieces: int


@dataclass
class MadeAgain(Event, kind="make_again"):
    """Rejected pieces, beyond those that the cell file plans for."""

    operation: str
    pieces: int


@dataclass
class TimeSpent(Event, kind="time_spent"):
    """A stretch of the cell's time that ends as it is recorded. No step makes it."""

    activity: str
    seconds: dict[str, float]
    """By state. A run also starves, is blocked, and is idle until the PLC has taken the command."""
    operation: str | None = None
    cause: str | None = None
    seq: int | None = None
    """Of the changeover or run."""
    planned_s: float | None = None
    before: str | None = None
    """Like `planned_s`, for a changeover: the operation that the machine was set up for."""
    done: bool | None = None
    """The run was seen to end, or the changeover to succeed."""
    starved_s: float | None = None
    """In all of a run that has used its quota, by the PLC's own account. `seconds` has only what was seen."""
    pieces: dict[str, int] | None = None
    scrap: dict[str, int] | None = None
    """None if it is unknown."""
    standard_s: float | None = None
    piece_s: float | None = None
    """By the cell file, the time of one piece, as `standard_s` is that of all that were timed."""
    by_hand: bool | None = None
    """In operator mode, where the times are those of a person's confirmations."""
    ahead_s: float | None = None
    """In a demo: the cell's date less the record's."""


@dataclass
class PlcRestarted(Event, kind="plc_restarted"):
    boots: int


@dataclass
class Started(Event, kind="started"):
    release: str
    mode: str
    speed: float


@dataclass
class Stopped(Event, kind="stopped"):
    pass


@dataclass
class CellLoaded(Event, kind="cell_loaded"):
    version: str
    previous: str
    changes: list[str] | None = None
    """For this machine, in sentences."""


@dataclass
class Retired(Event, kind="retired"):
    """The cell file has no work for the machine any more."""

    left: list[str]


@dataclass
class DemandChanged(Event, kind="demand_changed"):
    since: str


@dataclass
class NeedsTaken(Event, kind="needs"):
    serial: int
    pieces: dict[str, int]
    """By operation, those that it must still make."""
    tools_elsewhere: list[str]


@dataclass
class CellRefused(Event, kind="cell_refused"):
    problem: str


@dataclass
class JournalSetAside(Event, kind="journal_set_aside"):
    file: str
    problem: str


@dataclass
class JournalRestored(Event, kind="journal_restored"):
    """Written by deploy/box/restore.py."""

    file: str


@dataclass
class RecordsLost(Event, kind="records_lost"):
    records: int
