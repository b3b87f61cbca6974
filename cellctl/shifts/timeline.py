"""A shift as a row of bars, of which there are never more than a page can show."""

from collections import defaultdict
from typing import Any

_SLICES = 480


class Timeline:
    def __init__(self, start_s: float, end_s: float) -> None:
        self._start_s, self._slice_s = start_s, (end_s - start_s) / _SLICES
        self._slices: defaultdict[int, defaultdict[tuple[str, str | None], float]]
        self._slices = defaultdict(lambda: defaultdict(float))

    def add(self, since_s: float, until_s: float, state: str, operation: str | None = None) -> None:
        first, last = ((at_s - self._start_s) / self._slice_s for at_s in (since_s, until_s))
        for number in range(max(0, int(first)), min(_SLICES, int(last) + 1)):
            if (share := min(last, number + 1) - max(first, number)) > 0:
                self._slices[number][state, operation] += share

    def bars(self, end_s: float) -> list[dict[str, Any]]:
        """Each slice as what filled most of it. `from` and `to` are shares of the time up to `end_s`."""
        scale = self._slice_s / (end_s - self._start_s)
        bars: list[dict[str, Any]] = []
        for number, shares in sorted(self._slices.items()):
            state, operation = max(shares, key=shares.__getitem__)
            if not bars or (bars[-1]["state"], bars[-1]["operation"]) != (state, operation):
                bars.append({"state": state, "operation": operation, "from": round(number * scale, 5)})
            bars[-1]["to"] = round(min(1.0, (number + 1) * scale), 5)
        return bars
