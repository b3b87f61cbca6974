"""When each step's pieces are due. It works from the last order back to the first.

A last step is due when its orders are. Its work is then put as late as its machine's hours allow, in slices,
and the step before it is due a little before each slice starts. That builds ahead of a peak further on.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count

from cellctl.cell.hours import OwnTime
from cellctl.cell.model import USUAL_SHARE, Buffer, Cell, Operation
from cellctl.orders.netting import Change, Netting, RouteStep
from cellctl.policy.budget import Budget
from cellctl.policy.needs import worthwhile_run

Want = tuple[float, str, int]
"""When so many finished pieces of a part must have been made."""
Shares = Mapping[RouteStep, Mapping[str, float]]
"""By step, the operations that have its work, each with its share."""
Dated = list[tuple[float, int]]
"""Pieces and when they are due, the last first."""
_MOST_SLICES = 16
"""Of one order at one step, where changeovers are so quick that they set no size."""


@dataclass
class Dates:
    by_step: dict[RouteStep, Dated] = field(default_factory=dict)
    by_operation: dict[str, Dated] = field(default_factory=dict)
    """Of the steps that were given shares."""
    picks: dict[str, list[tuple[str | None, int]]] = field(default_factory=dict)
    """By component, the last first: so many pieces go to this buffer, or with None to its own orders."""


def work_backwards(
    cell: Cell,
    netting: Netting,
    wants: list[Want],
    budgets: Mapping[str, Budget],
    shares: Shares,
    own: Mapping[str, OwnTime],
) -> Dates:
    """A step without shares is dated as if it had a machine to itself. `netting` must be new."""
    totals: Counter[str] = Counter()
    for _, part, pieces in wants:
        totals[part] += pieces
    netting.add(totals)
    return _Sweep(cell, netting, budgets, shares, own).run(wants)


class _Sweep:
    """Takes the orders out of the netting again, the latest first. What that frees is what each one needs."""

    def __init__(
        self,
        cell: Cell,
        netting: Netting,
        budgets: Mapping[str, Budget],
        shares: Shares,
        own: Mapping[str, OwnTime],
    ) -> None:
        self._own = own
        self._cell, self._netting, self._budgets, self._shares = cell, netting, budgets, shares
        self._dates = Dates()
        self._undated = Counter(netting.to_make)
        self._dealt: Counter[RouteStep | str] = Counter()
        self._busy_from_s: dict[str, float] = {}
        self._due: list[tuple[float, int, Buffer | str, int]] = []
        self._turn = count()
        # A machine may have to finish another run first, and that takes as long as earns a changeover.
        runs_s = [
            budgets[machine.name].spacing_s(operation.setup_s) * (len(machine.operations) > 1)
            for machine in cell.working_machines
            for operation in machine.operations
        ]
        self._allowance_s = sum(runs_s) / len(runs_s)

    def run(self, wants: list[Want]) -> Dates:
        for due_s, part, pieces in reversed(wants):
            heappush(self._due, (-due_s, next(self._turn), part, pieces))
        while self._due:
            before_s, _, what, pieces = heappop(self._due)
            if isinstance(what, str):
                part, rack, changes = what, None, self._netting.want(what, -pieces)
            else:
                part, rack, changes = what.part, what.name, self._netting.lack(what, -pieces)
            if self._cell.parts[part].assembled_in and (
                rack is None or rack in self._cell.parts[part].assembled_in
            ):
                self._dates.picks.setdefault(part, []).append((rack, pieces))
            self._date(changes, -before_s)
        return self._dates

    def _date(self, changes: Iterable[Change], due_s: float) -> None:
        for step, change in list(changes):
            pieces = min(-change, self._undated[step])
            operations = self._cell.parts[step.part].steps[step.number - 1]
            self._dates.by_step.setdefault(step, []).append((due_s, pieces))
            for operation, its in self._deal(step, operations, pieces):
                own = self._own.get(operation.machine) if step in self._shares else None
                its_due_s = self._before_its_stop(own, operation, due_s) if own else due_s
                if step in self._shares:
                    self._dates.by_operation.setdefault(operation.name, []).append((its_due_s, its))
                self._place(step, operation, its, its_due_s, own)

    def _before_its_stop(self, own: OwnTime, operation: Operation, due_s: float) -> float:
        """Being `early` is worth nothing while the machine is off, so it is kept in its own hours."""
        cell, calendar = self._cell, self._cell.machines[operation.machine].calendar
        early_s = cell.parts[operation.part].early_s
        own_early_s = early_s * (calendar.day_s if calendar else cell.day_s) / cell.day_s
        return min(due_s, own.cell_s(own.own_s(due_s + early_s) - own_early_s))

    def _main(self, step: RouteStep, operations: tuple[Operation, ...]) -> Operation:
        if len(operations) == 1:
            return operations[0]
        shares = self._shares.get(step, {})
        return max(operations, key=lambda it: (shares.get(it.name, 0.0), -it.time_s))

    def _deal(
        self, step: RouteStep, operations: tuple[Operation, ...], pieces: int
    ) -> list[tuple[Operation, int]]:
        main, dealt = self._main(step, operations), []
        self._dealt[step] += pieces
        for name, share in self._shares.get(step, {}).items():
            if name != main.name:
                its = main.in_packs(min(pieces, int(share * self._dealt[step]) - self._dealt[name]))
                self._dealt[name] += its
                pieces -= its
                dealt.append((self._cell.operations[name], its))
        return [(operation, its) for operation, its in (*dealt, (main, pieces)) if its]

    def _place(
        self, step: RouteStep, operation: Operation, pieces: int, due_s: float, own: OwnTime | None
    ) -> None:
        due_s = own.own_s(due_s) if own else due_s
        machine = self._cell.machines[operation.machine]
        piece_s = operation.time_s / (1 - min(0.5, machine.changeover_share or USUAL_SHARE))
        queues = step in self._shares
        start_s = min(due_s, self._busy_from_s.get(machine.name, math.inf)) if queues else due_s
        size = pieces
        if not operation.from_store:
            size = max(worthwhile_run(operation, self._budgets[machine.name]), -(-pieces // _MOST_SLICES))
        while pieces:
            its = pieces % size or size
            before = dict(self._netting.takes(step, self._undated[step]))
            self._undated[step] -= its
            pieces, start_s = pieces - its, start_s - its * piece_s
            for buffer, lacking in self._netting.takes(step, self._undated[step]):
                if freed := before[buffer] - lacking:
                    sent_s = (
                        (own.cell_s(start_s) if own else start_s) - buffer.transport_s - self._allowance_s
                    )
                    heappush(self._due, (-sent_s, next(self._turn), buffer, freed))
        if queues:
            self._busy_from_s[machine.name] = start_s
