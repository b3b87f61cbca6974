import pytest

from cellctl.errors import InputError
from tests.support.sheets import CHANGEOVERS_S, MATRIX, ROUTINGS, imported

FORMS = {
    "machine in a title": "Times of the laser, in minutes\nFrom \\ To,Bracket,Hinge\nBracket,,4\nHinge,9,",
    "to down the side": "Laser (min)\nTo \\ From,Bracket,Hinge\nBracket,,9\nHinge,4,",
    "units in the cells": "Laser,Bracket,Hinge\nBracket,-,240 s\nHinge,0:09:00,x",
    "zeros on the diagonal": "Laser [MIN],Hinge,Bracket\nBracket,4,0\nHinge,0,9",
    "machine in a column": "Machine,From (min),Bracket,Hinge\nLaser,Bracket,,4\nLaser,Hinge,9,",
    "operations by step number": "Laser (min),Bracket.10,Hinge.10\nBracket.10,,4\nHinge.10,9,",
    "remarks and totals": "Laser (min),Bracket,Hinge,Remarks\nBracket,,4,2 men\nHinge,9,,\nTotal,9,4,",
    "parts on the right": "Hinge,Bracket,Laser (min)\n4,,Bracket\n,9,Hinge",
    "a list": "Work centre,From,To,Minutes\nLaser,Bracket,Hinge,4\nLaser,Hinge,Bracket,9",
    "a list under a title": "Laser\nFrom part,To part,Setup (min)\nBracket,Hinge,4\nHinge,Bracket,9",
}


@pytest.mark.parametrize("sheet", FORMS.values(), ids=FORMS)
def test_changeovers_can_be_written_in_many_forms(tmp_path, sheet):
    cell, _ = imported(tmp_path, ROUTINGS, sheet)
    assert {name: it.matrix_s for name, it in cell.machines.items() if it.matrix_s} == {
        "Laser": CHANGEOVERS_S
    }


def test_matrices_may_stand_below_each_other_and_a_zero_diagonal_frees_nothing(tmp_path):
    cell, _ = imported(tmp_path, ROUTINGS, MATRIX + "\nPress brake (h),Bracket,Hinge\nBracket,0,1\nHinge,2,0")
    assert cell.machines["Laser"].matrix_s == CHANGEOVERS_S
    changeover_s = cell.machines["Press brake"].changeover_s
    assert (changeover_s("Hinge.2", "Bracket.4"), changeover_s("Bracket.2", "Bracket.4")) == (7200, 480)


def test_part_numbers_are_not_confused_with_times(tmp_path):
    routings, matrix = (it.replace("Bracket", "4").replace("Hinge", "9") for it in (ROUTINGS, MATRIX))
    assert imported(tmp_path, routings, matrix)[0].machines["Laser"].matrix_s == {
        ("4.1", "9.1"): 240,
        ("9.1", "4.1"): 540,
    }


def test_flags_give_the_machine_and_unit_of_a_bare_matrix(tmp_path):
    bare = MATRIX.replace("Laser (min)", "")
    cell, _ = imported(tmp_path, ROUTINGS, bare, changeover_machine="laser", units={"changeover": "min"})
    assert cell.machines["Laser"].matrix_s == CHANGEOVERS_S


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        (MATRIX.replace(" (min)", ""), 'row 2, column C .* "4" has no unit .* --unit changeover=min'),
        (MATRIX.replace("Laser", ""), "row 1, column A: nothing says which machine"),
        (MATRIX.replace("Laser", "Laser 2"), "row 1, column A: nothing says which machine"),
        (MATRIX.replace(",Hinge", ",Hinje"), 'row 1, column C: .* Did you mean "Hinge"'),
        (MATRIX.replace("Hinge,9", "Hinje,9"), 'row 3, column A: .* Did you mean "Hinge"'),
        (MATRIX.replace(",4", ",x"), 'row 2, column C .* "x" is not a number'),
        (MATRIX.replace(",4", ",4,5"), "row 2, column D: this row has 4 cells"),
        (MATRIX + "Bracket,,5", "row 4, column C .* already has another time"),
        (FORMS["a list"].replace("Laser", "Lazer"), 'row 2, column A .* Did you mean "Laser"'),
        ("a,b\nc,1", "no changeovers are found"),
    ],
)
def test_a_changeover_in_doubt_is_refused_by_row_and_column(tmp_path, sheet, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, ROUTINGS, sheet)
