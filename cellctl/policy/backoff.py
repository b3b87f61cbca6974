"""Clear-a-fraction with backoff: follow the plan, but clear the buffers after a rack has been full."""

import math
from collections.abc import Mapping

from cellctl.policy.choice import ROUNDING, Choice, IdleFor, PolicyInput, backlog
from cellctl.policy.clearing import Clearing
from cellctl.policy.ledger import Ledger
from cellctl.policy.plan_follower import PlanFollower
from cellctl.policy.protocol import Counts, Policy
from cellctl.policy.rates import usual_arrivals
from cellctl.policy.rules import Rule


class Backoff(Policy):
    def __init__(self, rule: Rule, bounds: Mapping[str, int]) -> None:
        self._machine = machine = rule.machine
        self._cycle_s = rule.cycle_s()
        self._follower = follower = PlanFollower(rule, bounds)
        self._clearing = clearing = Clearing(rule, supervised=True)
        self.rule_name, self.rates_per_s = rule.name, clearing.rates_per_s
        self._limits = [
            (b, bounds.get(b.name, math.ceil(usual_arrivals(b, self._cycle_s)) + b.for_pieces(o.lot)))
            for o in machine.operations
            for b in o.buffers
        ]
        self.notes_above = {
            b.name: min(limit, machine.full_at.get(b.name, limit + 1) - 1) for b, limit in self._limits
        }
        self._starts_early = {*follower.slow_movers, *follower.rested}
        self.looks_from = {
            **clearing.looks_from,
            **{
                b.name: 0 if b.is_store else b.for_pieces(1)
                for name in self._starts_early
                for b in machine.by_name[name].buffers
            },
        }

    def decide(self, ledger: Ledger, seen: PolicyInput) -> Choice | None:
        recovery = ledger.recovery
        if seen.full:
            recovery = recovery.after(
                "backed_up" if self._clearing.is_backed_up(seen) else "no_room", seen.now_s
            )
        elif (
            recovery.mode == "clearing"
            and recovery.has_lasted(seen.now_s, self._cycle_s)
            and self._is_low(seen)
        ):
            recovery = recovery.after("calm", seen.now_s)
        if recovery.mode == "on_plan" or None in seen.levels.values():  # Only clearing needs counts.
            choice = self._follower.decide(ledger, seen)
        else:
            choice = self._clearing.decide(ledger, seen)
        if choice is not None:
            choice.commitment.recovery = recovery
        return choice

    def _is_low(self, seen: PolicyInput) -> bool:
        """The plan's own catch-up would push a backlog into the next rack."""
        usual_s, by_name = self._follower.blind_late_s, self._machine.by_name
        return all(
            level is not None and level <= usual_s[name] * self.rates_per_s[name] + by_name[name].lot
            for name, level in seen.levels.items()
        )

    def note(self, ledger: Ledger, counts: Counts, work_s: float) -> None:
        # A rack is fullest as its run starts, which no decision sees.
        if any(name not in self._machine.fills for name in self._machine.full_racks(counts)):
            ledger.note_backed_up(work_s)
        for buffer, limit in self._limits:
            waiting = backlog(buffer, counts, ledger.owed)
            if waiting is not None and waiting > limit:
                ledger.note_excess(buffer.operation, -(-(waiting - limit) // buffer.per_piece))

    def may_end_wait(self, ledger: Ledger, seen: PolicyInput, idle_for: IdleFor) -> bool:
        return bool(seen.full) or (idle_for != "budget" and any(map(seen.levels.get, self._starts_early)))

    def next_look_s(self, ledger: Ledger, seen: PolicyInput) -> float:
        """A slow mover's piece must wait until its operation is no longer ahead of the plan."""
        ahead = ((name, -ledger.credits.get(name, 0.0)) for name in self._follower.slow_movers)
        waits_s = (by / self.rates_per_s[name] for name, by in ahead if by > ROUNDING and seen.levels[name])
        return seen.now_s + min(waits_s, default=math.inf)

    def late_s(self, ledger: Ledger, seen: PolicyInput) -> float:
        return self._follower.late_s(ledger, seen)
