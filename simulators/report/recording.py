"""A run over time: its levels in a fixed number of slices, and its schedule."""

from array import array
from collections.abc import Iterable

from simulators.simulation.figures import MARKS
from simulators.simulation.model import Model, Reading

_SLICES = (250, 100, 50, 20)
"""Each divides `MARKS`. A recording then looks only when the figures do, and so changes no lump."""
_MOST_SAMPLES = 1_000_000
"""Slices times buffers and parts: a very large cell gets fewer slices."""


def _series(names: Iterable[str], typecode: str) -> dict[str, "array[float]"]:
    return {name: array(typecode) for name in names}


class Recording:
    """Means and peaks are of each slice of the measured time; counts are at each edge, the first included."""

    def __init__(self, model: Model, seed: int) -> None:
        cell = model.cell
        self.seed = seed
        self.model = model
        model.keep_schedule()
        most = _MOST_SAMPLES // (len(cell.buffers) + len(cell.parts))
        slices = next((count for count in _SLICES if count <= most), _SLICES[-1])
        self._slice_s, mark_s = ((model.end_s - model.start_s) / count for count in (slices, MARKS))
        self.edges_s = [model.start_s + mark * mark_s for mark in range(0, MARKS, MARKS // slices)]
        self.edges_s.append(model.end_s)
        waiting = [name for name, buffer in cell.buffers.items() if not buffer.is_store]
        leaving = [name for name, part in cell.parts.items() if part.leaves]
        self.stock: list[float] = []
        self.means, self.peaks = _series(waiting, "f"), _series(waiting, "f")
        self.produced, self.demanded = _series(leaving, "d"), _series(leaving, "d")
        self._last: Reading | None = None
        self._edge = 0

    def run_until(self, plant_s: float) -> None:
        while self._edge < len(self.edges_s) and self.edges_s[self._edge] <= plant_s:
            self.model.run_until(self.edges_s[self._edge])
            self._edge += 1
            self._sample()

    def _sample(self) -> None:
        last, self._last = self._last, (reading := self.model.reading())
        for name in self.produced:
            self.produced[name].append(reading.produced[name])
            self.demanded[name].append(reading.demanded[name])
        if last is not None:
            self.stock.append((reading.stock_area - last.stock_area) / self._slice_s)
            for name, means in self.means.items():
                means.append((reading.areas[name] - last.areas[name]) / self._slice_s)
                self.peaks[name].append(reading.peaks[name])
