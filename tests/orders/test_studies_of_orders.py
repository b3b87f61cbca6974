"""`simulate`, `compare`, `size` and `check` on a cell for orders."""

from datetime import date, timedelta

import pytest

from cellctl.cell.crews import budgeted
from cellctl.cell.load import parse_cell
from tests.support.order_commands import SAW, run

WEEK = ("--duration", "1 week")
LINE = """
early = "2 h"
machines = { Saw = { setup = "30 min" }, Drill = { setup = "30 min" } }
parts.A.route = [{ machine = "Saw", time = "36 s" }, { machine = "Drill", time = "36 s" }]
parts.B.route = [{ machine = "Saw", time = "36 s" }, { machine = "Drill", time = "36 s" }]
"""
DAILY = "\n".join(f"{part},{date(2027, 1, 6) + timedelta(day)},500" for part in "AB" for day in range(5))
FORECAST = SAW + 'parts.A.demand = "50/h"\n'


def test_the_verdict_speaks_of_orders_and_never_of_rates(tmp_path):
    book = "A,2027-01-04,3000\nB,2027-01-09,10\nB,2027-02-01,10"
    ran = run(tmp_path, "simulate", LINE, *WEEK, "--json", "--report", tmp_path / "r.html", orders=book)
    summary = ran.json
    assert (ran.status, summary["verdict"]["outcome"], summary["guaranteed"]) == (0, "late", False)
    assert summary["verdict"]["headline"].startswith("1 of 2 orders is late")
    assert summary["warnings"] == ["Not counted, since they fall due after the end: 1 of the book's orders."]
    assert not summary["rising"] and not any("bound" in it for it in summary["buffers"].values())
    assert summary["machines"]["Saw"]["load"] == pytest.approx(3010 * 36 / 604_800, abs=1e-5)
    page = (tmp_path / "r.html").read_text()
    assert "Late orders" in page
    assert not any(words in page for words in ("0/h", "keeps up", "settled", "demanded", "Racks to provide"))


def test_an_order_that_is_late_with_one_seed_is_not_averaged_away(tmp_path):
    faults = 'breakdowns = [{ machine = "Saw", mtbf = "40 h", mttr = "2 h" }]'
    book = {"orders": "A,2027-01-05,1000", "scenario": faults}
    each = [
        run(tmp_path, "simulate", SAW, *WEEK, "--json", "--seeds", 1, "--seed", seed, **book).json["orders"]
        for seed in range(8)
    ]
    late = sum(it["late"] for it in each)
    summary = run(tmp_path, "simulate", SAW, *WEEK, "--json", "--seeds", 8, "--jobs", 1, **book).json
    (row,) = summary["orders"]["rows"]
    assert 0 < late < 8 and (summary["orders"]["late"], row["seeds_late"]) == (late / 8, late)
    assert row["short"] == max(it["pieces_short"] for it in each) and summary["verdict"]["outcome"] == "late"
    assert row["done_at"] == max(it["rows"][0]["done_at"] for it in each)


@pytest.mark.parametrize(("stock", "outcome"), [("A,1000", "keeps up"), ("A,0", "late")])
def test_stock_alone_serves_a_forecast(tmp_path, stock, outcome):
    summary = run(tmp_path, "simulate", FORECAST.replace("50/h", "100/h"), *WEEK, "--json", stock=stock).json
    assert (summary["orders"]["forecast_pieces"], summary["verdict"]["outcome"]) == (16_800, outcome)


@pytest.mark.parametrize("command", ["simulate", "compare", "size"])
def test_a_study_asks_for_a_book_or_a_demand_and_takes_no_policy(tmp_path, command):
    ran = run(tmp_path, command, SAW, *WEEK)
    assert ran.status == 2 and "no part has a demand" in ran.said and "--orders" in ran.said
    flags = [["--policy", "clear"], ["--rule", "clb"], ["--fluid"]]
    for flag in flags[: {"simulate": 3, "compare": 2, "size": 1}[command]]:
        ran = run(tmp_path, command, FORECAST, *WEEK, *flag, orders=DAILY)
        assert ran.status == 2 and f"Leave out {flag[0]}" in ran.said


def test_a_study_begins_today_and_says_so(tmp_path):
    ran = run(tmp_path, "simulate", SAW, *WEEK, "--json", orders="A,2020-01-01,5", scenario=None)
    assert f"begins today, {ran.json['start'][:10]}" in ran.said and ran.json["orders"]["late"] == 1


def test_compare_ranks_budgets_by_late_orders_then_stock_and_its_line_gives_that_result(tmp_path):
    flags = (*WEEK, "--json", "--jobs", 1)
    answer = run(tmp_path, "compare", LINE, *flags, "--report", tmp_path / "r.html", orders=DAILY).json
    ranks = [
        (it["orders"]["late"], it["wip_mean"] + it["orders"]["finished_stock_mean"])
        for it in answer["ranking"]
    ]
    assert ranks == sorted(ranks) and len(set(ranks)) > 2
    assert sum(it["in_file"] for it in answer["ranking"]) == 1
    (line,) = answer["recommended"]["lines"]
    summary = run(tmp_path, "simulate", line + LINE, *flags, orders=DAILY).json
    assert summary["wip_mean"] == answer["ranking"][0]["wip_mean"]
    assert "Changeover budgets, best first" in (tmp_path / "r.html").read_text()


def test_size_starts_from_one_run_and_its_racks_make_no_order_late(tmp_path):
    answer = run(tmp_path, "size", LINE, *WEEK, "--json", "--jobs", 1, orders=DAILY).json
    runs = {name: it["needs"] for name, it in run(tmp_path, "check", LINE, "--json").json["buffers"].items()}
    assert answer["trials"][0]["places"] == runs["A.2"] + runs["B.2"] == 2 * 510
    assert parse_cell(answer["cell"]).buffers["A.2"].capacity == answer["buffers"]["A.2"]["capacity"]
    sized = answer["cell"].removeprefix("format = 1")
    assert run(tmp_path, "simulate", sized, *WEEK, "--json", orders=DAILY).json["orders"]["late"] == 0


def test_check_promises_a_cell_for_orders_nothing_false_and_keeps_its_keys(tmp_path):
    cell = LINE.replace('"Drill", time = "36 s"', '"Drill", time = "36 s", capacity = 50', 1)
    answer, rates = (
        run(tmp_path, "check", it, "--json").json for it in (cell, FORECAST + 'parts.B.demand = "1/h"')
    )
    assert (
        answer.keys() == rates.keys() and answer["machines"]["Saw"].keys() == rates["machines"]["Saw"].keys()
    )
    assert (answer["stable"], answer["for_orders"], answer["machines"]["Saw"]["load"]) == (False, True, None)
    assert (answer["buffers"]["A.2"]["bound"], answer["buffers"]["A.2"]["fits"]) == (None, False)
    ran = run(tmp_path, "check", cell)
    text = " ".join(ran.out.split())
    assert ran.status == 0 and "Guaranteed" not in text and "%" not in text
    for words in (
        "No part has a demand",
        "Smaller than a run: A.2 (holds 50, a run is 510)",
        "cellctl orders",
    ):
        assert words in text


def test_check_names_the_keys_that_have_no_effect(tmp_path):
    cell = FORECAST + 'parts.B.demand = "1/h"\nparts.B.tool = "Die"\nparts.B.safety_stock = 5'
    (advice,) = run(tmp_path, "check", cell, "--json").json["advice"]
    assert "without orders tool, safety_stock, early have no effect" in advice
    assert (
        "policy has no effect" in run(tmp_path, "check", 'policy = "clear"' + SAW, "--json").json["advice"][1]
    )


def test_balance_says_why_it_has_nothing_to_do(tmp_path):
    ran = run(tmp_path, "balance", SAW)
    assert ran.status == 2 and "cell for orders" in ran.said


@pytest.mark.parametrize("share", [0.02, 0.2, 0.4])
def test_a_budget_that_is_tried_is_the_same_as_one_that_is_written_also_with_a_crew(share):
    cell = """format = 1
    machines = { M = { setup = "1 h"BUDGET }, N = { setup = "1 h"BUDGET } }
    crews.Setters = { machines = ["M", "N"], shifts = [{ days = "Mon-Fri", start = "06:00", end = "14:00" }] }
    parts.A.route = [{ machine = "M", time = "1 min" }, { machine = "N", time = "1 min" }]
    parts.B.route = [{ machine = "M", time = "1 min" }, { machine = "N", time = "1 min" }]
    """
    written = parse_cell(cell.replace("BUDGET", f', changeover_share = "{share:.0%}"'))
    assert budgeted(parse_cell(cell.replace("BUDGET", "")), share).machines == written.machines
