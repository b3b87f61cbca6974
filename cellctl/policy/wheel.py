"""The cycle through a machine's operations that spends least on changeovers."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import partial
from itertools import islice

from cellctl.cell.model import Machine

_EXACT_UP_TO = 9
_MOST_PASSES = 8
_MOST_REORDERED = 300
"""Improving a longer cycle would hold up a controller's start for seconds."""

Times = Sequence[Sequence[float]]


def cycle_changeover_s(machine: Machine, cycle: Sequence[str]) -> float:
    return sum(machine.changeover_s(cycle[at - 1], cycle[at]) for at in range(len(cycle)))


def depends_on_sequence(machine: Machine) -> bool:
    if machine.matrix_s:
        return True
    families = [operation.family for operation in machine.operations if operation.family is not None]
    return machine.setup_within_family_s is not None and len(set(families)) < len(families)


def wheel_order(machine: Machine) -> tuple[str, ...]:
    """The user's own cycle, or else the best: exactly so up to nine operations, locally so beyond."""
    if machine.wheel is not None:
        return machine.wheel
    names = tuple(machine.by_name)
    if len(names) < 3 or not depends_on_sequence(machine):
        return names
    if len(names) > _MOST_REORDERED:
        return _by_families(machine)
    times = [[machine.changeover_s(before, after) for after in names] for before in names]
    tour = _shortest(times) if len(names) <= _EXACT_UP_TO else _improved(times, _nearest_first(times))
    return tuple(names[at] for at in tour)


def _shortest(times: Times) -> list[int]:
    """Held and Karp's recursion over the set visited and the last one in it."""
    paths: dict[tuple[int, int], tuple[float, list[int]]] = {(1, 0): (0.0, [0])}
    for _ in range(len(times) - 1):
        longer: dict[tuple[int, int], tuple[float, list[int]]] = {}
        for (visited, last), (total, path) in paths.items():
            for to, time_s in enumerate(times[last]):
                key = (visited | 1 << to, to)
                if key[0] != visited and (key not in longer or total + time_s < longer[key][0]):
                    longer[key] = (total + time_s, [*path, to])
        paths = longer
    return min((total + times[path[-1]][0], path) for total, path in paths.values())[1]


def _by_families(machine: Machine) -> tuple[str, ...]:
    """Nearest first, without looking at every pair: only at those listed, and at one of each other kind."""
    listed: dict[str, list[str]] = {name: [] for name in machine.by_name}
    for before, after in machine.matrix_s:
        listed[before].append(after)
    left = OrderedDict.fromkeys(machine.by_name)
    families: dict[str | None, OrderedDict[str, None]] = {}
    for operation in machine.operations:
        families.setdefault(operation.family, OrderedDict())[operation.name] = None
    tour = [next(iter(left))]
    while len(left) > 1:
        last = tour[-1]
        kin = families[machine.by_name[last].family]
        del left[last], kin[last]
        enough = len(listed[last]) + 1
        near = [*islice(kin, enough), *islice(left, enough), *(name for name in listed[last] if name in left)]
        tour.append(min(near, key=partial(machine.changeover_s, last)))
    return tuple(tour)


def _nearest_first(times: Times) -> list[int]:
    tour, left = [0], list(range(1, len(times)))
    while left:
        tour.append(min(left, key=times[tour[-1]].__getitem__))
        left.remove(tour[-1])
    return tour


def _improved(times: Times, tour: list[int]) -> list[int]:
    """Move stretches elsewhere while that helps. None is reversed, as changeovers are not symmetric."""
    size = len(tour)
    lengths = range(1, min(size - 2, 12 if size <= 40 else 3) + 1)
    for _ in range(_MOST_PASSES):
        moved = False
        for length in lengths:
            for _ in range(size):
                stretch, rest = tour[:length], tour[length:]
                head, tail = stretch[0], stretch[-1]
                costs = [
                    times[before][head] + times[tail][after] - times[before][after]
                    for before, after in zip([rest[-1], *rest], rest, strict=False)
                ]
                best = costs.index(min(costs))
                if costs[best] < costs[0] - 1e-9:
                    tour, moved = rest[:best] + stretch + rest[best:], True
                else:
                    tour = tour[1:] + tour[:1]
        if not moved:
            break
    return tour
