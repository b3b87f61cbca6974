"""The geometry of charts. The templates draw them, and only they touch users' names."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

from simulators.studies.wording import day_and_month, number

_UNITS_S = (("s", 1.0), ("min", 60.0), ("h", 3600.0), ("d", 86_400.0))
_CALM_POINTS = 30
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 24, 16, 22


@dataclass(frozen=True)
class Tick:
    at: float
    label: str


@dataclass(frozen=True)
class Limit:
    kind: str
    y: float
    label: str
    anchor: str


@dataclass(frozen=True)
class TimeAxis:
    start_s: float
    end_s: float
    working: bool
    """Working time is not given in days, which would be taken for the calendar's."""

    def ticks(self, left: float, right: float, most: int) -> list[Tick]:
        span_s = self.end_s - self.start_s
        units = _UNITS_S[:-1] if self.working else _UNITS_S
        unit, unit_s = next((each for each in reversed(units) if span_s >= 2 * each[1]), units[0])
        return [
            Tick(
                round(left + (right - left) * (at * unit_s - self.start_s) / span_s, 1), f"{at:,.10g} {unit}"
            )
            for at in round_values(self.start_s / unit_s, self.end_s / unit_s, most)
        ]


@dataclass(frozen=True)
class DayAxis:
    first: date
    days: int
    """From the first to the last."""

    def ticks(self, left: float, right: float, most: int) -> list[Tick]:
        """On Mondays, once there are too many days."""
        step = math.ceil(self.days / most)
        begin, step = (0, step) if step <= 2 else (-self.first.weekday() % 7, 7 * math.ceil(step / 7))
        return [
            Tick(round(left + (right - left) * at / self.days, 1), day_and_month(self.first + timedelta(at)))
            for at in range(begin, self.days + 1, step)
        ]


def round_values(low: float, high: float, most: int) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten, with at most `most` steps between them."""
    rough = (high - low) / most
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * (1 - 1e-9))
    return [index * step for index in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def calm_group(series: Sequence[float]) -> int:
    """How many slices to take together. Runs only a few slices long would draw beats that are not there."""
    steps = [after - before for before, after in pairwise(series)]
    turns = sum(before * after < 0 for before, after in pairwise(steps))
    return max(1, len(series) // _CALM_POINTS) if turns > len(series) / 5 else 1


def grouped(series: Sequence[float], size: int, merge: Callable[[Sequence[float]], float]) -> list[float]:
    return [merge(series[first : first + size]) for first in range(0, len(series), size)]


class Chart:
    """`areas` are filled and `lines` are not; each has a kind, for its style, and evenly spaced values."""

    def __init__(
        self,
        axis: TimeAxis | DayAxis,
        lines: Iterable[tuple[str, Sequence[float]]],
        areas: Iterable[tuple[str, Sequence[float]]] = (),
        limits: Iterable[tuple[str, float | None]] = (),
        width: int = 500,
        height: int = 150,
    ) -> None:
        self.width, self.height = width, height
        self.left, self.right, self.top, self.bottom = _LEFT, width - _RIGHT, _TOP, height - _BOTTOM
        lines, areas = list(lines), list(areas)
        values = [value for _, series in lines + areas for value in series]
        self._low, highest = min(0.0, *values), max(1.0, *values)
        known = [(kind, limit) for kind, limit in limits if limit is not None]
        # A limit far above the data would flatten it. The chart's caption gives every limit as a figure.
        known = [(kind, limit) for kind, limit in known if limit <= 5 * highest]
        self._high = 1.05 * max([highest, *(limit for _, limit in known)])
        self.x_ticks = axis.ticks(self.left, self.right, width // 80)
        self.y_ticks = [Tick(self._y(at), _short(at)) for at in round_values(self._low, self._high, 5)]
        self.lines = [(kind, self._points(series)) for kind, series in lines]
        floor = self._y(0)
        self.areas = [
            (kind, f"{self.left},{floor} {self._points(series)} {self.right},{floor}")
            for kind, series in areas
        ]
        self.limits = [
            Limit(kind, self._y(limit), f"{kind} {number(limit)}", "start" if index else "end")
            for index, (kind, limit) in enumerate(known)
        ]

    def _y(self, value: float) -> float:
        return round(
            self.bottom - (self.bottom - self.top) * (value - self._low) / (self._high - self._low), 1
        )

    def _points(self, series: Sequence[float]) -> str:
        step = (self.right - self.left) / (len(series) - 1)
        return " ".join(f"{self.left + step * i:.1f},{self._y(value):g}" for i, value in enumerate(series))


class Plot:
    """Axes from zero that hold these points."""

    def __init__(self, points: Sequence[tuple[float, float]], width: int, height: int = 260) -> None:
        self.width, self.height = width, height
        self.left, self.right, self.top, self.bottom = _LEFT, width - _RIGHT, 2 * _TOP, height - 2 * _BOTTOM
        self._most_x, self._most_y = (1.08 * max(1.0, *values) for values in zip(*points, strict=True))
        self.x_ticks = [Tick(self.at(x, 0)[0], _short(x)) for x in round_values(0, self._most_x, width // 80)]
        self.y_ticks = [Tick(self.at(0, y)[1], _short(y)) for y in round_values(0, self._most_y, 6)]

    def at(self, x: float, y: float) -> tuple[float, float]:
        return (
            round(self.left + (self.right - self.left) * x / self._most_x, 1),
            round(self.bottom - (self.bottom - self.top) * y / self._most_y, 1),
        )


def _short(value: float) -> str:
    for suffix, size in ((" G", 1e9), (" M", 1e6)):
        if abs(value) >= size:
            return number(value / size) + suffix
    return number(value)
