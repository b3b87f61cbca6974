import math
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellctl.cell.load import parse_cell
from cellctl.errors import InputError

HOUR = 3600
TWO_SHIFTS = """shifts = [
  { days = "Mon-Fri", start = "06:00", end = "14:00" },
  { days = ["mon", "Tuesday", "WED", "thu-fri"], start = 14:00:00, end = "10 pm" },
]
"""
NIGHTS = 'shifts = [{ days = "Sat", start = "22:00", end = "06:00" }]\n'
ALWAYS = 'shifts = [{ days = "Mon-Sun", start = "00:00", end = "24:00" }]\n'


def cell(calendar, demand="10/h", zone="Europe/Berlin"):
    return parse_cell(
        f'format = 1\nmachines.M.setup = "1 min"\n'
        f'parts.P = {{ demand = "{demand}", route = [{{ machine = "M", time = "1 s" }}] }}\n'
        f'[calendar]\ntimezone = "{zone}"\n{calendar}'
    )


def at(text, zone="Europe/Berlin"):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp()


def test_adjoining_shifts_are_one_stretch_that_includes_its_start_and_not_its_end():
    calendar = cell(TWO_SHIFTS).calendar
    assert calendar.is_working(at("2027-01-08 06:00"))
    assert calendar.next_change_s(at("2027-01-08 06:00")) == at("2027-01-08 22:00")
    assert not calendar.is_working(at("2027-01-08 22:00"))
    assert calendar.next_change_s(at("2027-01-08 22:00")) == at("2027-01-11 06:00")


@pytest.mark.parametrize(("demand", "per_hour"), [("160/d", 10), ("800/week", 10), ("10/h", 10)])
def test_daily_and_weekly_demand_is_spread_over_working_hours(demand, per_hour):
    assert cell(TWO_SHIFTS, demand).parts["P"].rate_per_s * HOUR == pytest.approx(per_hour)


@pytest.mark.parametrize("nights", ["Sun-Thu", "Mon-Fri"])
def test_three_shifts_make_five_days_whether_the_week_opens_or_closes_with_a_night(nights):
    shifts = TWO_SHIFTS.replace("},\n]", f'}}, {{ days = "{nights}", start = "22:00", end = "06:00" }}]')
    calendar = cell(shifts).calendar
    assert (calendar.day_s, calendar.week_s) == (24 * HOUR, 120 * HOUR)


def test_breaks_are_taken_out_of_the_day():
    breaks = 'breaks = [{ start = "10:00", end = "10:30" }, { days = "Fri", start = "18:00", end = "19:00" }]'
    calendar = cell(TWO_SHIFTS + breaks).calendar
    assert calendar.week_s == 76.5 * HOUR
    assert calendar.next_change_s(at("2027-01-04 07:00")) == at("2027-01-04 10:00")
    assert calendar.after_working_s(at("2027-01-04 09:00"), 2 * HOUR) == at("2027-01-04 11:30")


def test_a_holiday_cancels_the_shifts_that_start_on_it():
    shifts = 'shifts = [{ days = "Mon-Sun", start = "22:00", end = "06:00" }]\n'
    calendar = cell(shifts + 'holidays = [2027-05-06, { from = "2027-05-07", to = 2027-05-08 }]').calendar
    assert calendar.is_working(at("2027-05-06 03:00"))
    assert calendar.next_change_s(at("2027-05-06 06:00")) == at("2027-05-09 22:00")


@pytest.mark.parametrize(("saturday", "hours"), [("2027-03-20", 8), ("2027-03-27", 7), ("2027-10-30", 9)])
def test_a_night_shift_follows_the_wall_clock_and_its_break_keeps_its_length(saturday, hours):
    noon = at(f"{saturday} 12:00")
    assert cell(NIGHTS).calendar.working_s(noon, noon + 24 * HOUR) == hours * HOUR
    with_break = NIGHTS.replace(" }]", ', breaks = [{ start = "02:30", end = "03:00" }] }]')
    assert cell(with_break).calendar.working_s(noon, noon + 24 * HOUR) == (hours - 0.5) * HOUR


def test_a_shift_whose_start_the_clocks_skip_starts_when_they_jump():
    calendar = cell('shifts = [{ days = "Sun", start = "02:30", end = "06:00" }]').calendar
    assert calendar.next_change_s(at("2027-03-28 00:00")) == at("2027-03-28 03:00")


def test_a_cell_that_never_closes_changes_only_at_its_holidays():
    calendar = cell(ALWAYS + "holidays = [2029-12-25]").calendar
    assert calendar.next_change_s(at("2027-01-01 00:00")) == at("2029-12-25 00:00")
    assert calendar.next_change_s(at("2029-12-26 00:00")) == math.inf
    assert calendar.working_s(at("2027-01-01 00:00"), at("2028-01-01 00:00")) == 365 * 24 * HOUR


ZONES = ["Europe/Berlin", "America/Santiago", "Pacific/Kiritimati", "Australia/Lord_Howe", "Etc/GMT+12"]
DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


@settings(max_examples=15)
@given(
    zone=st.sampled_from(ZONES),
    shifts=st.lists(
        st.tuples(st.sets(st.integers(0, 6), min_size=1), st.integers(4, 22), st.integers(4, 22)),
        min_size=1,
        max_size=3,
    ),
    start_day=st.integers(0, 365),
)
def test_every_answer_agrees_with_reading_the_wall_clock_each_half_hour(zone, shifts, start_day):
    written = ", ".join(
        f'{{ days = {[DAYS[day] for day in days]}, start = "{start}:00", end = "{end}:00" }}'
        for days, start, end in shifts
    )
    calendar = cell(f"shifts = [{written}]", zone=zone).calendar

    def on_shift(at_s):
        wall = datetime.fromtimestamp(at_s, ZoneInfo(zone))
        return any(
            (since := wall - timedelta(hours=start)).weekday() in days
            and since.hour < ((end - start) % 24 or 24)
            for days, start, end in shifts
        )

    first_s = at("2027-01-01 00:00", "UTC") + start_day * 24 * HOUR
    worked_s = 0
    for at_s in range(int(first_s), int(first_s) + 70 * 24 * HOUR, 1800):
        assert calendar.is_working(at_s) == on_shift(at_s)
        assert (calendar.next_change_s(at_s) == at_s + 1800) == (on_shift(at_s) != on_shift(at_s + 1800))
        assert calendar.working_s(first_s, at_s) == worked_s
        if on_shift(at_s):
            worked_s += 1800
            assert calendar.after_working_s(first_s, worked_s) == at_s + 1800


@pytest.mark.parametrize(
    ("calendar", "message"),
    [
        (NIGHTS.replace("Sat", "Sam"), r'calendar.shifts\[1\].days: "sam" is not a weekday'),
        (NIGHTS.replace("22:00", "25:00"), r'calendar.shifts\[1\].start: "25:00" is not a time of day'),
        (NIGHTS.replace('"22:00"', "22"), r'calendar.shifts\[1\].start: "22" is not a time of day'),
        (NIGHTS + 'holidays = ["01/02/2027"]', r"calendar.holidays\[1\]: .* year-month-day"),
        (NIGHTS + "holidays = [{ from = 2027-02-01, to = 2027-01-01 }]", "Swap from and to"),
        (NIGHTS + "holidays = [{ from = 2027-02-01, to = 2072-02-02 }]", "Check the years"),
        (NIGHTS + 'breaks = [{ start = "12:00", end = "12:30" }]', r"breaks\[1\]: .* in no shift"),
        (NIGHTS + 'breaks = [{ start = "02:30", end = "02:00" }]', "over 12 h"),
        (NIGHTS + 'breaks = [{ start = "22:00", end = "06:00" }]', "no working time"),
        (NIGHTS.replace(" }]", ', breaks = [{ start = "05:00", end = "07:00" }] }]'), "not inside its shift"),
        ("shifts = []", "calendar.shifts: this is empty"),
    ],
)
def test_a_wrong_calendar_is_refused_by_key(calendar, message):
    with pytest.raises(InputError, match=message):
        cell(calendar)


@pytest.mark.parametrize("zone", ["Berlin", "Europe/Berlim", "../etc", "Europe", ""])
def test_an_unknown_zone_is_refused_with_a_real_one(zone):
    with pytest.raises(InputError, match=r'calendar.timezone: .* not a known time zone.*"Europe/'):
        cell(NIGHTS, zone=zone)
