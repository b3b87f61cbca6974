"""One decision being carried out: a changeover if need be, then a run, in one command or several."""

import math
from dataclasses import dataclass
from typing import Literal

from cellctl.control.handshake import RUN, SETUP, STOP, Code
from cellctl.control.outcomes import Accepted, CommandOutcome, Ended, Lost, Overdue, Progressed, Refused
from cellctl.policy.choice import IdleFor
from cellctl.policy.copyable import Copyable

Phase = Literal["waiting", "changing_over", "running", "stopping", "ended"]
Trigger = Literal[
    "changeover", "run", "stop", "accepted", "progressed", "ended", "refused", "lost", "fulfilled", "given_up"
]
"""The first three are a command that is with the PLC, and the next five the exchange's outcomes."""

TRANSITIONS: dict[Phase, dict[Trigger, Phase]] = {
    "waiting": {
        "changeover": "changing_over",
        "run": "running",
        "fulfilled": "ended",
        "given_up": "ended",
    },
    "changing_over": {
        "stop": "stopping",
        "accepted": "changing_over",
        "ended": "waiting",
        "refused": "waiting",
        "lost": "waiting",
    },
    "running": {
        "stop": "stopping",
        "accepted": "running",
        "progressed": "running",
        "ended": "waiting",
        "refused": "waiting",
        "lost": "waiting",
    },
    "stopping": {
        "changeover": "changing_over",  # The PLC refused the stop, so the work goes on.
        "run": "running",
        "stop": "stopping",
        "accepted": "stopping",
        "progressed": "stopping",
        "ended": "waiting",
        "refused": "waiting",
        "lost": "waiting",
    },
    "ended": {},
}
"""What is not listed can't happen. Above all, a job never ends while the PLC has one of its commands."""
_COMMANDS: dict[Code, Trigger] = {SETUP: "changeover", RUN: "run", STOP: "stop"}


@dataclass(slots=True)
class Job(Copyable):
    number: int
    operation: str
    quota: int | None
    """None: until the buffer is empty."""
    starve_s: float
    start_s: float
    reason: str
    phase: Phase = "waiting"
    idle_for: IdleFor = "demand"
    """Why it does not start before `start_s`."""
    begun: bool = False
    """Its changeover, or some of its run, has been done."""
    made: int = 0
    used: int = 0
    """Like `made`, by the commands that have ended."""
    lowest: int | None = None
    """The buffer's lowest level so far in the run."""
    cancel_reason: str | None = None
    """Why the job is to be given up as soon as the machine is free."""
    is_for_needs: bool = False
    """New needs may shorten it."""
    looks_from: dict[str, int] | None = None
    """By buffer, the count from which its wait is given up."""

    def take(self, trigger: Trigger) -> None:
        self.phase = TRANSITIONS[self.phase][trigger]

    def commanded(self, code: Code) -> None:
        self.phase = TRANSITIONS[self.phase][_COMMANDS[code]]

    def cancel(self, reason: str) -> None:
        self.cancel_reason = reason

    def left(self, batch: int) -> float:
        """Of its quota. Starving may have used part of a batch, and the rest of it is worth a full one."""
        return math.inf if self.quota is None else self.quota - self.used + self.used % batch

    def note_level(self, level: int | None) -> None:
        if level is not None and (self.lowest is None or level < self.lowest):
            self.lowest = level

    def idles_at(self, work_s: float) -> bool:
        """Whether the machine is waiting on purpose for this job's start."""
        return self.phase == "waiting" and work_s < self.start_s

    def follow(self, outcome: CommandOutcome) -> None:
        if type(outcome) is Ended:
            self.take("ended")
            self.begun |= outcome.worked
            if outcome.work.command.code == RUN:
                self._count(outcome.work.made, outcome.used, outcome.emptied)
        elif type(outcome) is Progressed:
            self.take("progressed")
        elif type(outcome) is Accepted:
            self.take("accepted")
        elif type(outcome) is Refused:
            self.take("refused")
        elif type(outcome) is Lost:
            self.take("lost")
            self.begun |= outcome.work.used > 0
            self._count(outcome.work.made, outcome.work.used, False)
        elif type(outcome) is Overdue and outcome.code == RUN:
            self.cancel("its run took too long")

    def _count(self, made: int, used: int, emptied: bool) -> None:
        self.made += made
        self.used += used
        if emptied or used > made:
            self.lowest = 0
        if emptied or (self.quota is not None and self.used >= self.quota):
            self.take("fulfilled")
