"""Which operations and buffers of one cell file are which of the next.

A name such as X.1 only says where a step stands in its route, so deleting the step before it gives that name
to another. Among one part's steps on one machine, a step is known by its times. Where those leave any doubt,
it has no successor, and a person must say what became of it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from cellctl.cell.model import Cell, Operation

_TRAITS: tuple[Callable[[Operation], object], ...] = (
    lambda it: (piece_s(it), it.batch, it.setup_s),
    lambda it: (piece_s(it), it.batch),
)


@dataclass(frozen=True)
class Succession:
    """From old names to new ones. What has gone is left out."""

    operations: dict[str, str]
    buffers: dict[str, str]


def piece_s(operation: Operation) -> float:
    """Alike whether it was written as a time or as a rate."""
    return float(f"{operation.time_s:.9g}")


def succession(old: Cell, new: Cell) -> Succession:
    operations, buffers = {}, {}
    for name in old.parts.keys() & new.parts.keys():
        before, after = old.parts[name], new.parts[name]
        steps: dict[int, int] = {}
        for machine in dict.fromkeys(it.machine for it in before.route):
            routes = ([it for it in part.route if it.machine == machine] for part in (before, after))
            for was, now in _pairs(*routes):
                operations[was.name] = now.name
                steps.setdefault(was.step, now.step)
        if len(before.steps) == len(after.steps):  # A step that only moves to another machine keeps its rack.
            unpaired = set(range(1, len(before.steps) + 1)) - steps.keys() - set(steps.values())
            steps |= {
                step: step
                for step in unpaired
                if _machines(before.steps[step - 1]).isdisjoint(_machines(after.steps[step - 1]))
            }
        for was_step, step in steps.items():
            waiting = {it.part: it.name for it in after.steps[step - 1][0].buffers}
            for buffer in before.steps[was_step - 1][0].buffers:
                if buffer.part in waiting:
                    buffers[buffer.name] = waiting[buffer.part]
    return Succession(operations, buffers)


def _machines(step: Sequence[Operation]) -> set[str]:
    return {it.machine for it in step}


def _pairs(old: list[Operation], new: list[Operation]) -> Iterator[tuple[Operation, Operation]]:
    was, now = dict(enumerate(old)), dict(enumerate(new))
    for trait in _TRAITS:
        alike: dict[object, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for side, operations in enumerate((was, now)):
            for place, operation in operations.items():
                alike[trait(operation)][side].append(place)
        for before, after in alike.values():
            if len(before) == len(after):
                yield from ((was.pop(one), now.pop(other)) for one, other in zip(before, after, strict=True))
    # The rest have had their times corrected, if nothing else has happened to them.
    if len(old) == len(new) and all(at in now and now[at].step == it.step for at, it in was.items()):
        yield from ((operation, now[at]) for at, operation in was.items())
