"""The paper's continuous model of one machine, fed steadily and clearing one buffer after another."""

from collections.abc import Iterator
from dataclasses import dataclass

from cellctl.policy.rules import Rule, winner


@dataclass(frozen=True, slots=True)
class FluidRun:
    operation: str
    changeover_s: float
    run_s: float
    levels: dict[str, float]
    """When the changeover starts."""


def fluid_runs(rule: Rule) -> Iterator[FluidRun]:
    """From empty buffers, for ever. Needs two operations, and never picks the one just cleared."""
    machine = rule.machine
    rates = {operation.name: operation.rate_per_s for operation in machine.operations}
    levels = dict.fromkeys(rates, 0.0)
    current = None
    while True:
        chosen = winner(rule.scores(levels, [name for name in rates if name != current], current))
        operation = machine.by_name[chosen]
        changeover_s = machine.changeover_s(current, chosen)
        total_s = (changeover_s + operation.time_s * levels[chosen]) / (1 - operation.load)  # Equation 5.
        yield FluidRun(chosen, changeover_s, total_s - changeover_s, levels)
        levels = {name: level + rates[name] * total_s for name, level in levels.items()}
        levels[chosen] = 0.0
        current = chosen
