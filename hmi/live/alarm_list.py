"""The life of an alarm, after ISA-18.2: raised, acknowledged, cleared, shelved. It survives a restart."""

import json
import secrets
from collections.abc import Collection, Mapping
from dataclasses import asdict

import structlog
from pydantic import ValidationError

from cellctl.cell.units import format_duration
from hmi.live.conditions import Key
from hmi.store.history import History, Statement
from hmi.store.search import searchable
from hmi.views import AlarmState, AlarmView, Shelf
from hmi.wording.alarms import alarm_kind

log = structlog.get_logger()

LONGEST_SHELF_S = 86_400
"""A shelf that seems to last longer has seen the clock set back, and ends."""
_MOST_LISTED = 5000
_RANKS = {"high": 0, "medium": 1, "low": 2}


class AlarmList:
    """An alarm is listed while it stands, until it has been acknowledged, and while it is shelved."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._listed: dict[Key, AlarmState] = {}
        self._advice: Mapping[Key, str] = {}
        self.changed = True
        for (state,) in history.rows("SELECT state FROM alarm_list"):
            try:
                alarm = AlarmState.model_validate_json(state)
            except ValidationError:
                log.error("stored_alarm_unreadable", state=state)
            else:
                self._listed[_key(alarm)] = alarm

    def active(self) -> dict[Key, str]:
        return {key: alarm.detail for key, alarm in self._listed.items() if alarm.cleared_at is None}

    def lists_any(self, kinds: Collection[str]) -> bool:
        return any(key.alarm in kinds for key in self._listed)

    def update(
        self, standing: Mapping[Key, str], now: float, advice: Mapping[Key, str], superseded: Collection[Key]
    ) -> None:
        """`advice` takes the place of its kind's action. The `superseded` go without being acknowledged."""
        self.changed |= advice != self._advice
        self._advice = advice
        for key in self.active().keys() & superseded:
            self._history.write(self._dropping(key), _logging(key, now, "cleared"))
        for key, alarm in list(self._listed.items()):
            if alarm.cleared_at is None and key not in standing:
                alarm.cleared_at = now
                self._save(alarm, _logging(key, now, "cleared"))
            if alarm.shelf is not None and not 0 < alarm.shelf.until - now <= LONGEST_SHELF_S + 1:
                self._unshelve(alarm, None, now)
        for key, detail in standing.items():
            listed = self._listed.get(key)
            if listed is None or listed.cleared_at is not None:
                self._raise(key, detail, now, None)
            elif listed.detail != detail:
                listed.detail, self.changed = detail, True

    def missed(self, key: Key, detail: str, raised_at: float, cleared_at: float, *, listed: bool) -> None:
        """One that came and went while nobody could see it."""
        if listed and (key not in self._listed or self._listed[key].cleared_at is not None):
            self._raise(key, detail, raised_at, cleared_at)
        else:
            self._history.write(
                _logging(key, raised_at, "raised", detail=detail), _logging(key, cleared_at, "cleared")
            )

    def was_raised(self, key: Key, since: float, until: float) -> bool:
        return bool(
            self._history.rows(
                "SELECT 1 FROM alarm_log WHERE machine = ? AND alarm = ? AND subject = ?"
                " AND event = 'raised' AND at BETWEEN ? AND ? LIMIT 1",
                *key,
                since,
                until,
            )
        )

    def acknowledge(self, ids: Collection[str], by: str, now: float) -> int:
        """By id, so that nobody acknowledges an alarm that was raised after they looked."""
        unseen = [a for a in self._listed.values() if a.id in ids and a.acknowledged_by is None]
        for alarm in unseen:
            alarm.acknowledged_by = by
            self._save(alarm, _logging(_key(alarm), now, "acknowledged", by))
        return len(unseen)

    def find(self, alarm_id: str) -> AlarmState | None:
        return next((alarm for alarm in self._listed.values() if alarm.id == alarm_id), None)

    def shelve(self, alarm: AlarmState, for_s: float, reason: str, by: str, now: float) -> None:
        alarm.shelf = Shelf(until=now + for_s, by=by, reason=reason)
        detail = f"for {format_duration(for_s)}{f' ({reason})' if reason else ''}"
        self._save(alarm, _logging(_key(alarm), now, "shelved", by, detail))

    def unshelve(self, alarm: AlarmState, by: str, now: float) -> None:
        if alarm.shelf is not None:
            self._unshelve(alarm, by, now)

    def save_all(self) -> None:
        for alarm in list(self._listed.values()):
            self._save(alarm)

    def views(self) -> list[AlarmView]:
        """The most urgent first."""
        views = []
        for key, alarm in self._listed.items():
            kind = alarm_kind(key.alarm)
            views.append(
                AlarmView(**dict(alarm), **asdict(kind) | {"action": self._advice.get(key, kind.action)})
            )
        return sorted(views, key=lambda a: (a.cleared_at is not None, _RANKS[a.priority], -a.raised_at))

    def _raise(self, key: Key, detail: str, at: float, cleared_at: float | None) -> None:
        before = self._listed.get(key)
        if before is None and len(self._listed) >= _MOST_LISTED and not self._make_room():
            return
        alarm = self._listed[key] = AlarmState(
            id=secrets.token_hex(8), **key._asdict(), detail=detail, raised_at=at, cleared_at=cleared_at
        )
        if before is not None:
            alarm.shelf = before.shelf
            alarm.times += before.times if before.acknowledged_by is None else 0
        cleared = [] if cleared_at is None else [_logging(key, cleared_at, "cleared")]
        self._save(alarm, _logging(key, at, "raised", detail=detail), *cleared)

    def _make_room(self) -> bool:
        """The oldest cleared alarm gives way. The history still has it."""
        key = next((key for key, alarm in self._listed.items() if alarm.cleared_at is not None), None)
        if key is not None:
            self._history.write(self._dropping(key))
        return key is not None

    def _unshelve(self, alarm: AlarmState, by: str | None, now: float) -> None:
        """One that still stands calls for attention afresh."""
        shelf, alarm.shelf = alarm.shelf, None
        assert shelf is not None
        alarm.acknowledged_by = None if alarm.cleared_at is None else shelf.by
        self._save(alarm, _logging(_key(alarm), now, "unshelved", by, "" if by else "its time ran out"))

    def _save(self, alarm: AlarmState, *logged: Statement) -> None:
        key = _key(alarm)
        if alarm.cleared_at is not None and alarm.acknowledged_by is not None and alarm.shelf is None:
            statement = self._dropping(key)
        else:
            statement = ("REPLACE INTO alarm_list VALUES (?, ?)", (json.dumps(key), alarm.model_dump_json()))
        self._history.write(statement, *logged)
        self.changed = True

    def _dropping(self, key: Key) -> Statement:
        del self._listed[key]
        return ("DELETE FROM alarm_list WHERE key = ?", (json.dumps(key),))


def _key(alarm: AlarmState) -> Key:
    return Key(alarm.machine, alarm.alarm, alarm.subject)


def _logging(key: Key, at: float, event: str, by: str | None = None, detail: str = "") -> Statement:
    words = searchable(key.machine, alarm_kind(key.alarm).title, key.subject, event, by, detail)
    return ("INSERT INTO alarm_log VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (at, *key, event, by, detail, words))
