"""What the planner asks for, and what machines then make."""

from collections import Counter
from dataclasses import replace
from datetime import datetime, time, timedelta

import pytest

from cellctl.cell.book import Book, Order
from cellctl.control.core import Controller
from cellctl.control.handshake import Code, Ending
from cellctl.policy.needs import Needs
from tests.control.bench import Bench
from tests.policy.cells import stops
from tests.simulation.rig import DAY, HOUR, cell_of, simulation_of
from tests.support.random_orders import START

MACHINES = 'machines = { A.setup = "1 h", B.setup = "1 h" }\n'
ON_A, ON_B = (f'route = [{{ machine = "{name}", time = "1 min" }}]' for name in "AB")
EITHER = 'route = [{ machine = ["A", "B"], time = "1 min" }]'


def run(text, *lines, stock=None, days=20, scenario=""):
    """A line is a part, its quantity, and the day on whose end it is due. Gives the runs and the orders."""
    orders = tuple(
        Order("", part, START + timedelta(day), pieces, *more) for part, pieces, day, *more in lines
    )
    simulation = simulation_of(cell_of(MACHINES + text), days * DAY, scenario, book=Book(orders, stock or {}))
    simulation.keep_schedule()
    summary = simulation.run()
    assert summary["violations"] == 0
    return [row for row in simulation.schedule() if row.kind == "run"], summary["orders"]


def made(runs):
    pieces = Counter()
    for row in runs:
        pieces[row.operation] += row.pieces
    return pieces


def test_a_machine_idles_and_then_finishes_what_the_stock_lacks_a_day_early():
    (row,), orders = run(f"parts.P = {{ {ON_A} }}", ("P", 100, 9), stock={"P": 40})
    assert (row.pieces, row.end_s, orders["late"]) == (60, pytest.approx(9 * DAY), 0)


def test_stock_of_a_component_and_pieces_on_its_route_are_taken_off():
    text = f"""parts.Door = {{ from = {{ Hinge = 4 }}, {ON_B} }}
    parts.Hinge.route = [{{ machine = "A", time = "1 s" }}, {{ machine = "A", time = "1 s" }}]"""
    lines, racks = (
        [("Door", 50, 9), ("Hinge", 30, 12)],
        'initial_stock = { "Hinge.2" = 25, "Door.1/Hinge" = 8 }',
    )
    runs, orders = run(text, *lines, stock={"Door": 10, "Hinge": 12}, scenario=racks)
    assert made(runs) == {"Door.1": 40, "Hinge.2": 160 + 30 - 8 - 12, "Hinge.1": 170 - 25}
    assert orders["late"] == 0


def test_a_step_that_gives_two_parts_runs_for_the_greater_need_and_allows_for_scrap():
    text = f"""parts.Log = {{ yields = {{ Top = 1, Leg = 4 }}, split = {{ Scrap = 0.2 }}, {ON_A} }}
    parts.Scrap = {{}}\nparts.Top = {{}}\nparts.Leg = {{ {ON_B} }}"""
    runs, orders = run(text, ("Top", 80, 9), ("Leg", 100, 9))
    assert (made(runs), orders["late"]) == ({"Log.1": 102, "Leg.1": 100}, 0)


def test_runs_are_whole_packs_and_batches_and_no_less_than_a_least_run():
    text = """[parts.P]\npack = 4
    route = [{ machine = "A", time = "1 s", min_run = 100 }, { machine = "B", time = "1 h", batch = 6 }]"""
    runs, orders = run(text, ("P", 13, 9))
    assert (made(runs), orders["late"]) == ({"P.1": 100, "P.2": 24}, 0)


def test_the_step_before_builds_ahead_of_a_peak_on_a_later_machine():
    route = 'route = [{ machine = "A", time = "1 s" }, { machine = "B", time = "1 h" }]'
    runs, orders = run(f"parts.P = {{ {route} }}\nparts.Q = {{ {route} }}", ("P", 150, 18), ("Q", 150, 18))
    assert orders["late"] == 0 and runs[0].start_s < 6 * DAY


@pytest.mark.parametrize(
    ("tools", "machines", "late"),
    [('parts.P.tool = "T"', 1, 1), ('parts.P.tool = "T"\ntools.T.copies = 2', 2, 0), ("", 2, 0)],
)
def test_work_is_divided_where_one_machine_would_be_late_and_the_tool_has_a_copy(tools, machines, late):
    runs, orders = run(f"parts.P.{EITHER}\n{tools}", ("P", 10_000, 4))
    assert (len(made(runs)), sum(made(runs).values()), orders["late"]) == (machines, 10_000, late)


@pytest.mark.parametrize("day", [1, 2, 3])
def test_one_order_that_needs_both_machines_is_noticed_among_many_small_ones(day):
    small = [("Q", 5, it) for it in range(1, 80)]
    text = f"parts.P = {{ {EITHER} }}\nparts.Q = {{ {ON_B} }}"
    runs, orders = run(text, ("P", (day + 1) * 1500, day), *small, days=6)
    assert {row.machine for row in runs if row.operation.startswith("P")} == {"A", "B"}
    assert orders["late"] == 0


def test_work_that_one_machine_does_in_time_is_not_divided_and_a_tools_parts_stay_together():
    text = "".join(f'parts.{name} = {{ tool = "T", {EITHER} }}\n' for name in "PQ")
    runs, _ = run(text, ("P", 1000, 4), ("Q", 1000, 4))
    assert len({row.machine for row in runs}) == 1


def test_a_new_order_takes_the_free_machine_and_moves_nothing():
    text = f"parts.P.{EITHER}\nparts.Q.{EITHER}"
    runs, orders = run(text, ("P", 10_000, 8), ("Q", 5000, 8, START + timedelta(3)))
    assert (len(made(runs)), len({row.machine for row in runs}), orders["late"]) == (2, 2, 0)


def test_priority_settles_which_of_two_orders_that_are_due_together_is_late():
    text = f"parts.P.{ON_A}\nparts.Q.{ON_A}"
    _, orders = run(text, ("P", 1000, 0, None, 2), ("Q", 1200, 0, None, 1))
    assert [(row["part"], row["short"] > 0) for row in orders["rows"]] == [("Q", False), ("P", True)]


def test_safety_stock_is_made_in_spare_time_and_makes_no_order_late():
    text = f"parts.P = {{ safety_stock = 9000, {ON_A} }}\nparts.Q.{ON_A}"
    runs, orders = run(text, ("Q", 2000, 3), ("P", 100, 15))
    assert (made(runs), orders["late"]) == ({"P.1": 9100, "Q.1": 2000}, 0)
    assert runs[0].operation == "P.1" and runs[-1].end_s < 15 * DAY


def test_a_weeks_orders_consume_its_forecast():
    text = f'orders = true\nparts.P = {{ demand = "700/week", {ON_A} }}'
    lines = [("P", 400, 4), ("P", 900, 11)]
    orders = tuple(Order("", part, START + timedelta(day), pieces) for part, pieces, day in lines)
    summary = simulation_of(cell_of(MACHINES + text), 21 * DAY, book=Book(orders)).run()
    assert summary["parts"]["P"]["demanded"] == 700 + 900 + 700
    assert summary["orders"]["late"] == 0 and 2300 <= summary["parts"]["P"]["produced"] < 2600


def test_an_overdue_order_is_made_at_once_and_a_stop_is_made_up_from_the_slack():
    text = f"parts.P.{ON_A}\nparts.Q.{ON_A}"
    runs, orders = run(text, ("P", 60, -30), ("Q", 3000, 5), scenario=stops(("A", 4 * DAY, 20 * HOUR)))
    assert runs[0].start_s == HOUR
    assert [row["short"] for row in orders["rows"]] == [60, 0]


@pytest.mark.parametrize(("budget", "most"), [("", 0.1), ('changeover_share = "3%"\n', 0.03)])
def test_daily_orders_are_gathered_into_runs_that_keep_to_the_budget(budget, most):
    text = budget + "".join(f"parts.P{number}.{ON_A}\n" for number in range(6))
    runs, orders = run(text, *((f"P{n}", 50, day) for n in range(6) for day in range(5, 60)), days=60)
    assert orders["late"] == 0 and most / 2 < len(runs) * HOUR / (60 * DAY) <= most


class ForOrders(Bench):
    def __init__(self):
        route = 'route = [{ machine = "M", time = "1 s" }]'
        super().__init__(
            None,
            f'format = 1\nmachines.M.setup = "100 s"\nparts.A = {{ tool = "T", {route} }}\nparts.B.{route}',
        )
        self.counts = {}

    def tell(self, *gone, **totals):
        needs = Needs({f"{part}.1": ((0.0, total),) for part, total in totals.items()}, tools_elsewhere=gone)
        self.controller = Controller(self.controller.machine, replace(self.controller.settings, needs=needs))
        self.state = self.controller.adopt(self.state)


def test_a_controller_idles_until_it_has_needs_and_the_same_list_twice_does_no_harm():
    bench = ForOrders()
    assert bench.scan() is None
    bench.tell(A=50)
    assert bench.finish(bench.start_run(), 50) is None
    bench.tell(A=50)
    assert bench.scan() is None and bench.state.ledger.made == {"A.1": 50}


def test_a_run_is_cut_short_when_part_of_its_order_is_cancelled():
    bench = ForOrders()
    bench.tell(A=500)
    first = bench.start_run()
    bench.scan(30, made=30, used=30)
    bench.tell(A=100)
    stop = bench.scan()
    bench.accept(stop)
    rest = bench.finish(first, made=31, ending=Ending.STOPPED)
    assert (stop.code, rest.code, rest.quota) == (Code.STOP, Code.RUN, 69)


@pytest.mark.parametrize(("gone", "code"), [((), Code.RUN), (("T",), Code.SETUP)])
def test_a_machine_that_has_lost_its_tool_changes_over_although_its_recipe_is_right(gone, code):
    bench = ForOrders()
    bench.tell(A=50)
    bench.finish(bench.start_run(), 50)
    bench.tell(*gone)
    bench.tell(A=80)
    command = bench.scan()
    assert command.code == code
    bench.accept(command)
    bench.finish(command, 100)
    assert [it["code"] for it in bench.told("command")].count("SETUP") == 1 + len(gone)


def test_safety_stock_does_not_take_a_tool_from_an_order():
    text = f'parts.P = {{ safety_stock = 9000, tool = "T", {ON_A} }}\nparts.Q = {{ tool = "T", {ON_B} }}'
    runs, orders = run(text, ("Q", 2000, 3))
    assert (made(runs), orders["late"]) == ({"P.1": 9000, "Q.1": 2000}, 0)


def test_a_part_that_always_becomes_others_is_not_made_for_its_own_sake():
    text = f"parts.Log = {{ safety_stock = 5, yields = {{ Top = 1 }}, {ON_A} }}\nparts.Top = {{}}"
    assert made(run(text, ("Top", 10, 3))[0]) == {"Log.1": 10}


@pytest.mark.parametrize(
    "spare_work", [("safety_stock = 12000, ", ()), ("", (("P", 100, 1), ("P", 12_000, 18)))]
)
def test_a_long_run_gives_way_to_an_urgent_order_that_comes_meanwhile(spare_work):
    text = f'changeover_share = "0.1%"\nparts.P = {{ {spare_work[0]}{ON_A} }}\nparts.Q.{ON_A}'
    runs, orders = run(text, *spare_work[1], ("Q", 10, 19), ("Q", 600, 4, START + timedelta(2)))
    assert orders["late"] == 0 and runs[0].pieces > 1000


DAYS_ONLY = """
early = "1 h"
machines.A = { setup = "1 h", shifts = [{ days = "Mon-Sun", start = "06:00", end = "14:00" }] }
machines.B.setup = "1 h"
parts.P = { tool = "Die", route = [{ machine = "A", time = "11 min" }] }
parts.Q = { tool = "Die", route = [{ machine = "B", time = "1 min" }] }
"""


@pytest.mark.parametrize(("day", "pieces", "changeovers"), [(1, 300, 3), (1, 810, 3), (8, 300, 2)])
def test_a_machine_that_is_off_gives_up_its_tool_if_another_needs_it_meanwhile(day, pieces, changeovers):
    due = datetime.combine(START + timedelta(day), time(5))
    orders = (Order("", "P", START, 120), Order("", "Q", due, pieces))
    simulation = simulation_of(cell_of(DAYS_ONLY), 12 * DAY, "", book=Book(orders, {}))
    simulation.keep_schedule()
    summary = simulation.run()
    assert all(it["done_at"] for it in summary["orders"]["rows"])
    assert (summary["orders"]["rows"][1]["short"], summary["violations"]) == (0, 0)
    turns = sorted((it.start_s, it.operation) for it in simulation.schedule() if it.kind == "changeover")
    assert [name for _, name in turns] == ["P.1", "Q.1", "P.1"][:changeovers]
