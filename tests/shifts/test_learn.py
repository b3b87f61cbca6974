import pytest

from cellctl.cell.load import parse_cell
from cellctl.errors import InputError
from simulators.scenario import parse_scenario
from tests.support.journalled import JournalledCell, printed

HOUR = 3600
CELL = """# The bracket cell.
format = 1

[machines.Saw]
setup = "4 min"  # by the stopwatch
changeover.A.B = "7 min"

[machines]
Left.setup = "2 min"
Right.setup = "2 min"
Oven.setup = "0 s"

[parts.A]
demand = "25/h"
route = [
  { machine = "Saw", time = "50 s" },  # the old blade
  { machine = ["Left", "Right"], time = "2 min" },
]

[parts.B]
demand = "10/h"

[[parts.B.route]]
machine = "Saw"
rate = "60/h"  # from the catalogue

[[parts.B.route]]
machine = ["Left", "Right"]  # either will do
time = "100 s"

[[parts.B.route]]
machine = "Oven"
time = "10 min"
batch = 4
"""
TRUTH = """
time_factor = { Saw = 1.2, Right = 1.3, Oven = 1.1 }
stops = [{ machine = "Saw", at = "1 h", for = "15 min", every = "2 h" }]
"""


@pytest.fixture(scope="module")
def works(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        # The changeovers too are longer than the file that is learnt into says.
        slower = CELL.replace('"4 min"', '"5 min"')
        works = JournalledCell(patch, tmp_path_factory.mktemp("state"), slower, TRUTH).run(5 * HOUR)
        works.kill("Saw")
        works.run(600).start("Saw")
        return works.run(9 * HOUR).stop()


def learnt(works, tmp_path, capsys, text=CELL, *options):
    (tmp_path / "cell.toml").write_text(text)
    return printed(capsys, "learn", tmp_path / "cell.toml", works.folder, *options)


def test_it_finds_each_machines_own_times_through_stops_and_starving(works, tmp_path, capsys):
    assert works.seconds("Left")["starved"] > HOUR < works.seconds("Saw")["down"]
    out, err = learnt(works, tmp_path, capsys)
    cell, before = parse_cell(out), parse_cell(CELL)
    for name, operation in cell.operations.items():
        factor = {"Saw": 1.2, "Right": 1.3, "Oven": 1.1, "Left": 1}[operation.machine]
        assert operation.time_s == pytest.approx(factor * before.operations[name].time_s, rel=0.01), name
    saw = cell.machines["Saw"]
    assert (saw.changeover_s("B.1", "A.1"), saw.changeover_s("A.1", "B.1")) == (300, 420)
    assert "A.1: 50 s becomes 60 s (+20%), from " in err
    assert "A.2@Left: 2 min agrees with " in err


def test_comments_and_all_that_agrees_stay(works, tmp_path, capsys):
    out = learnt(works, tmp_path, capsys).out
    comments = [[line.partition("#")[2] for line in text.splitlines() if "#" in line] for text in (CELL, out)]
    assert comments[0] == comments[1]
    assert 'rate = "50.0/h"  # from the catalogue' in out
    assert 'changeover.A.B = "7 min"' in out
    assert learnt(works, tmp_path, capsys, out).out == out


def test_too_few_observations_change_nothing(works, tmp_path, capsys):
    scenario = tmp_path / "scenario.toml"
    out, err = learnt(
        works, tmp_path, capsys, CELL, "--until", "2027-01-04T05:30Z", "--scenario-out", scenario
    )
    assert out == CELL
    assert "A.1: 50 s is kept, as it takes 20 pieces and the journals have " in err
    assert parse_scenario(scenario.read_text(), works.cell).breakdowns == []


def test_breakdowns_become_a_scenario(works, tmp_path, capsys):
    err = learnt(works, tmp_path, capsys, CELL, "--scenario-out", tmp_path / "scenario.toml").err
    (saw,) = parse_scenario((tmp_path / "scenario.toml").read_text(), works.cell).breakdowns
    assert (saw.machine, saw.mttr, saw.mtbf) == ("Saw", pytest.approx(900, 0.12), pytest.approx(6300, 0.05))
    assert "from 7 stops" in err


def test_a_step_that_has_been_put_in_does_not_get_anothers_time(works, tmp_path, capsys):
    longer = CELL.replace("route = [\n", 'route = [\n  { machine = "Saw", time = "5 s" },\n')
    operations = parse_cell(learnt(works, tmp_path, capsys, longer).out).operations
    assert (operations["A.1"].time_s, operations["A.2"].time_s) == (5, 60)


def test_a_file_with_decimal_commas_gets_more_of_them(works, tmp_path, capsys):
    out = learnt(works, tmp_path, capsys, CELL.replace('"7 min"', '"7,0 min"')).out
    assert '"60,0 s"' in out


def test_a_pasted_file_with_odd_spaces_is_learnt_into_like_a_clean_one(works, tmp_path, capsys):
    pasted = learnt(works, tmp_path, capsys, CELL.replace("demand =", "demand\u00a0=")).out
    assert pasted == learnt(works, tmp_path, capsys).out


def test_it_warns_when_the_true_times_overload_a_machine(works, tmp_path, capsys):
    assert (
        "With these times, Saw is overloaded"
        in learnt(works, tmp_path, capsys, CELL.replace("25/h", "50/h")).err
    )


def test_another_cells_journals_are_refused(works, tmp_path, capsys):
    other = 'format = 1\nmachines.M.setup = "1 s"\nparts.P = { demand = "1/h", route = [{ machine = "M", time = "1 s" }] }'  # noqa: E501
    with pytest.raises(InputError, match="has no journal of a machine in"):
        learnt(works, tmp_path, capsys, other)
