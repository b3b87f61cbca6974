"""Work outside a machine's plan: a backlog that it shares with other machines, and the last pieces of a part.

The plan is charged nothing for such a job. Its time becomes lateness, which the policy then makes up.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from cellctl.cell.model import Machine, Operation
from cellctl.policy.budget import budget_of
from cellctl.policy.choice import ASKED_FOR, Choice, IdleFor, PolicyInput
from cellctl.policy.ledger import Commitment, Ledger
from cellctl.policy.protocol import Counts, Policy
from cellctl.policy.rates import rates_per_s, usual_arrivals
from cellctl.policy.rules import Rule

_BACKLOG = "its buffer is shared with another machine, and has a backlog"
_RUNS_OUT = "its demand has ended, and these are the last pieces"
_OF_BACKLOG = 0.5
"""A machine makes itself late by at most this share of the backlog's age. So two machines that help each
other pass less and less lateness to and fro, and the work goes back to its own machine."""
_NEARLY_ON_TIME = 0.25
"""Of a cycle. Last pieces wait while the machine is later than that, so its buffers grow by no more."""


class SpareWork(Policy):
    """`planned` is the policy of the operations that have a rate, if any has."""

    def __init__(
        self, machine: Machine, rule: Rule, planned: Policy | None, bounds: Mapping[str, int]
    ) -> None:
        self.rule_name, self.rates_per_s = rule.name, rates_per_s(machine)
        self._machine, self._rule, self._planned = machine, rule, planned
        operations = machine.operations
        turn_s = sum(max(o.setup_s, o.lot * o.time_s) for o in operations) / (1 - machine.load)
        self._cycle_s = max(turn_s, rule.cycle_s())
        self._backlog_above = {
            o.name: min(
                # Two machines' cycles, one after the other.
                bounds.get(b.name, usual_arrivals(b, 2 * self._cycle_s) + b.for_pieces(o.lot)) / b.per_piece
                for b in o.buffers
                if not b.is_store
            )
            for o in operations
            if o.has_alternatives and o.step_rate_per_s and not o.from_store
        }
        self._ran_out = [o for o in operations if not o.step_rate_per_s and o.share]
        self._budget = budget_of(machine) if self._ran_out else None
        self._full_from: dict[str, int] = {}
        for buffer in machine.buffers:
            if buffer.name in machine.full_at:
                sets = machine.full_at[buffer.name] // buffer.per_piece
                self._full_from[buffer.operation] = min(sets, self._full_from.get(buffer.operation, sets))
        work_from = {
            name: min(math.ceil(limit), self._full_from.get(name, math.ceil(limit)))
            for name, limit in self._backlog_above.items()
        } | {operation.name: 1 for operation in self._ran_out}
        self.gives_way_from = {
            b.name: 0 if b.is_store else b.for_pieces(level)
            for name, level in work_from.items()
            for b in machine.by_name[name].buffers
        }
        self.looks_from = dict(self.gives_way_from)
        for others in (machine.full_at if self._budget else {}, planned.looks_from if planned else {}):
            self.looks_from |= {name: min(it, self.looks_from.get(name, it)) for name, it in others.items()}
        self.notes_above = planned.notes_above if planned else {}

    def decide(self, ledger: Ledger, seen: PolicyInput) -> Choice | None:
        if (name := seen.asked_for) is not None and name not in self.rates_per_s:
            operation = self._machine.by_name[name]
            return self._job(ledger, seen, operation, seen.levels[name] or operation.lot, ASKED_FOR)
        planned = self._planned.decide(ledger, self._own_part(seen)) if self._planned else None
        if planned is not None and not self._rule.budget:
            self._keep_to_budget(planned, ledger, seen)
        spare = self._spare(ledger, seen) if seen.asked_for is None else None
        if spare is None or planned is None:
            return spare or planned
        # Its own work has every second turn, whatever the backlog, unless it would only starve.
        had_turn = seen.current == spare.operation or seen.current not in (None, *self.rates_per_s)
        goes_first = (had_turn and seen.levels[planned.operation] != 0) or spare.start_s > seen.now_s
        return planned if goes_first and planned.start_s <= spare.start_s else spare

    def note(self, ledger: Ledger, counts: Counts, work_s: float) -> None:
        if self._planned:
            self._planned.note(ledger, counts, work_s)

    def may_end_wait(self, ledger: Ledger, seen: PolicyInput, idle_for: IdleFor) -> bool:
        if seen.full or (self._planned and self._planned.may_end_wait(ledger, seen, idle_for)):
            return True
        spare = self._spare(ledger, seen)
        return spare is not None and (spare.reason == _BACKLOG or idle_for != "budget")

    def gives_way(self, ledger: Ledger, seen: PolicyInput) -> bool:
        spare = self._spare(ledger, seen)
        return spare is not None and spare.start_s <= seen.now_s and spare.operation != seen.current

    def next_look_s(self, ledger: Ledger, seen: PolicyInput) -> float:
        return self._planned.next_look_s(ledger, seen) if self._planned else math.inf

    def _spare(self, ledger: Ledger, seen: PolicyInput) -> Choice | None:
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
        if not (found := [it for it in found if it[1].name not in seen.barred]):
            return None
        choice = self._job(ledger, seen, *max(found, key=lambda it: it[0])[1:])
        if choice.reason == _RUNS_OUT:
            self._keep_to_budget(choice, ledger, seen)
        return choice

    def _keep_to_budget(self, choice: Choice, ledger: Ledger, seen: PolicyInput) -> None:
        """For last pieces, and for the changeover back from them where no plan pays for it."""
        if (budget := self._budget) is None:
            return
        choice.commitment.next_changeover_s = allowed_s = ledger.next_changeover_s
        if choice.operation != seen.current:
            changeover_s = self._machine.changeover_s(seen.current, choice.operation)
            longest_s = budget.spacing_s(max(changeover_s, *(o.setup_s for o in self._machine.operations)))
            at_once = seen.asked_for is not None or bool(seen.full)
            start_s, choice.commitment.next_changeover_s = budget.admit(
                changeover_s, allowed_s, choice.start_s, at_once, longest_s
            )
            if start_s > choice.start_s:
                choice.start_s, choice.idle_for = start_s, "budget"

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
        if operation.name != seen.current:  # The others go on taking pieces while it changes over.
            gain_per_s = max(0.0, operation.others_per_s - operation.step_rate_per_s)
            level = (
                max(0, level - math.ceil(gain_per_s * operation.setup_s)) if operation.rate_per_s else level
            )
        if operation.leads:
            return max(math.ceil(level * operation.share), min(level, operation.lot))
        return math.floor(level * operation.share)

    def _own_part(self, seen: PolicyInput) -> PolicyInput:
        levels = {name: self._own_level(self._machine.by_name[name], seen) for name in self.rates_per_s}
        return replace(seen, levels=levels, current=seen.current if seen.current in levels else None)

    def _late_s(self, ledger: Ledger, seen: PolicyInput) -> float:
        own, by_name = self._own_part(seen), self._machine.by_name
        if self._planned and ledger.credits and (late_s := self._planned.late_s(ledger, own)) is not None:
            return late_s
        ages_s = (max(0, (own.levels[n] or 0) - by_name[n].lot) / it for n, it in self.rates_per_s.items())
        return max(0.0, max(ages_s, default=0.0) - self._cycle_s)
