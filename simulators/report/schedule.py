"""The schedule chart's layout. Like a wall calendar it is cut into strips, so that runs keep their names."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from itertools import pairwise
from statistics import median

from cellctl.cell.model import Cell
from cellctl.cell.units import DAY_S, WEEK_S, format_duration
from simulators.report.charts import Tick
from simulators.simulation.schedule import Row
from simulators.simulation.timeline import Timeline

LEFT, RIGHT = 110, 1010
_SPANS_S = {
    120: 20, 600: 60, 1800: 300, 3600: 600, 7200: 900, 14_400: 1800, 28_800: 3600, DAY_S: 7200,
    2 * DAY_S: 21_600, WEEK_S: DAY_S, 2 * WEEK_S: DAY_S, 4 * WEEK_S: DAY_S, 13 * WEEK_S: WEEK_S,
}  # fmt: skip
"""The lengths that a strip may have, each with the time between its ticks."""
_USUAL_JOB_PX = 45
"""From one changeover to the next, so that each can be told from its neighbours."""
_LEAST_GAP_PX, _LETTER_PX = 6, 6.3
_MOST_MACHINES, _MOST_STRIPS, _MOST_LANES, _EXCERPT_LANES = 30, 22, 140, 12


@dataclass(frozen=True, slots=True)
class Bar:
    kind: str
    x: float
    width: float
    label: str
    title: str
    busy: float
    """The share of a run's time that its pieces take."""


@dataclass(frozen=True)
class Strip:
    lanes: dict[str, list[Bar]]
    ticks: list[Tick]
    right: float


@dataclass(frozen=True)
class ScheduleChart:
    strips: list[Strip]
    kinds: set[str]
    excerpt: str | None
    """Which time is shown, if not all of it."""
    machines: int
    """How many there are, shown or not."""


def schedule_chart(
    rows: Sequence[Row],
    cell: Cell,
    timeline: Timeline,
    end_s: float,
    *,
    dated: bool,
    focus_s: float | None = None,
    first: Collection[str] = (),
) -> ScheduleChart:
    """`rows` are in order of time for each machine's work. All times are working time from the start.

    A schedule too long to draw is shown around `focus_s`, or else at its end. Of too many machines, those in
    `first` are kept, and then the busiest.
    """
    by_machine: defaultdict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_machine[row.machine].append(row)
    names = [machine.name for machine in cell.working_machines]
    worked_s = {name: sum(it.end_s - it.start_s for it in by_machine[name] if it.is_work) for name in names}
    kept = set(sorted(names, key=lambda name: (name not in first, -worked_s[name]))[:_MOST_MACHINES])
    shown = {name: by_machine[name] for name in names if name in kept}
    clock = _Clock(timeline, end_s, dated)
    most = min(_MOST_STRIPS, _MOST_LANES // len(shown))
    span_s = _span_s(shown.values(), cell, clock, end_s, most)
    edges = clock.strips(span_s, most, len(shown), focus_s)
    px_per_s = (RIGHT - LEFT) / max(to_s - from_s for _, from_s, to_s in edges)
    strips = [Strip({}, clock.ticks(at_s, span_s, px_per_s), _x(b - a, px_per_s)) for at_s, a, b in edges]
    for name, its in shown.items():
        labels = _labels(cell, name)
        within = [it for it in its if it.end_s >= edges[0][1] and it.start_s <= edges[-1][2]]
        joined = _joined(within, _LEAST_GAP_PX / px_per_s)
        for strip, (_, from_s, to_s) in zip(strips, edges, strict=True):
            strip.lanes[name] = [
                Bar(
                    row.kind,
                    _x(left_s - from_s, px_per_s),
                    max(1.0, round((right_s - left_s) * px_per_s, 1)),
                    labels[row.operation] if row.is_work else "",
                    _title(row, labels, clock),
                    _busy(row, cell),
                )
                for row in joined
                if (left_s := max(row.start_s, from_s)) < (right_s := min(row.end_s, to_s))
                or from_s <= row.start_s == row.end_s < to_s
            ]
    whole = edges[0][1] <= 0 and edges[-1][2] >= end_s
    excerpt = None if whole else f"{clock.text(edges[0][1], True)} to {clock.text(edges[-1][2])}"
    kinds = {bar.kind for strip in strips for lane in strip.lanes.values() for bar in lane}
    return ScheduleChart(strips, kinds, excerpt, len(names))


class _Clock:
    """Strips and ticks fall on round times of the wall clock, which count from the first midnight."""

    def __init__(self, timeline: Timeline, end_s: float, dated: bool) -> None:
        self._timeline, self._end_s, self._dated = timeline, end_s, dated
        start = datetime.fromtimestamp(timeline.wall_s, timeline.zone)
        self._midnight = datetime.combine(start.date(), time(), timeline.zone)
        self.elapsed_s = timeline.elapsed_s(end_s)

    def _worked_s(self, clock_s: float) -> float:
        at_s = (self._midnight + timedelta(seconds=clock_s)).timestamp()
        return min(self._end_s, max(0.0, self._timeline.working_by_s(at_s)))

    def strips(
        self, span_s: float, most: int, lanes: int, focus_s: float | None
    ) -> list[tuple[float, float, float]]:
        """Each with its start by the clock, and its ends in working time. One without work is left out."""
        excerpt = max(2, min(3, _EXCERPT_LANES // lanes))
        last = math.ceil((self.elapsed_s + DAY_S + 3600) / span_s)

        def from_(number: int) -> float:
            return self._worked_s(number * span_s)

        def backwards(until_s: float) -> Iterator[tuple[float, float, float]]:
            while until_s > 0:
                number = bisect_right(range(last), until_s - 1e-6, key=from_) - 1
                until_s = from_(max(0, number))
                yield number * span_s, until_s, from_(max(0, number) + 1)

        found = [it for it, _ in zip(backwards(self._end_s), range(most + 1), strict=False)]
        if len(found) > most:
            until_s = self._end_s if focus_s is None else min(self._end_s, focus_s + span_s)
            found = [it for it, _ in zip(backwards(until_s), range(excerpt), strict=False)]
        return found[::-1]

    def ticks(self, clock_s: float, span_s: float, px_per_s: float) -> list[Tick]:
        step_s, from_s = _SPANS_S[span_s], self._worked_s(clock_s)
        ticks: list[Tick] = []
        day = None
        for at_s in (clock_s + step * step_s for step in range(round(span_s / step_s))):
            worked_s = self._worked_s(at_s)
            x = _x(worked_s - from_s, px_per_s)
            if self._worked_s(at_s + step_s) <= worked_s or (
                ticks and x < ticks[-1].at + _LETTER_PX * len(ticks[-1].label)
            ):
                continue
            moment = self._timeline.moment(worked_s, begins=True)
            if not self._dated:
                label = _elapsed(worked_s)
            elif step_s >= DAY_S:
                label = f"{moment:%a} {moment.day} {moment:%b}"
            else:
                label = f"{moment:%a} {moment.day} " * (moment.date() != day) + f"{moment:%H:%M}"
            ticks.append(Tick(x, label))
            day = moment.date()
        return ticks

    def text(self, worked_s: float, begins: bool = False) -> str:
        if self._dated:
            return f"{self._timeline.moment(worked_s, begins):%a %Y-%m-%d %H:%M}"
        return _elapsed(worked_s)


def _elapsed(seconds: float) -> str:
    days, rest = divmod(round(seconds), round(DAY_S))
    parts = ((days, "d"), (rest // 3600, "h"), (rest // 60 % 60, "min"), (rest % 60, "s"))
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0"


def _x(seconds: float, px_per_s: float) -> float:
    return round(LEFT + seconds * px_per_s, 1)


def _span_s(lanes: Collection[Sequence[Row]], cell: Cell, clock: _Clock, end_s: float, most: int) -> float:
    """The longest strip on which the usual job can be seen, and no longer than the schedule needs.

    It is shortened until the usual run has room for its name, as long as all then fits on `most` strips.
    """
    jobs_s, named_s = [], []
    for rows in lanes:
        jobs: list[list[Row]] = []
        for row in rows:
            if row.kind == "changeover":
                jobs.append([row])
            elif row.kind == "run" and jobs:
                jobs[-1].append(row)
        for (changeover, *runs), (following, *_) in pairwise(jobs):
            name_px = _LETTER_PX * (len(cell.operations[changeover.operation].part) + 2)
            jobs_s.append((following.start_s - changeover.start_s) / _USUAL_JOB_PX)
            named_s.append(((runs or [changeover])[-1].end_s - changeover.end_s) / name_px)
    scale = (RIGHT - LEFT) * clock.elapsed_s / end_s
    seen_s, read_s = (scale * median(it or [math.inf]) for it in (jobs_s, named_s))
    enough_s = next((span_s for span_s in _SPANS_S if span_s >= clock.elapsed_s), math.inf)
    spans_s = [it for it in _SPANS_S if it <= min(seen_s, enough_s)] or [min(_SPANS_S)]
    while len(spans_s) > 1 and spans_s[-1] > read_s and clock.elapsed_s <= most * spans_s[-2]:
        spans_s.pop()
    return spans_s[-1]


def _labels(cell: Cell, machine: str) -> dict[str, str]:
    """A part's name is enough, unless it comes to the machine twice."""
    operations = cell.machines[machine].operations
    visits = Counter(it.part for it in operations)
    return {it.name: it.part if visits[it.part] == 1 else f"{it.part}.{it.step}" for it in operations}


def _joined(rows: Iterable[Row], gap_s: float) -> list[Row]:
    """Runs with only a narrow gap between them become one bar, which has room for a name."""
    joined: list[Row] = []
    for row in rows:
        last = joined[-1] if joined else None
        if (
            last
            and row.kind == "run"
            and (last.kind, last.operation) == (row.kind, row.operation)
            and row.start_s - last.end_s < gap_s
        ):
            joined[-1] = replace(last, end_s=row.end_s, pieces=last.pieces + row.pieces)
        else:
            joined.append(row)
    return joined


def _busy(row: Row, cell: Cell) -> float:
    if row.kind != "run" or row.end_s <= row.start_s:
        return 1.0
    return min(1.0, cell.operations[row.operation].run_s(row.pieces) / (row.end_s - row.start_s))


def _title(row: Row, labels: dict[str, str], clock: _Clock) -> str:
    if row.kind == "run":
        times = f"{clock.text(row.start_s, True)} to {clock.text(row.end_s)}"
        return f"{labels[row.operation]}: {row.pieces:,} pieces, {times}"
    what = f"changeover to {labels[row.operation]}" if row.is_work else row.kind.replace("_", " ")
    what = "waiting for a setter" if row.kind == "no_setter" else what
    return f"{what}, {format_duration(row.end_s - row.start_s)}"
