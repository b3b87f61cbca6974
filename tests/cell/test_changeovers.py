import pytest

from cellctl.cell.load import parse_cell
from cellctl.errors import InputError

CELL = """format = 1
[parts]
A.demand = "1/h"
A.family = "x"
A.route = [{ machine = "M", time = "1 s" }, { machine = "M", time = "1 s" }]
B = { demand = "1/h", family = "x", route = [{ machine = "M", time = "1 s", setup = "50 s" }] }
C = { demand = "1/h", route = [{ machine = "M", time = "1 s" }] }
[machines.M]
setup = "100 s"
"""


def machine(keys):
    return parse_cell(CELL + keys).machines["M"]


def test_the_matrix_comes_before_the_family_the_step_and_the_machine():
    changeover_s = machine('setup_within_family = "10 s"\nchangeover.B.A = "1 s"').changeover_s
    assert changeover_s("B.1", "A.1") == changeover_s("B.1", "A.2") == 1
    assert changeover_s("A.1", "B.1") == changeover_s("A.1", "A.2") == 10
    assert changeover_s("C.1", "B.1") == changeover_s(None, "B.1") == 50
    assert changeover_s("B.1", "C.1") == changeover_s(None, "A.1") == 100
    assert changeover_s("A.1", "A.1") == 0


@pytest.mark.parametrize("order", [1, -1])
def test_an_entry_for_an_operation_overrides_one_for_its_part(order):
    lines = ['changeover."A.2".B = "2 s"', 'changeover.A.B = "1 s"'][::order]
    assert machine("\n".join(lines)).matrix_s == {("A.1", "B.1"): 1, ("A.2", "B.1"): 2}


def test_operations_in_a_matrix_need_no_quotes():
    matrix_s = machine(
        'changeover.A.1.A.2 = "1 s"\nchangeover.A.2.C = "2 s"\nchangeover.C.A.1 = "3 s"'
    ).matrix_s
    assert matrix_s == {("A.1", "A.2"): 1, ("A.2", "C.1"): 2, ("C.1", "A.1"): 3}


def test_a_wheel_lists_parts_or_operations_and_sets_the_rule():
    wheeled = machine('wheel = ["C", "A", "B.1"]')
    assert (wheeled.rule, wheeled.wheel) == ("wheel", ("C.1", "A.1", "A.2", "B.1"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('changeover.A.D = "1 s"', 'changeover.A.D: M works on no part or operation "D"'),
        ('changeover.A.1.B = "1 s"\nchangeover."A.1".B = "2 s"', "changeover.* is given twice"),
        ('wheel = ["A", "B"]', "wheel: .* Add C.1"),
        ('wheel = ["A", "B", "C", "A.2"]', r"wheel\[4\]: .* A.2 comes twice"),
    ],
)
def test_a_wrong_matrix_or_wheel_is_refused_by_key(keys, message):
    with pytest.raises(InputError, match=f"machines.M.{message}"):
        machine(keys)
