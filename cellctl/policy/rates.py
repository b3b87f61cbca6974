"""The part of a machine's work that follows rates."""

from dataclasses import replace

from cellctl.cell.model import Buffer, Machine

_BOUND_CYCLES = 2
"""A bound is about one cycle's arrivals for the machine before the buffer, and one for its own."""
_LOAD_IN_OVERLOAD = 0.95
"""The rest goes on changeovers. Half as much would gain 2.6% of output, and make every run twice as long."""


def with_rates(machine: Machine) -> Machine:
    """Without the operations whose share or present demand is zero, which are in no plan."""
    operations = {o.name: o for o in machine.operations if o.rate_per_s}
    if len(operations) == len(machine.operations):
        return machine
    return replace(
        machine,
        operations=tuple(operations.values()),
        wheel=machine.wheel and tuple(name for name in machine.wheel if name in operations),
        matrix_s={pair: it for pair, it in machine.matrix_s.items() if operations.keys() >= set(pair)},
    )


def within_capacity(machine: Machine) -> Machine:
    """A plan needs spare time. An overloaded machine plans for the same part of each demand."""
    if not machine.overloaded:
        return machine
    part = _LOAD_IN_OVERLOAD / machine.load
    return replace(
        machine, operations=tuple(replace(o, rate_per_s=part * o.rate_per_s) for o in machine.operations)
    )


def rates_per_s(machine: Machine) -> dict[str, float]:
    return {o.name: o.rate_per_s for o in machine.operations if o.rate_per_s}


def usual_arrivals(buffer: Buffer, cycle_s: float) -> float:
    """What stands in for the bound of a buffer that has none."""
    return _BOUND_CYCLES * cycle_s * buffer.rate_per_s
