"""What can be told from the records of a release that kept no time sheet.

They have each command and its end, and the alarms of stops. They don't say why a machine was idle, when
within a run it starved or made its pieces, or that it was blocked.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from cellctl.control.events import TimeSpent
from cellctl.runtime.telemetry.messages import Record

KINDS = (
    "started", "stopped", "decision", "command", "refused", "finished", "alarm", "alarm_cleared", "time_spent"
)  # fmt: skip
_OUT_OF_SIGHT = {"link_lost", "second_controller"}
_MOST_PARTS = 1000

Stretch = tuple[float, float, TimeSpent, str, bool]
"""From, until, what was done, the cell file's version, and whether the dates are those of a real cell."""


def stretches(records: Iterable[Record]) -> Iterator[Stretch]:
    """Up to the first record of a time sheet."""
    reader = _Reader()
    for record in records:
        if record.kind == TimeSpent.kind:
            return
        with suppress(KeyError, TypeError, ZeroDivisionError):  # Damage leaves that time unknown.
            yield from reader.take(record)


class _Reader:
    def __init__(self) -> None:
        self._mode, self._speed = "automatic", 1.0
        self._at: float | None = None
        self._date_s = 0.0
        self._alarms: set[str] = set()
        self._is_watching = False
        """A controller has given a command, or seen one end, since it started."""
        self._set_up_for: str | None = None
        self._command: dict[str, Any] | None = None
        self._parts: list[Stretch] = []
        """Of that command's time, until its end says what came of it."""

    def take(self, record: Record) -> Iterator[Stretch]:
        kind, detail, since_s = record.kind, record.detail, self._date_s
        if kind == "started":
            self._mode, self._speed, self._is_watching = detail["mode"], detail["speed"], False
        if self._at is None or self._speed == 1:
            self._date_s = record.at
        else:
            self._date_s += (record.at - self._at) * self._speed
        self._at = record.at
        if self._mode == "shadow":
            self._command = None
            return
        if self._is_watching and not self._alarms & _OUT_OF_SIGHT and self._date_s > since_s:
            part = self._stretch(since_s, record.cell_version)
            if self._command is None:
                yield part
            elif len(self._parts) < _MOST_PARTS:
                self._parts.append(part)
        if kind == "alarm":
            self._alarms.add(detail["alarm"])
        elif kind == "alarm_cleared":
            self._alarms.discard(detail["alarm"])
        elif kind == "decision":
            self._set_up_for = detail["set_up_for"]
        elif kind == "stopped":
            self._is_watching = False
        elif kind == "command" and detail["code"] != "STOP":
            self._command, self._parts, self._is_watching = detail, [], True
        elif kind in ("refused", "finished") and self._command and self._command["seq"] == detail["seq"]:
            if kind == "finished":
                yield from self._finished(detail, self._command["quota"], record.cell_version)
            self._command, self._is_watching = None, True

    def _stretch(self, since_s: float, version: str) -> Stretch:
        command = self._command
        activity = "idle" if command is None else "running" if command["code"] == "RUN" else "changeover"
        activity = "down" if "machine_fault" in self._alarms else activity
        it = TimeSpent(activity, {activity: self._date_s - since_s}, by_hand=self._mode == "operator" or None)
        if command is not None:
            it.operation, it.seq = command["operation"], command["seq"]
        return since_s, self._date_s, it, version, self._speed == 1

    def _finished(self, end: dict[str, Any], quota: int, version: str) -> list[Stretch]:
        parts, activity = self._parts, "running" if end["code"] == "RUN" else "changeover"
        if not parts or parts[-1][1] < self._date_s or parts[-1][2].activity != activity:
            last = TimeSpent(activity, {}, end["operation"], seq=end["seq"])
            parts.append((self._date_s, self._date_s, last, version, False))
        is_timed = self._mode == "automatic"
        parts[-1][2].done = is_timed and (activity == "running" or end["ending"] == "complete")
        if activity == "changeover":
            for _, _, it, _, _ in parts:
                it.planned_s, it.before = end["planned_s"], self._set_up_for
            return parts
        running = [it for _, _, it, _, _ in parts if it.activity == "running"]
        whole_s = sum(it.seconds.get("running", 0.0) for it in running)
        piece_s = end["planned_s"] / quota
        # The last piece's worth of starving is paid in full when it begins.
        starved_s = min(whole_s, max(0.0, end["used"] - end["made"] - 0.5) * piece_s)
        so_far_s, counted = 0.0, 0
        for it in running:
            own_s = it.seconds.get("running", 0.0)
            so_far_s += own_s
            made = round(end["made"] * so_far_s / whole_s) if whole_s else end["made"]
            if own_s:
                share = starved_s / whole_s
                it.seconds = {"running": own_s * (1 - share), "starved": own_s * share}
            it.pieces = {end["operation"]: made - counted}
            if is_timed:
                it.piece_s, it.standard_s = piece_s, (made - counted) * piece_s
            counted = made
        return parts
