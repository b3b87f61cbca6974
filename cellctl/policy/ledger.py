"""What is due at one machine. No other code changes credits, the plan clock or pieces owed.

A credit is demand up to the plan clock, less the pieces settled. Choosing a job changes neither: only
settling it does, and then both by the same span of the plan.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from cellctl.cell.model import Machine, Operation
from cellctl.policy.copyable import Copyable
from cellctl.policy.needs import Needs
from cellctl.policy.recovery import Recovery

_NEVER_FULL = Recovery()
Rates = Mapping[str, float]
"""Pieces a second, by operation."""


@dataclass(slots=True)
class Commitment:
    """What a job will take from the plan if it is carried out in full."""

    operation: str
    clock_s: float
    """Where the plan stands as the job starts."""
    credits: dict[str, float] = field(default_factory=dict)
    """At that time. A policy that follows no plan has none."""
    pieces: int = 0
    """The plan's part of the quota. Pieces beyond it are a backlog, and their time becomes lateness."""
    changeover_s: float = 0.0
    """As the plan is charged it."""
    piece_s: float = 0.0
    queue: tuple[str, ...] = ()
    recovery: Recovery = _NEVER_FULL
    next_changeover_s: float | None = None


@dataclass(slots=True)
class Ledger(Copyable):
    """Everything is keyed by operation, so that it outlives a change of the cell file."""

    clock_s: float
    credits: dict[str, float] = field(default_factory=dict)
    commitment: Commitment | None = None
    behind: dict[str, int] = field(default_factory=dict)
    """Operations whose buffer passed its bound, each with its lowest level in its last run since."""
    over: dict[str, int] = field(default_factory=dict)
    """The most sets by which each operation passed its bound when it was last behind."""
    queue: tuple[str, ...] = ()
    """Under `supervised`, the operations with long buffers, first come first."""
    recovery: Recovery = _NEVER_FULL
    next_changeover_s: float | None = None
    """The time up to which changeovers outside a plan have used the budget."""
    owed: dict[str, float] = field(default_factory=dict)
    """Demand so far less production so far, for the operations that draw from a store."""
    owed_at_s: float = 0.0
    made: dict[str, int] | None = None
    """With orders: the pieces that each operation has ever made. Its needs count from these."""
    rejected: dict[str, int] | None = None
    """Those that have been taken off `made`. They have still used their inputs."""

    @property
    def is_recovering(self) -> bool:
        return (self.commitment or self).recovery.mode == "clearing"

    def due(self, rates: Rates, first_credit: Callable[[str], float]) -> dict[str, float]:
        """Every operation's credit at the plan clock."""
        known = self.credits
        credits = {name: known[name] if name in known else first_credit(name) for name in rates}
        for name, owed in self.owed.items():
            # A store never starves, so only this keeps output to demand.
            if name in credits and credits[name] > owed + 1e-3:
                credits[name] = owed
        return credits

    def commit(self, commitment: Commitment) -> None:
        self.commitment = commitment

    def cancel(self) -> None:
        """Nothing of the job was done."""
        self.commitment = None

    def settle(self, rates: Rates, used: float = math.inf, latest_s: float = math.inf) -> None:
        """The changeover was done, and so much of the quota. The plan clock stops at `latest_s`."""
        job, self.commitment = self.commitment, None
        if job is None:
            return
        pieces = used if used < job.pieces else job.pieces
        span_s = job.changeover_s + pieces * job.piece_s
        if span_s > latest_s - job.clock_s:
            span_s = latest_s - job.clock_s
        self.credits = later(job.credits, rates, span_s)
        if job.operation in self.credits:
            self.credits[job.operation] -= pieces
        self.clock_s, self.queue, self.recovery = job.clock_s + span_s, job.queue, job.recovery
        self.next_changeover_s = job.next_changeover_s

    def end_wait(self, rates: Rates, work_s: float) -> None:
        """A job is given up while it waits. The plan has had that time, and no changeover was spent."""
        if self.commitment is not None and self.commitment.credits:
            self.settle(rates, 0, work_s)
        else:
            self.cancel()

    def start_afresh(self) -> None:
        """Forget the plan. The next decision takes what waits as its first credit."""
        self.credits, self.commitment = {}, None

    def follow(self, other: "Ledger") -> None:
        """Take another's plan, to see where it leads."""
        self.clock_s, self.credits, self.commitment = other.clock_s, other.credits, other.commitment

    def note_excess(self, operation: str, sets: int) -> None:
        """A buffer is this far above its bound."""
        if operation not in self.behind:
            self.behind, self.over = self.behind | {operation: 0}, self.over | {operation: sets}
        elif sets > self.over.get(operation, 0):
            self.over = self.over | {operation: sets}

    def note_backed_up(self, work_s: float) -> None:
        """A rack before the machine is full. That holds whether its job is carried out or cancelled."""
        self.recovery = self.recovery.after("backed_up", work_s)
        if self.commitment is not None:
            self.commitment = replace(self.commitment, recovery=self.recovery)

    def note_lowest(self, operation: str, sets: int) -> None:
        """An operation stays behind until a run finds its buffer empty."""
        if operation in self.behind:
            others = {name: left for name, left in self.behind.items() if name != operation}
            self.behind = others | ({operation: sets} if sets else {})

    def add_demand(self, rates_per_s: Rates, work_s: float, begun: bool) -> None:
        if rates_per_s:
            span_s = max(0.0, work_s - self.owed_at_s) if begun else 0.0
            self.owed = {name: self.owed.get(name, 0.0) + rate * span_s for name, rate in rates_per_s.items()}
        self.owed_at_s = work_s

    def count_made(self, operation: str, pieces: int) -> None:
        if self.made is not None:
            self.made = self.made | {operation: self.made.get(operation, 0) + pieces}
        if operation in self.owed:
            self.owed = self.owed | {operation: self.owed[operation] - pieces}

    def take_back(self, operation: str, pieces: int) -> bool:
        """They were rejected. False where only what arrives says what is due, as nothing changes then."""
        if self.made is not None:
            self.count_made(operation, -pieces)
            before = self.rejected or {}
            self.rejected = before | {operation: before.get(operation, 0) + pieces}
        elif operation in self.owed:
            self.correct_owed(operation, self.owed[operation] + pieces)
        return self.made is not None or operation in self.owed

    def take_needs(self, needs: Needs) -> None:
        """A store is owed what is still needed, and nothing else is due."""
        self.made = made = self.made or {}
        self.owed = {name: float(max(0, needs.total(name) - made.get(name, 0))) for name in self.owed}

    def correct_owed(self, operation: str, owed: float) -> None:
        """More that is owed is due at once. Less needs no entry, as no credit counts for more than that."""
        more = max(0.0, owed - self.owed[operation])
        self.owed = self.owed | {operation: owed}
        self.credits = _raised(self.credits, operation, more)
        if (job := self.commitment) is not None:
            self.commitment = replace(job, credits=_raised(job.credits, operation, more))

    def change_rates(self, before: Machine, after: Machine, work_s: float) -> None:
        """The plan clock may be behind or ahead of the change, and must count each rate for its own time."""

        def restated(credits: dict[str, float], clock_s: float) -> dict[str, float]:
            return {
                o.name: credits.get(o.name, empty_credit(o))
                + (before.by_name[o.name].rate_per_s - o.rate_per_s) * (work_s - clock_s)
                for o in after.operations
                if credits and o.rate_per_s
            }

        self.credits = restated(self.credits, self.clock_s)
        if (job := self.commitment) is not None:
            self.commitment = replace(job, credits=restated(job.credits, job.clock_s))

    def keep_only(self, machine: Machine, known: Rates) -> None:
        """Drop what another version of the cell file had, and this one has not."""
        self.credits = {name: credit for name, credit in self.credits.items() if name in known}
        self.behind = {name: left for name, left in self.behind.items() if name in known}
        self.over = {name: sets for name, sets in self.over.items() if name in known}
        self.owed = {o.name: self.owed.get(o.name, 0.0) for o in machine.operations if o.from_store}


def empty_credit(operation: Operation) -> float:
    """With nothing waiting as a plan starts, no run falls due until a piece can have rested on its way."""
    due = 1 + (operation.lot - 1) * (1 - operation.load)
    return min(0.0, due - operation.rate_per_s * operation.rested_s)


def later(credits: dict[str, float], rates: Rates, span_s: float) -> dict[str, float]:
    """The credits when so much more has been demanded."""
    then = credits.copy()  # A copy is much quicker than a dictionary that grows.
    for name, credit in credits.items():
        if name in rates:
            then[name] = credit + rates[name] * span_s
        else:
            del then[name]
    return then


def _raised(credits: dict[str, float], operation: str, by: float) -> dict[str, float]:
    return credits | {operation: credits[operation] + by} if operation in credits else credits
