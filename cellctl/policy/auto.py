"""The rule `auto`: `index`, unless changeovers depend on the sequence and the wheel's plan costs less."""

from itertools import islice

from cellctl.cell.model import Machine
from cellctl.policy.fluid import fluid_runs
from cellctl.policy.rules import Rule
from cellctl.policy.wheel import cycle_changeover_s, depends_on_sequence

_MOST_SCORES = 40_000


def rule_for(machine: Machine) -> Rule:
    if machine.rule != "auto":
        return Rule(machine, machine.rule)
    index = Rule(machine, "index")
    if len(machine.operations) < 3 or not depends_on_sequence(machine):
        return index
    wheel = Rule(machine, "wheel")
    return wheel if _wheel_cost(wheel) < _index_cost(index) else index


def _wheel_cost(wheel: Rule) -> float:
    machine = wheel.machine
    cycle_s = cycle_changeover_s(machine, wheel.cycle) / (1 - machine.load)
    return sum(o.holding_cost * o.rate_per_s * (1 - o.load) * cycle_s / 2 for o in machine.operations)


def _index_cost(index: Rule) -> float:
    """The mean cost of the continuous plan, once settled.

    A heavily loaded plan takes long to settle, but its shape settles early, and stock grows in proportion
    until changeovers take just the spare time. So the cost is scaled by how far that still has to go.
    """
    machine = index.machine
    size = len(machine.operations)
    decisions = max(6 * size, min(60 * size, _MOST_SCORES // size))
    area = elapsed_s = changeovers_s = 0.0
    for run in islice(fluid_runs(index), decisions // 2, decisions):
        span_s = run.changeover_s + run.run_s
        area += span_s * sum(o.holding_cost * run.levels[o.name] for o in machine.operations)
        elapsed_s += span_s
        changeovers_s += run.changeover_s
    return area / elapsed_s * changeovers_s / (elapsed_s * (1 - machine.load)) if elapsed_s else 0.0
