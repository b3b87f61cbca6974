"""Next month's export, in a cell file that has been worked on."""

import pytest

from tests.support.sheets import MATRIX, ROUTINGS, SHEETS, figures, run

HEADER = "Part,Step,Machine,Cycle time (s),Setup (min),Demand (per hour)\n"
EXPORT = HEADER + "A,10,Saw,30,6,60\nA,20,Mill,18,15,\nB,10,Mill,20,15,30\n"
CELL = """format = 1  # checked by Ann
transport = "2 min"

[machines.Saw]
setup = "360 s"
changeover_share = "10%"  # the budget

[machines.Mill]
setup = "15 min"
changeover."A.2".B = "4 min"

[parts.A]
demand = "60/h"  # as agreed
route = [
  { machine = "Saw", time = "0.5 min" },  # the old saw
  # The rack is by the door.
  { machine = "Mill", time = "18 s", capacity = 400 },
]

[parts.B]
demand = "30/h"

[[parts.B.route]]
machine = "Mill"
time = "20 s"  # measured
"""


def updated(folder, export, cell=CELL, flags=""):
    outcome = run(folder, f"r.csv --update cell.toml {flags}", **{"r.csv": export, "cell.toml": cell})
    assert not outcome.question
    again = run(folder, f"r.csv --update cell.toml {flags}", **{"cell.toml": outcome.cell.text})
    assert (again.cell.text, "the export changes nothing" in again.said) == (outcome.cell.text, True)
    return outcome


def test_the_same_export_changes_not_a_byte(tmp_path):
    assert updated(tmp_path, EXPORT.replace("Mill", "MILL")).cell.text == CELL


@pytest.mark.parametrize("name", ["cabinet.csv", "moulding-shop.csv"])
def test_an_update_gives_what_a_fresh_import_does_where_nothing_was_added(tmp_path, name):
    old = (SHEETS / name).read_text()
    header, _, rows = old.partition("\n")
    new = f"{header}\n{rows.replace('5', '6').replace(',2,', ',3,')}"
    fresh = run(tmp_path, "new.csv", **{"new.csv": new}).cell
    earlier = run(tmp_path, "old.csv", **{"old.csv": old}).cell
    assert figures(earlier) != figures(fresh)
    assert updated(tmp_path, new, earlier.text).cell.parts == fresh.parts


def test_new_figures_are_listed_and_racks_budgets_and_comments_stay(tmp_path):
    outcome = updated(tmp_path, EXPORT.replace("18,", "21,").replace("20,15", "25,15").replace(",60", ",70"))
    assert outcome.cell.text == CELL.replace("18 s", "21 s").replace("20 s", "25 s").replace("60/h", "70/h")
    for line in ('A.2 on Mill time: "18 s" to "21 s"', 'A demand: "60/h" to "70/h"', "A.2 capacity"):
        assert f"\n  {line}\n" in outcome.said


def test_what_the_export_no_longer_has_is_kept_with_its_own_setup_and_listed(tmp_path):
    outcome = updated(tmp_path, HEADER + "A,20,Mill,18,25,60\nC,10,Drill,9,5,10\n")
    assert figures(outcome.cell) == {
        "A.1": ("Saw", 30, 360, 60),
        "A.2": ("Mill", 18, 1500, 60),
        "B.1": ("Mill", 20, 900, 30),
        "C.1": ("Drill", 9, 300, 10),
    }
    changed, _, kept = outcome.said.partition("kept, though")
    assert "part C is new" in changed + kept
    assert all(f"\n  {it}\n" in kept for it in ("part B", "step A.1 on Saw", "machine Saw"))


def test_a_new_step_leaves_the_rack_and_the_changeover_with_their_own_step(tmp_path):
    outcome = updated(tmp_path, EXPORT + "A,15,Drill,9,5,\nB,5,Saw,7,6,\n")
    cell = outcome.cell
    assert [it.machine for it in cell.operations.values()] == ["Saw", "Drill", "Mill", "Saw", "Mill"]
    assert (cell.buffers["A.3"].capacity, cell.machines["Mill"].matrix_s) == (400, {("A.3", "B.2"): 240})
    assert "A.2 becomes A.3" in outcome.said
    assert all(it in cell.text for it in ("# the old saw", "# The rack is by the door.", "# measured"))


def test_a_step_that_moves_to_another_machine_keeps_its_rack(tmp_path):
    cell = updated(tmp_path, EXPORT.replace("20,Mill", "20,Laser"), CELL.replace('changeover."A', "# ")).cell
    assert (cell.operations["A.2"].machine, cell.buffers["A.2"].capacity) == ("Laser", 400)


@pytest.mark.parametrize(
    "machines",
    [
        'machines.Saw.setup = "6 min"\nmachines.Mill.setup = "15 min"',
        '[machines]\nSaw = { setup = "6 min" }\nMill = { setup = "15 min" }',
        'machines = { Saw = { setup = "6 min" }, Mill = { setup = "15 min" } }',
    ],
)
def test_a_machine_is_added_however_the_others_are_written(tmp_path, machines):
    cell = f"format = 1\n{machines}\n{CELL[CELL.index('[parts.A]') :]}"
    assert figures(updated(tmp_path, EXPORT + "A,30,Drill,9,5,", cell).cell)["A.3"] == ("Drill", 9, 300, 60)


def test_shares_stay_and_a_new_alternative_has_none(tmp_path):
    either = 'either = [{ machine = "Saw", share = 0.75 }, { machine = "Mill", share = 0.25 }]'
    export = EXPORT + "A,10,Mill,40,15,\nA,10,Laser,10,5,\n"
    cell = updated(tmp_path, export, CELL.replace('machine = "Saw"', either)).cell
    assert [(it.time_s, it.share) for it in cell.parts["A"].steps[0]] == [(30, 0.75), (40, 0.25), (10, 0)]


def test_an_export_without_setups_or_demand_leaves_those_alone(tmp_path):
    export = "Part,Machine,Time (s)\nA,Saw,30\nA,Mill,18\nB,Mill,20"
    assert updated(tmp_path, export, flags="--setup 1min").cell.text == CELL


def test_a_zero_takes_a_move_and_scrap_away_with_the_remark_on_it(tmp_path):
    sheet = (
        "Part,Machine,Time (s),Setup (min),Demand/h,Move time (min),Scrap %\nA,Saw,30,6,9,{0},{0}\nA,Mill,9,6"
    )
    cell = updated(
        tmp_path, sheet.format(0), run(tmp_path, "o.csv", **{"o.csv": sheet.format(10)}).cell.text
    ).cell
    assert (cell.buffers["A.2"].transport_s, cell.parts["A"].split, figures(cell)["A.1"][3]) == (0, {}, 9)
    assert "started, for" not in cell.text


def test_a_matrix_is_updated_entry_by_entry(tmp_path):
    flags = "--changeovers c.csv"
    earlier = run(tmp_path, f"r.csv {flags}", **{"r.csv": ROUTINGS, "c.csv": MATRIX}).cell.text
    (tmp_path / "c.csv").write_text(MATRIX.replace("9", "7"))
    assert updated(tmp_path, ROUTINGS, earlier, flags).cell.text == earlier.replace('"9 min" }', '"7 min" }')


def test_a_cell_file_that_only_loads_by_tolerance_is_refused_with_the_remedy(tmp_path):
    files = {"r.csv": EXPORT, "cell.toml": CELL.replace("[parts.B]", "[parts.B]\nholding_cost = 1,5")}
    assert "write decimal points" in run(tmp_path, "r.csv --update cell.toml", **files).question
