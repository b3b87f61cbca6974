"""Which operation next."""

import math
from collections.abc import Collection, Mapping

from cellctl.cell.model import Machine, RuleName
from cellctl.policy.budget import budget_of
from cellctl.policy.wheel import wheel_order

REASONS = {
    "clb": "it has the most pieces due",
    "clw": "it has the most work due",
    "caf": "it has the quickest changeover of those with a fair share of pieces due",
    "index": "it is the most overdue, for what its changeover costs",
    "wheel": "it is next in this machine's cycle",
}


class Rule:
    """Scores the candidates. The highest wins, and ties go to the order of the cell file."""

    def __init__(self, machine: Machine, name: RuleName) -> None:
        assert name != "auto", "resolve it with cellctl.policy.auto first"
        self.real = machine
        self.budget = budget_of(machine)
        self.machine = machine = self.budget.charged(machine) if self.budget else machine
        """With the changeovers that its budget charges."""
        self.name = name
        self.cycle = wheel_order(machine) if name == "wheel" else tuple(machine.by_name)
        self._place = {operation: at for at, operation in enumerate(self.cycle)}
        self.epsilon = machine.epsilon or 1 / max(1, len(machine.operations))
        # The other rules all score (level + offset) * weight.
        self.linear = {
            operation.name: (0.0, operation.time_s if name == "clw" else 1.0)
            for operation in machine.operations
        }
        if name == "index":
            # The paper divides by the set-up and by the cost, so a zero gets a small stand-in.
            least_cost = 1e-3 * min((o.holding_cost for o in machine.operations if o.holding_cost), default=1)
            for o in machine.operations:
                lot = (o.setup_s or o.time_s) * o.rate_per_s * (1 - o.load) / (o.holding_cost or least_cost)
                self.linear[o.name] = (o.setup_s * o.rate_per_s, 1 / math.sqrt(lot))

    def scores(
        self, levels: Mapping[str, float], candidates: Collection[str], current: str | None
    ) -> dict[str, float]:
        """`levels` has every operation; `candidates` is in the order of the cell file."""
        if self.name == "wheel":
            start = -1 if current is None else self._place[current]
            return {name: -1.0 - (self._place[name] - start - 1) % len(self.cycle) for name in candidates}
        if self.name == "caf":
            share = self.epsilon * sum(levels.values()) * (1 - 1e-12)
            times_s = {n: self.machine.changeover_s(current, n) for n in candidates if levels[n] >= share}
            if times_s:
                shortest_s = min(times_s.values())
                return {name: levels[name] if times_s.get(name) == shortest_s else 0.0 for name in candidates}
        linear, scores = self.linear, {}
        for name in candidates:
            offset, weight = linear[name]
            scores[name] = (levels[name] + offset) * weight
        return scores

    def cycle_s(self) -> float:
        """The shortest time in which every operation can have a turn and the machine still keeps up.

        A changeover counts as at least one piece's time, so that this is never zero.
        """
        machine = self.machine
        before = self.cycle[-1:] + self.cycle[:-1] if self.name == "wheel" else (None,) * len(self.cycle)
        return sum(
            max(machine.changeover_s(previous, name), machine.by_name[name].time_s)
            for previous, name in zip(before, self.cycle, strict=True)
        ) / (1 - machine.load)


def winner(scores: Mapping[str, float]) -> str:
    """Scores that differ only by rounding are a tie."""
    best = max(scores.values())
    least = best - 1e-9 * abs(best)
    for name in scores:
        if scores[name] >= least:
            break
    return name
