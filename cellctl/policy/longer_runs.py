"""How much longer than the plan's a machine's runs are, when it takes those to recover."""

from cellctl.policy.plan import Plan
from cellctl.policy.rules import Rule

_OF_RACK = 0.2
"""What longer runs may add to a rack's swing, as a part of it. The machine on its other side adds as much,
and with more the two can hold each other up for good."""
_NEIGHBOURS_PACE = 1.25
"""Of demand: how fast the other side of a rack is taken to work, since it is catching up too."""
_LEAST, _MOST = 1.1, 3.0
"""Less would take months, and more saves few changeovers."""
_RUNS_FOLLOWED = 10


def longer_by(rule: Rule) -> float:
    """One factor for all operations, which keeps the plan's mix.

    A machine with short runs beside one with long runs has racks that were sized for the other, and can gain
    quickly. But a run that its rack cuts short would only fall behind the others.
    """
    machine, plan = rule.machine, Plan(rule)
    plan.settle(None)
    stretch = plan.follow(_RUNS_FOLLOWED * len(machine.operations))
    factor = _MOST
    for operation, runs, pieces, highest in zip(
        machine.operations, stretch.runs, stretch.pieces, stretch.highest, strict=True
    ):
        filled = (outlet.rack for outlet in machine.outlets.get(operation.name, ()))
        for rack in (*operation.buffers, *filled):
            if rack.capacity is None or rack.is_store or not (pieces and rack.rate_per_s):
                continue
            holds = rack.capacity / rack.rate_per_s * operation.rate_per_s
            on_the_way = rack.transport_s * operation.rate_per_s
            factor = min(factor, 1 + _OF_RACK * (holds - on_the_way) / highest)
            if (swing := pieces / runs * (1 - _NEIGHBOURS_PACE * operation.load)) > 0:
                factor = min(factor, holds / swing)
    return max(_LEAST, factor)
