"""The summary that `simulate`, `plant` and `demo` print."""

from typing import Any

from simulators.physics.deadlock import find_deadlock
from simulators.physics.plant import Plant

Summary = dict[str, Any]
_MOST_MARKS = 2000


class Figures:
    """Measures a plant from `start_s` on. Without an `end_s`, the tenths are found from even samples."""

    def __init__(self, plant: Plant, start_s: float, end_s: float | None) -> None:
        self._plant = plant
        self._start_s = start_s
        self._every_s = 0.5 if end_s is None else (end_s - start_s) / 10
        self._marks: list[float] = []
        """The area under the stock at the start and every `_every_s` after it."""
        if start_s:
            plant.agenda.book(start_s, self._begin)
        else:
            self._begin(0.0)

    def _begin(self, now_s: float, _: object = None) -> None:
        plant = self._plant
        plant.stock.peak = plant.stock.pieces
        for rack in plant.racks.values():
            rack.peak = rack.level
        self._cost_area = plant.stock.areas(now_s)[1]
        self._rack_areas = {name: rack.area(now_s) for name, rack in plant.racks.items()}
        self._produced = self._produced_so_far()
        self._setups = {name: station.setups for name, station in plant.stations.items()}
        self._seconds = {name: station.seconds(now_s) for name, station in plant.stations.items()}
        self._mark(now_s)

    def _mark(self, now_s: float, _: object = None) -> None:
        self._marks.append(self._plant.stock.areas(now_s)[0])
        if len(self._marks) > _MOST_MARKS:
            self._marks, self._every_s = self._marks[::2], self._every_s * 2
        self._plant.agenda.book(self._start_s + len(self._marks) * self._every_s, self._mark)

    def _produced_so_far(self) -> dict[str, int]:
        plant = self._plant
        produced = {name: router.produced for name, router in plant.routers.items()}
        for station in plant.stations.values():
            for tooling in station.toolings.values():
                for rack, pieces in tooling.inputs:
                    if rack.buffer.is_store and rack.buffer.part != tooling.operation.part:
                        produced[rack.buffer.part] += tooling.taken * pieces
        return produced

    def _tenths(self, span_s: float, area: float) -> list[float]:
        def area_at(time_s: float) -> float:
            index = min(int(time_s / self._every_s), len(self._marks) - 1)
            left_s = index * self._every_s
            last = index + 1 == len(self._marks)
            right_s, right = (span_s, area) if last else (left_s + self._every_s, self._marks[index + 1])
            share = (time_s - left_s) / (right_s - left_s) if right_s - left_s > 1e-9 else 0.0
            return self._marks[index] + (right - self._marks[index]) * share

        edges = [area_at(span_s * tenth / 10) for tenth in range(11)]
        return [round((edges[tenth + 1] - edges[tenth]) / (span_s / 10), 3) for tenth in range(10)]

    def summary(self, violations: int) -> Summary:
        plant = self._plant
        now_s = plant.agenda.now_s
        span_s = max(now_s - self._start_s, 1e-9)
        area, cost_area = plant.stock.areas(now_s)
        deadlock = find_deadlock(plant)
        return {
            "measured_s": round(span_s, 3),
            "wip_mean": round((area - self._marks[0]) / span_s, 3),
            "wip_max": plant.stock.peak,
            "wip_by_tenth": self._tenths(span_s, area),
            "cost_mean": float(f"{(cost_area - self._cost_area) / span_s:.9g}"),
            "buffers": {name: self._buffer(name, now_s, span_s) for name in plant.racks},
            "parts": {
                name: {"produced": produced - self._produced[name]}
                for name, produced in self._produced_so_far().items()
            },
            "machines": {name: self._machine(name, now_s) for name in plant.cell.machines},
            "violations": violations,
            "deadlock": deadlock and {"since_s": round(deadlock.since_s, 3), "blocked": deadlock.waits},
        }

    def _buffer(self, name: str, now_s: float, span_s: float) -> Summary:
        rack = self._plant.racks[name]
        if rack.buffer.is_store:  # What lies in a store is not waiting.
            return {"mean": 0.0, "max": 0, "store": True}
        return {"mean": round((rack.area(now_s) - self._rack_areas[name]) / span_s, 3), "max": rack.peak}

    def _machine(self, name: str, now_s: float) -> Summary:
        station = self._plant.stations.get(name)
        if station is None:
            return {"setups": 0}
        before = self._seconds[name]
        spent = {f"{what}_s": round(s - before[what], 3) for what, s in station.seconds(now_s).items()}
        return {"setups": station.setups - self._setups[name], **spent}
