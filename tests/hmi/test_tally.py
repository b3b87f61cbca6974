"""Pieces that no count shows as they are: scrap, open packs, components, and those of a renamed step."""

from collections import deque
from datetime import datetime

import pytest

from cellctl.errors import InputError
from hmi.orders.forecast import forecast
from tests.hmi.order_shop import DAY, HOUR, Shop
from tests.hmi.test_reckoning import COUNTED, PULL
from tests.support.books import START_S
from tests.support.journalled import report_of

FRAMES = """
format = 1
early = "4 h"
machines = { Saw.setup = "10 min", Bench.setup = "5 min" }
parts.Bar.route = [{ machine = "Saw", time = "30 s" }]
parts.Frame = { from = { Bar = 2 }, route = [{ machine = "Bench", time = "90 s" }] }
"""
BARS = "Frame.1/Bar"
ONE_SAW = """
format = 1
early = "1 h"
machines = { Saw.setup = "10 min", New.setup = "10 min" }
parts.Other.route = [{ machine = "New", time = "60 s" }]
parts.Bar.route = [{ machine = "Saw", time = "5 min" }]
"""
TWO_SAWS = ONE_SAW.replace('machine = "Saw"', 'machine = ["Saw", "New"]')


def frame_shop(folder, scenario="", site=""):
    shop = Shop(folder, FRAMES, scenario, site)
    shop.plant.routers["Bar"].picks = deque([(BARS, 10_000)])
    return shop


@pytest.mark.parametrize("planner_restarts", [False, True])
@pytest.mark.parametrize("first", ["planner", "controllers"])
def test_a_machine_that_is_added_in_the_middle_of_a_run_makes_nothing_twice(
    tmp_path, capsys, first, planner_restarts
):
    shop = Shop(tmp_path, ONE_SAW, built=TWO_SAWS)
    shop.send_book([("A1", "Bar", START_S + 2 * HOUR, 40)])
    assert 0 < shop.run(HOUR).finished("Bar") < 20
    shop.take_files(TWO_SAWS)

    def reload_planner():
        if planner_restarts:
            shop.planning.tally.save()
            shop.kill_planner()
            shop.start_planner()
        else:
            shop.floor.take_cell(shop.cell)

    def reload_saw():
        shop.machines["Saw"].kill()
        shop.machines["Saw"].start()

    shop.machines["New"].kill()
    shop.machines["New"].start()
    for reload in (reload_planner, reload_saw) if first == "planner" else (reload_saw, reload_planner):
        reload()
        shop.run(HOUR)
    assert shop.run(DAY).finished("Bar") == 40
    shop.finish()
    assert report_of(capsys, tmp_path)["total"]["orders_finished"] == 1


def test_an_assembly_that_is_rejected_is_made_again_from_new_components(tmp_path):
    shop = frame_shop(tmp_path, "rejects = { Bench = 0.2 }")
    shop.send_book([("F1", "Frame", START_S + 8 * HOUR, 30)])
    assert shop.run(8 * HOUR).finished("Frame") == 30
    assert shop.run(DAY).plant.racks[BARS].level == 0
    shop.finish()


@pytest.mark.parametrize("brought", ["before the first count", "unheard, around the book's time", "later"])
def test_a_components_stock_counts_once_whenever_it_is_brought_to_its_assembly(tmp_path, brought):
    shop, book = frame_shop(tmp_path), [("F1", "Frame", START_S + 12 * HOUR, 50)]
    if brought == "later":
        shop.run(600).send_book(book, {"Bar": 60})
    elif brought != "before the first count":
        shop.run(600).cut.add("Bench")
    as_of_s = shop.run(HOUR).now if shop.cut else shop.now
    shop.plant.racks[BARS].deliver(shop.plant.agenda.now_s, 60)
    shop.run(600).cut.clear()
    if brought != "later":
        shop.send_book(book, {"Bar": 60}, as_of_s)
    assert shop.run(12 * HOUR).finished("Frame") == 50
    assert shop.plant.routers["Bar"].produced == 40
    shop.finish()


def test_a_stock_file_that_leaves_out_an_assemblys_rack_costs_no_order(tmp_path):
    shop = frame_shop(tmp_path)
    shop.plant.racks[BARS].deliver(0.0, 60)
    shop.run(600).send_book([("F1", "Frame", START_S + 12 * HOUR, 50)], {"Bar": 0})
    assert shop.run(12 * HOUR).finished("Frame") == 50
    assert shop.plant.routers["Bar"].produced <= 40 + 60
    shop.finish()


def test_a_counted_component_needs_no_stock_file_when_it_moves_to_its_assembly(tmp_path):
    counted = COUNTED.replace("P = ", 'Frame = { source = "Dispatch", tag = "f" }\nBar = ')
    shop = frame_shop(tmp_path, site=counted)
    shop.taken["Bar"], shop.plant.routers["Bar"].picks = -60, deque([(BARS, 40)])
    book = [("F1", "Frame", START_S + 12 * HOUR, 50), ("B1", "Bar", START_S + DAY, 1)]
    shop.run(600).send_book(book, None)
    shop.run(600).taken["Bar"] = 0
    shop.plant.racks[BARS].deliver(shop.plant.agenda.now_s, 60)
    assert shop.run(DAY).finished("Frame") == 50
    assert shop.plant.routers["Bar"].produced == 41
    shop.finish()


@pytest.mark.parametrize("loss", ["split", "rejects"])
@pytest.mark.parametrize("quantity", [216, 295])
def test_a_pack_that_is_not_full_fills_no_order(tmp_path, loss, quantity):
    cell = """
    format = 1
    early = "6 h"
    machines.M.setup = "10 min"
    parts.P = { pack = 100, split = { Scrap = 0.02 }, route = [{ machine = "M", time = "90 s" }] }
    parts.Scrap.route = []
    """
    if loss == "rejects":
        cell = cell.replace("split = { Scrap = 0.02 }, ", "").replace("parts.Scrap.route = []", "")
    shop = Shop(tmp_path, cell, "rejects = { M = 0.02 }" * (loss == "rejects"))
    shop.send_book([("A1", "P", START_S + 16 * HOUR, quantity)])
    assert quantity <= shop.run(16 * HOUR).finished("P") <= quantity + 100
    told = shop.floor.history.rows("SELECT detail ->> 'made' FROM records WHERE kind = 'finished'")
    assert [it for (it,) in told if it] in ([300], [400], [300, 100])
    shop.finish()


@pytest.mark.parametrize("counted_after_s", [0, 2 * HOUR])
def test_pieces_that_rest_are_not_made_again_whether_or_not_their_rack_counts_them(tmp_path, counted_after_s):
    cell = PULL.replace('demand = "10/h", safety_stock = 100', 'safety_stock = 8, wait_after = "2 h"')
    shop = Shop(tmp_path, cell, site=COUNTED, every_s=60)
    finished = deque([0] * (counted_after_s // 60), counted_after_s // 60 + 1)
    shop.on_hand = lambda part: (finished[0] if counted_after_s else shop.finished(part)) - shop.taken[part]
    for minute in range(8 * 60):
        shop.taken["P"] += 5 * (minute == 4 * 60)
        finished.append(shop.run(60).finished("P"))
    assert shop.finished("P") == 8 + 5
    shop.finish()


def test_an_order_whose_pieces_still_rest_is_not_ready_and_may_be_late(tmp_path):
    cell = PULL.replace('demand = "10/h", safety_stock = 100', 'wait_after = "10 h"')
    shop = Shop(tmp_path, cell)
    lines = (("stock", 1, 5), ("late", 6, 20), ("resting", 14, 20))
    shop.send_book([(name, "P", START_S + hours * HOUR, pieces) for name, hours, pieces in lines], {"P": 5})
    assert shop.run(2 * HOUR).finished("P") == 40
    rows = {it["order"]: it for it in forecast(shop.planning.situation(shop.now))}
    assert {name: (it["state"], it["short"]) for name, it in rows.items()} == {
        "stock": ("ready", 0),
        "late": ("late", 20),
        "resting": ("on_time", 0),
    }
    done_s = datetime.fromisoformat(rows["resting"]["done_at"]).timestamp()
    assert done_s == pytest.approx(START_S + 11 * HOUR, abs=600) and "rest" in rows["late"]["cause"]["text"]


@pytest.mark.parametrize("uncounted", [False, True])
def test_a_counted_part_that_the_stock_file_leaves_out_has_its_count(tmp_path, uncounted):
    shop = Shop(tmp_path, PULL.replace('demand = "10/h", ', ""), site=COUNTED)
    shop.taken["P"], shop.uncounted = -70, uncounted
    shop.run(600).send_book([("A1", "P", START_S + 8 * HOUR, 10)], {"Q": 100})
    assert shop.run(DAY).finished("P") == (0 if uncounted else 100 + 10 - 70)
    shop.finish()


def test_a_book_of_the_same_second_is_not_older(tmp_path):
    shop, order = Shop(tmp_path, ONE_SAW).run(600), ("A1", "Bar", START_S + DAY, 40)
    shop.send_book([order], as_of_s=START_S + 10.7)
    assert shop.send_book([order, ("A2", *order[1:])], as_of_s=START_S + 10).state == "accepted"
    with pytest.raises(InputError, match="00:00:09, which is older"):
        shop.send_book([order], as_of_s=START_S + 9.9)


@pytest.mark.parametrize("lost", [False, True])
def test_the_shift_report_says_that_an_order_may_only_seem_late_after_a_lost_journal(tmp_path, capsys, lost):
    shop = Shop(tmp_path, ONE_SAW)
    shop.send_book([("A1", "Bar", START_S + 2 * HOUR, 10), ("A2", "Other", START_S + HOUR, 100)])
    saw = shop.run(1.5 * HOUR).machines["Saw"]
    saw.kill()
    if lost:
        saw.path.unlink()
    saw.start()
    assert shop.run(3 * HOUR).finished("Bar") == 10
    shop.finish()
    report = report_of(capsys, tmp_path, "--until", "2027-01-04T04:00Z")
    assert report["total"]["orders_late"] == 1 + lost
    assert any(note.startswith("Saw lost records") for note in report["notes"]) == lost
