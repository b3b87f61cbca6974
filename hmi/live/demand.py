"""How far each part is behind demand.

Material arrives at the rate of demand, so what has arrived and is not finished is what is still owed. It is
read off the buffers, which needs no counter and so survives any restart. The pieces inside machines and on
their way between them are added.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping

from cellctl.cell.graph import components
from cellctl.cell.model import Cell, Operation, Part
from cellctl.runtime.telemetry.messages import Status
from hmi.views import PartView

_MOST_ROUNDS = 200
_UNKNOWN = math.inf
"""It stays unknown through every sum, share and maximum."""

Step = tuple[Operation, ...]


class Demand:
    def __init__(self, cell: Cell) -> None:
        self._dated = self._cell = cell
        self._period = 0
        self._feeders: dict[str, list[tuple[str, float]]] = defaultdict(list)
        """By part: the parts that become it, each with how many one of its pieces gives."""
        for part in cell.parts.values():
            for name, fraction in part.split.items():
                self._feeders[name].append((part.name, fraction))
            for name, count in part.yields.items():
                self._feeders[name].append((part.name, part.kept * count))
        self._upstream = {
            name: [*part.inputs, *(feeder for feeder, _ in self._feeders[name])]
            for name, part in cell.parts.items()
        }
        self._groups = components(self._upstream)[::-1]
        self.bounds: Mapping[str, int | None] = {}

    def parts(
        self,
        statuses: Mapping[str, Status],
        stale: Collection[str],
        on_the_way: Mapping[str, float],
        now: float,
    ) -> list[PartView]:
        if (period := self._dated.period_at(now)) != self._period:
            self._period, self._cell = period, self._dated.at(now)
        parts = self._cell.parts
        lag: dict[str, float] = defaultdict(float)
        doubtful: set[str] = set()
        for group in self._groups:
            is_loop = len(group) > 1 or group[0] in self._upstream[group[0]]
            for _ in range(_MOST_ROUNDS if is_loop else 1):
                before = [lag[name] for name in group]
                for name in group:
                    lag[name] = self._lag(parts[name], statuses, stale, on_the_way, lag)
                if all(math.isclose(lag[n], was, abs_tol=1e-3) for n, was in zip(group, before, strict=True)):
                    break
            if any(
                doubtful.intersection(self._upstream[name])
                or any(_is_stale(step, stale) for step in parts[name].steps)
                for name in group
            ):
                doubtful.update(group)
        return [
            PartView(
                name=name,
                finished=part.leaves,
                demand_per_hour=part.rate_per_s * 3600,
                behind=round(lag[name]) if math.isfinite(lag[name]) else None,
                bound=self.bounds.get(name),
                stale=name in doubtful,
            )
            for name, part in parts.items()
            if part.route or (part.leaves and self._upstream[name])
        ]

    def _lag(
        self,
        part: Part,
        statuses: Mapping[str, Status],
        stale: Collection[str],
        on_the_way: Mapping[str, float],
        lag: Mapping[str, float],
    ) -> float:
        inflow = sum(lag[feeder] * share for feeder, share in self._feeders[part.name] if share)
        if not part.route:
            return inflow

        def before(step: Step, buffer: str) -> float:
            return _count(statuses, stale, step, buffer) + on_the_way.get(buffer, 0.0)

        first, *later = part.steps
        waiting = sum(before(step, step[0].buffers[0].name) for step in later)
        waiting += sum(_inside(statuses, it, len(part.steps)) for it in part.route)
        if first[0].from_store:
            return inflow + sum(_owed(statuses, operation) for operation in first) + waiting
        sets = []
        for buffer in first[0].buffers:
            if not buffer.is_store:
                coming = 0.0
                if part.inputs and (
                    share := (source := self._cell.parts[buffer.part]).assembled_in[buffer.name]
                ):
                    coming = lag[source.name] * source.kept * share
                sets.append((coming + before(first, buffer.name)) / buffer.per_piece)
        return inflow + max(sets) + waiting


def _is_stale(step: Step, stale: Collection[str]) -> bool:
    """Any one machine can count a shared buffer, but each knows only its own part of what a store owes."""
    unheard = [operation.machine in stale for operation in step]
    return any(unheard) if step[0].from_store else all(unheard)


def _count(statuses: Mapping[str, Status], stale: Collection[str], step: Step, buffer: str) -> float:
    machines = [it.machine for it in step if it.machine not in stale] or [it.machine for it in step]
    for status in filter(None, map(statuses.get, machines)):
        if (told := status.buffers.get(buffer)) and told.count is not None:
            return told.count
    return _UNKNOWN


def _inside(statuses: Mapping[str, Status], operation: Operation, steps: int) -> int:
    """Being worked on, or waiting at the machine for their pack to fill."""
    status = statuses.get(operation.machine)
    if not (status and status.run and status.job and status.job.operation == operation.name):
        return 0
    loaded = 0 if operation.from_store else status.run.loaded  # What a store owes has those in it.
    packing = status.run.made % operation.multiple if operation.step < steps else 0
    return 0 if status.mode == "shadow" else loaded + packing


def _owed(statuses: Mapping[str, Status], operation: Operation) -> float:
    status, buffer = statuses.get(operation.machine), operation.buffers[0].name
    owed = status.buffers[buffer].owed if status and buffer in status.buffers else None
    return _UNKNOWN if owed is None else owed
