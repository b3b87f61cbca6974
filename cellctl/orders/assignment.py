"""Which machine does each step. All the open work of a step, and of a tool, goes to one.

The largest work is placed first, where it costs least. Then work is moved and swapped while that helps. Work
that had a machine before moves only if that makes less late, and never from under a running job.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

from cellctl.cell.hours import OwnTime
from cellctl.cell.model import Cell
from cellctl.orders.backward import Dated, Shares
from cellctl.orders.floor import Floor
from cellctl.orders.loads import Load, Work, dates_to_compare, pieces_by
from cellctl.orders.netting import RouteStep

_MOST_TRIES = 150_000
"""A few seconds' worth. It is a count and not a time, so that every computer finds the same assignment."""

Move = tuple[Sequence[Work], Load, Sequence[Work]]
"""Work leaves its machine for another, and other work comes back."""
Left = Callable[[str, float, bool], float]
"""A machine's working time until a date, or with True until the `early` time after it is used up too."""


def assign(
    cell: Cell,
    dated: Mapping[RouteStep, Dated],
    floor: Floor,
    now_s: float,
    before: Shares,
    own: Mapping[str, OwnTime],
) -> Shares:
    if not dated:
        return {}
    early_s = min(cell.parts[step.part].early_s for step in dated)

    def left_s(machine: str, due_s: float, may_be_last_minute: bool) -> float:
        time_s = own[machine].own_s if machine in own else float
        return max(0.0, time_s(due_s + early_s * may_be_last_minute) - time_s(now_s))

    dates = dates_to_compare(dated.values())
    shares = _assigned(cell, dated, floor, before, dates, left_s)
    # A peak may lie between the dates that were compared, and hide there.
    if peaks := _peaks(cell, dated, shares, left_s).difference(dates):
        shares = _assigned(cell, dated, floor, before, sorted(peaks.union(dates)), left_s)
    return shares


def _peaks(cell: Cell, dated: Mapping[RouteStep, Dated], shares: Shares, left_s: Left) -> set[float]:
    """For each machine that is late with work which another could do, the date on which it lacks the most."""
    due_s: defaultdict[str, defaultdict[float, float]] = defaultdict(lambda: defaultdict(float))
    has_a_choice = set()
    for step, its in dated.items():
        for name, share in shares[step].items():
            operation = cell.operations[name]
            if len(cell.parts[step.part].steps[step.number - 1]) > 1:
                has_a_choice.add(operation.machine)
            due_s[operation.machine][min(its)[0]] += operation.setup_s
            for date, pieces in its:
                due_s[operation.machine][date] += pieces * share * operation.time_s
    peaks = set()
    for machine in has_a_choice:
        dates = sorted(due_s[machine])
        busy_s = accumulate(due_s[machine][date] for date in dates)
        lacks_s, date = max(
            (it - left_s(machine, at, True), at) for it, at in zip(busy_s, dates, strict=True)
        )
        if lacks_s > 0:
            peaks.add(date)
    return peaks


def _assigned(
    cell: Cell,
    dated: Mapping[RouteStep, Dated],
    floor: Floor,
    before: Shares,
    dates: Sequence[float],
    left_s: Left,
) -> Shares:
    loads = {}
    for m in cell.working_machines:
        in_good_time_s, until_late_s = ([left_s(m.name, it, last) for it in dates] for last in (False, True))
        loads[m.name] = Load(m, floor.set_up_for.get(m.name), in_good_time_s, until_late_s, cell.day_s)
    works = list(_works(cell, {step: pieces_by(dates, its) for step, its in dated.items()}, floor, before))
    for work in sorted(works, key=lambda it: (not it.machine, len(it.operations) > 1, -_size_s(it))):
        able = [loads[name] for name in ([work.machine] if work.machine else work.operations)]
        min(able, key=lambda load: load.tried([work], [])[0] - load.cost).change([work], [])
    search = _Search(loads)
    search.improve()
    while search.divide(cell.tools):
        search.improve()
    shares: dict[RouteStep, dict[str, float]] = {step: {} for step in dated}
    for name, load in loads.items():
        for work in load.works:
            for step, operation in work.operations[name].items():
                shares[step][operation.name] = shares[step].get(operation.name, 0.0) + work.share
    return shares


def _size_s(work: Work) -> float:
    return min(
        sum(work.pieces[step][-1] * o.time_s for step, o in its.items()) for its in work.operations.values()
    )


def _works(
    cell: Cell, pieces: Mapping[RouteStep, list[float]], floor: Floor, before: Shares
) -> Iterator[Work]:
    ways = {step: {o.machine: o for o in cell.parts[step.part].steps[step.number - 1]} for step in pieces}
    running = {job.operation for job in floor.running.values()}
    groups: dict[str | RouteStep, list[list[RouteStep]]] = {}
    for step in pieces:
        together = groups.setdefault(next(iter(ways[step].values())).tool or step, [])
        # Steps that no one machine can all do must take turns with their tool.
        group = next((it for it in together if set(ways[step]).intersection(*(ways[s] for s in it))), None)
        together.append([step]) if group is None else group.append(step)
    for steps in (group for together in groups.values() for group in together):
        machines = [name for name in ways[steps[0]] if all(name in ways[step] for step in steps)]
        operations = {name: {step: ways[step][name] for step in steps} for name in machines}
        some = ways[steps[0]][machines[0]]
        first = min(sum(not it for it in pieces[step]) for step in steps)
        work = Work(operations, 1.0, some.tool, some.family, first, {step: pieces[step] for step in steps})
        had = {
            m: sum(before.get(s, {}).get(o.name, 0.0) for s, o in its.items())
            for m, its in operations.items()
        }
        if busy := [name for name in machines if any(o.name in running for o in operations[name].values())]:
            yield from (
                replace(work, share=1 / len(busy), machine=it, is_new=False, is_running=True) for it in busy
            )
        else:
            yield (
                replace(work, machine=max(had, key=had.__getitem__), is_new=False)
                if any(had.values())
                else work
            )


class _Search:
    def __init__(self, loads: Mapping[str, Load]) -> None:
        self._loads = loads
        self._tries_left = _MOST_TRIES

    def improve(self) -> None:
        better = True
        while better:
            better = False
            for load in sorted(self._loads.values(), key=lambda load: -load.cost):
                for work in list(load.works):
                    if work in load.works and self._may_move(work) and self._tries_left > 0:
                        better |= self._make_best(load, self._moves(load, work))

    def _may_move(self, work: Work) -> bool:
        return (
            len(work.operations) > 1 and not work.is_running and (work.is_new or self._is_late(work.machine))
        )

    def _is_late(self, machine: str) -> bool:
        return self._loads[machine].late_s > 0

    def _moves(self, load: Load, work: Work) -> Iterator[Move]:
        """Alone or with its family, and in exchange for nothing, for other work, or for another family."""
        here = load.machine.name
        for name in (it for it in work.operations if it != here):
            other = self._loads[name]
            back = [it for it in other.works if here in it.operations and not it.is_running]
            back = [it for it in back if it.is_new or self._is_late(here)]
            kin = [
                it
                for it in load.works
                if it.family == work.family and name in it.operations and self._may_move(it)
            ]
            families = {it.family: [o for o in back if o.family == it.family] for it in back if it.family}
            for go in ([work], kin) if work.family and len(kin) > 1 and kin[0] is work else ([work],):
                for come in ([], *([it] for it in back), *(its for its in families.values() if len(its) > 1)):
                    yield go, other, come

    def _make_best(self, load: Load, moves: Iterator[Move]) -> bool:
        best, most = None, 0.0
        for move in moves:
            go, other, come = move
            self._tries_left -= 1
            (cost, late_s), (other_cost, other_late_s) = load.tried(come, go), other.tried(go, come)
            saved = (load.cost + other.cost) * (1 - 1e-6) - cost - other_cost
            is_free = all(work.is_new for work in (*go, *come))
            if saved > most and (is_free or late_s + other_late_s < load.late_s + other.late_s - 1):
                best, most = move, saved
        if best is not None:
            go, other, come = best
            load.change(come, go)
            other.change(go, come)
        return best is not None

    def divide(self, copies: Mapping[str, int]) -> bool:
        """Gives half of some work to a second machine, if its own would be late and the tool has a copy."""
        holders = Counter(tool for load in self._loads.values() for tool in {it.tool for it in load.works})
        best, most_s = None, 1.0
        for load in (load for load in self._loads.values() if load.late_s):
            for work in load.works:
                if work.tool is not None and holders[work.tool] >= copies.get(work.tool, 1):
                    continue
                half = replace(work, share=work.share / 2)
                late_s = load.tried([half], [work])[1] if len(work.operations) > 1 else 0.0
                for other in (self._loads[name] for name in work.operations if name != work.machine):
                    self._tries_left -= 1
                    saved_s = load.late_s + other.late_s - late_s - other.tried([half], [])[1]
                    if saved_s > most_s:
                        best, most_s = (load, work, half, other), saved_s
        if best is None or self._tries_left <= 0:
            return False
        load, work, half, other = best
        load.change([half], [work])
        other.change([replace(half, is_running=False)], [])
        return True
