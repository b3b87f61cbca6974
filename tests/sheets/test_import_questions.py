"""What could change a time or a demand is read or asked about, and the rest causes no question."""

import io
from datetime import time, timedelta

import openpyxl
import pytest
from openpyxl.styles import Font

from tests.support.sheets import MATRIX, ROUTINGS, answered, figures, rows_of, run, workbook

BASE = "Part;Machine;Setup (min);Demand/h"


def one_step(headers, entries):
    return f"{BASE};{headers}\nA;M;5;60;{entries}"


@pytest.mark.parametrize(
    ("headers", "entries", "answer"),
    [
        ("Time (min);Perusmäärä", "50;100", "--column batch=Perusmäärä"),
        ("Time (min);Per", "50;100", "--column batch=Per"),
        ("Time (min);Qty", "50;100", "--column batch=Qty"),
        ("Time (min);", "50;100", "--column batch=F"),
        ("Time (s);Widgets", "30;7", "--ignore Widgets"),
        ("Time (s);No. up", "120;4", '--column "cavities=No. up"'),
        ("Time (s);Tool no. of cav.", "120;4", '--column "cavities=Tool no. of cav."'),
        ("Time (s);Werkzeug Kavitätenzahl", "120;4-fach", '--column "cavities=Werkzeug Kavitätenzahl"'),
        ("Time (s);No. of machines", "30;2", '--ignore "No. of machines"'),
        ("Time (s);OEE %", "24;80", '--column "efficiency=OEE %"'),
        ("Time (s);Load/unload (s)", "25;5", '--column "handling=Load/unload (s)"'),
        ("Run time (min);Lot size", "50;100", '--column "batch=Lot size"'),
        ("Cycle time (min);Batch size", "30;60", '--column "batch=Batch size"'),
        ("Cycle time (s);Lot size", "30;500", ""),
        ("Cycle time (s);Batch size", "30;20", ""),
        ("Run time (min/pc);Lot size", "0,5;10", ""),
        ("Run time (s);Pack size;MOQ", "30;12;500", ""),
        ("Pieces per hour;Losgröße", "120;500", ""),
        ("Time (s);OEE %;Factor;Extra", "30;100;1;0", ""),
        ("Time (s);Setup cost;Price per 100;Valid from", "30;80;250;20270104", ""),
        ("Time (s/pc);Cavities", "30;4", "--ignore Cavities"),
        ("Time (min/100 pcs);Base quantity", "50;100", ""),
        ("Time (min);Base quantity;Cavities", "50;100;4", ""),
        ("Time (s);Base quantity;Cavities", "120;1;4", "--column cavities=Cavities"),
        ("Pieces per hour;Cavities", "120;4", ""),
        ("Strokes per minute;Parts per stroke", "0,5;4", ""),
        ("Shots/h;Cavities", "30;4", ""),
        ("Cycle time (s);Rate (per hour);Cavities", "120;30;4", ""),
        ("Cycle time (s);Rate (per hour);Cavities", "120;120;4", ""),
        ("Time (min);Unit", "30;SEC", "--column time_unit=Unit"),
        ("Time (s);UoM", "30;EA", ""),
        ("Time (s);Teile/Takt", "120;4", ""),
        ("Time (s);Tool outputs", "120;4", '--column "batch=Tool outputs"'),
        ("Time (min);Routing base qty", "50;100", '--column "batch=Routing base qty"'),
        ("Time (s);Tool;Hours per shift;Volume (cm3);Issue;Min", "30;17;8;40;2;5", ""),
        ("Run time (min);Lot size", "0,5;500", ""),
        ("Time (s);Arbeitsplatz;Artikel", "30;4100;77120", ""),
        ("Time (cmin)", "50", ""),
        ("Stückzeit (Std/1000 Stk)", "8,33333333", ""),
        ("Time std", "30", "--unit time=s"),
        ("Time (TMU)", "833,333333", "--unit time=h/100000"),
    ],
)
def test_thirty_seconds_a_piece_are_found_beside_other_columns(tmp_path, headers, entries, answer):
    cell = answered(tmp_path, "r", answer, r=one_step(headers, entries))
    assert figures(cell) == {"A.1": ("M", 30, 300, 60)}


def test_every_column_in_doubt_is_named_in_one_run(tmp_path):
    outcome = run(tmp_path, "r", r=one_step("Time (s);Foo;Price;Teardown (min)", "30;7;9;4"))
    assert {"--ignore Foo", '--column "teardown=Teardown (min)"'} < set(outcome.offers)
    cell = run(tmp_path, 'r --ignore Foo --column "teardown=Teardown (min)"').cell
    assert figures(cell) == {"A.1": ("M", 30, 540, 60)}


HEADER = "Part,Machine,Time (s),Setup (min),Demand/h\n"
NUMBERED = "Part,Step,Machine,Time (s),Setup (min),Demand/h"
TWO_STEPS = "A,Saw,20,6,60\nA,Mill,30,9,\n"
ROWS = {
    "total of a part": (HEADER + TWO_STEPS + "A,Total A,50,15,60", ""),
    "total that is out of date": (HEADER + TWO_STEPS + ",Zwischensumme,48,15,", ""),
    "total above its rows": (HEADER + "A,Total,50,15,\n" + TWO_STEPS, ""),
    "totals by machine": (HEADER + "A,Saw,20,6,60\nTotal,Saw,20,6,\nA,Mill,30,9,\nA Total,Mill,30,9,", ""),
    "total in other words": (HEADER + TWO_STEPS + ",Total cycle time,50,15,", ""),
    "total without a label": (HEADER + TWO_STEPS + ",,50,15,", ""),
    "total in an unknown word": (HEADER + TWO_STEPS + ",Yhteensä,50,15,", "--skip Machine=Yhteensä"),
    "old total in an unknown word": (
        NUMBERED + "\nA,1,Saw,20,6,60\nA,2,Mill,30,9,\n,,Yhteensä,45,15,",
        "--skip Machine=Yhteensä",
    ),
    "average": (HEADER + TWO_STEPS + ",Average,25,7.5,", ""),
    "row twice": (HEADER + "A,Saw,20,6,60\nA,Saw,20,6,\nA,Mill,30,9,", "--repeats step=first"),
    "routing twice": (HEADER + TWO_STEPS + TWO_STEPS.replace("60", ""), "--repeats step=first"),
    "numbered row twice": (NUMBERED + "\nA,1,Saw,20,6,60\nA,2,Mill,30,9,\nA,2,Mill,30,9,", ""),
    "alternative by name": (
        NUMBERED + "\nA,Cut,Saw,20,6,60\nA,Cut,Laser,9,2,\nA,Face,Mill,30,9,",
        "--repeats step=first",
    ),
    "alternative in words": (
        NUMBERED + ",Kind\nA,1,Saw,20,6,60,\nA,2,Mill,30,9,,Primary\nA,3,Lathe,9,2,,Backup",
        "--repeats step=first",
    ),
    "per 100 below the header": (HEADER + ",,per 100,,\nA,Saw,2000,6,60\nA,Mill,3000,9,", ""),
    "demand in thousands": (HEADER.replace("/h", "/h (000s)") + TWO_STEPS.replace("60", "0.06"), ""),
    "total of all parts": (HEADER + TWO_STEPS + "All parts,Mill,50,15,60", ""),
    "one number for two steps": (
        NUMBERED + ",Description\nA,1,Saw,20,6,60,Cut\nA,1,Mill,30,9,,Face",
        "--repeats step=all",
    ),
    "machines in one entry": (
        HEADER + "A,Saw,20,6,60\nA,Mill or Saw,30,9,",
        "--repeats step=first",
    ),
    "second version": (
        NUMBERED + ",Version\nA,1,Saw,20,6,60,1\nA,2,Mill,30,9,,1\nA,11,Laser,9,2,,2",
        "--skip Version=2",
    ),
    "obsolete part named once": (
        NUMBERED + ",Status\nA,1,Saw,20,6,60,Released\n,2,Mill,30,9,,Released\n"
        "Z,1,Saw,9,2,5,Obsolete\n,2,Mill,9,2,,Obsolete",
        "--skip Status=Obsolete",
    ),
    "step without a time": (HEADER + TWO_STEPS + "A,Inspect,0,0,", '--skip "Time (s)=0"'),
    "step without a machine": (NUMBERED + "\nA,1,Saw,20,6,60\nA,2,Mill,30,9,\nA,3,,5,1,", "--skip Machine="),
    "base quantity in a title": (
        "All times per 100 pieces\n" + HEADER + "A,Saw,2000,6,60\nA,Mill,3000,9,",
        '--unit "time=s/100 pcs"',
    ),
    "thousands in a footnote": (
        HEADER + TWO_STEPS.replace("60", "0.06") + "Demand in thousands",
        '--unit "demand=1000 pcs/h"',
    ),
    "demand per shift": (
        HEADER.replace("/h", " (per shift)") + TWO_STEPS.replace("60", "480"),
        "--unit demand=/8h",
    ),
    "blank cavities at another machine": (
        HEADER.replace("\n", ",Cavities\n") + "A,Saw,80,6,60,4\nA,Mill,30,9,,",
        "",
    ),
    "base quantity on the part's own row": (
        HEADER.replace("\n", ",Base qty\n") + "A,,,,60,10\n,Saw,200,6,,\n,Mill,300,9,,",
        "--blank batch=above",
    ),
    "base quantity on the last row": (
        HEADER.replace("\n", ",Base qty\n") + "A,Saw,200,6,60,\nA,Mill,300,9,,10",
        "--blank batch=10",
    ),
    "typed times from libreoffice": (
        HEADER.replace("(min)", "(mm:ss)") + "A,Saw,20,06:00:00,60\nA,Mill,30,09:00:00,",
        "--unit setup=mm:ss",
    ),
    "hundredths in the header": (
        HEADER.replace("(min)", "(min/100)") + "A,Saw,20,600,60\nA,Mill,30,900,",
        "--unit setup=min/100",
    ),
    "hundredths in a title": (
        "Times in industrial minutes\n" + HEADER.replace(" (s)", "") + "A,Saw,33.333333,6,60\nA,Mill,50,9,",
        "--unit time=min/100",
    ),
    "setups in hundredths": (
        HEADER.replace("(min)", "(IM)") + "A,Saw,20,600,60\nA,Mill,30,900,",
        "--unit setup=min/100",
    ),
}


@pytest.mark.parametrize(("sheet", "answer"), ROWS.values(), ids=ROWS)
def test_a_route_of_two_steps_is_found_among_other_rows(tmp_path, sheet, answer):
    cell = answered(tmp_path, "r", answer, r=sheet)
    assert figures(cell) == {"A.1": ("Saw", 20, 360, 60), "A.2": ("Mill", 30, 540, 60)}


@pytest.mark.parametrize(
    "machines",
    [
        ("Saw", "Total Station", "Mill"),
        ("M1", "M2", "M3"),
        ("Wash", "Mill", "Wash"),
        ("Saw", "Drill/Tap", "Mill"),
    ],
)
def test_steps_that_only_resemble_totals_or_alternatives_cause_no_question(tmp_path, machines):
    rows = [
        f"A,{it},{20 if it == 'Wash' else 10 * n},5,{'60' * (n == 1)}" for n, it in enumerate(machines, 1)
    ]
    cell = answered(tmp_path, "r", "", r=HEADER + "\n".join(rows))
    assert tuple(step.machine for step in cell.parts["A"].route) == machines


def test_lines_with_one_demand_and_like_speeds_are_asked_about_whatever_their_names(tmp_path):
    sheet = "Part,Machine,Pieces per hour,Setup (h),Demand/h\nA,Arburg,600,2,60\nA,Engel,500,2,60"
    assert list(answered(tmp_path, "r", "--repeats step=first", r=sheet).machines) == ["Arburg"]


def test_a_part_may_be_called_total(tmp_path):
    cell = answered(tmp_path, "r", "", r=HEADER + TWO_STEPS + "Total,Saw,9,2,5\nTotal,Mill,9,2,")
    assert list(cell.operations) == ["A.1", "A.2", "Total.1", "Total.2"]


def test_a_skipped_step_leaves_the_components_beside_and_below_it(tmp_path):
    sheet = NUMBERED + ",Component\nA,1,Saw,20,6,60,\nA,2,,5,1,,Pin\nA,,,,,,Bolt"
    assert answered(tmp_path, "r", "--skip Machine=", r=sheet).parts["A"].inputs == {"Pin": 1, "Bolt": 1}


def test_a_count_in_a_description_is_a_warning_and_no_question(tmp_path):
    outcome = run(tmp_path, "r", r=one_step("Time (s);Description", "30;Cap, 4-cavity mould"))
    assert outcome.cell
    assert 'Warning: r, row 2, column F ("Description")' in outcome.said


def test_a_struck_row_is_asked_about_and_a_hidden_one_is_named(tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Sheet=rows_of(HEADER + TWO_STEPS + "A,Old,9,2,"))))
    book.active["B4"].font, book.active.row_dimensions[3].hidden = Font(strike=True), True
    book.save(tmp_path / "r.xlsx")
    assert list(answered(tmp_path, "r.xlsx", "--skip struck").machines) == ["Saw", "Mill"]
    kept = run(tmp_path, "r.xlsx --keep struck")
    assert ("Old" in kept.cell.machines, "hidden rows are read like the others: 3." in kept.said) == (
        True,
        True,
    )


def test_machines_that_are_nearly_one_are_asked_about(tmp_path):
    cell = answered(tmp_path, "r", "--near-names same", r=HEADER + "A,CNC 1,40,6,60\nB,CNC-01,40,6,60")
    assert cell.machines["CNC 1"].overloaded
    assert answered(tmp_path, "r", "", r=HEADER + "A,1-11,40,6,60\nB,11-1,40,6,60")


PARTS = {
    "customers": ("Part,Customer,Demand/h\nA,N,20\nA,S,40\nA Total,,60", "--repeats demand=add"),
    "customers below a part": ("Part,Customer,Demand/h\nA,N,20\n,S,40\n,,60", "--repeats demand=add"),
    "weeks": ("Part,Week,Demand/h\nA,1,50\nA,2,70", "--repeats demand=mean"),
    "beside each component": ("Parent,Component,Qty,Demand/h\nA,X,1,60\nA,Y,2,60", ""),
    "an item master": ("Line,Item,Description,Demand/h,Price,On hand,Lot size\n1,A,Total care,60,4,9,50", ""),
    "two demands": ("Part,Hourly demand,Annual demand\nA,60,9", '--column "demand=Hourly demand"'),
    "boxes": ("Part,Demand/h,UoM\nA,60,Box", "--ignore UoM"),
    "a second demand": ("Part,Demand/h,Spares\nA,60,5", "--ignore Spares"),
    "another spelling": ("Part,Demand/h\nA.,60", "--near-names same"),
    "scrap in a bill": ("Parent,Component,Qty,Scrap %,Demand/h\nA,X,1,5,60", '--ignore "Scrap %"'),
}


@pytest.mark.parametrize(("sheet", "answer"), PARTS.values(), ids=PARTS)
def test_sixty_an_hour_are_found_in_a_sheet_of_parts(tmp_path, sheet, answer):
    cell = answered(tmp_path, "r --parts p", answer, r=HEADER + "A,Saw,20,6,", p=sheet)
    assert figures(cell) == {"A.1": ("Saw", 20, 360, 60)}


def test_flags_name_the_columns_of_each_sheet(tmp_path):
    flags = "--column part=Osa --column part=Nimike --column demand=Tarve --unit demand=/h"
    sheets = {"r": "Osa,Machine,Time (s),Setup (min)\nA,Saw,20,6", "p": "Nimike,Tarve\nA,60"}
    assert figures(run(tmp_path, f"r --parts p {flags}", **sheets).cell) == {"A.1": ("Saw", 20, 360, 60)}
    assert 'no column is "Tarve"' in run(tmp_path, f"r {flags}").question


@pytest.mark.parametrize(
    ("bill", "answer"),
    [
        ("Parent,Pos,Component,Qty\nB,10,A,2\nB,20,A,2", "--repeats component=add"),
        ("Parent,Base quantity,Component,Qty\nB,100,A,400", ""),
        ("Parent,Base quantity,Component,Qty\nB,100,Paint,5\n,,A,400", ""),
        ("Parent,Component,Amount needed\nB,A,4", '--column "quantity=Amount needed"'),
    ],
)
def test_four_pieces_an_assembly_are_found_in_a_bill(tmp_path, bill, answer):
    cell = answered(tmp_path, "r --parts p", answer, r=HEADER + "A,Saw,5,6,\nB,Mill,30,9,60", p=bill)
    assert cell.parts["B"].inputs == {"A": 4}


@pytest.mark.parametrize(
    ("demand", "answer", "good"),
    [
        (120, "", 120),
        (30, "", 150),
        (150, "--component-demand total", 150),
        (150, "--component-demand extra", 270),
    ],
)
def test_a_component_is_made_for_its_assemblies_its_spares_and_its_scrap(tmp_path, demand, answer, good):
    sheet = HEADER.replace("\n", ",Scrap %,Components\n") + f"A,Saw,5,6,{demand},20,\nB,Mill,30,9,30,50,2 x A"
    assert figures(answered(tmp_path, "r", answer, r=sheet))["A.1"][3] == pytest.approx(good / 0.8)


TOP = ["Part", "Machine", "Time (s)", "Setup (min)", "Demand/h"]
MERGED = {
    "machine and setup of two parts": (
        [TOP, ["A", "M", 20, 6, 60], ["B", None, 20, None, 60]],
        "B2:B3 D2:D3",
    ),
    "all but the part": ([TOP, ["A", "M", 20, 6, 60], ["B"]], "B2:B3 C2:C3 D2:D3 E2:E3"),
    "a title": ([["Cell 4"], TOP, ["A", "M", 20, 6, 60], ["B", "M", 20, 6, 60]], "A1:E1"),
    "a header over its units": (
        [["Part", "Machine", "Time", "Setup", "Demand/h"], [None, None, "s", "min"]]
        + [[part, "M", 20, 6, 60] for part in "AB"],
        "A1:A2 B1:B2 E1:E2",
    ),
    "a wide column": (
        [[*TOP[:3], None, *TOP[3:]], *([part, "M", 20, None, 6, 60] for part in "AB")],
        "C1:D1 C2:D2 C3:D3",
    ),
    "a step beside its components": (
        [[*TOP, "Component"], ["A", "M", 20, 6, 60, "X"], [*[None] * 5, "Y"], ["B", "M", 20, 6, 60]],
        "A2:A3 B2:B3 C2:C3 D2:D3 E2:E3",
    ),
}


@pytest.mark.parametrize(("rows", "areas"), MERGED.values(), ids=MERGED)
def test_a_merged_value_holds_for_all_of_its_rows_and_adds_none(tmp_path, rows, areas):
    cell = answered(tmp_path, "r", "", r=workbook(areas.split(), Notes=[["x"]], Sheet=rows))
    assert figures(cell) == {"A.1": ("M", 20, 360, 60), "B.1": ("M", 20, 360, 60)}


def test_a_time_merged_across_a_matrix_holds_for_each_column(tmp_path):
    matrix = workbook(["C2:D2"], M=[["min", "A", "B", "C"], ["A", None, 4], ["B", 9]])
    sheet = HEADER + "".join(f"{part},M,5,6,60\n" for part in "ABC")
    cell = answered(tmp_path, "r --changeovers c", "", r=sheet, c=matrix)
    assert cell.machines["M"].matrix_s == {("A.1", "B.1"): 240, ("A.1", "C.1"): 240, ("B.1", "A.1"): 540}


@pytest.mark.parametrize(("header", "answer"), [("Setup (mm:ss)", ""), ("Setup (min)", "--unit setup=mm:ss")])
def test_times_typed_into_excel_as_minutes_and_seconds_are_not_hours(tmp_path, header, answer):
    typed = [(timedelta(hours=25), "[h]:mm:ss"), (time(12, 30), "h:mm")]
    rows = [
        [*TOP[:3], header, TOP[4]],
        *([part, "M", 20, it, 60] for part, it in zip("AB", typed, strict=True)),
    ]
    cell = answered(tmp_path, "r", answer, r=workbook(Sheet=rows))
    assert [it.setup_s for it in cell.operations.values()] == [1500, 750]


def test_what_was_understood_is_shown_in_the_sheet_s_own_words(tmp_path):
    sheet = "Teil;Maschine;Basismenge;Rüstzeit (Std);Stückzeit (min);Preis;Bedarf/h\n"
    sheet += "A;M;100;1;50;9;60\nSumme;;;1;50"
    said = run(tmp_path, "r", r=sheet).said
    for line in (
        'C "Basismenge": pieces that the time covers',
        'D "Rüstzeit (Std)": changeover to the step, in h',
        'row 2, A on M: 50 min / 100 ("Basismenge") = 30 s a piece',
        'rows skipped as totals: 3 ("Summe")',
        'ignored columns: "Preis"',
    ):
        assert line in said


@pytest.mark.parametrize(
    ("old", "new", "column", "flag"),
    [
        ("time (s)", "time (min)", "D", "--unit time=s"),
        ("time (s)", "time (h)", "D", "--unit time=s"),
        ("time (s)", "time (ms)", "D", "--unit time=s"),
        ("per hour", "per min", "F", "--unit demand=/h"),
        ("per hour", "per week", "F", "--unit demand=/h"),
        ("per hour", "per year", "F", "--unit demand=/h"),
        ("Setup (min)", "Setup (h)", "E", "--unit setup=min"),
        ("Setup (min)", "Setup (days)", "E", "--unit setup=min"),
    ],
)
def test_an_implausible_cell_points_at_the_column_and_unit_that_caused_it(tmp_path, old, new, column, flag):
    outcome = run(tmp_path, "r", r=ROUTINGS.replace(old, new))
    first = outcome.said.partition("Warning: ")[2].partition(" would give")[0]
    assert (f", column {column} (" in first, first.endswith(flag)) == (True, True), outcome.said
    assert "Warning" not in run(tmp_path, f"r {flag}").said


def test_a_changeover_of_days_or_a_time_unlike_its_neighbours_is_pointed_at(tmp_path):
    sheets = {"r": ROUTINGS.replace("9.5", "0.16"), "c": MATRIX.replace("min", "d")}
    said = run(tmp_path, "r --changeovers c", **sheets).said
    assert 'Warning: r, row 5, column D ("Cycle time (s)"): 0.16 s gives' in said
    assert "9 day is a changeover of 9 d. --unit changeover=min would give 9 min" in said


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--repeats step=last", "Use either or first or all"),
        ("--skip Total", "names no rows"),
        ("--blank 1", "no role"),
    ],
)
def test_a_bad_answer_is_refused_with_the_good_ones(tmp_path, flag, message):
    assert message in run(tmp_path, f"r {flag}", r=ROUTINGS).question
