"""Things to happen, in order of time."""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any

Action = Callable[[float, Any], object]
"""Called with the time and the argument that it was booked with."""


class Agenda:
    def __init__(self) -> None:
        self.now_s = 0.0
        self.heap: list[tuple[float, int, Action, Any]] = []
        self.order = count()
        """Breaks ties by order of booking. The busiest callers push on `heap` themselves."""

    def book(self, at_s: float, action: Action, argument: object = None) -> None:
        heappush(self.heap, (at_s, next(self.order), action, argument))

    def next_s(self) -> float:
        return self.heap[0][0] if self.heap else math.inf

    def run_until(self, end_s: float) -> None:
        heap = self.heap
        while heap and heap[0][0] <= end_s:
            at_s, _, action, argument = heappop(heap)
            action(at_s, argument)
        self.now_s = max(self.now_s, end_s)
