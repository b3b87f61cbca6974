"""The shares with the least highest load, with few parts tooled twice."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cellctl.balance.program import Program, Work
from cellctl.cell.model import Cell, Operation

_DIGITS = 5
_WORTH_A_TOOL = 0.05
"""Below the highest load, a machine takes this much more if that saves tooling a part twice."""


@dataclass(frozen=True)
class Balance:
    shares: Mapping[str, float]
    """By operation, for the steps that have alternatives."""
    loads_before: Mapping[str, float]
    loads: Mapping[str, float]
    """By machine, in its busiest period."""

    @property
    def busiest(self) -> str:
        return max(self.loads, key=self.loads.__getitem__)

    @property
    def overloaded(self) -> bool:
        return self.loads[self.busiest] > 1 - 1e-9


def find_balance(cell: Cell) -> Balance:
    steps = [[it.name for it in step] for part in cell.parts.values() for step in part.steps if len(step) > 1]
    work = _work(cell)
    program = Program(steps, work)
    for name in (absent := _not_always_there(cell)):
        program.allow(name, False)
    levels = program.level_out()
    if _gather_families(program, cell, levels, absent):
        levels = program.level_out()
    if _drop_second_tools(program, steps, levels):
        program.level_out()
    shares = _rounded(steps, program.shares)
    before = {name: cell.operations[name].share for name in shares}
    return Balance(shares, _peaks(work, before), _peaks(work, shares))


def _work(cell: Cell) -> dict[str, list[Work]]:
    work: dict[str, list[Work]] = {machine.name: [] for machine in cell.working_machines}
    for steady in (period.cell for period in cell.periods) if cell.periods else [cell]:
        for machine in steady.working_machines:
            loads: dict[str, float] = defaultdict(float)
            for it in machine.operations:
                loads[it.name if it.has_alternatives else ""] += it.step_rate_per_s * it.time_s
            if loads not in work[machine.name]:
                work[machine.name].append(loads)
    return work


def _not_always_there(cell: Cell) -> set[str]:
    """Shares hold for all dates, so a machine that comes or goes gets none of what another can do."""
    machines = {
        it.name
        for it in cell.working_machines
        if it.calendar and any(math.isinf(end_s - start_s) for start_s, end_s in it.calendar.off)
    }
    steps = (step for part in cell.parts.values() for step in part.steps)
    shared = (step for step in steps if any(it.machine not in machines for it in step))
    return {it.name for step in shared for it in step if it.machine in machines}


def _gather_families(program: Program, cell: Cell, levels: Mapping[str, float], absent: set[str]) -> bool:
    """Take a family off a machine wherever others can have it all. Says whether any could go.

    Stock grows as the changeover time over the spare time, so a machine may lose as much of the one as it
    saves of the other, up to half.
    """
    stays: dict[tuple[str, str | None], list[Operation]] = defaultdict(list)
    for machine in cell.working_machines:
        within_s, usual_s = machine.setup_within_family_s, max(it.setup_s for it in machine.operations)
        left = 1.0 if within_s is None or within_s >= usual_s else max(0.5, within_s / usual_s)
        level = max(levels.values()) if left == 1 else levels[machine.name]
        program.limit(machine.name, max(level, 1 - left * (1 - level)))
        for operation in machine.operations if left < 1 else ():
            if operation.name not in absent:
                stays[machine.name, operation.family].append(operation)
    movable = [its for its in stays.values() if its[0].family and all(it.has_alternatives for it in its)]
    shares, gone = program.shares, False
    for operations in sorted(movable, key=lambda its: sum(shares[it.name] for it in its)):
        for operation in operations:
            program.allow(operation.name, False)
        if program.solve():
            gone = True
        else:
            for operation in operations:
                program.allow(operation.name, True)
    return gone


def _drop_second_tools(program: Program, steps: Sequence[Sequence[str]], levels: Mapping[str, float]) -> bool:
    """Smallest share first, wherever the highest load allows. Says whether any could go."""
    highest, shares = max(levels.values()), program.shares
    for machine, level in levels.items():
        program.limit(machine, min(highest, level + min(_WORTH_A_TOOL, max(0.0, 1 - level) / 4)))
    used = {name for name, share in shares.items() if share > 1e-9}
    for name in shares.keys() - used:
        program.allow(name, False)
    tools = len(used)
    step_of = {name: step for step in steps for name in step}
    for name in sorted(used, key=lambda it: (shares[it], it)):
        if len(used.intersection(step_of[name])) > 1:
            program.allow(name, False)
            if program.solve():
                used.remove(name)
            else:
                program.allow(name, True)
    return len(used) < tools


def _rounded(steps: Sequence[Sequence[str]], exact: Mapping[str, float]) -> dict[str, float]:
    shares = {name: abs(round(share, _DIGITS)) for name, share in exact.items()}
    for step in steps:
        largest = max(step, key=shares.__getitem__)
        shares[largest] = round(1 - sum(shares[name] for name in step if name != largest), _DIGITS)
    return shares


def _peaks(work: Mapping[str, Sequence[Work]], shares: Mapping[str, float]) -> dict[str, float]:
    return {
        machine: max(sum(load * shares.get(name, 1.0) for name, load in loads.items()) for loads in periods)
        for machine, periods in work.items()
    }
