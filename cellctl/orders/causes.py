"""Why an order is late: the machine, the tool or the missing hours."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Literal, NamedTuple

from cellctl.cell.hours import OwnTime
from cellctl.cell.model import Cell, Operation
from cellctl.orders.floor import Floor
from cellctl.orders.lines import Line, WorkClock
from cellctl.orders.netting import Netting
from cellctl.orders.planner import Plan
from cellctl.orders.sources import Sources


@dataclass(frozen=True)
class Cause:
    kind: Literal["overdue", "tool", "machine", "stop", "setters", "route", "changeovers"]
    text: str
    machine: str | None = None
    tool: str | None = None
    missing_s: float | None = None
    """The working time that it lacks."""


class Beginning(NamedTuple):
    """A plan that was made as the clock began, and what it was made from."""

    plan: Plan
    lines: Sequence[Line]
    stock: Mapping[str, int]
    floor: Floor


_Ordered = Mapping[str, Sequence[tuple[float, float]]]


def _ordered(cell: Cell, sources: Sources, first: Beginning) -> _Ordered:
    """By operation, its pieces at their orders' own times. A plan's dates are earlier, for a margin."""
    netting, ordered = Netting(cell, sources, first.stock, first.floor), defaultdict(list)
    for line in sorted(first.lines, key=lambda it: it.due_s - it.rests_s):
        for step, pieces in netting.add({line.part: line.quantity}):
            for name, share in first.plan.shares.get(step, {}).items():
                ordered[name].append((line.due_s - line.rests_s, pieces * share))
    return ordered


class _Work:
    """Of some operations, with the shortest changeover to each that is not set up."""

    def __init__(
        self, cell: Cell, ordered: _Ordered, operations: Iterable[Operation], set_up: Collection[str | None]
    ) -> None:
        times_s = []
        for operation in operations:
            within_s = cell.machines[operation.machine].setup_within_family_s
            setup_s = operation.setup_s if within_s is None or not operation.family else within_s
            setup_s *= operation.name not in set_up
            for at, (due_s, pieces) in enumerate(ordered.get(operation.name, ())):
                times_s.append((due_s, pieces * operation.time_s + setup_s * (not at)))
        times_s.sort()
        self._dues_s = [due_s for due_s, _ in times_s]
        self._totals_s = list(accumulate((time_s for _, time_s in times_s), initial=0.0))

    def by_s(self, due_s: float) -> float:
        return self._totals_s[bisect_right(self._dues_s, due_s)]


class Causes:
    def __init__(self, cell: Cell, first: Beginning, clock: WorkClock) -> None:
        self._own = clock.own
        self._usual = {
            it.name: OwnTime(cell.calendar, replace(it.calendar, off=()), clock.from_s)
            for it in cell.working_machines
            if it.calendar and it.calendar.off
        }
        self._cell, self._plan, self._sources = cell, first.plan, Sources(cell)
        ordered, set_up = _ordered(cell, self._sources, first), set(first.floor.set_up_for.values())
        self._machines = {
            it.name: _Work(cell, ordered, it.operations, set_up) for it in cell.working_machines
        }
        users: dict[str, list[Operation]] = {}
        for operation in cell.operations.values():
            if operation.tool:
                users.setdefault(operation.tool, []).append(operation)
        self._fits = {tool: {it.machine for it in its} for tool, its in users.items()}
        self._tools = {tool: _Work(cell, ordered, its, set_up) for tool, its in users.items()}

    def of(self, line: Line) -> Cause:
        cell, left_s = self._cell, line.due_s
        by_s, operations = line.due_s - line.rests_s, self.operations(line.part)
        missing_s = {
            name: self._machines[name].by_s(by_s) - self._left_s(name, line.due_s)
            for name in dict.fromkeys(it.machine for it in operations)
        }
        busiest = max(missing_s, key=missing_s.__getitem__, default=None)
        if left_s <= 0:
            return Cause("overdue", "It was due before there was any working time to make it.", busiest)
        if busiest is None:
            return Cause("route", f"Nothing in the cell is set to make {line.part}.")
        left = f"{said(left_s)} are left"
        for operation in operations:  # A tool is the cause only if another machine could have helped.
            if (tool := operation.tool) and (operation.has_alternatives or tool in self._plan.awaited_tools):
                work_s = self._tools[tool].by_s(by_s) / (copies := cell.tools.get(tool, 1))
                # A later machine may lack even more.
                if work_s > left_s and (work_s - left_s >= missing_s[busiest] or busiest in self._fits[tool]):
                    each = "is on one machine at a time" if copies == 1 else f"has {copies} copies"
                    text = f"Tool {tool} {each}. What is due by then takes it {said(work_s)}, and {left}."
                    return Cause("tool", text, operation.machine, tool, work_s - left_s)
        work_s, own_s = self._machines[busiest].by_s(by_s), self._left_s(busiest, line.due_s)
        has = f"{busiest} has {said(work_s)} of work due by then, and {said(own_s)} are left"
        if work_s > own_s:
            text, stopped_s = (
                f"{has}: {said(work_s - own_s)} are missing.",
                self.stopped_s(busiest, line),
            )
            text += f" A planned stop takes {said(stopped_s)}." * (stopped_s > 0)
            return Cause(
                "stop" if work_s <= own_s + stopped_s else "machine", text, busiest, None, work_s - own_s
            )
        if (route_s := self._route_s(line.part, line.quantity) + line.rests_s) > left_s:
            text = f"Its own changeovers, runs and waits take {said(route_s)}, and {left}."
            return Cause("route", text, busiest, None, route_s - left_s)
        return Cause("changeovers", f"{has}. The rest goes on further changeovers and on waiting.", busiest)

    def stopped_s(self, machine: str, line: Line) -> float:
        """Of its usual hours, what planned stops take before the line is due."""
        if (usual := self._usual.get(machine)) is None:
            return 0.0
        return round(usual.own_s(line.due_s) - self._left_s(machine, line.due_s), 3)

    def _left_s(self, machine: str, until_s: float) -> float:
        return own.own_s(until_s) if (own := self._own.get(machine)) else until_s

    def _before(self, part: str) -> list[str]:
        main = self._sources.main.get(part)
        return [main] if main else list(self._cell.parts[part].inputs)

    def operations(self, part: str) -> list[Operation]:
        """Those that have work for it, or for what it is made from."""
        parts = [part]
        for name in parts:
            parts += [it for it in self._before(name) if it not in parts]
        return [it for name in parts for it in self._cell.parts[name].route if self._plan.work.get(it.name)]

    def _route_s(self, part: str, pieces: float) -> float:
        """One step after another, along the longest way."""
        own = self._cell.parts[part]
        before_s = (self._route_s(it, pieces * own.inputs.get(it, 1)) for it in self._before(part))
        return max(before_s, default=0.0) + sum(
            min(it.setup_s + it.buffers[0].transport_s + pieces * it.time_s for it in step)
            for step in own.steps
            if any(self._plan.work.get(it.name) for it in step)
        )


def said(time_s: float) -> str:
    """In one unit, so that times are easy to compare."""
    if 0 < time_s < 1800:
        return f"{time_s:.0f} s" if time_s < 120 else f"{time_s / 60:.0f} min"
    return f"{time_s / 3600:,.{0 if time_s >= 36_000 else 1}f} h"
