"""The rule `auto`: `index`, unless changeovers depend on the sequence and the wheel's plan costs less."""

import math

from cellctl.cell.model import Machine
from cellctl.policy.plan import MOST_FOLLOWED, Plan
from cellctl.policy.rates import with_rates
from cellctl.policy.rules import Rule
from cellctl.policy.wheel import cycle_changeover_s, depends_on_sequence


def rule_for(machine: Machine) -> Rule:
    machine = with_rates(machine)
    if machine.rule != "auto" and machine.operations:
        return Rule(machine, machine.rule)
    index = Rule(machine, "index")
    if len(machine.operations) < 3 or not depends_on_sequence(machine):
        return index
    wheel = Rule(machine, "wheel")
    cost = _followed_cost if len(machine.operations) <= MOST_FOLLOWED else _estimated_cost
    return wheel if cost(wheel) < cost(index) * (1 - 1e-6) else index


def _followed_cost(rule: Rule) -> float:
    """The mean cost of the plan, once settled.

    A heavily loaded plan takes long to settle, but its shape settles early, and stock grows in proportion
    until changeovers take just the spare time. So the cost is scaled by how far that still has to go.
    """
    machine = rule.machine
    size = len(machine.operations)
    decisions = size * max(4, min(30, 300 // size))
    plan = Plan(rule)
    plan.follow(decisions)
    stretch = plan.follow(decisions)
    area = sum(o.holding_cost * area for o, area in zip(machine.operations, stretch.area, strict=True))
    return area / stretch.elapsed_s * stretch.still_to_grow(machine.load)


def _estimated_cost(rule: Rule) -> float:
    """The wheel's in the continuous model. `index` comes close to Theorem 2 with the full changeovers."""
    machine = rule.machine
    weights = [o.holding_cost * o.rate_per_s * (1 - o.load) for o in machine.operations]
    if rule.name == "wheel":
        spent = cycle_changeover_s(machine, rule.cycle) * sum(weights)
    else:
        spent = sum(math.sqrt(o.setup_s * w) for o, w in zip(machine.operations, weights, strict=True)) ** 2
    return spent / (2 * (1 - machine.load))
