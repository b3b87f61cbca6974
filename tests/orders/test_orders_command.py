import csv
import io
import re
import shlex
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.commands import ROOT
from tests.support.order_commands import SAW, Ran, run

TWO_PRESSES = """
early = "0 s"
machines = { P1 = { setup = "1 h" }, P2 = { setup = "1 h" } }
parts.A = { tool = "Die", route = [{ machine = ["P1", "P2"], time = "36 s" }] }
"""
OVEN = """
early = "0 s"
machines = { Saw = { setup = "1 h" }, Oven = { setup = "1 h" } }
parts.A.route = [{ machine = "Saw", time = "36 s" }, { machine = "Oven", time = "36 s", wait = "30 h" }]
"""


def rows(ran):
    return ran.json["orders"]["rows"]


def test_every_line_is_a_row_and_is_known_from_the_start(tmp_path):
    book = (
        "Order,Part,Received,Due date,Quantity\n"
        "1,A,2027-01-08,2027-01-08,9000\n2,B,2027-03-01,2027-06-01 12:00,100\n3,B,2027-01-01,2027-01-05,40"
    )
    ran = run(tmp_path, "orders", SAW, "--json", orders=book, stock="B,50")
    assert ran.status == 0 and ran.json["stock"] == {"B": 50} and ran.json["read"]["orders"]["lines"] == 3
    assert [(it["order"], it["due"], it["short"], it["cause"]) for it in rows(ran)] == [
        ("3", "2027-01-05", 0, None),
        ("1", "2027-01-08", 0, None),
        ("2", "2027-06-01T12:00:00", 0, None),
    ]
    assert rows(ran)[0]["done_at"] == "2027-01-04T00:00:00+00:00"
    assert sum(week["running_s"] for week in ran.json["loads"]["Saw"]) == pytest.approx(9090 * 36)
    assert sum(week["work_due_s"] for week in ran.json["loads"]["Saw"]) == pytest.approx(9090 * 36)


def test_a_book_that_cannot_be_met_is_planned_to_its_end_with_the_missing_hours(tmp_path):
    ran = run(tmp_path, "orders", SAW, "--json", orders="A,2027-01-04,100000")
    (row,) = rows(ran)
    assert (ran.status, row["short"], row["done_at"]) == (1, 97_700, "2027-02-14T17:00:00+00:00")
    assert (row["cause"]["kind"], row["cause"]["machine"]) == ("machine", "Saw")
    assert row["cause"]["missing_s"] == pytest.approx((1001 - 24) * 3600)
    levels = ran.json["projected_stock"]["A"]
    assert (levels["2027-01-04"], levels["2027-01-05"], levels["2027-02-14"]) == (-97_700, -95_300, 0)
    first = ran.json["loads"]["Saw"][0]
    assert (first["available_s"], first["changeover_s"], first["running_s"]) == (168 * 3600, 3600, 167 * 3600)


@pytest.mark.parametrize(
    ("cell", "book", "kind", "words"),
    [
        (SAW, "A,2026-12-01,10", "overdue", "due before"),
        (TWO_PRESSES, "A,2027-01-04,4000", "tool", "Tool Die is on one machine at a time"),
        (
            TWO_PRESSES.replace(" }] }", ' }, { machine = "Pack", time = "99 s", tool = "Tray" }] }').replace(
                "P1 = {", 'Pack = { setup = "1 h" }, P1 = {'
            ),
            "A,2027-01-04,4000",
            "machine",
            "Pack has 111 h",
        ),
        (OVEN, "A,2027-01-04,100", "route", "waits take 34 h, and 24 h are left"),
        (
            SAW.replace('"1 h"', '"6 h"'),
            "A,2027-01-04,100\nB,2027-01-04,100\nA,2027-01-05,3300\nB,2027-01-05,10",
            "changeovers",
            "h on changeovers",
        ),
        (
            SAW + '[crews.Setters]\nsize = 1\nmachines = ["Saw"]\n'
            'shifts = [{ days = "Wed", start = "08:00", end = "16:00" }]',
            "A,2027-01-04,100",
            "changeovers",
            "h waiting for a setter",
        ),
    ],
)
def test_a_late_order_has_its_cause(tmp_path, cell, book, kind, words):
    ran = run(tmp_path, "orders", cell, "--json", orders=book)
    cause = next(row["cause"] for row in rows(ran) if row["short"])
    assert (ran.status, cause["kind"]) == (1, kind) and words in cause["text"]


def test_work_for_later_orders_is_not_called_due_though_a_tight_budget_brings_it_forward(tmp_path):
    cell = """
    machines.Press = { setup = "4 h", changeover_share = "2%" }
    machines.Bench = { setup = "4 h", changeover_share = "2%" }
    parts.A.route = [{ machine = "Press", time = "36 s" }, { machine = "Bench", time = "1 s" }]
    parts.B.route = [{ machine = "Press", time = "36 s" }, { machine = "Bench", time = "1 s" }]
    """
    book = "A,2027-01-05,100\nB,2027-01-05,100\nA,2027-01-12,8000\nB,2027-01-12,8000"
    causes = [row["cause"] for row in rows(run(tmp_path, "orders", cell, "--json", orders=book))]
    assert {it["kind"] for it in causes[:2] if it} == {"changeovers"}


@pytest.mark.parametrize(
    ("book", "words"),
    [
        ("A,2027-01-04 00:02,100", "18 min of work due by then, and 2 min are left: 16 min are missing"),
        ("A,2027-01-04 00:02,7", "10 s are missing"),
        ("A,2027-01-04 00:03,1\nB,2027-01-04 00:03,1\nA,2027-01-04 00:06,20", "60 s on changeovers"),
    ],
)
def test_a_cause_gives_short_times_in_minutes_or_seconds(tmp_path, book, words):
    cell = 'machines.Saw.setup = "1 min"\n' + "".join(
        f'parts.{name}.route = [{{ machine = "Saw", time = "10 s" }}]\n' for name in "AB"
    )
    assert words in run(tmp_path, "orders", cell, orders=book).out


def test_a_second_copy_of_the_tool_cures_what_the_tool_caused(tmp_path):
    assert (
        run(tmp_path, "orders", TWO_PRESSES + "tools.Die.copies = 2", orders="A,2027-01-04,4000").status == 0
    )


def test_an_order_that_can_never_be_finished_ends_the_run_and_says_so(tmp_path):
    cell = """
    machines = { Saw = { setup = "1 min" }, Bench = { setup = "1 min" } }
    parts.Sheet = { yields = { Left = 1, Right = 1 }, route = [{ machine = "Saw", time = "10 s" }] }
    parts.Left = {}
    parts.Right = { split = { Scrap = 0.5 }, route = [{ machine = "Saw", time = "10 s", capacity = 10 }] }
    parts.Scrap = {}
    parts.Door.from = { Left = 1, Right = 1 }
    parts.Door.route = [{ machine = "Bench", time = "10 s", capacity = 10 }]
    """
    ran = run(tmp_path, "orders", cell, "--json", orders="Door,2027-01-08,500")
    (row,) = rows(ran)
    assert (ran.status, row["done_at"], row["cause"]["kind"]) == (1, None, "stuck")
    assert len(ran.json["loads"]["Saw"]) < 8
    assert run(tmp_path, "check", cell, "--json").json["can_lock_up"]


def test_a_machine_with_hours_of_its_own_is_judged_by_them(tmp_path):
    cell = SAW.replace('"1 h"', '"1 h", shifts = [{ days = "Mon-Fri", start = "08:00", end = "16:00" }]')
    ran = run(tmp_path, "orders", cell, "--json", orders="A,2027-01-08,4900")
    assert "50 h of work due by then, and 40 h are left" in rows(ran)[0]["cause"]["text"]
    first = ran.json["loads"]["Saw"][0]
    assert first["available_s"] == 40 * 3600
    assert 0 <= first["running_s"] - 39 * 3600 <= 5 * 36  # Each day's last piece is finished.


@pytest.mark.parametrize(
    ("off", "done_at", "words"),
    [
        ("to = 2027-04-30", "2027-05-01T02:00:00+00:00", "2.0 h are missing"),
        ("from = 2027-01-01", None, "Saw is off for good"),
    ],
)
def test_an_order_waits_for_a_machine_that_comes_but_not_for_one_that_has_gone(tmp_path, off, done_at, words):
    cell = SAW.replace('"1 h"', f'"1 h", off = [{{ {off} }}]')
    (row,) = rows(
        run(tmp_path, "orders", cell, "--json", "--report", tmp_path / "r.html", orders="A,2027-01-08,100")
    )
    assert row["done_at"] == done_at and words in row["cause"]["text"]


def test_a_part_rests_before_it_ships(tmp_path):
    cell = SAW + 'parts.A.wait_after = "24 h"'
    (soon,), (later,) = (
        rows(run(tmp_path, "orders", cell, "--json", orders=f"A,{due},100"))
        for due in ("2027-01-04", "2027-01-06")
    )
    assert (soon["short"], soon["done_at"], soon["cause"]["kind"]) == (
        100,
        "2027-01-05T02:00:00+00:00",
        "route",
    )
    assert later["short"] == 0


def test_safety_stock_is_left_when_all_has_shipped(tmp_path):
    ran = run(tmp_path, "orders", SAW + "parts.B.safety_stock = 300", "--json", orders="A,2027-01-08,1000")
    assert ran.status == 0 and list(ran.json["projected_stock"]["B"].values())[-1] == 300


def test_a_forecast_takes_hours_but_is_no_row(tmp_path):
    ran = run(tmp_path, "orders", SAW + 'parts.B.demand = "50/h"', "--json", orders="A,2027-01-17,1000")
    assert [row["part"] for row in rows(ran)] == ["A"] and ran.json["orders"]["forecast_pieces"] == 16_800
    assert sum(week["running_s"] for week in ran.json["loads"]["Saw"]) >= 17_800 * 36


def test_it_starts_today_and_says_so(tmp_path):
    before = datetime.now(UTC).date()
    ran = run(tmp_path, "orders", SAW, "--json", orders="A,2020-01-01,10", scenario=None)
    start = datetime.fromisoformat(ran.json["start"]).date()
    assert before <= start <= datetime.now(UTC).date() and f"begins today, {start}" in ran.said


def test_the_csv_keeps_names_as_text_and_has_times_that_a_spreadsheet_reads(tmp_path):
    book = 'Order,Part,Due date,Quantity\n"=1+1",A,2027-01-04,3000\n"Müller; 7",B,2027-01-09,5'
    ran = run(tmp_path, "orders", SAW, "--csv", orders=book)
    late, punctual = csv.DictReader(io.StringIO(ran.bytes.decode("utf-8-sig")))
    assert ran.bytes.startswith(b"\xef\xbb\xbf") and (late["order"], punctual["order"]) == (
        "'=1+1",
        "Müller; 7",
    )
    assert (late["done_at"], late["days_late"], late["machine"]) == ("2027-01-05 07:00:00", "1", "Saw")
    assert (punctual["short"], punctual["days_late"], punctual["cause"]) == ("0", "", "")


def test_the_report_has_late_orders_first_and_keeps_names_as_text(tmp_path):
    book = "Order,Part,Due date,Quantity\n<b>1</b>,A,2027-01-04,3000\n2,B,2027-01-19,5"
    run(tmp_path, "orders", SAW, "--report", tmp_path / "r.html", orders=book)
    page = (tmp_path / "r.html").read_text()
    sections = re.findall(r'<section id="([^"]+)"', page)
    assert sections == ["verdict", "late", "loads", "schedule", "stock", "on-time", "read"]
    assert "&lt;b&gt;1&lt;/b&gt;" in page and "7.0 h are missing" in page and "up to 700 owed" in page
    assert "Late orders by cause: too much work for Saw (1)." in page


def test_a_schedule_that_is_too_long_to_draw_begins_with_the_first_job(tmp_path):
    hours = (datetime(2027, 6, 1, 6, 30) + timedelta(hours=hour) for hour in range(100))
    book = "\n".join(f"{part},{hour},20" for hour in hours for part in "AB")
    run(tmp_path, "orders", SAW.replace("1 h", "10 s"), "--report", tmp_path / "r.html", orders=book)
    page = (tmp_path / "r.html").read_text()
    assert "From the first job to" in page and re.search(r"A: 20 pieces, Tue 2027-06-01 06:", page)


@pytest.mark.parametrize("book", ["Part,Due date,Quantity\n", "A,2027-01-04,1", "A,2001-01-01,1"])
def test_the_smallest_books_have_a_report_too(tmp_path, book):
    ran = run(tmp_path, "orders", SAW, "--report", tmp_path / "r.html", orders=book, stock="A,1")
    assert ran.status == 0 and "Projected stock" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("command", [["orders"], ["simulate", "--duration", "1 d"]])
@pytest.mark.parametrize(
    ("book", "words"),
    [
        ("A,2027-01-08,1000000000", "limit of 100,000,000"),
        ("A,2099-12-31,10", "limit of 5 years"),
        ("A,2199-01-08,10", "2199-01-08"),
        ("A,9999-12-31,10", "9999-12-31"),
    ],
)
def test_a_book_beyond_the_limits_is_refused(tmp_path, command, book, words):
    ran = run(tmp_path, command[0], SAW, *command[1:], orders=book)
    assert ran.status == 2 and words in ran.said


def test_bad_flags_are_refused_and_the_book_is_not_overwritten(tmp_path):
    book = "A,2027-01-08,10"
    for flags, words in (
        (["--start", "4.1.2027"], "not a date"),
        (["--csv", "--json"], "Leave out one"),
        (["--runs", tmp_path / "orders.csv"], "would be overwritten"),
    ):
        ran = run(tmp_path, "orders", SAW, *flags, orders=book, scenario=None)
        assert ran.status == 2 and words in ran.said
    assert "--orders is missing" in run(tmp_path, "orders", SAW).said


def test_the_planners_page_works_as_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    page = (ROOT / "docs" / "orders.md").read_text().replace("\\\n", "")
    commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines()
    ran = [Ran(*shlex.split(line.partition(" > ")[0])[1:]) for line in commands]
    assert [it.status for it in ran] == [1] + [0] * (len(ran) - 1)
    printed = [line.split() for it in ran for line in (it.out + it.said).splitlines()]
    shown = "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL)).splitlines()
    assert shown and [line for line in shown if line != "..." and line.split() not in printed] == []
