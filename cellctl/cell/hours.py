"""A machine's or a crew's own hours: its shifts within the calendar's, and a machine's planned stops."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Annotated, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from cellctl.cell.calendar import Calendar, Period, Stretch, without
from cellctl.cell.document import Table
from cellctl.cell.shifts import ShiftTable, build_shift
from cellctl.cell.units import DAY_S
from cellctl.errors import KeyProblem

ALWAYS = Calendar(ZoneInfo("UTC"), (Period(frozenset(range(7)), 0.0, DAY_S),))
"""What a cell without a calendar has."""


def _moment(value: object) -> date:
    if isinstance(value, str):
        with suppress(ValueError):
            text = value.strip()
            value = (
                date.fromisoformat(text) if len(text) <= len("2027-03-01") else datetime.fromisoformat(text)
            )
    if not isinstance(value, date):
        raise ValueError("this is not a date. Write 2027-03-01 or 2027-03-01T06:00:00.")
    if not 1971 <= value.year <= 2100:
        raise ValueError(f"{value} is not between 1971 and 2100. Check the year.")
    return value


Moment = Annotated[date, PlainValidator(_moment), WithJsonSchema({"examples": ["2027-03-01"]})]


class StopTable(Table):
    since: Moment | None = Field(None, alias="from")
    """When the stop begins. Leave it out for a machine that is yet to come."""
    to: Moment | None = None
    """When it ends. A date includes that day. Leave it out for a machine that goes."""

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.since is None and self.to is None:
            raise ValueError("a stop needs from, to or both. Write { from = 2027-03-01, to = 2027-03-02 }.")
        return self


class Times(NamedTuple):
    """The cell's working day and week, and each machine's own calendar."""

    day_s: float
    week_s: float
    own: Mapping[str, Calendar | None]

    def of(self, machine: str) -> tuple[float, float]:
        """Its working day and week."""
        calendar = self.own[machine]
        return (calendar.day_s, calendar.week_s) if calendar else (self.day_s, self.week_s)


def own_calendar(
    cell: Calendar | None, key: tuple[str, str], shifts: list[ShiftTable] | None, stops: list[StopTable]
) -> Calendar | None:
    """None for one that simply works when the cell does."""
    if shifts is None and not stops:
        return None
    own = whole = cell or ALWAYS
    if shifts is not None:
        periods = tuple(build_shift((*key, "shifts", at), shift) for at, shift in enumerate(shifts))
        open_ = Calendar(whole.zone, tuple(replace(it, breaks=()) for it in whole.shifts)).usual_week
        for at, period in enumerate(periods):
            if any(without(Calendar(whole.zone, (period,)).usual_week, open_)):
                message = (
                    "part of this shift is outside the calendar's. Shorten it, or add those hours there."
                )
                raise KeyProblem((*key, "shifts", at), message)
        own = Calendar(whole.zone, periods, holidays=whole.holidays, within=cell)
        if not own.week_s:
            raise KeyProblem((*key, "shifts"), "the breaks leave no working time. Lengthen the shifts.")
    return replace(own, off=tuple(_stretch((*key, "off", at), it, whole.zone) for at, it in enumerate(stops)))


def _stretch(key: tuple[str | int, ...], stop: StopTable, zone: tzinfo) -> Stretch:
    def unix_s(moment: date, days: int) -> float:
        if not isinstance(moment, datetime):
            moment = datetime.combine(moment + timedelta(days=days), time())
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()

    start_s = -math.inf if stop.since is None else unix_s(stop.since, 0)
    end_s = math.inf if stop.to is None else unix_s(stop.to, 1)
    if end_s <= start_s:
        message = f"this stop ends on {stop.to}, before it starts. Swap from and to, or check the years."
        raise KeyProblem((*key, "to"), message)
    return start_s, end_s


class OwnTime:
    """A machine's working time against the cell's, both counted from one instant. Before it they agree."""

    def __init__(self, cell: Calendar | None, own: Calendar, from_s: float) -> None:
        self._cell, self._own, self._from_s = cell or ALWAYS, own, from_s

    def own_s(self, cell_s: float) -> float:
        if cell_s <= 0:
            return cell_s
        return self._own.working_s(self._from_s, self._cell.after_working_s(self._from_s, cell_s))

    def cell_s(self, own_s: float) -> float:
        """The first moment by which it has worked so long. Infinite if it never does."""
        if own_s <= 0:
            return own_s
        return self._cell.working_s(self._from_s, self._own.after_working_s(self._from_s, own_s))

    def window(self, cell_s: float) -> tuple[bool, float]:
        """Whether it works from that moment on, and the cell's time at which that next changes."""
        at_s = self._cell.after_working_s(self._from_s, cell_s + 1e-3)
        is_on = self._own.is_working(at_s)
        alike_from_s = self._own.all_alike_from_s(at_s)
        while (at_s := self._own.next_change_s(at_s)) < alike_from_s:
            change_s = self._cell.working_s(self._from_s, at_s)
            # A break of the whole cell takes none of the cell's time.
            if self._own.is_working(self._cell.after_working_s(self._from_s, change_s + 1e-3)) != is_on:
                return is_on, change_s
        return is_on, math.inf
