"""Each machine's past: what it was doing, and how full its buffers were."""

import json
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from cellctl.runtime.telemetry.messages import Status
from hmi.store.history import History, Statement
from hmi.views import Past, Span
from hmi.wording.machine import shown_activity

_SAMPLE_S = 20.0
"""In the cell's time, but never oftener than once in a real second."""
_UNBROKEN_S = 5.0
_SLICES = 300


@dataclass
class _Trail:
    span: Span
    speed: float
    sampled_at: float = 0.0
    peaks: dict[str, int | None] = field(default_factory=dict)


def _sample_period_s(speed: float) -> float:
    return max(1.0, _SAMPLE_S / speed)


class Recorder:
    """Times are the HMI's own, so that a controller with a wrong clock does not bend the charts."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._trails: dict[str, _Trail] = {}

    def note(
        self, status: Status, levels: dict[str, int | None], now: float, activity: str | None = None
    ) -> None:
        """`activity` is what the screens show, where the status alone does not tell."""
        name = status.machine
        operation = status.job.operation if status.job and status.job.phase != "waiting" else None
        span = Span(at=now, until=now, activity=activity or shown_activity(status), operation=operation)
        trail = self._trails.get(name)
        statements = []
        if trail is None or not 0 <= now - trail.span.until <= _UNBROKEN_S:
            self.interrupt(name)
            trail = self._trails[name] = _Trail(span, status.speed)
        trail.span.until = now
        if (trail.span.activity, trail.span.operation) != (span.activity, span.operation):
            statements.append(_saving(name, trail))
            trail.span = span
        for buffer, level in levels.items():
            known = [value for value in (level, trail.peaks.get(buffer)) if value is not None]
            trail.peaks[buffer] = max(known, default=None)
        if now - trail.sampled_at >= _sample_period_s(status.speed):
            peaks = json.dumps(trail.peaks, separators=(",", ":"))
            statements += [("INSERT INTO samples VALUES (?, ?, ?)", (now, name, peaks)), _saving(name, trail)]
            trail.sampled_at, trail.peaks = now, {}
        if statements:
            self._history.write(*statements)

    def save(self, machine: str) -> None:
        """Bring the machine's present span up to date in the file."""
        if machine in self._trails:
            self._history.write(_saving(machine, self._trails[machine]))

    def interrupt(self, machine: str) -> None:
        """Nothing is known from here until the next status."""
        self.save(machine)
        self._trails.pop(machine, None)


def _saving(machine: str, trail: _Trail) -> Statement:
    span = trail.span
    return (
        "INSERT INTO spans VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (machine, at) DO UPDATE SET"
        " until = excluded.until, activity = excluded.activity, operation = excluded.operation",
        (span.at, machine, span.until, trail.speed, span.activity, span.operation),
    )


def read_past(history: History, machine: str, window_s: float, speed: float, now: float) -> Past:
    """`window_s` is in the cell's time. Neither the answer nor the memory that it takes grows with it."""
    since = now - window_s / speed
    slice_s = (now - since) / _SLICES
    with history.reading() as database:
        database.set_progress_handler(None, 0)  # The window limits the work, and no search can be narrowed.
        rows = database.execute(
            "SELECT max(at, :since), min(until, :now), activity, operation, speed FROM spans"
            " WHERE machine = :machine AND until > :since AND at < :now AND at >="
            " coalesce((SELECT max(at) FROM spans WHERE machine = :machine AND at <= :since), :since)"
            " ORDER BY at",
            {"machine": machine, "since": since, "now": now},
        )
        spans, spent_s = _timeline(rows, since, slice_s)
        samples = database.execute(
            "SELECT at, levels FROM samples WHERE machine = ? AND at BETWEEN ? AND ? ORDER BY at",
            (machine, since, now),
        )
        levels = _peaks(samples, slice_s)
    gap_s = 2.5 * max(slice_s, _sample_period_s(speed))
    return Past(since=since, until=now, speed=speed, spans=spans, spent_s=spent_s, levels=levels, gap_s=gap_s)


def _peaks(samples: Iterable[sqlite3.Row], slice_s: float) -> dict[str, list[tuple[float, int | None]]]:
    peaks: dict[str, dict[int, tuple[float, int | None]]] = defaultdict(dict)
    for at, levels in samples:
        number = int(at / slice_s)
        for buffer, level in json.loads(levels).items():
            highest = peaks[buffer].get(number, (at, None))[1]
            if highest is None or (level is not None and level > highest):
                peaks[buffer][number] = (at, level)
    return {buffer: list(points.values()) for buffer, points in peaks.items()}


def _timeline(
    rows: Iterable[sqlite3.Row], since: float, slice_s: float
) -> tuple[list[Span], dict[str, float]]:
    """The spans themselves if a chart can show so many, and the time spent in each activity."""
    spans: list[Span] = []
    spent_s: dict[str, float] = defaultdict(float)
    shares: dict[int, Counter[tuple[str, str | None]]] = defaultdict(Counter)
    for at, until, activity, operation, speed in rows:
        spent_s[activity] += (until - at) * speed
        if len(spans) <= 2 * _SLICES:
            spans.append(Span(at=at, until=until, activity=activity, operation=operation))
        for number in range(int((at - since) / slice_s), int((until - since) / slice_s) + 1):
            start = since + number * slice_s
            overlap_ms = round(1000 * (min(until, start + slice_s) - max(at, start)))
            if overlap_ms > 0:
                shares[number][activity, operation] += overlap_ms
    return spans if len(spans) <= 2 * _SLICES else _coarse(shares, since, slice_s), spent_s


def _coarse(shares: dict[int, Counter[tuple[str, str | None]]], since: float, slice_s: float) -> list[Span]:
    """Each slice of time as what filled most of it."""
    merged: list[Span] = []
    for number, share in sorted(shares.items()):
        (activity, operation), _ = share.most_common(1)[0]
        start, end = since + number * slice_s, since + (number + 1) * slice_s
        if merged and (merged[-1].activity, merged[-1].operation, merged[-1].until) == (
            activity,
            operation,
            start,
        ):
            merged[-1].until = end
        else:
            merged.append(Span(at=start, until=end, activity=activity, operation=operation))
    return merged
