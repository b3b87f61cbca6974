"""Working time: shifts, breaks and holidays on a wall clock, answered in Unix seconds."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import accumulate
from zoneinfo import ZoneInfo

from cellctl.cell.units import DAY_S, WEEK_S

Stretch = tuple[float, float]

_EPOCH = datetime(1970, 1, 1)
_THURSDAY = 3
_BLOCK_DAYS = 64
_BLOCK_S = _BLOCK_DAYS * DAY_S
_MOST_BLOCKS = 1024
_HORIZON_WEEKS = 5200


@dataclass(frozen=True)
class Period:
    """A shift or a break. Times count from the midnight before it, so a night ends after 24 h."""

    weekdays: frozenset[int]
    """The days on which it starts. Monday is 0."""
    start_s: float
    end_s: float
    breaks: tuple[Stretch, ...] = ()
    name: str | None = None


@dataclass(frozen=True)
class _Block:
    """The working stretches of some weeks, cut off at both ends, and the work done before each."""

    starts_s: "array[float]"
    ends_s: "array[float]"
    before_s: "array[float]"
    """One longer than the others: its last item is the block's total."""

    def worked_s(self, at_s: float) -> float:
        index = bisect_right(self.starts_s, at_s) - 1
        if index < 0:
            return 0.0
        return self.before_s[index] + (min(at_s, self.ends_s[index]) - self.starts_s[index])


@dataclass(frozen=True)
class Calendar:
    """Shifts follow the wall clock when it changes for daylight saving. Breaks keep their length."""

    zone: ZoneInfo
    shifts: tuple[Period, ...]
    breaks: tuple[Period, ...] = ()
    holidays: frozenset[date] = frozenset()
    """A holiday cancels the shifts that start on it."""
    within: "Calendar | None" = None
    """For a machine's or a crew's own shifts: the cell's calendar, whose breaks it takes too."""
    off: tuple[Stretch, ...] = ()
    """A machine's planned stops, in Unix time. One end may be infinite."""
    _blocks: dict[int, _Block] = field(default_factory=dict, init=False, repr=False, compare=False)

    @cached_property
    def usual_week(self) -> list[Stretch]:
        """From a Thursday's start, without a holiday, a planned stop or a change of the clocks."""
        return self._stretches(0.0, WEEK_S, usual=True)

    @cached_property
    def week_s(self) -> float:
        return sum(end_s - start_s for start_s, end_s in self.usual_week)

    @cached_property
    def day_s(self) -> float:
        """Working seconds in the average working day."""
        # A night shift adds no day of its own, whether the week opens with it or closes with it.
        starts = {day for shift in self.shifts for day in shift.weekdays}
        ends = {(day + (shift.end_s > DAY_S)) % 7 for shift in self.shifts for day in shift.weekdays}
        return self.week_s / min(len(starts), len(ends))

    def is_working(self, at_s: float) -> bool:
        """A stretch of working time includes its start and not its end."""
        block = self._block(int(at_s // _BLOCK_S))
        return bisect_right(block.starts_s, at_s) > bisect_right(block.ends_s, at_s)

    def next_change_s(self, at_s: float) -> float:
        """The next start or end of working time, strictly after `at_s`; infinite if there is none."""
        working = self.is_working(at_s)
        number = int(at_s // _BLOCK_S)
        last_s = self.all_alike_from_s(at_s)
        while number * _BLOCK_S < last_s:
            block = self._block(number)
            edges_s = block.ends_s if working else block.starts_s
            index = bisect_right(edges_s, at_s)
            # Where a block ends, its last stretch may go on in the next.
            if index < len(edges_s) and self.is_working(edges_s[index]) != working:
                return edges_s[index]
            number += 1
        return math.inf

    def all_alike_from_s(self, at_s: float) -> float:
        """What has not happened between the two instants never will."""
        return max(at_s, self._last_date_s) + 3 * WEEK_S

    def working_s(self, start_s: float, end_s: float) -> float:
        """The working time between two instants; negative if the end comes first."""
        if end_s < start_s:
            return -self.working_s(end_s, start_s)
        if end_s == math.inf:
            return math.inf
        first, last = int(start_s // _BLOCK_S), int(end_s // _BLOCK_S)
        whole_s = sum(self._block(number).before_s[-1] for number in range(first, last))
        return whole_s + self._block(last).worked_s(end_s) - self._block(first).worked_s(start_s)

    def after_working_s(self, start_s: float, working_s: float) -> float:
        """The first instant by which so much has been worked since `start_s`; infinite beyond a century."""
        if working_s <= 0:
            return start_s
        if working_s > _HORIZON_WEEKS * self.week_s:
            return math.inf
        number = int(start_s // _BLOCK_S)
        left_s = working_s + self._block(number).worked_s(start_s)
        while left_s > (block := self._block(number)).before_s[-1]:
            left_s -= block.before_s[-1]
            number += 1
            if any(end_s == math.inf and start_s <= number * _BLOCK_S for start_s, end_s in self.off):
                return math.inf
        index = bisect_left(block.before_s, left_s) - 1
        return max(start_s, block.starts_s[index] + (left_s - block.before_s[index]))

    def shifts_on(self, day: date) -> list[tuple[Period, Stretch]]:
        """Those that start on that date, each with its start and its end."""
        midnight_s = (day - _EPOCH.date()).days * DAY_S
        return [
            (shift, (self._instant_s(midnight_s + shift.start_s), self._instant_s(midnight_s + shift.end_s)))
            for shift in self.shifts
            if day.weekday() in shift.weekdays and day not in self.holidays
        ]

    @cached_property
    def _last_date_s(self) -> float:
        """After this, all weeks are alike."""
        holidays_s = ((day - _EPOCH.date()).days * DAY_S for day in self.holidays)
        return max([-math.inf, *holidays_s, *(at_s for it in self.off for at_s in it if at_s < math.inf)])

    def _block(self, number: int) -> _Block:
        block = self._blocks.get(number)
        if block is None:
            if len(self._blocks) >= _MOST_BLOCKS:
                self._blocks.clear()
            found = self._stretches(number * _BLOCK_S, (number + 1) * _BLOCK_S)
            block = self._blocks[number] = _Block(
                array("d", (start_s for start_s, _ in found)),
                array("d", (end_s for _, end_s in found)),
                array("d", accumulate((end_s - start_s for start_s, end_s in found), initial=0.0)),
            )
        return block

    def _stretches(self, from_s: float, to_s: float, usual: bool = False) -> list[Stretch]:
        instant_s: Callable[[float], float] = float if usual else self._instant_s
        holidays = frozenset() if usual else self.holidays
        work: list[Stretch] = []
        rest: list[Stretch] = [(-math.inf, from_s), (to_s, math.inf), *(() if usual else self.off)]
        if self.within is not None:
            rest += without([(from_s, to_s)], self.within._stretches(from_s, to_s, usual))

        def pause(midnight_s: float, start_s: float, end_s: float) -> Stretch:
            at_s = instant_s(midnight_s + start_s)
            return at_s, at_s + end_s - start_s

        # The margin covers overnight shifts and every zone's offset.
        for day in range(int(from_s // DAY_S) - 3, int(to_s // DAY_S) + 2):
            weekday, midnight_s = (day + _THURSDAY) % 7, day * DAY_S
            rest += [pause(midnight_s, it.start_s, it.end_s) for it in self.breaks if weekday in it.weekdays]
            if _EPOCH.date() + timedelta(days=day) in holidays:
                continue
            for shift in self.shifts:
                if weekday in shift.weekdays:
                    whole = instant_s(midnight_s + shift.start_s), instant_s(midnight_s + shift.end_s)
                    work += without([whole], joined(pause(midnight_s, *it) for it in shift.breaks))
        return list(without(joined(work), joined(rest)))

    def _instant_s(self, wall_s: float) -> float:
        """When the wall clock first shows this time, or jumps past it."""
        wall = (_EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=self.zone)
        first_s, second_s = wall.timestamp(), wall.replace(fold=1).timestamp()
        if first_s <= second_s:
            return first_s
        gap = range(int(second_s), int(first_s) + 1)
        return float(
            gap[bisect_left(gap, True, key=lambda at_s: datetime.fromtimestamp(at_s, self.zone) >= wall)]
        )


def joined(stretches: Iterable[Stretch]) -> list[Stretch]:
    whole: list[Stretch] = []
    for start_s, end_s in sorted(stretches):
        if whole and start_s <= whole[-1][1]:
            whole[-1] = whole[-1][0], max(end_s, whole[-1][1])
        else:
            whole.append((start_s, end_s))
    return whole


def without(work: list[Stretch], rest: list[Stretch]) -> Iterator[Stretch]:
    """Both lists are in order and free of overlaps."""
    for start_s, end_s in work:
        index = bisect_right(rest, start_s, key=lambda pause: pause[1])
        while index < len(rest) and rest[index][0] < end_s:
            if start_s < rest[index][0]:
                yield start_s, rest[index][0]
            start_s = rest[index][1]
            index += 1
        if start_s < end_s:
            yield start_s, end_s
