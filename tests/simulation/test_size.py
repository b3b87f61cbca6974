import pytest

from cellctl.cell.capacities import text_with_capacities
from cellctl.cell.load import parse_cell
from tests.simulation.rig import saved, simulation_of
from tests.support.commands import cellctl, cellctl_json

CELL = """# Brackets, as of March.
format = 1
machines = { Saw.setup = "2 min", Drill.setup = "3 min" }

[parts.A]
demand = "1/min"
route = [
  { machine = "Saw", time = "20 s" },
  { machine = "Drill", time = "22 s", capacity = 1 },  # Measured by Ann.
]

[parts.B]
demand = "1/min"

[[parts.B.route]]
machine = "Saw"
time = "20 s"

[[parts.B.route]]
machine = "Drill"  # The old one.
time = "22 s"
"""
BREAKDOWNS = 'breakdowns = [{ machine = "Drill", mtbf = "8 h", mttr = "40 min" }]'


@pytest.fixture
def arguments(tmp_path):
    files = saved(tmp_path, "cell.toml", CELL), saved(tmp_path, "faults.toml", BREAKDOWNS)
    return "size", files[0], "--duration", "4 d", "--scenario", files[1]


def test_it_prints_the_cell_file_with_its_comments_and_with_racks_that_keep_up_on_other_seeds(arguments):
    result = cellctl(*arguments)
    assert all(comment in result.stdout for comment in ("# Brackets", "# Measured by Ann.", "# The old one."))
    assert all(words in result.stderr for words in ("Output lost", "fresh seeds (3, 4)"))
    sized = parse_cell(result.stdout)
    assert [buffer.capacity is None for buffer in sized.buffers.values()] == [True, False, True, False]
    for part in simulation_of(sized, 8 * 86_400, BREAKDOWNS, seed=77).run()["parts"].values():
        assert part["produced"] > 0.98 * part["demanded"]


def test_the_findings_do_not_depend_on_the_number_of_jobs(arguments):
    found = cellctl_json(*arguments, "--jobs", 1)
    assert found == cellctl_json(*arguments, "--jobs", 3)
    assert found["places"] == sum(rack["capacity"] for rack in found["buffers"].values())
    assert found["trials"][0]["places"] < found["places"]


def test_under_random_stops_it_goes_beyond_the_least_racks_that_kept_up(arguments):
    *_, least, chosen = cellctl_json(*arguments)["trials"]
    assert (least["seeds"], chosen["seeds"]) == ([0, 1, 2], [3, 4])
    assert least["wip_mean"] <= 1.05 * least["unlimited_wip_mean"] + 2
    assert least["places"] < chosen["places"]


def test_when_no_racks_are_enough_it_names_the_machine(arguments, tmp_path):
    saved(tmp_path, "faults.toml", BREAKDOWNS.replace("40 min", "4 h"))
    result = cellctl(*arguments, status=1)
    assert (result.stdout, "No racks are enough" in result.stderr, "Drill" in result.stderr) == (
        "",
        True,
        True,
    )


def test_capacities_can_be_written_and_taken_away_in_either_form_of_route():
    sized = parse_cell(text_with_capacities(parse_cell(CELL), {"A.2": 7, "B.2": 9}))
    assert [buffer.capacity for buffer in sized.buffers.values()] == [None, 7, None, 9]
    bare = text_with_capacities(sized, {"A.2": None, "B.2": None})
    assert bare == CELL.replace(", capacity = 1", "")
