"""The summary that `simulate`, `plant` and `demo` print."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import fmean

from simulators.physics.deadlock import find_deadlock
from simulators.physics.plant import Plant
from simulators.simulation.model import Reading, Summary
from simulators.simulation.owed import Owed

__all__ = ["MARKS", "Figures", "Summary", "is_rising", "rises"]

_MOST_MARKS = 2000
MARKS = 500
"""In a span that is known beforehand."""


def rises(tenths: Sequence[float]) -> bool:
    """Clearly higher near the end than in the middle, and than ever before."""
    middle, end = tenths[3:7], tenths[7:]
    return fmean(end) > 1.1 * fmean(middle) + 2 and max(end) > 1.05 * max(tenths[:7])


def is_rising(summary: Summary) -> bool:
    """A backlog of a part that is drawn from a store is no stock, so it is looked at too."""
    return any(rises(summary[key]) for key in ("wip_by_tenth", "owed_by_tenth") if key in summary)


class Figures:
    """Measures a plant from `start_s` on. Without an `end_s`, the tenths are found from even samples."""

    def __init__(self, plant: Plant, start_s: float, end_s: float | None) -> None:
        self._plant = plant
        self._start_s = start_s
        self._every_s = 0.5 if end_s is None else (end_s - start_s) / MARKS
        self._marks: list[float] = []
        """The area under the stock at the start and every `_every_s` after it."""
        self._owed_marks: list[float] = []
        """The same for the pieces owed from stores, which are only sampled."""
        toolings = [tooling for station in plant.stations.values() for tooling in station.toolings.values()]
        self._from_stores = [tooling for tooling in toolings if tooling.operation.from_store]
        self._drawn = [
            (tooling, rack.buffer)
            for tooling in toolings
            for rack, _ in tooling.inputs
            if rack.buffer.is_store and rack.buffer.part != tooling.operation.part
        ]
        self.owed = Owed(plant)
        self.on_mark: Callable[[float], None] | None = None
        """Called at each sample, when the plant has caught up."""
        if start_s:
            plant.agenda.book(start_s, self._begin)
        else:
            self._begin(0.0)

    def _begin(self, now_s: float, _: object = None) -> None:
        plant = self._plant
        plant.lumps.catch_up(now_s)
        plant.stock.peak = plant.stock.pieces
        for rack in plant.racks.values():
            rack.peak, rack.outside_peak = rack.level, rack.outside
        self._peaks = dict.fromkeys(plant.racks, 0)
        self._cost_area = plant.stock.areas(now_s)[1]
        self._owed_areas = self.owed.areas(now_s)
        self._rack_areas = {name: (r.area(now_s), r.outside_area(now_s)) for name, r in plant.racks.items()}
        self._produced = self._produced_so_far()
        self._demanded = plant.demanded(now_s)
        self._setups = {name: station.setups for name, station in plant.stations.items()}
        self._seconds = {name: station.seconds(now_s) for name, station in plant.stations.items()}
        self._blocking_s = self._blocking_so_far_s(now_s)
        self._mark(now_s)

    def _mark(self, now_s: float, _: object = None) -> None:
        self._plant.lumps.catch_up(now_s)
        self._marks.append(self._plant.stock.areas(now_s)[0])
        if self.on_mark is not None:
            self.on_mark(now_s)
        if self._from_stores:
            self.owed.areas(now_s)
            self._owed_marks.append(self._owed_area(now_s, self._every_s))
        if len(self._marks) > _MOST_MARKS:
            self._marks, self._owed_marks = self._marks[::2], self._owed_marks[::2]
            self._every_s *= 2
        self._plant.agenda.book(self._start_s + len(self._marks) * self._every_s, self._mark)

    def _owed_area(self, now_s: float, since_mark_s: float) -> float:
        if not self._owed_marks:
            return 0.0
        demanded = self._plant.demanded(now_s)
        owed = sum(
            max(0.0, demanded[t.operation.part] * t.operation.share - t.taken) for t in self._from_stores
        )
        return self._owed_marks[-1] + owed * since_mark_s

    def _produced_so_far(self) -> dict[str, int]:
        produced = {name: router.produced - router.resting for name, router in self._plant.routers.items()}
        for tooling, buffer in self._drawn:
            produced[buffer.part] += buffer.for_pieces(tooling.taken)
        return produced

    def _blocking_so_far_s(self, now_s: float) -> Counter[str]:
        seconds: Counter[str] = Counter()
        for station in self._plant.stations.values():
            seconds.update(station.blocked_seconds(now_s))
        return seconds

    def _tenths(self, marks: Sequence[float], span_s: float, area: float) -> list[float]:
        def area_at(time_s: float) -> float:
            index = min(int(time_s / self._every_s), len(marks) - 1)
            left_s = index * self._every_s
            last = index + 1 == len(marks)
            right_s, right = (span_s, area) if last else (left_s + self._every_s, marks[index + 1])
            share = (time_s - left_s) / (right_s - left_s) if right_s - left_s > 1e-9 else 0.0
            return marks[index] + (right - marks[index]) * share

        edges = [area_at(span_s * tenth / 10) for tenth in range(11)]
        return [round((right - left) / (span_s / 10), 3) for left, right in pairwise(edges)]

    def reading(self) -> Reading:
        plant = self._plant
        now_s = plant.agenda.now_s
        plant.lumps.catch_up(now_s)
        racks = {name: rack for name, rack in plant.racks.items() if not rack.buffer.is_store}
        peaks = {}
        for name, rack in racks.items():
            peaks[name], rack.peak = rack.peak, rack.level
            self._peaks[name] = max(self._peaks[name], peaks[name])
        areas = {name: rack.area(now_s) for name, rack in racks.items()}
        return Reading(
            plant.stock.areas(now_s)[0], areas, peaks, self._produced_so_far(), plant.demanded(now_s)
        )

    def summary(self, violations: int) -> Summary:
        plant = self._plant
        now_s = plant.agenda.now_s
        plant.lumps.catch_up(now_s)
        span_s = max(now_s - self._start_s, 1e-9)
        area, cost_area = plant.stock.areas(now_s)
        deadlock = find_deadlock(plant)
        demanded = plant.demanded(now_s)
        blocking_s = self._blocking_so_far_s(now_s) - self._blocking_s
        owed, owed_cost = (a - b for a, b in zip(self.owed.areas(now_s), self._owed_areas, strict=True))
        summary = {
            "measured_s": round(span_s, 3),
            "wip_mean": round((area - self._marks[0]) / span_s, 3),
            "wip_max": plant.stock.peak,
            "wip_by_tenth": self._tenths(self._marks, span_s, area),
            "cost_mean": float(f"{(cost_area - self._cost_area) / span_s:.9g}"),
            "owed_mean": round(owed / span_s, 3),
            "cost_with_owed_mean": float(f"{(cost_area - self._cost_area + owed_cost) / span_s:.9g}"),
            "buffers": {name: self._buffer(name, now_s, span_s, blocking_s[name]) for name in plant.racks},
            "parts": {
                name: {
                    "produced": produced - self._produced[name],
                    "demanded": round(demanded[name] - self._demanded[name], 3),
                }
                for name, produced in self._produced_so_far().items()
            },
            "machines": {name: self._machine(name, now_s) for name in plant.cell.machines},
            "violations": violations,
            "deadlock": deadlock and {"since_s": round(deadlock.since_s, 3), "blocked": deadlock.waits},
        }
        if self._from_stores:
            owed_area = self._owed_area(now_s, span_s - (len(self._marks) - 1) * self._every_s)
            summary["owed_by_tenth"] = self._tenths(self._owed_marks, span_s, owed_area)
        return summary | {"rising": is_rising(summary)}

    def _buffer(self, name: str, now_s: float, span_s: float, blocking_s: float) -> Summary:
        rack = self._plant.racks[name]
        if rack.buffer.is_store:  # What lies in a store is not waiting.
            return {"mean": 0.0, "max": 0, "store": True}
        area, outside_area = self._rack_areas[name]
        figures = {
            "mean": round((rack.area(now_s) - area) / span_s, 3),
            "max": max(rack.peak, self._peaks[name]),
        }
        if rack.capacity is not None:
            figures |= {
                "capacity": rack.capacity,
                "blocking_s": round(float(blocking_s), 3),
                "outside_mean": round((rack.outside_area(now_s) - outside_area) / span_s, 3),
                "outside_max": rack.outside_peak,
            }
        return figures

    def _machine(self, name: str, now_s: float) -> Summary:
        station = self._plant.stations.get(name)
        if station is None:
            return {"setups": 0}
        before = self._seconds[name]
        spent = {f"{what}_s": round(s - before[what], 3) for what, s in station.seconds(now_s).items()}
        if not self._plant.cell.outlets:
            del spent["no_room_s"]
        if not any(machine.calendar for machine in self._plant.cell.machines.values()):
            del spent["off_s"]
        if not self._plant.cell.crews:
            del spent["no_setter_s"]
        return {"setups": station.setups - self._setups[name], **spent}
