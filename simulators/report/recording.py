"""A run over time, in a fixed amount of memory however long it is."""

from array import array
from collections.abc import Collection, Iterable

from simulators.report.gantt import Gantt
from simulators.simulation.model import Model, Reading
from simulators.simulation.schedule import Row

_MOST_SLICES = 240
_FEWEST_SLICES = 20
_MOST_SAMPLES = 1_000_000
"""Slices times buffers and parts: a very large cell gets fewer slices."""
_MOST_MACHINES = 24
_CHANGEOVERS_SHOWN = 24
"""The Gantt chart covers about so many of the busiest machine's."""
_MOST_CHANGEOVERS_SHOWN = 60


def _series(names: Iterable[str], typecode: str) -> dict[str, "array[float]"]:
    return {name: array(typecode) for name in names}


class Recording:
    """Means and peaks are of each slice of the measured time; counts are at each edge, the first included."""

    def __init__(
        self, model: Model, seed: int, deadlock_s: float | None = None, deadlocked: Collection[str] = ()
    ) -> None:
        cell = model.cell
        self.seed = seed
        self.first_schedule: list[Row] = []
        self._model = model
        slices = max(
            _FEWEST_SLICES, min(_MOST_SLICES, _MOST_SAMPLES // (len(cell.buffers) + len(cell.parts)))
        )
        self._slice_s = (model.end_s - model.start_s) / slices
        self.edges_s = [model.start_s + self._slice_s * edge for edge in range(slices)] + [model.end_s]
        waiting = [name for name, buffer in cell.buffers.items() if not buffer.is_store]
        leaving = [name for name, part in cell.parts.items() if part.leaves]
        self.stock: list[float] = []
        self.means, self.peaks = _series(waiting, "f"), _series(waiting, "f")
        self.produced, self.demanded = _series(leaving, "d"), _series(leaving, "d")
        self._last: Reading | None = None
        self._edge = 0

        ranked = sorted(cell.working_machines, key=lambda m: (m.name not in deadlocked, -m.load))
        chosen = {machine.name for machine in ranked[:_MOST_MACHINES]}
        self._machines = [name for name in cell.machines if name in chosen]
        self._focus_s = deadlock_s if deadlock_s is not None and deadlock_s > model.start_s else model.end_s
        self._whole = self._gantt(model.start_s)
        self._close_up: Gantt | None = None

    @property
    def gantt(self) -> Gantt:
        legible = self._most_changeovers() <= _MOST_CHANGEOVERS_SHOWN
        return self._whole if legible or self._close_up is None else self._close_up

    def run_until(self, plant_s: float) -> None:
        while True:
            gantts = [gantt for gantt in (self._whole, self._close_up) if gantt and gantt.next_s <= plant_s]
            due_s = [gantt.next_s for gantt in gantts]
            due_s += [edge_s for edge_s in self.edges_s[self._edge : self._edge + 1] if edge_s <= plant_s]
            if not due_s:
                return
            self._model.run_until(now_s := min(due_s))
            for gantt in gantts:
                if gantt.next_s == now_s:
                    gantt.sample(self._model)
            if self._edge < len(self.edges_s) and self.edges_s[self._edge] == now_s:
                self._edge += 1
                self._sample()
                self._plan_close_up(now_s)

    def _sample(self) -> None:
        last, self._last = self._last, (reading := self._model.reading())
        for name in self.produced:
            self.produced[name].append(reading.produced[name])
            self.demanded[name].append(reading.demanded[name])
        if last is not None:
            self.stock.append((reading.stock_area - last.stock_area) / self._slice_s)
            for name, means in self.means.items():
                means.append((reading.areas[name] - last.areas[name]) / self._slice_s)
                self.peaks[name].append(reading.peaks[name])

    def _most_changeovers(self) -> int:
        return max(self._model.machine_reading(name).setups for name in self._machines)

    def _plan_close_up(self, now_s: float) -> None:
        """The close-up leads up to the end or the deadlock. Its length follows from the pace so far."""
        if self._close_up is None and now_s < self._focus_s:
            changeovers = self._most_changeovers()
            start_s = self._focus_s - now_s * _CHANGEOVERS_SHOWN / max(changeovers, 1)
            if changeovers >= _CHANGEOVERS_SHOWN and start_s < now_s + self._slice_s:
                self._close_up = self._gantt(max(now_s, start_s))

    def _gantt(self, start_s: float) -> Gantt:
        model = self._model
        longest_setup_s = max(operation.setup_s for operation in model.cell.operations.values())
        after_s = max((self._focus_s - start_s) / 3, 2 * longest_setup_s)
        return Gantt(self._machines, start_s, min(model.end_s, self._focus_s + after_s))
