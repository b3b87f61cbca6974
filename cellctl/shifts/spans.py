"""A machine's records as spans of the cell's time, each with what the machine did in it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from pydantic import TypeAdapter, ValidationError

from cellctl.cell.units import DAY_S
from cellctl.control.events import TimeSpent
from cellctl.runtime.clock import EARLIEST_S
from cellctl.runtime.telemetry.messages import Record
from cellctl.shifts import older

Records = Callable[[Sequence[str]], Iterable[Record]]
"""Gives one machine's records of these kinds, oldest first."""
HAIR_S = 0.01
"""Times that are closer than this differ only by rounding."""
LATEST_S = 7_258_118_400.0
"""The year 2200."""
_TIME_SPENT = TypeAdapter(TimeSpent)
_UNSEEN = ("unknown", "off")


@dataclass(slots=True)
class Work:
    """One changeover or run, over all its spans."""

    seq: int
    is_whole: bool
    """The machine was in sight, and in working hours, from its start to its end."""
    took_s: float = 0.0
    """Without stops, starving and blocking."""
    starved_s: float = 0.0
    standard_s: float = 0.0
    has_begun: bool = False


@dataclass(slots=True)
class Span:
    since_s: float
    until_s: float
    spent: TimeSpent
    cell_version: str = ""
    by_calendar: bool = False
    """It does not say which of its time was outside working hours."""
    begins_changeover: bool = False
    begins_stop: bool = False
    ends: Work | None = None


class Spans:
    """It keeps nothing of the spans that it has given."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self.undated = 0
        """The records that were left out, as their dates or figures can't be right."""

    def __iter__(self) -> Iterator[Span]:
        work: Work | None = None
        seen_until_s, was_down = 0.0, False
        for span in self._plain():
            it = span.spent
            if not EARLIEST_S <= span.since_s <= span.until_s < LATEST_S:
                self.undated += 1
                continue
            follows = abs(span.since_s - seen_until_s) < HAIR_S
            if work is not None and (not follows or it.activity in _UNSEEN):
                work.is_whole = False
            if it.activity not in _UNSEEN:
                seen_until_s = span.until_s
                span.begins_stop, was_down = it.activity == "down" and not was_down, it.activity == "down"
            if it.seq is not None:
                if work is None or work.seq != it.seq:
                    work = Work(it.seq, follows or "idle" in it.seconds)
                work.took_s += it.seconds.get("running", 0.0) + it.seconds.get("changeover", 0.0)
                work.standard_s += it.standard_s or 0.0
                if it.planned_s is not None and not work.has_begun and (work.took_s or it.done):
                    span.begins_changeover = work.has_begun = True
                work.starved_s += it.seconds.get("starved", 0.0)
                if it.starved_s and work.is_whole:
                    work.took_s = max(0.0, work.took_s + work.starved_s - it.starved_s)
                if it.done:
                    span.ends, work = work, None
            yield span

    def _plain(self) -> Iterator[Span]:
        for since_s, until_s, spent, version, in_real_time in older.stretches(self._records(older.KINDS)):
            yield Span(since_s, until_s, spent, version, in_real_time)
        for record in self._records([TimeSpent.kind]):
            try:
                spent = _TIME_SPENT.validate_python(record.detail)
            except ValidationError:
                self.undated += 1
                continue
            if not all(0 <= seconds <= DAY_S for seconds in spent.seconds.values()):
                self.undated += 1
                continue
            until_s = record.at + (spent.ahead_s or 0.0)
            yield Span(until_s - sum(spent.seconds.values()), until_s, spent, record.cell_version)
