"""Clear-a-fraction with backoff: follow the plan, but leave its timetable while a rack is full."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from cellctl.policy.choice import Choice, PolicyInput
from cellctl.policy.clearing import Clearing
from cellctl.policy.ledger import Ledger
from cellctl.policy.longer_runs import longer_by
from cellctl.policy.plan_follower import MOST_SETTLED, PlanFollower
from cellctl.policy.recovery import Recovery, found_full
from cellctl.policy.rules import Rule

_USUALLY_LONGER = 1.25
"""What most racks allow a recovery's runs: for plans too large to follow, and the most for a wary machine."""
_IN_ORDER = "clearing gained too little, and it is next in the plan's order"


class Backoff:
    def __init__(self, rule: Rule, bounds: Mapping[str, int]) -> None:
        self.rule = rule
        self.follower = follower = PlanFollower(rule, bounds)
        self.slow_movers, self.behind_above = follower.slow_movers, follower.behind_above
        self._machine = rule.machine
        self._cycle_s = rule.cycle_s()
        self._clearing = Clearing(rule, supervised=True)
        # Output swings with the cycle of the machine before it too, and a bound allows for both.
        self._swing_s = max(self._clearing.cycle_s, max(follower.blind_late_s.values()) / 2)

    def decide(self, ledger: Ledger, seen: PolicyInput) -> Choice | None:
        recovery = ledger.recovery
        recovering = recovery is not None and not recovery.is_over
        if recovery is not None and not recovering:
            recovery = recovery.on_plan(seen.now_s, ledger.worked_s, self._machine.load, ledger.was_halted)
        if seen.backed_up if recovering else seen.full or seen.was_backed_up:
            recovery = found_full(recovery, seen.now_s, self._cycle_s, self._swing_s)
        if recovery is not None and not recovery.is_over:
            if self._may_return(recovery, seen):
                recovery = replace(recovery, returned_s=seen.now_s)
            elif None not in seen.levels.values():  # The plan needs no counts, and clearing does.
                return self._recover(ledger, seen, recovery)
        return self.follower.decide(ledger, seen, recovery)

    def _may_return(self, recovery: Recovery, seen: PolicyInput) -> bool:
        """Not with a backlog, which the plan's own catch-up would push into the next rack."""
        machine, usual_s = self._machine, self.follower.blind_late_s
        return (
            not seen.full
            and seen.now_s >= recovery.full_s + recovery.calm_s(self._cycle_s)
            and all(
                level is not None
                and level <= usual_s[name] * machine.rates_per_s[name] + machine.by_name[name].lot
                for name, level in seen.levels.items()
            )
        )

    def _recover(self, ledger: Ledger, seen: PolicyInput, recovery: Recovery) -> Choice | None:
        """The plan's timetable would sit out long quotas for which there is no room, and regain nothing."""
        clearing, levels = self._clearing, seen.levels
        cramped = seen.backed_up or any(room < (levels.get(name) or 0) for name, room in seen.rooms.items())
        if ledger.was_halted:
            recovery = recovery.after_stop()
        recovery = recovery.judged(seen.now_s, ledger.worked_s, self._machine.load, self._swing_s, cramped)
        choice: Choice | None
        if recovery.by_plan and seen.asked_for is None and (candidates := clearing.candidates(seen)):
            credits = self.follower.credits_after(recovery, seen)
            planned, after = self.follower.next_in_plan(credits, seen.current, candidates)
            name, carried = planned.operation, recovery.carried
            factor = min(self._longer_by, _USUALLY_LONGER) if recovery.wary else self._longer_by
            pieces = factor * planned.commitment.pieces + carried.get(name, 0.0)
            quota = self._machine.by_name[name].in_packs(int(pieces))
            choice = clearing.run(ledger, seen, name, [quota], _IN_ORDER, planned.scores)
            recovery = replace(recovery, credits=after, carried=carried | {name: pieces - quota})
        else:
            choice = clearing.decide(ledger, seen)
        if choice is not None:
            choice.commitment.recovery = recovery
        return choice

    @cached_property
    def _longer_by(self) -> float:
        return longer_by(self.rule) if len(self._machine.rates_per_s) <= MOST_SETTLED else _USUALLY_LONGER
