import re
import subprocess
import sys

import pytest

from cellctl.cell.load import parse_cell
from cellctl.errors import InputError
from tests.support.commands import cellctl
from tests.support.sheets import CHANGEOVERS_S, FIGURES, MATRIX, ROUTINGS, SHEETS, figures, imported

HEADER, *ROWS = ROUTINGS.splitlines(keepends=True)
BODY = "".join(ROWS)


def test_the_sample_sheets_import_with_their_changeovers():
    result = cellctl("import", SHEETS / "routings.csv", "--changeovers", SHEETS / "changeovers.csv")
    cell = parse_cell(result.stdout)
    assert (figures(cell), cell.machines["Laser"].matrix_s) == (FIGURES, CHANGEOVERS_S)
    assert not re.search("Warning|ignored|skipped", result.stderr)


def test_flags_say_what_the_sheet_does_not_and_ignored_columns_are_named(tmp_path):
    (tmp_path / "r.csv").write_bytes(
        "Что;Machine;Takt;Owner\nПетля;Пила;1,500;Ann\nB;Пила;2;\n".encode("cp1251")
    )
    result = cellctl(
        *("import", tmp_path / "r.csv", "--encoding", "cp1251", "--decimal", "comma", "--setup", "5 min"),
        *("--column", "part=Что", "--column", "time=C", "--unit", "time=min"),
        *("--demand", "10/h", "--demand", "B=5/h"),
        encoding="utf-8",
    )
    assert figures(parse_cell(result.stdout)) == {
        "Петля.1": ("Пила", 90, 300, 10),
        "B.1": ("Пила", 120, 300, 5),
    }
    assert 'ignored columns: "Owner"' in result.stderr


def test_a_bad_flag_exits_with_2_and_prints_no_cell():
    result = cellctl("import", SHEETS / "routings.csv", "--unit", "tmie=s", status=2)
    assert (result.stdout, result.stderr) == ("", '--unit: "tmie" is not a role. Did you mean "time"?\n')


def test_loading_a_cell_loads_nothing_of_the_import(tmp_path):
    (path := tmp_path / "cell.toml").write_text(imported(tmp_path, ROUTINGS)[0].text + "# Säge", "utf-8")
    code = (
        "import re, sys, pathlib, cellctl.cell.load as it; it.load_cell(pathlib.Path(sys.argv[1]))\n"
        "print([m for m in sys.modules if re.search('openpyxl|calamine|charset_|[.]sheets', m)])"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "[]\n"


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "semicolons and decimal commas": european,
    "declared delimiter": lambda text: "sep=;\n" + european(text),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d)", r'"\1,\2"', text),
    "bars": lambda text: text.replace(",", "|"),
    "titles and empty rows": lambda text: "Plant 2, cell 4;;\n\n" + european(text).replace("\n", "\n;;\n"),
    "empty first column": lambda text: "".join(f",{line}\n" for line in text.splitlines()),
    "delimiter after each row but the header": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
    "stray spaces": lambda text: text.replace(",", " ,\xa0").replace("s b", "s\xa0 b"),
    "capital header": lambda text: text.partition("\n")[0].upper() + "\n" + text.partition("\n")[2],
    "note at the end": lambda text: text + "\nPrinted 4 Jan 2027\n",
    "full-width digits": lambda text: text.replace("21.5", "２１．５").replace(",9,", ",９,"),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_sheets_give_the_same_figures_however_they_were_saved(tmp_path, save):
    cell, _ = imported(tmp_path, save(ROUTINGS), save(MATRIX))
    assert (figures(cell), cell.machines["Laser"].matrix_s) == (FIGURES, CHANGEOVERS_S)


LAID_OUT = {
    "erp names": "Item No.,Op #,Work Centre,Run Time [sec],Set-up time in minutes,Hourly demand\n" + BODY,
    "database names": "part_id,op_seq,work_center,cycle_time_s,setup_min,demand_per_hour\n" + BODY,
    "camel case": "PartNumber,Sequence,Resource,CycleTimeSec,SetupMins,Demand/hr\n" + BODY,
    "german names": "Artikel,Vorgang,Arbeitsplatz,Stückzeit (s),Rüstzeit (min),Bedarf pro Stunde\n" + BODY,
    "wrapped header": HEADER.replace("Cycle time (s)", '"Cycle time\n(s/pc)"') + BODY,
    "setup per batch": ROUTINGS.replace("(min)", "(min/batch)"),
    "row of units": "Part,Step,Machine,Time,Setup,Demand\n,-,,s,min,pcs/h\n" + BODY,
    "rows in any order": HEADER + "".join(reversed(ROWS)),
    "steps that sort wrongly as text": ROUTINGS.replace(",10,", ",Op 5,").replace(",40,", ",OP100,"),
    "no step numbers": re.sub(r"(?m)^(\w+),\w+,", r"\1,", ROUTINGS),
    "part named once": re.sub(r"\w+(?=,[2-4]0,[A-Z])", "", ROUTINGS),
    "demand on each row": re.sub(r"(?m)^(Hinge.*,)$", r"\g<1>90", ROUTINGS),
    "header on each page": HEADER + "".join(ROWS[:4]) + HEADER + "".join(ROWS[4:]),
    "row of totals": ROUTINGS + "Total,,,111.5,51.5,150\n",
    "names in another case": ROUTINGS.replace("Hinge,10,Laser", "Hinge,10,LASER").replace(
        "Hinge,30", "hinge,30"
    ),
}


@pytest.mark.parametrize("sheet", LAID_OUT.values(), ids=LAID_OUT)
def test_routings_give_the_same_figures_however_they_are_laid_out(tmp_path, sheet):
    assert figures(imported(tmp_path, sheet)[0]) == FIGURES


@pytest.mark.parametrize(
    ("header", "entry"),
    [
        ("Pieces per hour", "40"),
        ("Rate (pcs/h)", "40"),
        ("PPH", "40"),
        ("Rate", "40/H"),
        ("Run time", "1.5 MIN"),
        ("Run time (s)", "1.5 min"),
        ("Minutes per piece", "1.5"),
        ("Run time (hours per 1,000)", "25"),
        ("Run time (min/100 pcs)", "2.5 h"),
        ("Run time", "0:01:30"),
        ("Run time", "01:30.0"),
        ("Run time (mm:ss)", "1:30"),
        ("Run time;Unit", "1.5;MIN"),
        ("Machine time (min);Base quantity", "15;10"),
        ("Cycle time (s);Pieces per hour", "90;40"),
        ("Cycle time (s);Pieces per hour", ";40"),
        ("Cycle time (s);Rate ($/h)", "90;55"),
    ],
)
def test_ninety_seconds_a_piece_can_be_written_in_many_ways(tmp_path, header, entry):
    cell, _ = imported(tmp_path, f"Part;Machine;Setup;Demand;{header}\nA;M;5 min;1/h;{entry}")
    assert figures(cell) == {"A.1": ("M", 90, 300, 1)}


@pytest.mark.parametrize(
    ("header", "entries"),
    [
        ("Weekly demand", "1.5;1,680"),
        ("Demand (pcs/week)", "1,5;1.680"),
        ("Qty per week", "2;1 680"),
        ("Demand per day", "2;240"),
        ("Annual demand", "2;87'660"),
    ],
)
def test_ten_an_hour_can_be_demanded_in_many_ways(tmp_path, header, entries):
    cell, _ = imported(tmp_path, f"Part;Machine;Setup (min);Time (s);{header}\nA;M;5;{entries}")
    assert cell.parts["A"].rate_per_s * 3600 == pytest.approx(10)


@pytest.mark.parametrize("name", ['A/B 1.2 "x" \\', "部品 #7", "0012", "=1+1", "a]\u200d😀", "O'Neil, left"])
def test_any_name_comes_through_as_it_is(tmp_path, name):
    quoted = '"' + name.replace('"', '""') + '"'
    cell, _ = imported(tmp_path, ROUTINGS.replace("Hinge", quoted), MATRIX.replace("Hinge", quoted))
    assert cell.machines["Laser"].changeover_s("Bracket.1", f"{name}.1") == 240


def test_an_operation_column_of_words_is_not_taken_for_the_numbers(tmp_path):
    sheet = "Item,Operation,Seq,Machine,Time (s),Setup (s),Demand/h\nA,Bend,2,N,1,1,1\nA,Cut,1,M,1,1,\n"
    cell, notes = imported(tmp_path, sheet)
    assert [step.machine for step in cell.parts["A"].route] == ["M", "N"]
    assert 'ignored columns: "Operation"' in notes


@pytest.mark.parametrize(("page", "shown"), [("cp1251", "Ïèëà"), ("utf-8", ""), ("utf-16", "")])
def test_the_encoding_is_named_and_a_guess_shows_its_first_accented_name(tmp_path, page, shown):
    sheet = ROUTINGS.replace("Laser", "Пила").encode(page)
    said = f'(cp1252); if "{shown}" looks wrong, give --encoding' if shown else f"read as {page.upper()}."
    assert said in imported(tmp_path, sheet)[1]
    assert "Пила" in imported(tmp_path, sheet, encoding="windows-1251")[0].machines


def test_what_is_assumed_is_said(tmp_path):
    sheet = ROUTINGS.replace("9.5,8", "9.5,").replace("Deburr", "Säge") + "Old,10,Laser.,1,1,0\n"
    cell, notes = imported(tmp_path, sheet.encode("cp1252"))
    assert figures(cell)["Bracket.4"] == ("Press brake", 9.5, 900, 60)
    assert list(cell.machines) == ["Laser", "Press brake", "Säge"]
    for said in (
        r'read as Western European \(cp1252\); if "Säge" looks wrong, give --encoding',
        r"longest is taken.* rows: 5\.",
        "demanded of them: Old",
        '"Laser." and "Laser"',
    ):
        assert re.search(said, notes)


ASSEMBLY = "Part;Machine;Time (s);Setup (s);Demand/h;{}\nPin;M;1;1;;{}\nDoor;M;1;1;10;{}\n"


@pytest.mark.parametrize(
    ("sheet", "parts"),
    [
        (ASSEMBLY.format("Components", "", '"2 x Pin; Bolt x4"'), None),
        (ASSEMBLY.format("Made from", "", "Pin (2), Bolt:4"), None),
        (ASSEMBLY.format("Component;Qty", ";", "Pin;2") + "Door;;;;;Bolt;4", None),
        (ASSEMBLY.format("Used in;Qty per", "Door;2", ";") + "Bolt;;;;;Door;4", None),
        (ASSEMBLY.format("", "", ""), "Parent,Component,Quantity\nDoor,Pin,2\n,Bolt,4"),
    ],
)
def test_an_assembly_takes_its_components_and_those_without_steps_are_bought_in(tmp_path, sheet, parts):
    cell, notes = imported(tmp_path, sheet, parts=parts)
    assert cell.parts["Door"].inputs == {"Pin": 2, "Bolt": 4}
    assert cell.parts["Bolt"].raw_per_s * 3600 == pytest.approx(40)
    assert "bought-in parts, since they have no steps: Bolt" in notes


@pytest.mark.parametrize("scrap", [("Scrap %", 20, 50), ("Scrap", "20%", "50 %"), ("Yield (%)", 80, 50)])
def test_scrap_compounds_and_demand_still_means_good_pieces(tmp_path, scrap):
    sheet = "Part,Machine,Time (s),Setup (s),Demand/h,{}\nA,M,1,1,40,{}\nA,N,1,1,,{}".format(*scrap)
    cell, _ = imported(tmp_path, sheet)
    assert cell.parts["A"].split == {"A scrap": pytest.approx(0.6)}
    assert cell.parts["A"].rate_per_s * 3600 == pytest.approx(100)


def changed(old, new):
    assert old in ROUTINGS
    return ROUTINGS.replace(old, new, 1)


TIME = r'row 2, column D \("Cycle time.*"\): '


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        (changed(" (s)", ""), TIME + '"21.5" has no unit .* --unit time=s'),
        (changed("(s)", "(TMU)"), TIME + '"TMU" is not a known unit'),
        (changed("per hour", "per shift"), 'row 2, column F .*"per shift" is not a known unit'),
        (changed("21.5", "about 20"), TIME + '"about 20" is not a number'),
        (changed("21.5", "20-25"), TIME + '"-25" is not a known unit'),
        (changed("21.5", "-3"), TIME + '"-3" is negative'),
        (changed("21.5", "NaN"), TIME + '"NaN" is not a finite number'),
        (changed("21.5", "0"), TIME + ".* zero"),
        (changed("21.5", ""), TIME + "this step has no time"),
        (changed("21.5", "1:30"), TIME + ".* minutes and seconds, or hours and minutes"),
        (changed("21.5", "21. Mai"), TIME + '"Mai" is not a known unit'),
        (changed("12.5", "12,5"), "row 3, column G: this row has 7 cells and the header 6"),
        (changed("Press brake", '"Press brake'), "row 3, column C: a quote opens here"),
        (
            changed("Bracket,20,Press brake", "Bracket,10,Laser"),
            "row 3, column B .* has a step 10 in row 2 too",
        ),
        (changed("Bracket,20", "Bracket,"), "row 3, column B .* this one has none"),
        (changed(",10,", ",1.9,").replace(",20,P", ",1.10,P"), "row 3, column B .* before or after 1.9"),
        (changed("(s)", "(s/batch)"), TIME + '"s/batch" is not a known unit'),
        (changed("Laser", ""), "row 2, column C .* no machine is named"),
        (changed("Laser", "#N/A"), "row 2, column C .* Excel has spoilt this name"),
        (changed("Laser", "\x1b[31m"), "row 2, column C .* no control characters"),
        (changed("12.5,\n", "12.5,61\n"), "row 3, column F .* gives Bracket another demand"),
        (changed(",90", ","), "row 6: nothing sets the demand for Hinge.* --demand"),
        (changed("Machine", "Where"), "row 1: no column is known as the machine.* --column machine="),
        (changed("Setup (min)", "Run time (min)"), "row 1, column E: both .* --column time=D"),
        (changed("Setup (min)", "Notes"), "row 2: Laser has no setup time.* --setup"),
        (
            changed("Setup (min)", "Pieces per hour"),
            "row 2, column E .* 600 s a piece, and the time is 21.5 s",
        ),
        (changed("Setup (min)", "Scrap"), "row 2, column E .* a percentage or a fraction"),
        (BODY, "row 1: no header is known"),
        (HEADER, "row 1: no step stands below"),
        ("Part;Machine;Time (s)\nA;M;1.500", "row 2, column C .* could mean 1.5 or 1500.* --decimal"),
        ('Part,Machine,Time (s)\nA,M,"1,500"', "row 2, column C .* could mean 1.5 or 1500"),
        (ASSEMBLY.format("Components", "", "Bolt M6 x 20"), "row 3, column F .* a name or a count"),
        (ASSEMBLY.format("Components", "Door", "Pin"), "row 2, Pin: .* wait for its own product"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) and value.startswith(("row", "line")) else "",
)
def test_what_is_wrong_or_in_doubt_is_refused_by_row_column_and_cause(tmp_path, sheet, message):
    with pytest.raises(InputError, match=f"^{tmp_path}/r, {message}"):
        imported(tmp_path, sheet)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,M,1\n" * 50_001, "limit of 50,000 operations"),
        ("," * 2_000_001, "limit of 200,000 rows or 2,000,000"),
    ],
    ids=["operations", "cells"],
)
def test_a_sheet_beyond_a_limit_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, "Part,Machine,Time (s)\n" + rows)
