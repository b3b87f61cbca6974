"""The policies that work from the real buffers: `clear`, and Kumar and Seidman's `supervised`."""

import math
from itertools import permutations

from cellctl.policy.choice import ASKED_FOR, Choice, PolicyInput, clearing_quota
from cellctl.policy.ledger import Commitment, Ledger
from cellctl.policy.rules import REASONS, Rule, winner

_LONG_CYCLES = 1.5
"""Under `supervised`, a buffer is long when it holds this many cycles' arrivals."""
_MOST_RACKFULS = 10
_LONG = "its buffer is long, and has been so for the longest"
_RIPE = "racks keep the runs short, and it has waited the longest"
_TURN = "racks keep the runs short, and it is its turn"


class Clearing:
    def __init__(self, rule: Rule, supervised: bool) -> None:
        self.rule = rule
        self.slow_movers: tuple[str, ...] = ()
        self.behind_above: dict[str, int] = {}
        self._machine = rule.machine
        self._supervised = supervised
        self.cycle_s = max(rule.cycle_s(), _cycle_with_racks_s(rule))
        self._rackfuls = {
            b.operation: b.capacity // b.per_piece
            for b in rule.machine.buffers
            if b.capacity and b.name in rule.machine.full_at
        }

    def candidates(self, seen: PolicyInput) -> list[str]:
        """The operations that have pieces and room for a run."""
        return [
            name
            for name, level in seen.levels.items()
            if level and level >= self._machine.by_name[name].lot and seen.rooms.get(name, 1)
            if name not in seen.barred and name not in seen.short_of_room
        ]

    def decide(self, ledger: Ledger, seen: PolicyInput) -> Choice | None:
        levels = {name: level for name, level in seen.levels.items() if level is not None}
        for name, room in seen.rooms.items():
            if levels.get(name, 0) > room:
                levels[name] = room
        candidates = self.candidates(seen)
        # Choosing among the known counts alone would treat an unknown one as zero.
        if seen.asked_for is None and (len(levels) < len(seen.levels) or not candidates):
            return None
        excess = self._excess(levels) if self._supervised else {}
        # However small its racks, an operation has its turn.
        queue = [name for name in ledger.queue if name in excess or (seen.ripe and name in candidates)]
        queue += [name for name in seen.ripe if name not in queue and name not in excess]
        queue += sorted(
            (name for name in excess if name not in queue),
            key=lambda name: -excess[name] / self._machine.by_name[name].rate_per_s,
        )
        scores = {} if seen.asked_for else self.rule.scores(levels, candidates, seen.current)
        if seen.asked_for is not None:
            chosen, reason = seen.asked_for, ASKED_FOR
        elif seen.turn in scores:
            chosen, reason = seen.turn, _TURN
        elif waiting := [name for name in queue if name in scores]:
            chosen, reason = waiting[0], _LONG if waiting[0] in excess else _RIPE
            # Small racks can keep the queue from ever emptying, so it takes in the best of the rest.
            if all(name in seen.ripe for name in waiting):
                rest = {name: score for name, score in scores.items() if name not in queue}
                queue += [winner(rest)] if rest else []
        else:
            chosen = winner(scores)
            reason = REASONS[self.rule.name] if len(scores) > 1 else "it is the only one with pieces waiting"

        operation = self._machine.by_name[chosen]
        rackful, limits = self._rackfuls.get(chosen), []
        if self._supervised:
            excess_s = sum(self._machine.by_name[name].time_s * pieces for name, pieces in excess.items())
            stretch_s = math.sqrt(excess_s / self._machine.load * self.cycle_s)
            cap = math.ceil(operation.rate_per_s * _LONG_CYCLES * (self.cycle_s + stretch_s))
            # Only a full rack tells a machine of a backlog before it, so each fills the next in turn.
            room = seen.rooms.get(chosen, 0)
            behind = seen.backed_up or (seen.levels[chosen] or 0) > cap + 2 * room
            if rackful and (behind or chosen in seen.ripe):
                cap = max(cap, clearing_quota(operation, rackful))
            limits.append(max(cap, 2 * room) if behind else cap)
        elif rackful:  # A backlog before it would keep it from emptying.
            limits.append(clearing_quota(operation, _MOST_RACKFULS * rackful))
        choice = self.run(ledger, seen, chosen, limits, reason, scores)
        choice.commitment.queue = tuple(name for name in queue if name != chosen)
        return choice

    def run(
        self,
        ledger: Ledger,
        seen: PolicyInput,
        chosen: str,
        limits: list[int],
        reason: str,
        scores: dict[str, float],
    ) -> Choice:
        """Until the buffer is empty, or the least of `limits` is made."""
        operation, limits = self._machine.by_name[chosen], list(limits)
        start_s, next_changeover_s = self._within_budget(ledger, seen, chosen)
        before_s = start_s - seen.now_s + self.rule.real.changeover_s(seen.current, chosen)
        if chosen in ledger.owed:
            limits.append(clearing_quota(operation, ledger.owed[chosen] + operation.rate_per_s * before_s))
        elif operation.multiple > 1:  # Only pieces that are there make sure of whole packs.
            limits.append(seen.levels[chosen] or 0)
        quota = max(operation.lot, operation.in_packs(min(limits))) if limits else None
        commitment = Commitment(chosen, seen.now_s, next_changeover_s=next_changeover_s)
        return Choice(commitment, quota, 0.0, start_s, reason, scores, idle_for="budget")

    def _within_budget(self, ledger: Ledger, seen: PolicyInput, chosen: str) -> tuple[float, float | None]:
        """When the job may start, and the next changeover after it. Long runs save up for a cycle."""
        allowed_s, now_s = ledger.next_changeover_s, seen.now_s
        if self._machine is self.rule.real or chosen == seen.current:
            return now_s, allowed_s
        spacing_s = self._machine.changeover_s(seen.current, chosen) / (1 - self._machine.load)
        if allowed_s is None or seen.asked_for is not None or seen.full:  # A budget never costs output.
            return now_s, min(now_s, allowed_s or now_s) + spacing_s
        start_s = min(max(now_s, allowed_s), now_s + self.cycle_s)  # A new cell file may allow more.
        return start_s, min(max(allowed_s, start_s - self.cycle_s), start_s) + spacing_s

    def _excess(self, levels: dict[str, int]) -> dict[str, float]:
        long_s = _LONG_CYCLES * self.cycle_s
        over = {
            name: level - self._machine.by_name[name].rate_per_s * long_s for name, level in levels.items()
        }
        return {name: pieces for name, pieces in over.items() if pieces > 0}


def _cycle_with_racks_s(rule: Rule) -> float:
    """A cycle in any order, with the listed changeovers, which `Rule.cycle_s` counts only for a wheel.

    Runs that are too short lengthen by themselves as buffers grow, but not where racks keep buffers short.
    """
    machine = rule.machine
    if rule.name == "wheel" or not (machine.matrix_s and (machine.outlets or machine.full_at)):
        return 0.0
    all_s = sum(machine.changeover_s(*pair) for pair in permutations(machine.by_name, 2))
    return all_s / max(1, len(machine.operations) - 1) / (1 - machine.load)
