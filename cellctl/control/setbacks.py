"""What the machine would not do, and when to ask it again."""

from collections.abc import Collection
from dataclasses import dataclass, field
from enum import IntEnum

from cellctl.control.handshake import Answer, Code, Ending, spoken
from cellctl.control.inputs import Now, Settings
from cellctl.control.outcomes import Accepted, CommandOutcome, Ended, Progressed, Refused
from cellctl.policy.copyable import Copyable

_MOST_FAILURES = 3
_BARRED_PAUSES = 12
_TRANSIT_FAULTS = (Answer.TOO_OLD, Answer.BAD_CHECK, Answer.NO_HEARTBEAT)
"""These refusals are about the message, not the job: it is worth sending a fresh one at once."""


class Stage(IntEnum):
    """How far a job has come."""

    CHANGEOVER_BEGUN = 1
    SET_UP = 2
    RUNNING = 3


@dataclass(frozen=True, slots=True)
class Refusal:
    what: str
    """Completes "The operation ..."."""
    until: Stage
    """It is over when a job of that operation comes this far."""


@dataclass(slots=True)
class Setbacks(Copyable):
    failures: int = 0
    """Of the present job."""
    pause_until_s: float | None = None
    barred: dict[str, float] = field(default_factory=dict)
    """Operations that are left out, each with the link time at which to try it again."""
    refusals: dict[str, Refusal] = field(default_factory=dict)
    not_found: dict[str, int] = field(default_factory=dict)
    """By operation, how many runs in a row found no piece although its level promised one."""
    stall: tuple[str, float] | None = None
    """The alarm that a wait for the PLC raises if it lasts, and the link time at which it began."""

    def resume(self) -> None:
        """In a new process, whose link clock has started anew."""
        self.pause_until_s, self.barred, self.stall = None, {}, None

    def keep_only(self, operations: Collection[str]) -> None:
        self.refusals = {name: it for name, it in self.refusals.items() if name in operations}
        self.not_found = {name: runs for name, runs in self.not_found.items() if name in operations}

    def expire(self, link_s: float) -> None:
        if self.pause_until_s is not None and link_s >= self.pause_until_s:
            self.pause_until_s = None
        if self.barred:
            self.barred = {name: until_s for name, until_s in self.barred.items() if until_s > link_s}

    def new_job(self) -> None:
        self.failures = 0

    def pause(self, until_s: float) -> None:
        self.pause_until_s = until_s

    def note_stall(self, alarm: str | None, link_s: float) -> None:
        if alarm is None or self.stall is None or self.stall[0] != alarm:
            self.stall = None if alarm is None else (alarm, link_s)

    def found(self, operation: str) -> None:
        """Its count agrees with its rack again."""
        if operation in self.not_found:
            self.not_found = {name: runs for name, runs in self.not_found.items() if name != operation}

    def follow(
        self, outcome: CommandOutcome, operation: str, stopping: bool, now: Now, settings: Settings
    ) -> str | None:
        """Gives the reason, if the job has failed so often that other work should go first."""
        match outcome:
            case Accepted(Code.SETUP):
                self._reached(operation, Stage.CHANGEOVER_BEGUN)
            case Progressed(pieces):
                self._reached(operation, Stage.RUNNING)
                if pieces:
                    self.found(operation)
            case Ended(in_vain=True):  # Asking again at once would spin.
                self.barred = self.barred | {operation: now.link_s + settings.refused_s}
                if settings.sees_pieces:
                    self.not_found = self.not_found | {operation: self.not_found.get(operation, 0) + 1}
            case Ended(work, worked=True):
                self._reached(operation, Stage.RUNNING if work.is_run else Stage.SET_UP)
            case Ended(work, ending, excused=False) if not stopping:
                what = f"ended with nothing done ({spoken(Ending, ending)})"
                refusal = Refusal(what, Stage.RUNNING if work.is_run else Stage.SET_UP)
                in_transit = ending in (Ending.MANUAL, Ending.NO_HEARTBEAT)
                return self._failed(operation, refusal, in_transit, now, settings)
            case Refused(broke_down=True) if self.failures + 1 < _MOST_FAILURES:
                self.failures += 1  # The fault has its own alarm, and is pause enough.
            case Refused(command, answer, excused=False):
                stage = Stage.RUNNING if command.code == Code.RUN else Stage.CHANGEOVER_BEGUN
                refusal = Refusal(f"was refused: {spoken(Answer, answer)}", stage)
                return self._failed(operation, refusal, answer in _TRANSIT_FAULTS, now, settings)
        return None

    def _reached(self, operation: str, stage: Stage) -> None:
        if operation in self.refusals and stage >= self.refusals[operation].until:
            self.refusals = {name: it for name, it in self.refusals.items() if name != operation}

    def _failed(
        self, operation: str, refusal: Refusal, in_transit: bool, now: Now, settings: Settings
    ) -> str | None:
        self.failures += 1
        if in_transit and self.failures < _MOST_FAILURES:
            return None
        self.refusals = self.refusals | {operation: refusal}
        self.pause(now.link_s + (settings.answer_s if in_transit else settings.refused_s))
        if in_transit or self.failures < _MOST_FAILURES or len(settings.recipes) == 1:
            return None
        self.barred = self.barred | {operation: now.link_s + _BARRED_PAUSES * settings.refused_s}
        return f"it {refusal.what}"
