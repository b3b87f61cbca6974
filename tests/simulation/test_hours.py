"""Machines with hours of their own, planned stops, setters, and pieces that rest before they ship."""

import os
import re
from datetime import date
from random import Random

import pytest

from cellctl.analysis.assessment import assess
from cellctl.analysis.loads import require_capacity
from cellctl.analysis.lockups import lockups
from cellctl.cell.book import Book, Order
from cellctl.cell.load import parse_cell
from cellctl.control.events import AlarmRaised
from cellctl.errors import CellctlError, InputError
from tests.policy.cells import stops
from tests.simulation.rig import DAY, HOUR, POLICIES, cell_of, simulation_of
from tests.support.random_cells import random_cell, with_racks
from tests.support.random_hours import check_hours, with_hours

DAYS = '[{ days = "Mon-Fri", start = "06:00", end = "14:00" }]'
WEEKDAYS = '[{ days = "Mon-Fri", start = "00:00", end = "24:00" }]'
CALENDAR = f'calendar = {{ timezone = "Europe/Berlin", shifts = {WEEKDAYS} }}'
ON_A = 'route = [{ machine = "A", time = "1 min" }]'
ON_DAYS = f'D = {{ setup = "30 min", shifts = {DAYS} }}'
SHOP = f"""{CALENDAR}
crews.Setters = {{ machines = ["A", "B", "C", "D"], shifts = {DAYS} }}
machines = {{ A.setup = "1 h", B.setup = "1 h", C.setup = "45 min", {ON_DAYS} }}
""" + "".join(
    f'parts.{first}{n} = {{ demand = "10/h", route = [{{ machine = "{first}", time = "1 min" }},'
    f' {{ machine = "{then}", time = "{time}" }}] }}\n'
    for first, then, time in (("A", "B", "1 min"), ("C", "D", "20 s"))
    for n in range(3)
)


def scheduled(cell, duration_s, scenario="", **options):
    simulation = simulation_of(cell, duration_s, scenario, **options)
    simulation.keep_schedule()
    return simulation, simulation.run()


@pytest.mark.parametrize("policy", POLICIES)
def test_one_setter_on_days_serves_four_machines_one_at_a_time_and_stock_levels_off(policy):
    alarms = set()
    simulation, summary = scheduled(
        cell_of(SHOP).scheduled(policy),
        30 * 7 * DAY,
        listener=lambda _, __, event: isinstance(event, AlarmRaised) and alarms.add(event.alarm),
    )
    check_hours(simulation)
    assert not summary["rising"] and not alarms
    assert all(part["produced"] > 0.95 * part["demanded"] for part in summary["parts"].values())
    machines = summary["machines"]
    assert machines["A"]["no_setter_s"] > 0 == machines["A"]["off_s"]
    assert machines["D"]["off_s"] == pytest.approx(2 / 3 * summary["measured_s"], rel=0.05)


def test_a_load_is_against_the_machines_own_hours_and_a_shared_crew_voids_the_bounds():
    found = assess(cell_of(SHOP))
    assert (found.machines["D"].load, found.machines["B"].load) == pytest.approx((0.5, 0.5))
    assert "may have to wait for Setters" in found.reasons[0]
    assert all(buffer.bound is None for buffer in found.buffers.values())
    cell = cell_of(SHOP)
    hours = sum(it.setters.share * cell.week_s(it) / HOUR for it in cell.machines.values())
    assert hours == pytest.approx(0.8 * 40, rel=0.05)


@pytest.mark.parametrize("supply", ["paced", "stock"])
def test_what_is_demanded_during_an_overhaul_is_made_up_within_the_bounds(supply):
    text = re.sub("crews.*", "", SHOP).replace('C.setup = "45 min"', 'C = { setup = "45 min", off = [OFF] }')
    text = text.replace("OFF", "{ from = 2026-01-19, to = 2026-01-23 }").replace(
        "demand", f'supply = "{supply}", demand'
    )
    simulation, summary = scheduled(cell_of(text), 20 * 7 * DAY)
    check_hours(simulation)
    assert all(it["max"] <= it["bound"] for it in summary["buffers"].values() if not it.get("store"))
    assert all(part["demanded"] - part["produced"] < 600 for part in summary["parts"].values())


OVERHAUL = """machines.A = { setup = "1 h", off = [{ from = 2026-01-12, to = 2026-01-18 }] }
machines.B.setup = "1 h"
parts.P.route = [{ machine = "B", time = "10 s" }, { machine = "A", time = "1 min" }]
"""


def test_an_order_that_is_due_in_the_middle_of_an_overhaul_is_made_a_day_before_it():
    book = Book((Order("", "P", date(2026, 1, 15), 3000),))
    simulation, summary = scheduled(cell_of(OVERHAUL), 14 * DAY, book=book)
    assert summary["orders"]["late"] == 0
    assert "2026-01-10" <= summary["orders"]["rows"][0]["done_at"] < "2026-01-11T00:01"
    check_hours(simulation)


@pytest.mark.parametrize(
    "stop", ["from = 2026-01-06", "to = 2026-01-30"], ids=["it goes", "it is yet to come"]
)
def test_work_goes_to_another_machine_while_the_quicker_one_is_not_there(stop):
    text = f"""machines = {{ A = {{ setup = "1 h", off = [{{ {stop} }}] }}, B.setup = "1 h" }}
    [[parts.P.route]]
    either = [{{ machine = "A", time = "1 min" }}, {{ machine = "B", time = "2 min" }}]"""
    _, summary = scheduled(cell_of(text), 14 * DAY, book=Book((Order("", "P", date(2026, 1, 15), 5000),)))
    assert summary["orders"]["late"] == 0


def test_an_order_is_on_time_although_its_changeover_must_wait_for_the_morning():
    text = f"""early = "1 h"\n{CALENDAR}\ncrews.S = {{ machines = ["A"], shifts = {DAYS} }}
    machines.A.setup = "1 h"\nparts.P.{ON_A}\nparts.Q.{ON_A}"""
    book = Book((Order("", "P", date(2026, 1, 7), 60), Order("", "Q", date(2026, 1, 14), 60)))
    simulation, summary = scheduled(cell_of(text), 14 * DAY, book=book)
    check_hours(simulation)
    assert summary["orders"]["late"] == 0


def test_pieces_that_rest_before_they_ship_are_stock_and_their_order_allows_for_it_over_a_weekend():
    text = f'machines.A.setup = "1 h"\nparts.P = {{ wait_after = "48 h", {ON_A} }}\n'
    steady = cell_of(text.replace("wait_after", 'demand = "10/h", wait_after'))
    summary = simulation_of(steady, 10 * DAY, warmup_s=5 * DAY).run()
    assert summary["wip_mean"] == pytest.approx(480, abs=1)
    assert assess(steady).parts["P"].lead_time_s == pytest.approx(48 * HOUR, abs=HOUR)
    book = Book((Order("", "P", date(2026, 1, 12), 60),))
    (row,) = simulation_of(cell_of(f"early = '0 s'\n{CALENDAR}\n{text}"), 9 * DAY, book=book).run()["orders"][
        "rows"
    ]
    assert (row["short"], row["done_at"]) == (0, "2026-01-12T00:00:00+01:00")


def slow_cell(seed, **options):
    """A random cell, slowed until a day has few enough pieces."""
    text = random_cell(seed, products=(1, 2), load=(0.25, 0.5), **options).text
    text = re.sub(r'"([0-9.]+) s"', lambda it: f'"{60 * float(it[1]):.4f} s"', text)
    return parse_cell(re.sub(r'"([0-9]+)/h"', lambda it: f'"{int(it[1]) / 60:.4f}/h"', text))


SEEDS = range(int(os.environ.get("CELLCTL_SEEDS", "10")))


@pytest.mark.parametrize("seed", SEEDS)
def test_on_random_cells_with_own_hours_no_bound_is_passed_when_the_clocks_change(seed):
    cell, start = with_hours(slow_cell(seed), seed, only_shifts=True)
    simulation, summary = scheduled(cell, 12 * DAY, f"start = {start}")
    check_hours(simulation)
    assert all(it["max"] <= it["bound"] for it in summary["buffers"].values() if not it.get("store"))
    for name, part in assess(cell).parts.items():
        assert summary["parts"][name]["demanded"] - summary["parts"][name]["produced"] <= part.shortfall_bound


@pytest.mark.parametrize("seed", SEEDS)
def test_random_cells_with_hours_crews_racks_and_stops_keep_the_hours_and_never_lock_up(seed):
    random = Random(seed)
    cell, start = with_hours(slow_cell(seed, policies=POLICIES), seed)
    cell = with_racks(cell, lambda rack, least: least + random.choice([100, 300, 1000]))
    fault = stops((cell.working_machines[0].name, 1.3 * DAY, 5 * HOUR))
    simulation, summary = scheduled(cell, 8 * DAY, f"start = {start}\nvariation = 0.2\n{fault}", seed=seed)
    check_hours(simulation)
    assert summary["violations"] == sum(it.get("blocked_s", 0) for it in summary["machines"].values()) == 0
    assert lockups(cell) or summary["deadlock"] is None
    assert all(summary["parts"][name]["produced"] for name, part in cell.parts.items() if part.route)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            '"30 min", shifts = [{ days = "Mon-Fri"',
            '"30 min", shifts = [{ days = "Mon-Sat"',
            r"machines.D.shifts\[1\]: .*outside the calendar",
        ),
        (
            "machines = { A",
            'crews.More.machines = ["B"]\nmachines = { A',
            r"crews.More.machines\[1\]: B is listed for Setters",
        ),
        (
            '"D"], shifts = [{ days = "Mon-Fri", start = "06:00", end = "14:00"',
            '"D"], shifts = [{ days = "Mon-Fri", start = "14:00", end = "22:00"',
            "crews.Setters.shifts: Setters never works when D does",
        ),
        ('"D"]', '"E"]', r'crews.Setters.machines\[4\]: there is no machine "E"'),
        (
            '"30 min"',
            '"30 min", off = [{ from = 2027-03-02, to = 2027-03-01 }]',
            r"machines.D.off\[1\].to: .*before it starts. Swap",
        ),
        ('"30 min"', '"30 min", off = [{}]', r"machines.D.off\[1\]: a stop needs from, to or both"),
    ],
)
def test_bad_hours_are_refused_with_their_key_and_a_remedy(old, new, said):
    assert old in SHOP
    with pytest.raises(InputError, match=said):
        cell_of(SHOP.replace(old, new))


def test_a_crew_without_the_hours_for_the_longest_runs_that_fit_is_told_the_size_that_would_do():
    text = SHOP.replace('"1 min" }]', '"1 min", capacity = 60 }]')
    with pytest.raises(CellctlError, match=r"Setters is overloaded.* Write size = 3 or more") as refusal:
        require_capacity(cell_of(text))
    assert not isinstance(refusal.value, InputError)
    require_capacity(cell_of(text.replace("crews.Setters = {", "crews.Setters = { size = 3,")))
