"""The `calendar` table as the user writes it."""

import re
from datetime import date, time, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import Field, PlainValidator, WithJsonSchema

from cellctl.cell.calendar import Calendar, Period, Stretch
from cellctl.cell.document import Name, Table
from cellctl.cell.units import DAY_S
from cellctl.errors import KeyProblem, suggestion

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_EVERY_DAY = frozenset(range(7))
_THROUGH = r"\s*(?:[-–—]|\.\.|\bto\b)\s*"
_MOST_PERIODS = 50
_MOST_HOLIDAYS = 5000


def _weekday(word: str) -> int:
    for number, name in enumerate(_WEEKDAYS):
        if len(word) >= 2 and name.startswith(word):
            return number
    raise ValueError(f'"{word}" is not a weekday. Write "Mon-Fri" or ["mon", "wed"].')


def _weekdays(value: object) -> frozenset[int]:
    days: set[int] = set()
    for item in value if isinstance(value, list) else [value]:
        for words in re.split(r"[,;\s]+", re.sub(_THROUGH, "-", " ".join(str(item).lower().split()))):
            first, through, last = words.partition("-")
            start = _weekday(first)
            length = (_weekday(last) - start) % 7 + 1 if through else 1
            days.update((start + offset) % 7 for offset in range(length))
    if not days:
        raise ValueError('no day is given. Write "Mon-Fri" or ["mon", "wed"].')
    return frozenset(days)


def _time_of_day_s(value: object) -> float:
    text = value.isoformat("seconds") if isinstance(value, time) else str(value).strip()
    match = re.fullmatch(r"(\d\d?)(?:[:.]([0-5]\d)(?::([0-5]\d))?)?\s*(?:([ap])\.?m\.?)?", text.lower())
    if match and isinstance(value, str | time) and (match[2] or match[4]):
        hours = int(match[1])
        if match[4]:
            hours = hours % 12 + 12 * (match[4] == "p") if 1 <= hours <= 12 else 99
        seconds = 3600.0 * hours + 60 * int(match[2] or 0) + int(match[3] or 0)
        if seconds <= DAY_S:
            return seconds
    raise ValueError(f'"{text}" is not a time of day. Write "06:00" or "22:30", in quotes.')


def _date(value: object) -> date:
    try:
        day = value if type(value) is date else date.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(
            f'"{value}" is not a date. Write it as year-month-day, such as "2027-12-24".'
        ) from None
    if not 1970 <= day.year <= 2100:
        raise ValueError(f"{day} is not between 1970 and 2100. Check the year.")
    return day


def _holiday(value: object) -> tuple[date, date]:
    if not isinstance(value, dict):
        return _date(value), _date(value)
    if value.keys() != {"from", "to"}:
        raise ValueError(
            'a range has the keys from and to. Write { from = "2027-12-24", to = "2028-01-02" }.'
        )
    first, last = _date(value["from"]), _date(value["to"])
    if last < first:
        raise ValueError(f"{last} is before {first}. Swap from and to, or check the years.")
    return first, last


def _zone(value: object) -> ZoneInfo:
    name = str(value).strip()
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        known = sorted(available_timezones())
    wanted = name.casefold().replace(" ", "_")
    for choice in known:
        if choice.casefold() == wanted:
            return ZoneInfo(choice)
    cities = [choice for choice in known if choice.casefold().endswith(f"/{wanted}")]
    remedy = f'Did you mean "{cities[0]}"?' if cities else suggestion(name, known)
    if not remedy.startswith("Did"):
        remedy = 'Write a region and a city, such as "Europe/Berlin" or "America/Chicago".'
    raise ValueError(f'"{name}" is not a known time zone. {remedy}')


_TEXT = {"type": "string"}
_DATE = {"type": "string", "examples": ["2027-12-24"]}
_RANGE = {
    "type": "object",
    "properties": {"from": _DATE, "to": _DATE},
    "required": ["from", "to"],
    "additionalProperties": False,
}
Weekdays = Annotated[
    frozenset[int],
    PlainValidator(_weekdays),
    WithJsonSchema({"anyOf": [_TEXT, {"type": "array", "items": _TEXT}], "examples": ["Mon-Fri"]}),
]
TimeOfDay = Annotated[float, PlainValidator(_time_of_day_s), WithJsonSchema(_TEXT | {"examples": ["06:00"]})]
Holiday = Annotated[tuple[date, date], PlainValidator(_holiday), WithJsonSchema({"anyOf": [_DATE, _RANGE]})]
Zone = Annotated[ZoneInfo, PlainValidator(_zone), WithJsonSchema(_TEXT | {"examples": ["Europe/Berlin"]})]


class PeriodTable(Table):
    name: Name | None = None
    """What it is called. Reports show the names of shifts."""
    start: TimeOfDay
    """The time of day at which it starts."""
    end: TimeOfDay
    """The time of day at which it ends; on the next day, if not after the start."""

    @property
    def stretch(self) -> Stretch:
        return self.start, self.start + ((self.end - self.start) % DAY_S or DAY_S)


class BreakTable(PeriodTable):
    days: Weekdays | None = None
    """The days on which the break starts. Every day if absent."""


class ShiftTable(PeriodTable):
    days: Weekdays
    """The days on which the shift starts, such as "Mon-Fri" or ["mon", "wed"]."""
    breaks: Annotated[list[PeriodTable], Field(max_length=10)] = Field(default_factory=list)
    """Breaks of this shift alone."""


Shifts = Annotated[list[ShiftTable], Field(min_length=1, max_length=_MOST_PERIODS)]


class CalendarTable(Table):
    timezone: Zone
    """The plant's time zone, by its IANA name."""
    shifts: Shifts
    """When the cell works. Shifts may adjoin or overlap."""
    breaks: Annotated[list[BreakTable], Field(max_length=_MOST_PERIODS)] = Field(default_factory=list)
    """When the whole cell pauses, whichever shift is on."""
    holidays: Annotated[list[Holiday], Field(max_length=_MOST_HOLIDAYS)] = Field(default_factory=list)
    """Dates, or ranges { from, to }, on which no shift starts."""


def build_calendar(table: CalendarTable) -> Calendar:
    shifts = tuple(
        build_shift(("calendar", "shifts", index), shift) for index, shift in enumerate(table.shifts)
    )
    breaks = tuple(Period(pause.days or _EVERY_DAY, *pause.stretch) for pause in table.breaks)
    unbroken_s = Calendar(table.timezone, shifts).week_s
    for index, pause in enumerate(breaks):
        key = ("calendar", "breaks", index)
        if pause.end_s - pause.start_s > DAY_S / 2:
            raise KeyProblem(key, "this break would last over 12 h. Check its start and end.")
        if Calendar(table.timezone, shifts, (pause,)).week_s == unbroken_s:
            raise KeyProblem(key, "this break falls in no shift. Check its days and times, or remove it.")
    if sum((last - first).days + 1 for first, last in table.holidays) > _MOST_HOLIDAYS:
        message = f"more than {_MOST_HOLIDAYS:,} days are holidays. Check the years of each range."
        raise KeyProblem(("calendar", "holidays"), message)
    holidays = frozenset(
        first + timedelta(days=offset)
        for first, last in table.holidays
        for offset in range((last - first).days + 1)
    )
    calendar = Calendar(table.timezone, shifts, breaks, holidays)
    if calendar.week_s == 0:
        raise KeyProblem(("calendar", "shifts"), "the breaks leave no working time. Shorten them.")
    return calendar


def build_shift(key: tuple[str | int, ...], table: ShiftTable) -> Period:
    start_s, end_s = table.stretch
    breaks = []
    for number, pause in enumerate(table.breaks):
        from_s, to_s = (at_s + DAY_S * (pause.start < start_s) for at_s in pause.stretch)
        if to_s > end_s:
            message = "this break is not inside its shift. Check its start and end."
            raise KeyProblem((*key, "breaks", number), message)
        breaks.append((from_s, to_s))
    return Period(table.days, start_s, end_s, tuple(breaks), table.name)
