"""The policies that work from the real buffers: `clear`, and Kumar and Seidman's `supervised`."""

import math
from itertools import permutations

from cellctl.cell.model import Operation
from cellctl.policy.choice import ASKED_FOR, Choice, PolicyInput, clearing_quota
from cellctl.policy.ledger import Commitment, Ledger
from cellctl.policy.protocol import Policy
from cellctl.policy.rates import rates_per_s
from cellctl.policy.rules import REASONS, Rule, winner
from cellctl.policy.turns import ripe, whose_turn, without_room

_SUPERVISED_CYCLES = 1.5
"""A buffer is long, and a run is capped, at so many cycles' arrivals. At 1, no run could regain anything."""
_MOST_RACKFULS = 10
"""Under `clear`. By then the changeover costs each piece a tenth of what it does in a run of one rackful."""
_LONG = "its buffer is long, and has been so for the longest"
_RIPE = "racks keep the runs short, and it has waited the longest"
_TURN = "racks keep the runs short, and it is its turn"


class Clearing(Policy):
    def __init__(self, rule: Rule, supervised: bool) -> None:
        self.rule = rule
        self.rule_name, self.rates_per_s = rule.name, rates_per_s(rule.machine)
        self.looks_from = rule.machine.full_at if rule.budget else {}
        self._machine = rule.machine
        self._supervised = supervised
        self.cycle_s = max(rule.cycle_s(), _cycle_with_racks_s(rule))
        if (setters := rule.machine.setters) is not None:
            waits_s = len(rule.machine.operations) * setters.delay_s
            self.cycle_s = max(self.cycle_s, waits_s / (1 - rule.machine.load))
        self._rackfuls = {
            b.operation: b.capacity // b.per_piece
            for b in rule.machine.buffers
            if b.capacity and b.name in rule.machine.full_at
        }

    def is_backed_up(self, seen: PolicyInput) -> bool:
        """A rack before the machine is full, and not because the machine itself has just filled it."""
        return any(rack not in self._machine.fills for rack in seen.full)

    def decide(self, ledger: Ledger, seen: PolicyInput) -> Choice | None:
        machine = self._machine
        levels = {name: level for name, level in seen.levels.items() if level is not None}
        waiting_for_room = without_room(machine, seen)
        candidates = [n for n in levels if levels[n] >= machine.by_name[n].lot and n not in waiting_for_room]
        for name, room in seen.rooms.items():
            if levels.get(name, 0) > room.pieces:
                levels[name] = room.pieces
        # Choosing among the known counts alone would treat an unknown one as zero.
        if seen.asked_for is None and (len(levels) < len(seen.levels) or not candidates):
            return None
        excess = self._excess(levels) if self._supervised else {}
        limited = ripe(machine, seen)
        # However small its racks, an operation has its turn.
        queue = [name for name in ledger.queue if name in excess or (limited and name in candidates)]
        queue += [name for name in limited if name not in queue and name not in excess]
        queue += sorted(
            (name for name in excess if name not in queue),
            key=lambda name: -excess[name] / self._machine.by_name[name].rate_per_s,
        )
        scores = {} if seen.asked_for else self.rule.scores(levels, candidates, seen.current)
        if seen.asked_for is not None:
            chosen, reason = seen.asked_for, ASKED_FOR
        elif (turn := whose_turn(machine, seen)) in scores:
            chosen, reason = turn, _TURN
        elif waiting := [name for name in queue if name in scores]:
            chosen, reason = waiting[0], _LONG if waiting[0] in excess else _RIPE
            # Small racks can keep the queue from ever emptying, so it takes in the best of the rest.
            if all(name in limited for name in waiting):
                rest = {name: score for name, score in scores.items() if name not in queue}
                queue += [winner(rest)] if rest else []
        else:
            chosen = winner(scores)
            reason = REASONS[self.rule.name] if len(scores) > 1 else "it is the only one with pieces waiting"

        start_s, next_changeover_s = seen.now_s, ledger.next_changeover_s
        changeover_s = self.rule.real.changeover_s(seen.current, chosen)
        if self.rule.budget and chosen != seen.current:
            at_once = seen.asked_for is not None or bool(seen.full)
            start_s, next_changeover_s = self.rule.budget.admit(
                changeover_s, next_changeover_s, seen.now_s, at_once, self.cycle_s
            )
        operation = machine.by_name[chosen]
        limits = self._caps(operation, seen, excess, chosen in limited)
        if chosen in ledger.owed:
            before_s = start_s - seen.now_s + changeover_s
            limits.append(clearing_quota(operation, ledger.owed[chosen] + operation.rate_per_s * before_s))
        elif operation.multiple > 1:  # Only pieces that are there make sure of whole packs.
            limits.append(seen.levels[chosen] or 0)
        quota = max(operation.lot, operation.in_packs(min(limits))) if limits else None
        rest_of_queue = tuple(name for name in queue if name != chosen)
        commitment = Commitment(chosen, seen.now_s, queue=rest_of_queue, next_changeover_s=next_changeover_s)
        return Choice(commitment, quota, 0.0, start_s, reason, scores, idle_for="budget")

    def _caps(
        self, operation: Operation, seen: PolicyInput, excess: dict[str, float], is_ripe: bool
    ) -> list[int]:
        """What ends a run before its buffer is empty."""
        name, rackful = operation.name, self._rackfuls.get(operation.name)
        if not self._supervised:  # A backlog before a rack would keep it from emptying.
            return [clearing_quota(operation, _MOST_RACKFULS * rackful)] if rackful else []
        excess_s = sum(self._machine.by_name[other].time_s * pieces for other, pieces in excess.items())
        stretch_s = math.sqrt(excess_s / self._machine.load * self.cycle_s)
        cap = math.ceil(operation.rate_per_s * _SUPERVISED_CYCLES * (self.cycle_s + stretch_s))
        # Only a full rack tells a machine of a backlog before it, so each fills the next in turn.
        room = seen.rooms[name].pieces if name in seen.rooms else 0
        behind = self.is_backed_up(seen) or (seen.levels[name] or 0) > cap + 2 * room
        if rackful and (behind or is_ripe):
            cap = max(cap, clearing_quota(operation, rackful))
        return [max(cap, 2 * room) if behind else cap]

    def _excess(self, levels: dict[str, int]) -> dict[str, float]:
        long_s = _SUPERVISED_CYCLES * self.cycle_s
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
