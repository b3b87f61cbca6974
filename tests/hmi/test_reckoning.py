"""The planner and real controllers in virtual time, with an ERP that is never quite up to date."""

import runpy
import sys
from collections import Counter, deque
from contextlib import suppress
from datetime import datetime
from random import Random

import pytest

from cellctl.cell.load import parse_cell
from cellctl.errors import InputError
from cellctl.runtime.config import make_config
from hmi.orders.forecast import forecast
from tests.hmi.order_shop import DAY, HOUR, Shop
from tests.support.books import START_S, TWO_STEPS
from tests.support.commands import ROOT

PARTS = ("Bracket", "Hinge")
BOOK = [
    ("A1", "Bracket", START_S + 14 * HOUR, 120),
    ("A2", "Hinge", START_S + 18 * HOUR, 150),
    ("A3", "Bracket", START_S + 23 * HOUR, 100),
]
FAULTS = (
    "late",
    "twice",
    "cut off",
    "cancel",
    "move",
    "planner",
    "controller",
    "broker",
    "delete",
    "restore",
)


def made(shop):
    return {part: shop.finished(part) for part in shop.cell.parts}


def box_script(monkeypatch, name, *arguments):
    monkeypatch.syspath_prepend(ROOT / "deploy" / "box")
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "deploy" / "box" / name), run_name="__main__")


class Erp:
    """It books finished pieces an hour late, ships what is due and booked, and exports at midnight."""

    def __init__(self, shop, random):
        self.shop, self.random, self.open, self.numbers = shop, random, {}, 0
        self.booked = self._seen = Counter()
        self.ordered, self.late = Counter(), []
        self.most_wanted = Counter()
        """By part, the most that it was ever right to have made, with what was unbooked at an export."""

    def take_orders(self, count):
        for _ in range(count):
            self.numbers += 1
            due_s = self.shop.now + self.random.randint(48, 72) * HOUR
            order = [f"SO-{self.numbers}", self.random.choice(PARTS), due_s, self.random.randint(20, 200)]
            self.open[order[0]] = order
            self.ordered[order[1]] += order[3]

    def hour(self):
        shop = self.shop
        self.booked, self._seen = self._seen, Counter(made(shop))
        for number, part, due_s, quantity in sorted(self.open.values(), key=lambda it: it[2]):
            if due_s <= shop.now and self.booked[part] - shop.taken[part] >= quantity:
                shop.taken[part] += quantity
                del self.open[number]
            elif due_s <= shop.now:
                self.late.append(number)

    def export(self):
        unbooked = Counter(made(self.shop)) - self.booked
        self.most_wanted |= self.ordered + unbooked
        stock = {part: self.booked[part] - self.shop.taken[part] for part in PARTS}
        return [tuple(it) for it in self.open.values()], stock, self.shop.now


def erp_days(folder, seed, monkeypatch, days=5):
    random, shop = Random(seed), Shop(folder, TWO_STEPS, every_s=900)
    erp, lost, waiting, mends = Erp(shop, random), 0, [], {}
    faults = [FAULTS[(2 * seed + at) % len(FAULTS)] for at in range(days)]
    erp.take_orders(4)
    shop.run(900)
    for hour in range(24 * (days + 4)):
        fault = faults[hour // 24] if hour // 24 < days else None
        if hour % 24 == 0:
            erp.take_orders(3 if fault else 0)
            if fault in ("cancel", "move") and erp.open:
                order = random.choice(list(erp.open.values()))
                order[2] += 2 * DAY * (order[2] < shop.now + 2 * DAY)
                if fault == "cancel":
                    erp.ordered[order[1]] -= erp.open.pop(order[0])[3]
            orders, stock, as_of_s = erp.export()
            if fault == "cut off":
                waiting.append((hour, orders[:1], stock, as_of_s))
            waiting.append((hour + {"late": 9, "cut off": 5}.get(fault, 0), orders, stock, as_of_s))
            if fault == "twice":
                waiting += [(hour + 7, orders, stock, as_of_s), (hour + 11, orders, stock, None)]
            strikes = hour + random.choice([0, 23, random.randint(1, 22)])
            if fault == "restore":
                mends.popitem()[1]() if mends else None
                box_script(monkeypatch, "backup.py", folder / "backup", folder)
        machine = shop.machines[name := random.choice(list(shop.machines))]
        if hour == strikes:
            mends.popitem()[1]() if mends else None
            until = hour + random.randint(1, 5)
            if fault == "planner":
                shop.kill_planner()
                mends[until] = shop.start_planner
            elif fault == "broker":
                shop.cut |= set(shop.machines)
                mends[until] = shop.cut.clear
            elif fault in ("controller", "delete", "restore"):
                machine.kill()
                mends[until] = machine.start
            if fault in ("delete", "restore") and (job := shop.planning.tally.machines[name].running):
                lost += job.left
            if fault == "delete":
                machine.path.unlink()
            elif fault == "restore":
                box_script(
                    monkeypatch,
                    "restore.py",
                    folder,
                    folder / "backup" / machine.path.name,
                )
        mends.pop(hour, lambda: None)()
        for export in [it for it in waiting if it[0] <= hour and shop.planning]:
            waiting.remove(export)
            with suppress(InputError):
                record = shop.send_book(*export[1:])
                if record.state == "held" and len(export[1]) == len(erp.open) and export[3]:
                    shop.planning.desk.settle(record.id, True, "planner", shop.now)
        shop.run(HOUR)
        erp.hour()
        for part in PARTS:
            started = shop.finished(part) + shop.plant.racks[f"{part}.2"].level
            assert started <= erp.most_wanted[part] + lost, (hour, part, faults)
    assert (erp.open, erp.late) == ({}, []), faults
    return shop


@pytest.mark.parametrize("seed", range(5))
def test_no_order_is_forgotten_and_a_surplus_is_at_most_what_was_unbooked_or_lost(
    tmp_path, monkeypatch, seed
):
    shop = erp_days(tmp_path, seed, monkeypatch)
    # The surplus serves later orders: with a last one that is larger than it, nothing at all is left over.
    shop.run(2 * HOUR)
    last = [(f"Z-{part}", part, shop.now + DAY, 400) for part in PARTS]
    shop.send_book(last, {part: shop.on_hand(part) for part in PARTS})
    shop.run(DAY)
    assert [shop.on_hand(part) for part in PARTS] == [400, 400]
    assert [rack.level for rack in shop.plant.racks.values() if not rack.buffer.is_store] == [0, 0]
    shop.finish()


def test_an_export_from_the_middle_of_a_run_that_the_planner_missed_is_reckoned_from_the_journal(tmp_path):
    shop = Shop(tmp_path, TWO_STEPS)
    shop.send_book(BOOK)
    shop.run(HOUR).kill_planner()
    while not 30 < shop.finished("Hinge") < 120:
        shop.run(300)
    stock, as_of_s = made(shop), shop.now
    shop.run(8 * HOUR).start_planner()
    shop.run(600).send_book([*BOOK, ("A4", "Hinge", START_S + 2 * DAY, 10)], stock, as_of_s)
    shop.run(2 * DAY)
    assert shop.finished("Bracket") == 220 and 160 <= shop.finished("Hinge") <= 161
    shop.finish()


def test_a_cancelled_order_ends_its_run_and_a_restarted_controller_needs_no_planner(tmp_path):
    shop = Shop(tmp_path, TWO_STEPS)
    shop.send_book([("A1", "Bracket", START_S + 8 * HOUR, 400), BOOK[1]])
    shop.run(HOUR).send_book([("A1", "Bracket", START_S + 8 * HOUR, 150), BOOK[1]], made(shop))
    shop.run(600).kill_planner()
    for machine in shop.machines.values():
        machine.kill()
        machine.start()
    assert shop.run(5 * HOUR).machines["Press"].scanner.alarms() == {}
    assert made(shop.run(DAY)) == {"Bracket": 150, "Hinge": 150}
    assert list(shop.machines["Press"].scanner.alarms()) == [("needs_stale", "")]
    shop.start_planner()
    assert shop.run(600).machines["Press"].scanner.alarms() == {}
    shop.finish()


def test_a_list_for_a_lost_journal_or_an_older_one_is_refused(tmp_path):
    shop = Shop(tmp_path, TWO_STEPS)
    press, lists = shop.machines["Press"], shop.planning.lists
    shop.send_book([], as_of_s=shop.now)
    shop.run(600)
    empty = lists._sent["Press"].message
    shop.send_book(BOOK)
    shop.run(600)
    full = lists._sent["Press"].message
    press.scanner.lists.offer(empty)
    press.scan(shop.plant.agenda.now_s)
    assert press.scanner.config.controller.settings.needs.total("Bracket.1") == 220
    press.kill()
    press.path.unlink()
    press.start()
    press.scanner.lists.offer(full)
    press.scan(shop.plant.agenda.now_s)
    assert press.scanner.config.controller.settings.needs.orders == {}
    assert made(shop.run(DAY)) == {"Bracket": 220, "Hinge": 150}
    shop.finish()


def test_a_state_folder_that_is_copied_back_whole_makes_nothing_twice(tmp_path):
    shop = Shop(tmp_path, TWO_STEPS)
    shop.send_book(BOOK)
    weld = shop.run(HOUR).machines["Weld"]
    weld.kill()
    copies = {it: it.read_bytes() for it in tmp_path.glob("Weld.*")}
    weld.start()
    assert shop.run(13 * HOUR).finished("Hinge") == 150
    weld.kill()
    for path, content in copies.items():
        path.write_bytes(content)
    weld.start()
    shop.talk()
    assert made(shop.run(DAY)) == {"Bracket": 220, "Hinge": 150}
    shop.finish()


def test_pieces_that_vanish_from_a_rack_are_made_again(tmp_path):
    shop = Shop(tmp_path, TWO_STEPS)
    shop.send_book(BOOK[1:2])
    rack = shop.plant.racks["Hinge.2"]
    while rack.level < 150:
        shop.run(300)
    rack.level -= 20
    assert made(shop.run(DAY))["Hinge"] == 150 and rack.level == 0
    shop.finish()


def test_an_assembly_with_scrap_and_a_yield_gets_its_book_and_hardly_more(tmp_path):
    cell = """
    format = 1
    early = "4 h"
    machines = { Saw.setup = "10 min", Mill.setup = "10 min", Bench.setup = "5 min" }
    parts.Bar = { route = [{ machine = "Saw", time = "60 s" }], yields = { Blank = 3 } }
    parts.Blank = { route = [{ machine = "Mill", time = "30 s" }], split = { Scrap = 0.1 } }
    parts.Scrap.route = []
    parts.Frame = { from = { Blank = 2 }, route = [{ machine = "Bench", time = "90 s" }] }
    """
    shop = Shop(tmp_path, cell)
    shop.plant.routers["Blank"].picks = deque([("Frame.1/Blank", 1000)])
    shop.send_book([("F1", "Frame", START_S + 12 * HOUR, 60), ("F2", "Frame", START_S + 20 * HOUR, 40)])
    assert shop.run(12 * HOUR).finished("Frame") >= 60
    assert shop.run(8 * HOUR).finished("Frame") == 100
    assert shop.run(DAY).plant.routers["Bar"].produced <= 76  # 200 good blanks take 74.1 bars.
    shop.finish()


def test_in_operator_mode_a_confirmed_run_counts_its_pieces(tmp_path):
    shop = Shop(tmp_path, TWO_STEPS, mode="operator")
    shop.send_book([("A1", "Bracket", START_S, 50)])
    scanner, quotas = shop.machines["Press"].scanner, []
    for _ in range(12):
        if (told := shop.run(300).floor.statuses.machines["Press"].status.instruction) is not None:
            quotas += [told.quota] * (told.action == "run")
            short = 30 if quotas == [50] else None
            assert scanner.virtual_plc.confirm(scanner.step.state, told.seq, short) is None
            shop.plant.racks["Bracket.2"].level += (short or told.quota) * (told.action == "run")
    assert quotas == [50, 20] and scanner.step.state.ledger.made == {"Bracket.1": 50}
    shop.finish()


def test_a_shadow_works_the_book_off_once_and_what_it_pretended_is_made_when_it_takes_over(tmp_path):
    cell = 'format = 1\nmachines.M.setup = "10 min"\nparts.P.route = [{ machine = "M", time = "60 s" }]'
    shop = Shop(tmp_path, cell, mode="shadow")
    shop.send_book([("A1", "P", START_S, 50)])
    assert shop.run(6 * HOUR).machines["M"].scanner.step.state.ledger.made == {"P.1": 50}
    shop.site.file.machines["M"] = shop.site.file.machines["M"].model_copy(update={"mode": "automatic"})
    shop.machines["M"].kill()
    shop.machines["M"].start()
    assert made(shop.run(6 * HOUR)) == {"P": 50}
    shop.finish()


PULL = """
format = 1
orders = true
early = "4 h"
machines.M.setup = "10 min"
parts.P = { demand = "10/h", safety_stock = 100, route = [{ machine = "M", time = "60 s" }] }
parts.Q = { demand = "10/h", safety_stock = 100, route = [{ machine = "M", time = "60 s" }] }
"""
COUNTED = """
[sources.Dispatch]
connection = { link = "mqtt", url = "mqtt://127.0.0.1:1883", topic = "dispatch" }
[stock]
P = { source = "Dispatch", tag = "p" }
"""


def test_a_counted_rack_is_kept_filled_without_a_book_and_an_uncounted_part_is_not_made(tmp_path):
    shop = Shop(tmp_path, PULL, site=COUNTED, every_s=1800)
    levels = []
    shop.run(DAY / 2)
    for hour in range(48):
        shop.uncounted = 30 <= hour < 36
        shop.taken["P"] += 14  # More than the forecast says.
        levels.append(shop.run(HOUR).on_hand("P"))
        assert (("stock_unknown", "P") in shop.machines["M"].scanner.alarms()) == shop.uncounted
    assert min(levels) > 0 and max(levels) <= 100 + 2 * 240 and shop.finished("Q") == 0
    shop.finish()


def test_orders_for_a_counted_part_need_no_stock_file_and_shipping_them_makes_nothing_twice(tmp_path):
    shop = Shop(tmp_path, PULL.replace('demand = "10/h", safety_stock = 100, ', ""), site=COUNTED)
    shop.taken["P"] = -30
    shop.run(600).send_book([("A1", "P", START_S + 8 * HOUR, 80), ("A2", "P", START_S + DAY, 40)], None)
    shop.run(8 * HOUR).taken["P"] += 80
    assert made(shop.run(DAY)) == {"P": 90, "Q": 0}
    with pytest.raises(InputError, match="without their stock, and nothing counts that of Q"):
        shop.send_book([("A3", "Q", START_S + 3 * DAY, 5)], None)
    shop.finish()


def test_the_forecast_starts_from_the_pieces_on_the_route_and_the_set_ups(tmp_path):
    shop = Shop(tmp_path, TWO_STEPS)
    shop.send_book([("A1", "Hinge", START_S + 6 * HOUR, 150), ("A2", "Bracket", START_S + 7 * HOUR, 200)])
    shop.run(2 * HOUR + 1800)
    rows = forecast(shop.planning.situation(shop.now))
    assert [(it["order"], it["state"]) for it in rows] == [("A2", "late"), ("A1", "endangered")]
    assert "order A1, due 2027-01-04" in shop.floor.board.changes(0)
    while shop.finished("Bracket") < 200:
        shop.run(300)
    assert datetime.fromisoformat(rows[0]["done_at"]).timestamp() == pytest.approx(shop.now, abs=1200)
    shop.finish()


def test_the_hours_that_a_late_order_lacks_leave_out_a_changeover_that_is_done(tmp_path):
    cell = 'format = 1\nmachines.M.setup = "1 h"\nparts.P.route = [{ machine = "M", time = "1 min" }]'
    shop = Shop(tmp_path, cell)
    shop.send_book([("A1", "P", START_S + 10 * HOUR, 660)])
    (row,) = forecast(shop.run(3 * HOUR).planning.situation(shop.now))
    assert row["cause"]["missing_s"] == pytest.approx(row["short"] * 60, abs=120)


def test_a_backup_brings_the_book_back_and_the_reckoning_goes_on_from_it(tmp_path, monkeypatch):
    shop = Shop(tmp_path, TWO_STEPS)
    shop.send_book(BOOK)
    shop.run(5 * HOUR)
    box_script(monkeypatch, "backup.py", tmp_path / "backup", tmp_path)
    shop.run(7 * HOUR).kill_planner()
    box_script(monkeypatch, "restore.py", tmp_path, tmp_path / "backup" / "hmi.orders.db")
    shop.start_planner()
    assert shop.planning.lists.claims == {} and shop.planning.desk.record.sent_by == "erp"
    assert made(shop.run(DAY)) == {"Bracket": 220, "Hinge": 150}
    shop.finish()


@pytest.mark.parametrize("restart", [False, True])
def test_a_list_survives_a_new_cell_file_and_the_planner_follows_it(tmp_path, restart):
    shop = Shop(tmp_path, TWO_STEPS)
    shop.send_book(BOOK)
    shop.run(6 * HOUR).cell = parse_cell(TWO_STEPS.replace('"6 h"', '"5 h"'))
    for name, machine in shop.machines.items():
        needs = machine.scanner.config.controller.settings.needs
        if restart:
            machine.kill()
            machine.start()
        else:
            machine.scanner.take(make_config(shop.cell, shop.site, name, 1))
        assert machine.scanner.config.controller.settings.needs == needs and needs.orders
    shop.run(2.5 * HOUR).floor.take_cell(shop.cell)
    shop.send_book([*BOOK, ("A4", "Hinge", START_S + 30 * HOUR, 10)], made(shop))
    assert made(shop.run(DAY)) == {"Bracket": 220, "Hinge": 160}
    shop.finish()
