"""Work and tools go from one machine to another, and never to two at once."""

from random import Random

import pytest

from tests.hmi.order_shop import DAY, HOUR, Shop
from tests.support.books import START_S

PRESSES = """
format = 1
early = "2 h"
machines = { P1.setup = "30 min", P2.setup = "30 min" }
parts.Cap = { tool = "M-17", route = [{ machine = ["P1", "P2"], time = "60 s" }] }
parts.Only1.route = [{ machine = "P1", time = "60 s" }]
parts.Only2.route = [{ machine = "P2", time = "60 s" }]
"""
CAPS = ("C1", "Cap", START_S + 30 * HOUR, 500)


def may_make_caps(shop):
    """By their own lists and jobs, and by what the presses are doing."""
    able = set()
    for name, machine in shop.machines.items():
        operation, station = f"Cap.1@{name}", shop.plant.stations[name]
        listed = machine.scanner and operation in machine.scanner.config.controller.settings.needs.orders
        if listed or (station.in_run and station.set_up_for == operation):
            able.add(name)
    return able


def run_watched(shop, seconds):
    for _ in range(round(seconds / 300)):
        assert len(may_make_caps(shop.run(300))) <= 1


def begin_a_move(folder, cell):
    """Gives the shop, the press that has the caps, and the one that a new book wants to have them."""
    shop = Shop(folder, cell)
    shop.send_book([CAPS])
    (first,) = may_make_caps(shop.run(1800))
    shop.send_book([CAPS, ("R1", f"Only{first[1]}", START_S + 30 * HOUR, 1600)])
    return shop, first, "P2" if first == "P1" else "P1"


@pytest.mark.parametrize("cell", [PRESSES, PRESSES.replace('tool = "M-17", ', "")], ids=["tool", "work"])
def test_a_move_waits_for_a_machine_that_is_cut_off_also_through_a_restart_of_the_planner(tmp_path, cell):
    shop, first, second = begin_a_move(tmp_path, cell)
    shop.cut.add(first)
    for _ in range(2):
        shop.run(3 * HOUR)
        assert shop.machines[second].scanner.config.controller.settings.needs.total(f"Cap.1@{second}") == 0
        assert shop.alarms() == {(first, "move_waits")}
        shop.kill_planner()
        shop.start_planner()
    shop.cut.clear()
    assert may_make_caps(shop.run(1800)) == {second} and shop.alarms() == set()
    assert shop.run(2 * DAY).finished("Cap") == 500
    shop.finish()


def test_a_machine_that_is_cut_off_after_the_withdrawal_but_before_its_answer_still_counts_as_the_holder(
    tmp_path,
):
    shop, first, second = begin_a_move(tmp_path, PRESSES)
    assert may_make_caps(shop.run(300)) == set()
    shop.cut.add(first)
    assert may_make_caps(shop.run(4 * HOUR)) == set()
    shop.cut.clear()
    assert may_make_caps(shop.run(900)) == {second}
    shop.finish()


def test_a_person_may_take_a_dead_machines_tool_and_it_needs_a_changeover_when_it_gets_it_back(tmp_path):
    shop = Shop(tmp_path, PRESSES)
    shop.send_book([("C1", "Cap", START_S + 3 * HOUR, 60)])
    (first,) = {name for name, it in shop.run(3 * HOUR).plant.stations.items() if it.set_up_for}
    second = "P2" if first == "P1" else "P1"
    shop.machines[first].kill()
    shop.send_book([("C2", "Cap", START_S + 8 * HOUR, 100)])
    assert shop.run(4 * HOUR).finished("Cap") == 60
    shop.planning.lists.go_without(first, "ann")
    assert shop.run(4 * HOUR).finished("Cap") == 160
    shop.machines[first].start()
    shop.run(HOUR).send_book(
        [("C3", "Cap", START_S + 20 * HOUR, 200), ("R", f"Only{second[1]}", START_S + 20 * HOUR, 330)]
    )
    run_watched(shop, DAY)
    assert shop.finished("Cap") == 360 and shop.planning.lists.absent == set()
    assert shop.machines[first].scanner.step.state.ledger.made[f"Cap.1@{first}"] == 260
    shop.finish()


@pytest.mark.parametrize("seed", range(4))
def test_a_tool_that_two_machines_take_in_turns_is_never_on_both_whatever_fails(tmp_path, seed):
    random = Random(seed)
    cell = PRESSES.replace('route = [{ machine = "P', 'tool = "M-17"\nparts.X.route = [{ machine = "P')
    cell = cell.replace("parts.X", "parts.Only1", 1).replace("parts.X", "parts.Only2", 1)
    shop = Shop(tmp_path, cell)
    parts = ["Cap", "Only1", "Only2"] * 3
    shop.send_book([(f"A{at}", part, START_S + 2 * at * HOUR, 40) for at, part in enumerate(parts)])
    for _ in range(150):
        name, fault = random.choice(["P1", "P2"]), random.random()
        if fault < 0.2:
            shop.cut ^= {name}
        elif fault < 0.25:
            shop.kill_planner()
            shop.start_planner()
        elif fault < 0.3:
            shop.machines[name].kill()
            shop.machines[name].start()
        shop.run(300)
        lists = [it.scanner.config.controller.settings.needs.orders for it in shop.machines.values()]
        assert (
            not all(lists)
            and sum(it.in_run or it.is_changing_over for it in shop.plant.stations.values()) <= 1
        )
    shop.cut.clear()
    assert [shop.run(DAY / 3).finished(part) for part in parts[:3]][-1] == 120
    assert [shop.finished(part) for part in parts[:3]] == [120] * 3
    shop.finish()


SHARED_DIE = """
format = 1
early = "1 h"
machines = { P1.setup = "30 min", P2.setup = "30 min" }
parts.One = { tool = "Die", route = [{ machine = "P1", time = "60 s" }] }
parts.Two = { tool = "Die", route = [{ machine = "P2", time = "60 s" }] }
"""


def test_a_machine_that_is_off_gives_its_tool_to_one_that_needs_it_in_the_night(tmp_path):
    days = 'P1 = { setup = "30 min", shifts = [{ days = "Mon-Sun", start = "06:00", end = "14:10" }] }'
    shop = Shop(tmp_path, SHARED_DIE.replace('P1.setup = "30 min"', days))
    shop.send_book([("A", "One", START_S + 8 * HOUR, 1500), ("B", "Two", START_S + 22 * HOUR, 420)])
    assert shop.run(22 * HOUR).finished("Two") == 420
    assert shop.run(3 * DAY).finished("One") == 1500
    shop.finish()


def test_a_held_machine_that_keeps_a_tool_has_an_alarm_from_when_another_should_begin(tmp_path):
    shop = Shop(tmp_path, SHARED_DIE)
    shop.send_book([("A", "One", START_S + 2 * HOUR, 60), ("B", "Two", START_S + 8 * HOUR, 90)])
    scanner = shop.run(HOUR).machines["P1"].scanner
    scanner.step.state.held_by = "ann"
    assert shop.run(3.5 * HOUR).alarms() == set()
    assert shop.run(HOUR).alarms() == {("P1", "move_waits")}
    shop.planning.lists.go_without("P1", "ann")
    assert shop.run(2.5 * HOUR).finished("Two") == 90 and shop.alarms() == set()
    scanner.step.state.held_by = None
    assert shop.run(3 * HOUR).finished("One") == 60
