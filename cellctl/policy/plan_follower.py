"""Follow the plan that the machine would have alone, and catch up on it."""

import math
from collections.abc import Mapping

from cellctl.cell.model import Operation
from cellctl.policy.choice import (
    ASKED_FOR,
    DUE,
    ROUNDING,
    Choice,
    IdleFor,
    PolicyInput,
    clearing_quota,
    due_from,
)
from cellctl.policy.ledger import Commitment, Ledger, empty_credit, later
from cellctl.policy.plan import Plan
from cellctl.policy.rates import rates_per_s
from cellctl.policy.rules import REASONS, Rule, winner
from cellctl.policy.slow_movers import REASON, ahead_of_plan, slow_movers

_ON_TIME_S = 1e-3
"""Less lateness than this is rounding, and must not disturb the plan from which the bounds are computed."""
_BACKLOG_GAIN = 1.5
"""Of the machine's spare time, what a backlog of one cycle's arrivals claims: 1.5 / sqrt(2), so about all."""
_OVER_GAIN = 2
"""A buffer is half full on average, so one that passed its bound by a piece may hold two too many."""
_MOST_SETTLED = 100
"""Following the plan of more operations than this would hold up a decision."""


class PlanFollower:
    def __init__(self, rule: Rule, bounds: Mapping[str, int]) -> None:
        self.rule = rule
        self._machine = machine = rule.machine
        self._rates = rates_per_s(machine)
        self._cycle_s = rule.cycle_s()
        self._has_lots = any(operation.lot > 1 for operation in machine.operations)
        self._ones = dict.fromkeys(self._rates, 1.0)
        self.slow_movers = slow_movers(machine)
        self.rested = [operation.name for operation in machine.operations if empty_credit(operation)]
        # How late a machine may take itself to be for the sake of a buffer whose count is unknown.
        self.blind_late_s = {
            o.name: max(self._cycle_s, *(bounds.get(b.name, 0) / b.rate_per_s for b in o.buffers))
            for o in machine.operations
        }

    def decide(self, ledger: Ledger, seen: PolicyInput) -> Choice | None:
        machine, rates = self._machine, self._rates
        credits = ledger.credits
        if ledger.owed or self.rested or credits.keys() != rates.keys():
            credits = self._credits(ledger, seen)
        late_s = self.late_s(ledger, seen)
        clock_s = seen.now_s - late_s

        idle_for: IdleFor = "budget"
        if (chosen := seen.asked_for) is not None:
            scores, reason = {}, ASKED_FOR
        else:
            allowed = [name for name in rates if name not in seen.barred] if seen.barred else rates
            if not allowed:
                return None
            if self._has_lots:
                due = {o.name: due_from(machine, o, seen.current) for o in machine.operations}
                candidates = [name for name in allowed if credits[name] >= due[name] - ROUNDING]
            else:
                due, candidates = self._ones, [name for name in allowed if credits[name] >= DUE]
            if not candidates:
                wait_s, first = min(((due[name] - credits[name]) / rates[name], name) for name in allowed)
                if self.slow_movers and wait_s > late_s + _ON_TIME_S:
                    present = later(credits, rates, late_s)
                    if early := ahead_of_plan(machine, self.slow_movers, present, seen):
                        return self._one_piece(early, present, seen)
                credits = later(credits, rates, wait_s) | {first: due[first]}
                candidates = [name for name in allowed if credits[name] >= due[name] - ROUNDING]
                clock_s += wait_s
                late_s = max(0.0, late_s - wait_s)
                if clock_s > seen.now_s:
                    idle_for = "least_run" if machine.by_name[first].lot > 1 else "demand"
            scores = self.rule.scores(credits, candidates, seen.current)
            chosen = winner(scores)
            reason = REASONS[self.rule.name] if len(scores) > 1 else "it is the only one with pieces due"

        operation = machine.by_name[chosen]
        real_s = self.rule.real.changeover_s(seen.current, chosen)
        # No budget keeps an operator waiting, nor pieces that are there when the plan begins.
        unbudgeted = seen.asked_for is not None or (not ledger.credits and any(seen.levels.values()))
        changeover_s = real_s
        if self.rule.budget and not unbudgeted:
            changeover_s = machine.changeover_s(seen.current, chosen)
            if ledger.next_changeover_s is not None:  # Changeovers outside the plan have used that time.
                changeover_s += min(max(0.0, ledger.next_changeover_s - clock_s), late_s + self._cycle_s)
        idle_s = changeover_s - real_s  # It is the first thing that a late machine gives up.
        extra_s = self._extra_s(max(real_s, operation.time_s), late_s - idle_s) if late_s > idle_s else 0.0
        meanwhile = rates[chosen] * (changeover_s + extra_s)
        quota = planned = clearing_quota(operation, credits[chosen] + meanwhile)
        if quota < 0 or operation.multiple > 1:
            quota = planned = operation.in_packs(max(0, quota))
        if seen.asked_for is not None:  # What waits beyond its credit is no more due for being asked for.
            waiting = operation.in_packs(clearing_quota(operation, (seen.levels[chosen] or 1) + meanwhile))
            quota = max(planned, waiting, operation.lot)
        elif quota < operation.lot:
            quota = planned = operation.lot
        if ledger.behind:
            quota += operation.in_packs(
                self._backlog_pieces(operation, ledger, late_s) + operation.multiple - 1
            )
        commitment = Commitment(chosen, clock_s, credits, planned, changeover_s + extra_s, operation.time_s)
        start_s = clock_s + idle_s if clock_s + idle_s > seen.now_s else seen.now_s
        return Choice(commitment, quota, operation.time_s, start_s, reason, scores, late_s, extra_s, idle_for)

    def _one_piece(self, name: str, credits: dict[str, float], seen: PolicyInput) -> Choice:
        """It is charged to its credit, so the run that was planned for it never falls due."""
        changeover_s, time_s = (
            self._machine.changeover_s(seen.current, name),
            self._machine.by_name[name].time_s,
        )
        idle_s = changeover_s - self.rule.real.changeover_s(seen.current, name)
        commitment = Commitment(name, seen.now_s, credits, 1, changeover_s, time_s)
        return Choice(commitment, 1, time_s, seen.now_s + idle_s, REASON, idle_for="budget")

    def _credits(self, ledger: Ledger, seen: PolicyInput) -> dict[str, float]:
        if not ledger.credits and ledger.recovery.full_s is not None and len(self._rates) <= _MOST_SETTLED:
            # A plan that began again with what waits could settle in another order, with more stock for good.
            return ledger.due(self._rates, Plan(self.rule).settle(seen.current).__getitem__)
        credits = ledger.due(self._rates, lambda name: self._first_credit(name, seen))
        for name in self.rested:
            if seen.levels[name] and credits[name] < -1:  # Pieces were already resting when the plan began.
                credits[name] = self._first_credit(name, seen)
        return credits

    def _first_credit(self, name: str, seen: PolicyInput) -> float:
        """Real cells don't start empty. Beyond one cycle's worth, what waits is left to catch-up."""
        operation, level = self._machine.by_name[name], seen.levels[name]
        if level == 0:
            return empty_credit(operation)
        lot = operation.lot if operation.lot > 1 else 0
        return float(min(level or 0, max(math.floor(operation.rate_per_s * self._cycle_s), lot)))

    def late_s(self, ledger: Ledger, seen: PolicyInput) -> float:
        """Never wait for a plan that is ahead; and a plant that stood still, arrivals too, is not behind."""
        late_s = seen.now_s - ledger.clock_s
        if late_s < _ON_TIME_S or not ledger.credits:
            return 0.0
        oldest_s = max(
            self.blind_late_s[name] if level is None else level / self._rates[name]
            for name, level in seen.levels.items()
        )
        return min(late_s, oldest_s)

    def _extra_s(self, changeover_s: float, late_s: float) -> float:
        """Changeover time that the plan is charged and the real machine does not spend, and so gains."""
        return min(late_s, changeover_s * (1 + _eased(late_s / self._cycle_s)))

    def _backlog_pieces(self, operation: Operation, ledger: Ledger, late_s: float) -> int:
        """Pieces beyond the plan, for a buffer that runs do not empty. Their time becomes lateness.

        A buffer that barely passed its bound is emptied gently. Otherwise the longer runs would push the
        next buffer past its own, and two machines could keep each other catching up for ever.
        """
        low = ledger.behind.get(operation.name)
        if not low:
            return 0
        load, rate = self._machine.load, operation.rate_per_s
        backlog = min(low, _OVER_GAIN * ledger.over.get(operation.name, low))
        in_a_cycle = max(1.0, rate * self._cycle_s)
        pieces = _BACKLOG_GAIN * (1 - load) / load * in_a_cycle * _eased(backlog / in_a_cycle)
        # What is due to lateness is being made up already.
        return max(0, min(low, math.ceil(pieces - rate * late_s)))


def _eased(cycles: float) -> float:
    """In proportion near zero, and as the square root further on, so that runs grow slower than stock."""
    return cycles / math.sqrt(1 + cycles)
