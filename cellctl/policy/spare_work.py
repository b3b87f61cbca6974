"""Work outside a machine's plan: a backlog that it shares with other machines, and the last pieces of a part.

The plan is charged nothing for such a job. Its time becomes lateness, which the policy then makes up.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from cellctl.cell.model import Machine, Operation
from cellctl.policy.backoff import Backoff
from cellctl.policy.choice import ASKED_FOR, Choice, PolicyInput
from cellctl.policy.clearing import Clearing
from cellctl.policy.dedicated import Dedicated
from cellctl.policy.ledger import Commitment, Ledger
from cellctl.policy.rules import Rule

_BACKLOG = "its buffer is shared with another machine, and has a backlog"
_RUNS_OUT = "its demand has ended, and these are the last pieces"
_LONG_CYCLES = 4
"""A buffer without a bound has a backlog when it holds this many cycles' arrivals."""
_OF_BACKLOG = 0.5
"""A machine makes itself late by at most this share of the backlog's age. So two machines that help each
other pass less and less lateness to and fro, and the work goes back to its own machine."""
_NEARLY_ON_TIME = 0.25
"""Of a cycle."""


class SpareWork:
    """`planned` is the policy of the operations that have a rate, if any has."""

    def __init__(
        self,
        machine: Machine,
        rule: Rule,
        planned: Backoff | Clearing | Dedicated | None,
        bounds: Mapping[str, int],
    ) -> None:
        self.rule = rule
        self.slow_movers: tuple[str, ...] = planned.slow_movers if planned else ()
        self.behind_above: dict[str, int] = planned.behind_above if planned else {}
        self._machine = machine
        self._planned = planned
        self._in_use = machine.in_use.by_name
        operations = machine.operations
        turn_s = sum(max(o.setup_s, o.lot * o.time_s) for o in operations) / (1 - machine.load)
        self._cycle_s = max(turn_s, rule.cycle_s())
        self._backlog_above = {
            o.name: min(
                bounds.get(b.name, _LONG_CYCLES * self._cycle_s * b.rate_per_s + b.for_pieces(o.lot))
                / b.per_piece
                for b in o.buffers
                if not b.is_store
            )
            for o in operations
            if o.has_alternatives and o.step_rate_per_s and not o.from_store
        }
        self._ran_out = [o for o in operations if not o.step_rate_per_s and o.share]
        self._full_from: dict[str, int] = {}
        for buffer in machine.buffers:
            if buffer.name in machine.full_at:
                sets = machine.full_at[buffer.name] // buffer.per_piece
                self._full_from[buffer.operation] = min(sets, self._full_from.get(buffer.operation, sets))
        self.work_from = {
            name: min(math.ceil(limit), self._full_from.get(name, math.ceil(limit)))
            for name, limit in self._backlog_above.items()
        } | {operation.name: 1 for operation in self._ran_out}
        """By operation, the level below which it has no spare work."""

    def decide(self, ledger: Ledger, seen: PolicyInput) -> Choice | None:
        if (name := seen.asked_for) is not None and name not in self._in_use:
            operation = self._machine.by_name[name]
            return self._job(ledger, seen, operation, seen.levels[name] or operation.lot, ASKED_FOR)
        planned = self._planned.decide(ledger, self._own_part(seen)) if self._planned else None
        spare = self.spare(ledger, seen) if seen.asked_for is None else None
        if spare is None or planned is None:
            return spare or planned
        # Its own work has every second turn, whatever the backlog.
        had_turn = seen.current == spare.operation or seen.current not in (None, *self._in_use)
        return planned if had_turn and planned.start_s <= seen.now_s else spare

    def spare(self, ledger: Ledger, seen: PolicyInput) -> Choice | None:
        late_s, operations = self._late_s(ledger, seen), self._machine.by_name
        found: list[tuple[float, Operation, int, str]] = []
        for operation in self._ran_out:
            pieces = self._own_level(operation, seen)
            if pieces and (late_s <= _NEARLY_ON_TIME * self._cycle_s or self._is_full(operation.name, seen)):
                found.append((pieces * operation.time_s, operation, pieces, _RUNS_OUT))
        for name, limit in self._backlog_above.items():
            operation, level = operations[name], seen.levels[name] or 0
            age_s = (level - limit) / operation.step_rate_per_s
            run_s = _OF_BACKLOG * age_s - late_s - 2 * operation.setup_s
            if not operation.share and self._is_full(name, seen):  # A full rack hides the backlog's age.
                run_s = self._cycle_s
            least_s = max(operation.setup_s, operation.lot * operation.time_s)
            if run_s >= least_s and level >= operation.lot and name not in seen.short_of_room:
                pieces = min(level, math.ceil(min(run_s, self._cycle_s) / operation.time_s))
                found.append((age_s, operation, max(operation.lot, pieces), _BACKLOG))
        found = [it for it in found if it[1].name not in seen.barred]
        return self._job(ledger, seen, *max(found, key=lambda it: it[0])[1:]) if found else None

    def _job(
        self, ledger: Ledger, seen: PolicyInput, operation: Operation, pieces: int, reason: str
    ) -> Choice:
        quota = operation.in_packs(pieces) or pieces - pieces % operation.batch or pieces
        untouched = Commitment(
            operation.name,
            ledger.clock_s,
            ledger.credits,
            queue=ledger.queue,
            recovery=ledger.recovery,
            next_changeover_s=ledger.next_changeover_s,
        )
        return Choice(untouched, quota, 0.0, seen.now_s, reason)

    def _is_full(self, name: str, seen: PolicyInput) -> bool:
        return name in self._full_from and (seen.levels[name] or 0) >= self._full_from[name]

    def _own_level(self, operation: Operation, seen: PolicyInput) -> int | None:
        """Machines that share a buffer each count on their share of it, and only one on the last pieces."""
        level = seen.levels[operation.name]
        if not level or operation.share == 1 or operation.from_store or self._is_full(operation.name, seen):
            return level
        if operation.leads:
            return max(math.ceil(level * operation.share), min(level, operation.lot))
        return math.floor(level * operation.share)

    def _own_part(self, seen: PolicyInput) -> PolicyInput:
        in_use = self._in_use
        return replace(
            seen,
            levels={name: self._own_level(operation, seen) for name, operation in in_use.items()},
            current=seen.current if seen.current in in_use else None,
            ripe=[name for name in seen.ripe if name in in_use],
        )

    def _late_s(self, ledger: Ledger, seen: PolicyInput) -> float:
        own = self._own_part(seen)
        if isinstance(self._planned, Backoff) and ledger.credits:
            return self._planned.follower.late_s(ledger, own)
        ages_s = (max(0, (own.levels[n] or 0) - o.lot) / o.rate_per_s for n, o in self._in_use.items())
        return max(0.0, max(ages_s, default=0.0) - self._cycle_s)
