"""The mean of what is owed from stores: demand that no machine has started on yet."""

from dataclasses import dataclass

from simulators.physics.plant import Plant
from simulators.physics.tooling import Tooling


@dataclass(slots=True)
class _Step:
    toolings: list[Tooling]
    at_s: float = 0.0
    owed: float = 0.0
    area: float = 0.0


class Owed:
    """It changes evenly but where a run starts or ends, so noting it there gives the whole curve."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._steps: list[_Step] = []
        self._by_operation: dict[str | None, _Step] = {}
        for step in (step for part in plant.cell.parts.values() for step in part.steps if step[0].from_store):
            self._steps.append(_Step([plant.stations[it.machine].toolings[it.name] for it in step]))
            self._by_operation |= dict.fromkeys((it.name for it in step), self._steps[-1])

    def note(self, now_s: float, operation: str | None) -> None:
        if (step := self._by_operation.get(operation)) is not None:
            self._note(now_s, step)

    def _note(self, now_s: float, step: _Step) -> None:
        demanded = self._plant.demanded_of(step.toolings[0].operation.part, now_s)
        owed = max(0.0, demanded - sum(it.taken - int(it.rejected) for it in step.toolings))
        step.area += (step.owed + owed) / 2 * (now_s - step.at_s)
        step.at_s, step.owed = now_s, owed

    def areas(self, now_s: float) -> tuple[float, float]:
        """Piece-seconds and cost-seconds since the start."""
        pieces = cost = 0.0
        for step in self._steps:
            self._note(now_s, step)
            pieces += step.area
            cost += step.area * step.toolings[0].operation.holding_cost
        return pieces, cost
