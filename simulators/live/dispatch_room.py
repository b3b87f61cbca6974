"""The finished stock and the orders of a live plant, which judge the planner and take no part in it."""

import math
from dataclasses import replace

from cellctl.cell.book import Book
from cellctl.cell.units import WEEK_S
from simulators.physics.plant import Plant
from simulators.simulation.planning import Planning
from simulators.simulation.timeline import Timeline

_ENDLESS_S = 52 * WEEK_S
"""A plant without an end ships its forecast for this long."""


class DispatchRoom(Planning):
    """It tells no controller anything. It plans only to know where a person would bring components."""

    def __init__(self, plant: Plant, book: Book, timeline: Timeline, duration_s: float) -> None:
        known = replace(book, orders=tuple(replace(order, received=None) for order in book.orders))
        duration_s = duration_s if math.isfinite(duration_s) else _ENDLESS_S
        super().__init__(plant, known, timeline, duration_s, lambda _: {}, lambda *_: None)

    def _plan(self, now_s: float, _: object = None) -> None:
        if any(part.assembled_in for part in self._plant.cell.parts.values()):
            super()._plan(now_s)

    def end_at(self, elapsed_s: float) -> None:
        """Only what has fallen due by then is judged."""
        self._ends_s = min(self._ends_s, self._clock.from_s + elapsed_s)
