"""Time divided into shifts, and into what lies between them."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo

from cellctl.cell.calendar import Calendar, Period
from cellctl.cell.units import DAY_S

_FURTHEST_DAYS = 60


@dataclass(frozen=True)
class Slot:
    name: str
    start_s: float
    end_s: float
    is_shift: bool = True


class Timetable:
    """Without a calendar each day is a shift, by the computer's time zone."""

    def __init__(self, calendar: Calendar | None) -> None:
        self._calendar = calendar
        self.zone: tzinfo | None = calendar.zone if calendar else None

    def local(self, at_s: float) -> datetime:
        return datetime.fromtimestamp(at_s, self.zone) if self.zone else _here(at_s)

    def at(self, at_s: float) -> Slot:
        """Where shifts overlap, the time is that of the one which began last."""
        day = self.local(at_s).date()
        if self._calendar is None:
            start_s, end_s = (datetime.combine(day + timedelta(it), time()).timestamp() for it in (0, 1))
            return Slot("Day", start_s, end_s)
        near = [slot for offset in range(-2, 2) for slot in self._on(day + timedelta(offset))]
        if on := [slot for slot in near if slot.start_s <= at_s < slot.end_s]:
            own = max(on, key=lambda slot: slot.start_s)
            later = [slot for slot in near if slot.start_s > own.start_s]
            start_s = max([own.start_s, *(slot.end_s for slot in later if slot.end_s <= at_s)])
            end_s = min([own.end_s, *(slot.start_s for slot in later if slot.start_s > at_s)])
            return Slot(own.name, start_s, end_s)
        far = [
            it
            for offset in range(-_FURTHEST_DAYS, _FURTHEST_DAYS)
            for it in self._on(day + timedelta(offset))
        ]
        reach_s = (_FURTHEST_DAYS - 2) * DAY_S
        return Slot(
            "Between shifts",
            max([at_s - reach_s, *(slot.end_s for slot in far if slot.end_s <= at_s)]),
            min([at_s + reach_s, *(slot.start_s for slot in far if slot.start_s > at_s)]),
            is_shift=False,
        )

    def _on(self, day: date) -> list[Slot]:
        shifts = self._calendar.shifts_on(day) if self._calendar else []
        return [Slot(shift.name or _hours(shift), *stretch) for shift, stretch in shifts]


def _here(at_s: float) -> datetime:
    return datetime.fromtimestamp(at_s).astimezone()


def _hours(shift: Period) -> str:
    return " to ".join(f"{s // 3600 % 24:02.0f}:{s // 60 % 60:02.0f}" for s in (shift.start_s, shift.end_s))
