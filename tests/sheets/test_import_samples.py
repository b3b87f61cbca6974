"""Sheets that are easily taken for another cell. Those named libreoffice-* were saved by LibreOffice 7.4."""

import shlex

import pytest

from cellctl.cell.load import parse_cell
from tests.support.commands import cellctl
from tests.support.sheets import SAMPLES, SHEETS, answered, figures, run

WEEKLY = 1 / 168
MOULDING = {
    "120.1": ("Press", 3, 1500, 300),
    "120.2": ("Trim", 4.5, 750, 300),
    "130.1": ("Press", 3.75, 5400, 200),
}
SHEETS_AND_CELLS = [
    ("cavities-merged.xlsx", "", {"Red cap.1": ("Press", 3, 1800, 50), "Blue cap.1": ("Press", 3, 1800, 50)}),
    (
        "base-first-row.csv",
        "--blank batch=above",
        {"A.1": ("Laser", 30, 360, 60 * WEEKLY), "A.2": ("Press", 15, 360, 60 * WEEKLY)},
    ),
    ("base-de.csv", "", {"A.1": ("Laser", 30, 360, 60 * WEEKLY)}),
    ("strokes.csv", "--column cavities=Cavities", {"A.1": ("Press", 0.5, 1200, 3000)}),
    ("strokes.csv", "--ignore Cavities", {"A.1": ("Press", 2, 1200, 3000)}),
    ("setup-25.csv", "", {"A.1": ("Laser", 20, 1500, 60), "B.1": ("Laser", 20, 750, 60)}),
    ("subtotal-in-machine.csv", "", {"A.1": ("Laser", 20, 360, 60), "A.2": ("Press", 30, 360, 60)}),
    (
        "alt-machines.csv",
        "--repeats step=first",
        {"A.1": ("Line 1", 6, 7200, 20_000 * WEEKLY), "B.1": ("Line 1", 36 / 7, 7200, 10_000 * WEEKLY)},
    ),
    (
        "orders-routings.csv --parts orders-by-customer.csv",
        "--repeats demand=add",
        {"A.1": ("Laser", 20, 360, 1000 * WEEKLY)},
    ),
    (
        "zeros-routings.csv --parts zeros-bom.csv",
        "--near-names same --component-demand extra",
        {"00123.1": ("Laser", 20, 360, 100), "Frame.1": ("Bench", 30, 360, 10)},
    ),
    (
        "spares.csv",
        "",
        {"Door.1": ("Press", 20, 360, 250 * WEEKLY), "Cabinet.1": ("Bench", 60, 360, 100 * WEEKLY)},
    ),
    ("industrial-minutes.csv", "--unit time=min/100", {"A.1": ("Laser", 21, 360, 60)}),
    ("sap-plpo.csv --demand 60/h", "", {"000000000000004711.1": ("LASER", 18, 360, 60)}),
    ("libreoffice-moulding.xlsx", "", MOULDING),
    ("libreoffice-moulding.xls", "", MOULDING),
    ("libreoffice-moulding.ods --blank machine=above", "--blank cavities=above", MOULDING),
    ("libreoffice-moulding.csv --blank machine=above", "--blank cavities=above", MOULDING),
]


@pytest.mark.parametrize(("arguments", "answer", "expected"), SHEETS_AND_CELLS)
def test_a_sheet_gives_its_cell_at_once_or_with_the_flag_that_its_question_offers(
    arguments, answer, expected
):
    found = figures(answered(SAMPLES, arguments, answer))
    assert found == {name: pytest.approx(it, abs=1e-4) for name, it in expected.items()}


def test_a_web_page_that_is_called_a_workbook_is_named_with_what_to_save_it_as():
    question = run(SAMPLES, "html.xls").question
    assert question.startswith("html.xls: this is a web page")
    assert "Save it as .xlsx or CSV" in question


def test_a_near_match_keeps_its_link_or_is_bought_in_as_the_flag_says():
    sheets = "zeros-routings.csv --parts zeros-bom.csv"
    linked = run(SAMPLES, f"{sheets} --near-names same --component-demand total").cell
    assert (linked.parts["Frame"].inputs, figures(linked)["00123.1"][3]) == ({"00123": 4}, 60)
    assert run(SAMPLES, f"{sheets} --near-names apart").cell.parts["Frame"].inputs == {"123": 4}


def test_spares_are_told_in_the_units_of_the_sheet():
    assert "Door 50/week, beside 200/week that are built in" in run(SAMPLES, "spares.csv").said


def test_families_that_differ_in_case_are_one_in_a_sheet_and_a_warning_in_a_cell_file(tmp_path):
    cell = run(SAMPLES, "family-case.csv").cell
    assert {part.route[0].family for part in cell.parts.values()} == {"light"}
    (tmp_path / "cell.toml").write_text(cell.text.replace('"light"', '"Light"', 1))
    assert '"Light" and "light" are two families' in cellctl("check", tmp_path / "cell.toml").stderr


def test_a_question_has_status_2_and_prints_no_cell():
    result = cellctl("import", SAMPLES / "strokes.csv", status=2)
    assert (result.stdout, 'row 2, column D ("Cavities")' in result.stderr) == ("", True)


def test_the_cell_file_records_the_command_that_makes_it_again(tmp_path):
    sheet = (SHEETS / "routings.csv").read_text().replace("Cycle time (s)", "Ann's $ takt")
    (tmp_path / "May 2027.csv").write_text(sheet)
    flags = ("--column", "time=Ann's $ takt", "--unit", "time=s", "--setup", "5 min")
    text = cellctl("import", "May 2027.csv", *flags, cwd=tmp_path).stdout
    _, *recorded = shlex.split(next(line[1:] for line in text.splitlines() if "cellctl import" in line))
    assert cellctl(*recorded, cwd=tmp_path).stdout == text
    assert parse_cell(text).operations["Bracket.1"].time_s == 21.5
