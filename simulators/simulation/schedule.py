"""What each machine did, and when: its changeovers and runs, and what held it up."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from simulators.physics.station import Activity, Station

Kind = Literal["changeover", "run", "down", "blocked", "no_room", "no_setter", "off"]
_INSTANT_S = 1e-6


@dataclass(slots=True)
class Row:
    """Work never overlaps on a machine. What held it up has no operation, and may lie within its work."""

    machine: str
    operation: str
    kind: Kind
    start_s: float
    end_s: float
    """Both in working time from the start."""
    pieces: int = 0

    @property
    def is_work(self) -> bool:
        return self.kind in ("changeover", "run")


class Schedule:
    """Runs of one operation that follow each other without a gap are one row."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._work: list[Row] = []
        self._holdups: list[Row] = []
        self._open: Row | None = None
        self._holdup: Row | None = None
        station.on_activity = self._note

    def _note(self, now_s: float, activity: Activity) -> None:
        station = self._station
        if self._holdup is not None and self._holdup.kind != activity:
            self._holdup.end_s = now_s
            _add(self._holdups, self._holdup)
            self._holdup = None
        if activity in ("down", "blocked", "no_room", "no_setter", "off"):
            self._holdup = self._holdup or Row(station.machine.name, "", activity, now_s, now_s)
        elif activity == "idle":
            if self._open is not None:
                _add(self._work, self._ended(self._open, now_s))
            self._open = None
        elif self._open is None:
            kind: Kind = "changeover" if activity == "changeover" else "run"
            self._open = Row(
                station.machine.name, station.set_up_for or station.changing_to, kind, now_s, now_s
            )

    def _ended(self, row: Row, now_s: float) -> Row:
        pieces = self._station.made if row.kind == "run" else 0
        return Row(row.machine, row.operation, row.kind, row.start_s, now_s, pieces)

    def rows(self, now_s: float) -> Iterator[Row]:
        """What is under way is cut off here."""
        for done, last in ((self._work, self._open), (self._holdups, self._holdup)):
            rows = list(done)
            if last is not None:
                _add(rows, self._ended(last, now_s))
            yield from rows


def _add(rows: list[Row], row: Row) -> None:
    last = rows[-1] if rows else None
    if row.kind == "changeover":
        rows.append(row)
    elif last and (last.kind, last.operation) == (row.kind, row.operation) and last.end_s == row.start_s:
        rows[-1] = Row(
            row.machine, row.operation, row.kind, last.start_s, row.end_s, last.pieces + row.pieces
        )
    elif row.pieces or row.end_s - row.start_s > _INSTANT_S:
        rows.append(row)
