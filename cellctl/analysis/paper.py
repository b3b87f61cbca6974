"""Perkins and Kumar's limits for one machine on its own, fed steadily."""

import math
from dataclasses import dataclass

from cellctl.analysis.changeovers import changeover_ranges_s
from cellctl.cell.model import Machine


@dataclass(frozen=True)
class PaperBounds:
    cost_lower_bound: float
    """Theorem 2: the least mean holding cost, for runs at full speed."""
    stock_upper_bound: float
    """Theorem 1: the most pieces waiting, under the rules caf and clb."""
    work_upper_bound_s: float
    """Theorem 1: the most work waiting, under the rule clw."""


def paper_bounds(machine: Machine) -> PaperBounds:
    """The machine must have time for its work. Each limit takes the changeovers that are worst for it."""
    operations, load = machine.operations, machine.load
    if not operations:
        return PaperBounds(0.0, 0.0, 0.0)
    ranges_s = changeover_ranges_s(machine)
    roots = sum(
        math.sqrt(ranges_s[o.name][0] * o.holding_cost * o.rate_per_s * (1 - o.load)) for o in operations
    )
    changeover_s = max(longest_s for _, longest_s in ranges_s.values())
    times_s = [operation.time_s for operation in operations]
    epsilon = min(machine.epsilon or 1.0, 1 / len(operations))
    others = max((load - o.load) / o.time_s for o in operations)
    others_load = load - min(operation.load for operation in operations)
    return PaperBounds(
        roots**2 / (2 * (1 - load)) if len(operations) > 1 else 0.0,
        changeover_s / min(times_s) * (load + max(times_s) * others / (epsilon * (1 - load))),
        changeover_s * ((len(operations) - 1) * others_load / (1 - load) + load),
    )
