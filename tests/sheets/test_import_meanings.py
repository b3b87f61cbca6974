"""Columns whose names mislead, in the layouts of Business Central, ERPNext and Odoo."""

import pytest

from tests.support.sheets import SAMPLES, answered, figures, run

SHEETS = SAMPLES / "meanings"
FILLED = "--demand 10/h --setup 5min"
STEPS = "Part,Machine,Cycle time (s),Setup (min)\nA,Bench,60,5\nPin,Lathe,6,5\n"


def cell_of(folder, sheet, flags=FILLED, answer="", **files):
    return answered(folder, f"r.csv {flags}", answer, **{"r.csv": sheet}, **files)


def transports_s(cell):
    return {name: it.transport_s for name, it in cell.buffers.items()}


@pytest.mark.parametrize("header", ["Margin 2027", "Market 2027", "Decline 2027", "Setup 2027", "Junk 27"])
def test_a_word_that_begins_like_a_month_is_no_month(tmp_path, header):
    sheet = (SHEETS / "margin.csv").read_text().replace("Margin 2027", header)
    cell = cell_of(tmp_path, sheet, "" if "Margin" in header else f'--ignore "{header}"')
    assert [round(it.cell.parts["A"].rate_per_s * 604_800) for it in cell.periods] == [4516, 5250]


def test_a_move_leads_to_the_next_step_and_a_zero_leaves_the_cell_s_own_transport():
    cell = answered(SHEETS, "move-time.csv --demand 10/h", "")
    assert transports_s(cell) == {"A.1": 0, "A.2": 14_400, "B.1": 0, "B.2": 14_400}
    assert '"0 s"' not in cell.text


def test_sap_s_move_after_a_component_s_last_step_leads_to_its_assembly(tmp_path):
    sheet = "Part,Machine,Time (s),ZTNOR,ZEITN,Made from\nPin,Lathe,6,30,MIN,\nA,Bench,60,10,MIN,Pin"
    assert transports_s(cell_of(tmp_path, sheet)) == {"Pin.1": 0, "A.1/Pin": 1800}


def test_a_transport_is_on_the_way_to_its_own_step_as_in_a_cell_file(tmp_path):
    sheet = "Part,Machine,Time (s),Transport (min)\nA,Saw,6,\nA,Mill,60,10"
    assert transports_s(cell_of(tmp_path, sheet)) == {"A.1": 0, "A.2": 600}


def test_a_box_of_twelve_in_erpnext_is_twelve():
    assert answered(SHEETS, f"boxes.csv {FILLED}", "").parts["A"].inputs == {"Pin": 12}


@pytest.mark.parametrize(
    ("bill", "answer"),
    [
        ("Item,Quantity,Item Code (Items),Qty (Items),Conversion Factor (Items)\nA,2,Pin,2,12", ""),
        ("Item,Quantity,Item Code (Items),Qty (Items),UOM (Items)\nA,1,Pin,1,Box", "--unit Box=12"),
        ("Product,Quantity,BoM Lines/Component,BoM Lines/Quantity,BoM Lines/Unit\nA,1,Pin,1,Dozens", ""),
        ("Product,Quantity,Unit,BoM Lines/Component,BoM Lines/Quantity\nA,1,Dozens,Pin,144", ""),
        ("Parent,Component,Qty,UoM\nA,Pin,2,Pack of 6\nA,Glue,1,Box", ""),
    ],
)
def test_a_component_is_counted_in_pieces_whatever_its_unit(tmp_path, bill, answer):
    cell = cell_of(tmp_path, STEPS, f"{FILLED} --parts b.csv", answer, **{"b.csv": bill})
    assert cell.parts["A"].inputs["Pin"] == 12


@pytest.mark.parametrize("header", ["Version Code", "Revision"])
@pytest.mark.parametrize(
    ("answer", "machines"), [("--skip B=V1", ["SAW", "MILL", "DEBURR"]), ("--skip 2-4", ["LASER", "MILL"])]
)
def test_a_base_routing_and_its_version_are_a_question(tmp_path, header, answer, machines):
    sheet = (SHEETS / "versions.csv").read_text().replace("Version Code", header)
    answer = answer.replace("B=V1", f'"{header}=V1"' if " " in header else f"{header}=V1")
    assert [it.machine for it in cell_of(tmp_path, sheet, answer=answer).operations.values()] == machines


@pytest.mark.parametrize("rows", ["A.,Saw,6\nA,Press,9", "A,Press.,6\nA,Saw,7\nA,Press,9"])
def test_a_stray_full_stop_after_a_name_is_a_question(tmp_path, rows):
    question = run(tmp_path, f"r.csv {FILLED}", **{"r.csv": f"Part,Machine,Time (s)\n{rows}"}).question
    assert "--near-names same" in question


def test_a_version_on_a_part_s_first_row_alone_is_no_question(tmp_path):
    sheet = "Part,Version,Step,Machine,Time (s)\nA,V2,10,Saw,6\nA,,20,Mill,60"
    assert list(cell_of(tmp_path, sheet).operations) == ["A.1", "A.2"]


def test_business_central_s_scrap_factor_adds_to_the_input():
    assert figures(answered(SHEETS, "scrap-factor.csv --demand 10/h", ""))["A.1"][3] == 12


def test_formulas_that_were_never_calculated_are_a_question():
    assert (
        'column E ("Setup (min)"): this formula has no stored result'
        in run(SHEETS, "uncalculated.xlsx").question
    )


@pytest.mark.parametrize(
    ("header", "answer"),
    [
        ("Setup hours per batch", ""),
        ("Setup time per lot (h)", ""),
        ("Changeover/order [hours]", ""),
        ("Rüstzeit pro Los (Std)", ""),
        ("Avg batch setup (h)", '--column "setup=Avg batch setup (h)"'),
    ],
)
def test_a_setup_for_each_batch_is_the_setup(tmp_path, header, answer):
    sheet = (SHEETS / "setup-per-batch.csv").read_text().replace("Setup hours per batch", header)
    assert [it.setup_s / 3600 for it in cell_of(tmp_path, sheet, "", answer).operations.values()] == [
        1.5,
        2.5,
        1,
        3,
    ]


def test_odoo_s_products_are_matched_with_or_without_their_codes():
    cell = answered(SHEETS, f"odoo-operations-coded.csv --parts odoo-bom.csv {FILLED}", "")
    assert cell.parts["[F1] Frame"].inputs == {"[T1] Tube": 2}


def test_a_name_that_two_codes_share_is_refused(tmp_path):
    sheet = (SHEETS / "odoo-operations-coded.csv").read_text() + "Cut,Saw,3,[T2] Tube\n"
    question = run(tmp_path, f"r.csv --parts {SHEETS / 'odoo-bom.csv'} {FILLED}", **{"r.csv": sheet}).question
    assert '"Tube" could be "[T1] Tube" or "[T2] Tube"' in question


@pytest.mark.parametrize(
    "header",
    [
        "Vorgang,Arbeitsplatz,Berechnung der Dauer,Manuelle Dauer,Stückliste/ID",
        "Opération,Poste de travail,Calcul de la durée,Durée manuelle,Nomenclature",
        "Operación,Centro de trabajo,Cálculo de la duración,Duración manual,Lista de materiales",
    ],
)
def test_odoo_s_durations_are_minutes_in_any_language(tmp_path, header):
    rows = (SHEETS / "odoo-german.csv").read_text(encoding="utf-8").partition("\n")[2]
    assert [it.time_s for it in cell_of(tmp_path, f"{header}\n{rows}").operations.values()] == [720, 180]


@pytest.mark.parametrize("header", ["itemCode,poETA,itemQuantity", "Part,Due,Qty", "Part,Due date,Demand"])
def test_a_list_of_orders_becomes_rates_with_a_warning_that_points_to_orders(tmp_path, header):
    files = {"r.csv": STEPS, "o.csv": f"{header}\nA,2027-01-05,100\nA,2027-01-12,3000"}
    outcome = run(tmp_path, "r.csv --parts o.csv --demand Pin=1/h", **files)
    assert [round(it.cell.parts["A"].rate_per_s * 604_800) for it in outcome.cell.periods] == [100, 3000]
    assert "holds for ever" in outcome.said
    assert "--orders" in outcome.said
