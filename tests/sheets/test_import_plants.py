"""Run sizes, alternatives, ovens, waits, spares and demand by date, as systems export them."""

from datetime import date

import pytest

from tests.support.sheets import answered, figures, run, workbook

TOP = "Part,Step,Machine,Time (s),Setup (min),Demand/h"
ONE_STEP = "Part,Machine,Time (s),Setup (min)\nA,Saw,20,6\nB,Saw,20,6"


@pytest.mark.parametrize(
    ("headers", "first", "second", "flags", "pack_and_lots"),
    [
        ("Pack size,MOQ", "48,500", ",", "", (48, 528, 528)),
        ("Packmenge", "48", "", "", (48, 48, 48)),
        ("Min run (h)", "2", "1", "", (1, 360, 120)),
        ("Pieces per box,Min lot size", "0,0", "0,50", "", (1, 1, 50)),
        ("Lot size", "500", "500", "", (1, 1, 1)),
        ("Batch size", "500", "", "", (1, 1, 1)),
        ("Lot size", "500", "500", '--column "min_run=Lot size"', (1, 500, 500)),
        ("Pack,MOQ (kg)", "Box,25", "Box,25", "", (1, 1, 1)),
    ],
)
def test_packs_and_least_runs_are_read_and_a_lot_size_is_neither(
    tmp_path, headers, first, second, flags, pack_and_lots
):
    sheet = f"{TOP},{headers}\nA,1,Saw,20,6,60,{first}\nA,2,Mill,30,9,,{second}"
    saw, mill = answered(tmp_path, f"r {flags}", "", r=sheet).operations.values()
    assert (saw.pack, saw.lot, mill.lot) == pack_and_lots
    assert (saw.time_s, mill.time_s, saw.batch, mill.batch) == (20, 30, 1, 1)


def test_an_item_master_gives_packs_and_least_runs(tmp_path):
    parts = "Item,Demand/h,Min order qty,Std pack\nA,9,100,40\nB,9,,"
    cell = answered(tmp_path, "r --parts p", "", r=ONE_STEP, p=parts)
    assert [(it.pack, it.lot) for it in cell.operations.values()] == [(40, 120), (1, 1)]


ALTERNATIVES = {
    "a repeated number": (TOP + "\nA,1,Saw,20,6,60\nA,2,Mill,30,9,60\nA,2,Lathe,30,9,60", ""),
    "each row twice": (TOP + "\nA,1,Saw,20,6,60" + "\nA,2,Mill,30,9,\nA,2,Lathe,30,9," * 2, ""),
    "a count": (TOP + ",Alternative\nA,1,Saw,20,6,60,1\nA,2,Mill,30,9,,1\nA,2,Lathe,30,9,,2", ""),
    "a count where there are any": (TOP + ",Alt\nA,1,Saw,20,6,60,\nA,2,Mill,30,9,,1\nA,2,Lathe,30,9,,2", ""),
    "yes and no": (TOP + ",Alternative\nA,,Saw,20,6,60,No\nA,,Mill,30,9,,No\nA,,Lathe,30,9,,Yes", ""),
    "a machine's name": (TOP + ",Alt. work centre\nA,1,Saw,20,6,60,\nA,2,Mill,30,9,,Lathe", ""),
    "a name for the step": (
        TOP + "\nA,Cut,Saw,20,6,60\nA,Face,Mill,30,9,\nA,Face,Lathe,30,9,",
        "--repeats step=either",
    ),
}


@pytest.mark.parametrize(("sheet", "answer"), ALTERNATIVES.values(), ids=ALTERNATIVES)
def test_alternatives_share_a_step_unless_the_first_alone_is_asked_for(tmp_path, sheet, answer):
    assert figures(answered(tmp_path, "r", answer, r=sheet)) == {
        "A.1": ("Saw", 20, 360, 60),
        "A.2@Mill": ("Mill", 30, 540, 30),
        "A.2@Lathe": ("Lathe", 30, 540, 30),
    }
    assert list(run(tmp_path, "r --repeats step=first").cell.machines) == ["Saw", "Mill"]


def test_a_matrix_may_be_for_an_alternative_machine(tmp_path):
    sheet = TOP + "\nA,10,Line 1/2,20,6,60\nB,10,Line 2,30,9,9"
    cell = answered(
        tmp_path,
        "r --changeovers c",
        "--repeats step=either",
        r=sheet,
        c="Line 2 (min),A.10,B\nA.10,,4\nB,7,",
    )
    assert cell.machines["Line 2"].matrix_s == {("A.1@Line 2", "B.1"): 240, ("B.1", "A.1@Line 2"): 420}


@pytest.mark.parametrize(
    ("headers", "lathe", "oven", "grinder", "answer"),
    [
        ("Batch size,Wait (h)", ",", "60,", ",2", ""),
        ("Pieces per load,Cooling time (min)", "1,0.5", "60,120", "1,0", ""),
        ("Lot size,Wait before", ",", "60,", ",2 h", '--column "load=Lot size"'),
    ],
)
def test_an_oven_takes_a_batch_and_the_next_step_waits(tmp_path, headers, lathe, oven, grinder, answer):
    sheet = (
        f"{TOP},{headers}\nA,1,Lathe,130,6,9,{lathe}\nA,2,Oven,4200,9,,{oven}\nA,3,Grinder,110,9,,{grinder}"
    )
    steps = answered(tmp_path, "r", answer, r=sheet).operations.values()
    assert [(it.time_s, it.batch, it.buffers[0].wait_s) for it in steps] == [
        (130, 1, 0),
        (70, 60, 0),
        (110, 1, 7200),
    ]


def test_a_sheet_serves_four_lids_and_is_sold_too(tmp_path):
    sheet = f"{TOP},Component,Qty per\nSheet,1,Saw,20,6,5,,\nLid,1,Mill,30,9,60,Sheet,0.25"
    cell = answered(tmp_path, "r", "", r=sheet)
    assert (cell.parts["Lid"].inputs, list(cell.parts)) == ({"Sheet": 0.25}, ["Sheet", "Lid"])
    assert (figures(cell)["Sheet.1"][3], cell.parts["Sheet"].sold) == pytest.approx((20, 0.25))


def weekly(cell, part="A"):
    return {it.label: round(it.cell.parts[part].rate_per_s * 7 * 86_400, 3) for it in cell.periods}


def wide(*headers):
    return f"Part;{';'.join(headers)};Total\nA;700;;1400;2100\nB;5;5;5;15"


def long(header, *dates):
    return f"Part;{header}\nA;{dates[0]};700\nA;{dates[2]};1400\n" + "".join(f"B;{it};5\n" for it in dates)


WEEKS = ("2026-01-05", "2026-01-12", "2026-01-19")
DATED = {
    "dates": (wide(*WEEKS), ""),
    "date cells": (
        workbook(S=[["Part", *map(date.fromisoformat, WEEKS)], ["A", 700, 0, 1400], ["B", 5, 5, 5]]),
        "",
    ),
    "iso weeks": (wide("2026-W02", "2026-W03", "2026-W04"), ""),
    "german weeks": (wide("KW 02/2026", "KW 03/2026", "KW 04/2026"), ""),
    "american": (wide("1/5/2026", "1/12/2026", "1/19/2026"), ""),
    "commencing": (wide("w/c 05-Jan-26", "w/c 12-Jan-26", "w/c 19-Jan-26"), ""),
    "rows": (long("Due date;Qty", "05.01.2026", "12.01.2026", "19.01.2026"), ""),
    "rows by their end": (long("Week ending;Forecast", "2026-01-11", "2026-01-18", "2026-01-25"), ""),
    "rows of numbered weeks": (long("Year;Week;Demand", "2026;2", "2026;3", "2026;4"), ""),
    "orders": (
        long("Date;Quantity", "2026-01-07", "2026-01-13", "2026-01-23").replace(
            "1400", "900\nA;2026-01-20;500"
        ),
        "",
    ),
    "serial numbers": (long("Due date;Qty", "46027", "46034", "46041"), ""),
    "an unknown week": (wide(*WEEKS).replace(";;", ";n/a;"), "--blank demand=0"),
    "an unknown order": (long("Date;Qty", *WEEKS) + f"A;{WEEKS[1]};", "--blank demand=0"),
    "rates with a gap": (long("Date;Weekly demand", *WEEKS), "--blank demand=0"),
}


@pytest.mark.parametrize(("sheet", "answer"), DATED.values(), ids=DATED)
def test_demand_by_date_is_read_from_columns_or_rows(tmp_path, sheet, answer):
    cell = answered(tmp_path, "r --parts p", answer, r=ONE_STEP, p=sheet)
    assert weekly(cell) == dict(zip(WEEKS, (700, 0, 1400), strict=True))
    assert set(weekly(cell, "B").values()) == {5}


def test_weeks_without_a_year_are_asked_about_and_may_run_over_its_end(tmp_path):
    assert "--first-week" in run(tmp_path, "r --parts p", r=ONE_STEP, p=wide("W52", "W1", "W2")).question
    cell = run(tmp_path, "r --parts p --first-week 2025-12-22").cell
    assert weekly(cell) == {"2025-12-22": 700, "2025-12-29": 0, "2026-01-05": 1400}


def test_months_are_spread_over_their_own_days_once_their_order_is_known(tmp_path):
    months = wide("01/02/2026", "01/03/2026", "01/04/2026")
    cell = answered(tmp_path, "r --parts p", "--date-order dmy", r=ONE_STEP, p=months)
    assert weekly(cell) == {"2026-02-01": 175, "2026-03-01": 0, "2026-04-01": round(1400 * 7 / 30, 3)}


def test_flags_for_one_steady_demand_keep_their_meaning(tmp_path):
    rows = long("Date;Demand/h", *WEEKS)
    for flags, sheet, per_hour in (
        ("--repeats demand=mean", rows, 1050),
        ("--column demand=W1 --unit demand=/h", wide("W1", "W2", "W3"), 700),
    ):
        cell = run(tmp_path, f"r --parts p {flags}", r=ONE_STEP, p=sheet).cell
        assert (cell.periods, figures(cell)["A.1"][3]) == ((), per_hour)


def test_a_component_s_total_by_date_leaves_what_is_sold_by_date(tmp_path):
    sheet = "Part,Machine,Time (s),Setup (min),Components,2026-01-05,2026-01-12\n"
    sheet += "A,Saw,9,6,,250,400\nB,Mill,9,6,2 x A,100,200"
    cell = answered(tmp_path, "r", "--component-demand total", r=sheet)
    assert weekly(cell) == {"2026-01-05": 250, "2026-01-12": 400}
    assert [it.cell.parts["A"].sold for it in cell.periods] == pytest.approx([0.2, 0])
