"""What the command exchange makes of a PLC's status, for the rest of the core."""

from dataclasses import dataclass

from cellctl.control.handshake import COMPLETE, RUN, Code, Command, Loss
from cellctl.policy.copyable import Copyable


@dataclass(slots=True)
class PendingCommand(Copyable):
    """A command that has been journalled, and whose end has not been seen."""

    command: Command
    sent_s: float | None
    """In link time. None after a restart of the controller, when that clock has started anew."""
    started_s: float = 0.0
    planned_s: float = 0.0
    until_empty: bool = False
    """Its quota is only a ceiling, so it has no planned end."""
    tries: int = 1
    accepted: bool = False
    due_s: float | None = None
    halted: bool = False
    """The machine has been down, blocked or out of sight, so the time taken says nothing of its speed."""
    overdue: bool = False
    made: int = 0
    used: int = 0

    @property
    def is_run(self) -> bool:
        return self.command.code == RUN


@dataclass(slots=True)
class Accepted:
    code: Code


@dataclass(slots=True)
class Progressed:
    """A run has used more of its quota, for so many more pieces."""

    pieces: int


@dataclass(slots=True)
class Overdue:
    code: Code


@dataclass(slots=True)
class Ended:
    work: PendingCommand
    ending: int
    worked: bool
    """The machine is set up as asked, or the run used some of its quota."""
    emptied: bool = False
    in_vain: bool = False
    """The run found no piece, and ended at once."""
    excused: bool = False
    """The machine is in manual, or has not heard us, so nothing is wrong with the command."""

    @property
    def used(self) -> int:
        """A PLC that calls a run complete is believed, even if its own count falls short."""
        work = self.work
        return work.command.quota if self.ending == COMPLETE and work.command.quota > work.used else work.used


@dataclass(slots=True)
class Refused:
    command: Command
    answer: int
    excused: bool = False
    """Going to manual as a command arrives is the operator's right."""
    broke_down: bool = False
    """The PLC gave a fault as its reason, and shows one. It may have come as the command did."""


@dataclass(slots=True)
class Lost:
    work: PendingCommand
    how: Loss


@dataclass(slots=True)
class Restarted:
    boots: int


@dataclass(slots=True)
class Switched:
    remote: bool


@dataclass(slots=True)
class Retooled:
    """The machine has a recipe that it was not told to take."""

    recipe: int


@dataclass(slots=True)
class Uncommanded:
    """The PLC counted pieces outside any run."""

    recipe: int
    pieces: int


CommandOutcome = Accepted | Progressed | Overdue | Ended | Refused | Lost
MachineOutcome = Restarted | Switched | Retooled | Uncommanded
Outcome = CommandOutcome | MachineOutcome
