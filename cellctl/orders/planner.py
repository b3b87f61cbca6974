"""From what is to be shipped to each machine's needs. A plan is a pure function of its arguments."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cellctl.cell.model import Cell
from cellctl.orders.assignment import assign
from cellctl.orders.backward import Dated, Dates, Shares, Want, work_backwards
from cellctl.orders.floor import Floor
from cellctl.orders.lines import Line, WorkClock
from cellctl.orders.netting import Netting, RouteStep
from cellctl.orders.sources import Sources
from cellctl.orders.tools import grant
from cellctl.policy.needs import Curve, Needs, budget_for_orders

_PRIORITY_S = 1e-3
"""Each priority is due so much before the next, which is enough to settle a tie."""

Picks = list[tuple[str | None, int]]


@dataclass(frozen=True)
class Plan:
    needs: Mapping[str, Needs]
    """By machine."""
    shares: Shares
    work: Mapping[str, Curve]
    """By operation: all that it must still make for the orders, also where it waits for its tool."""
    picks: Mapping[str, Picks]
    """By component, beginning with its stock: so many go to this buffer, or with None to its own orders."""
    awaited_tools: Mapping[str, float]
    """Machines take turns with these, so while there are any, the end of each job calls for a new plan.

    Each has the time at which a machine that waits for it should begin.
    """
    holds_until_s: float
    """So does this time, which may be infinite."""


class Planner:
    def __init__(self, cell: Cell, clock: WorkClock) -> None:
        """All its times are that clock's, also in the needs of a machine that has hours of its own."""
        self._cell, self._sources, self._own = cell, Sources(cell), clock.own
        self._budgets = {machine.name: budget_for_orders(machine) for machine in cell.working_machines}

    def plan(
        self,
        lines: Sequence[Line],
        stock: Mapping[str, int],
        floor: Floor,
        now_s: float,
        before: Shares | None = None,
    ) -> Plan:
        """`before` is the last plan's shares."""
        cell, wants = self._cell, self._wants(lines)
        safety = [(now_s, name, part.safety_stock) for name, part in cell.parts.items() if part.safety_stock]
        # Safety stock is due last for machines and tools, so that it takes neither from an order.
        last_s = max([now_s, *(due_s for due_s, _, _ in wants)]) + 1

        def dates(wants: list[Want], shares: Shares) -> Dates:
            return work_backwards(
                cell, Netting(cell, self._sources, stock, floor), wants, self._budgets, shares, self._own
            )

        shares: Shares = {
            RouteStep(name, step[0].step): {step[0].name: 1.0}
            for name, part in cell.parts.items()
            for step in part.steps
            if len(step) == 1
        }
        if len(shares) < sum(len(part.steps) for part in cell.parts.values()):
            unassigned = dates([*wants, *((last_s, part, pieces) for _, part, pieces in safety)], {})
            shares = {**shares, **assign(cell, unassigned.by_step, floor, now_s, before or {}, self._own)}
        ordered = dates(wants, shares)
        stocked = dates([*safety, *wants], shares) if safety else ordered
        work, more = _curves(ordered), _curves(stocked)
        for_stock = {name: ((last_s, curve[-1][1]),) for name, curve in more.items()}
        wanted = self._may_run(shares, floor) | for_stock | work
        until_s, awaited, holds_until_s = grant(cell, wanted, floor, now_s, self._own)

        def granted(curves: Mapping[str, Curve], name: str) -> Curve:
            curve, made = curves.get(name, ()), floor.made.get(name, 0)
            by_s = max(until_s[name], curve[0][0]) if curve else 0.0
            return tuple((due_s, made + pieces) for due_s, pieces in curve if due_s <= by_s)

        holders: dict[str | None, set[str]] = defaultdict(set)
        for operation in (cell.operations[name] for name in until_s):
            holders[operation.tool].add(operation.machine)
        needs = {}
        for machine in cell.working_machines:
            orders = {name: granted(work, name) for name in machine.by_name if name in until_s}
            extra = {
                name: curve for name in orders if safety and (curve := granted(more, name)) != orders[name]
            }
            own = {it.tool for it in machine.operations if it.tool and machine.name not in holders[it.tool]}
            gone = sorted(tool for tool in own if len(holders[tool]) >= cell.tools.get(tool, 1))
            needs[machine.name] = Needs(orders, extra, tuple(gone))
        return Plan(needs, shares, work, _picks(ordered, stocked), awaited, holds_until_s)

    def _wants(self, lines: Sequence[Line]) -> list[Want]:
        priorities = sorted({it.order.priority for it in lines if it.order and it.order.priority is not None})
        sooner_s = {priority: _PRIORITY_S * (len(priorities) - at) for at, priority in enumerate(priorities)}
        wants: Counter[tuple[float, str]] = Counter()
        for line in lines:
            part, priority = self._cell.parts[line.part], line.order.priority if line.order else None
            by_s = line.due_s - part.early_s - line.rests_s
            wants[by_s - (0.0 if priority is None else sooner_s[priority]), line.part] += line.quantity
        return [(due_s, part, pieces) for (due_s, part), pieces in wants.items()]

    def _may_run(self, shares: Shares, floor: Floor) -> dict[str, Curve]:
        """A step without needs must still have a machine that empties its rack when that is full."""
        cell, able = self._cell, [job.operation for job in floor.running.values()]
        for step in (step for part in cell.parts.values() for step in part.steps):
            if any(buffer.capacity and not buffer.is_store for buffer in step[0].buffers):
                able += shares.get(RouteStep(step[0].part, step[0].step)) or [o.name for o in step if o.leads]
        return dict.fromkeys(able, ())


def _curves(dates: Dates) -> dict[str, Curve]:
    return {name: _rising(dated) for name, dated in dates.by_operation.items()}


def _rising(dated: Dated) -> Curve:
    totals: dict[float, int] = {}
    total = 0
    for due_s, pieces in sorted(dated):
        totals[due_s] = total = total + pieces
    return tuple(totals.items())


def _picks(ordered: Dates, stocked: Dates) -> dict[str, Picks]:
    picks = {}
    for part, all_picks in stocked.picks.items():
        first, more = ordered.picks.get(part, [])[::-1], Counter[str | None]()
        for sign, its in ((1, all_picks), (-1, first)):
            for rack, pieces in its:
                more[rack] += sign * pieces
        picks[part] = [*first, *sorted((+more).items(), key=lambda it: math.inf if it[0] is None else 0)]
    return picks
