import json
import signal
import subprocess

import psutil
import pytest

from tests.control.test_refusals import PRESS
from tests.simulation.test_plant_features import TWINS
from tests.support.commands import CELLCTL, CELLS, SCENARIOS, cellctl, cellctl_json
from tests.support.waiting import wait_for

AWKWARD = """
format = 1
machines."-Presse é/1 #+".setup = "20 s"
parts."a.b/[c]" = { demand = "0.1/s", route = [{ machine = "-Presse é/1 #+", time = "2 s" }] }
parts."部品 $1" = { demand = "0.1/s", route = [{ machine = "-Presse é/1 #+", time = "2 s" }] }
"""
PACKED = """
format = 1
changeover_share = "10%"
machines.Press.setup = "30 min"
parts.A = { demand = "60/h", pack = 24, route = [{ machine = "Press", time = "20 s" }] }
parts.B = { demand = "30/h", pack = 10, route = [{ machine = "Press", time = "30 s" }] }
"""
RUNS_OUT_AT_NOON = """
format = 1
machines.Press.setup = "2 h"
parts.Steady = { demand = "30/h", route = [{ machine = "Press", time = "30 s" }] }
[parts.Old]
demand = [{ from = 2026-01-05, rate = "60/h" }, { from = 2026-01-07T12:00:00, rate = "0/h" }]
route = [{ machine = "Press", time = "20 s" }]
"""


def side_by_side(*command_lines):
    """A demo mostly waits for its clock, so several can share the time."""
    demos = [
        subprocess.Popen([*CELLCTL, "demo", *map(str, line), "--no-hmi", "--json"], stdout=subprocess.PIPE)
        for line in command_lines
    ]
    try:
        printed = [demo.communicate(timeout=200)[0] for demo in demos]
    finally:
        for demo in demos:
            demo.kill()
    assert [demo.returncode for demo in demos] == [0] * len(demos)
    return [json.loads(text) for text in printed]


@pytest.mark.alone
def test_the_loop_runs_live_on_each_link_as_it_does_in_simulation(tmp_path):
    loop = [CELLS / "loop.toml", "--duration", "4000 s"]
    simulated = cellctl_json("simulate", *loop)["wip_mean"]
    assert simulated == pytest.approx(1131, rel=0.03)
    links = ("opcua", "mqtt", "modbus")
    for live in side_by_side(
        *([*loop, "--speed", 100, "--link", link, "--state-dir", tmp_path / link] for link in links)
    ):
        assert live["violations"] == 0
        assert live["wip_mean"] == pytest.approx(simulated, rel=0.10)
    assert cellctl_json("replay", tmp_path)["same"]


@pytest.mark.alone
def test_the_shipped_cell_makes_every_finished_part_live():
    (live,) = side_by_side(["--speed", 600, "--duration", "8 h", "--link", "mqtt"])
    simulated = cellctl_json("simulate", CELLS / "nine-machines.toml", "--duration", "8 h")
    assert live["violations"] == 0
    assert live["wip_mean"] == pytest.approx(simulated["wip_mean"], rel=0.15)
    assert all(part["produced"] for part in live["parts"].values())


@pytest.mark.alone
def test_after_both_recipes_were_refused_both_parts_are_made_in_runs_of_ordinary_size(tmp_path):
    (cell := tmp_path / "cell.toml").write_text(PRESS)
    (scenario := tmp_path / "scenario.toml").write_text(
        'format = 1\nrefusals = [{ machine = "M", at = "0 s", for = "30 min" }]'
    )
    state = tmp_path / "state"
    (live,) = side_by_side(
        [cell, "--speed", 1500, "--duration", "8 h", "--scenario", scenario, "--state-dir", state]
    )
    records = cellctl_json("log", state)["records"]
    assert any(record["kind"] == "refused" for record in records)
    assert max(record["detail"]["quota"] for record in records if record["kind"] == "decision") < 400
    assert live["violations"] == 0
    assert all(part["produced"] > 0.7 * part["demanded"] for part in live["parts"].values())


def test_awkward_names_and_a_scenario_work_on_every_link(tmp_path):
    (cell := tmp_path / "cell.toml").write_text(AWKWARD)
    (scenario := tmp_path / "scenario.toml").write_text(
        'format = 1\nstops = [{ machine = "-Presse é/1 #+", at = "50 s", for = "40 s" }]\n'
        'shutdowns = [{ at = "200 s", for = "100 s" }]'
    )
    common = [cell, "--speed", 100, "--duration", "400 s", "--scenario", scenario]
    for live in side_by_side(
        *([*common, "--link", link] for link in ("opcua", "mqtt", "sparkplug", "modbus", "s7"))
    ):
        assert (live["violations"], live["measured_s"]) == (0, 400)
        assert live["machines"]["-Presse é/1 #+"]["down_s"] == pytest.approx(40, abs=0.01)
        assert all(10 <= part["produced"] <= 40 for part in live["parts"].values())


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_demo(ending):
    line = [*CELLCTL, "demo", CELLS / "loop.toml", "--link", "mqtt", "--no-hmi", "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        try:
            assert any("Under way" in said for said in demo.stderr)
            children = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(ending)
        printed, _ = demo.communicate(timeout=60)
    assert len(children) == 2
    wait_for(lambda: not any(map(alive, children)))
    if ending == signal.SIGINT:
        assert (demo.returncode, json.loads(printed)["violations"]) == (0, 0)


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--speed", "nan"], "--speed"),
        (["--speed", "0"], "--speed"),
        (["--duration", "60"], "has no unit"),
        (["--operator", "M10"], 'no machine "M10"'),
        (["--scenario", SCENARIOS / "long-stop.toml"], 'no machine "A"'),
    ],
)
def test_bad_flags_are_refused_before_anything_starts(arguments, said):
    assert said in cellctl("demo", *arguments, status=2).stderr


def test_the_demo_keeps_out_of_a_real_cells_state_folder(tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    assert "own folder" in cellctl("demo", "--state-dir", tmp_path, status=2).stderr
    assert (tmp_path / "site.toml").read_text() == "mine"


@pytest.mark.alone
def test_budgets_packs_batches_waits_and_dates_run_live_as_they_do_in_simulation(tmp_path):
    (packed := tmp_path / "packed.toml").write_text(PACKED)
    (dated := tmp_path / "dated.toml").write_text(RUNS_OUT_AT_NOON)
    cells = {packed: "2 d", CELLS / "oven-line.toml": "2 d", dated: "3 d"}
    lines = [[cell, "--duration", duration] for cell, duration in cells.items()]
    lives = side_by_side(
        *(
            [*line, "--speed", 10_000, "--link", "mqtt", "--state-dir", tmp_path / line[0].stem]
            for line in lines
        )
    )
    for line, live in zip(lines, lives, strict=True):
        assert live["violations"] == 0
        assert cellctl_json("replay", tmp_path / line[0].stem)["same"]
    # Not the dated cell: its date runs on while the controllers start, so it has less demand left.
    for line, live in zip(lines[:2], lives[:2], strict=True):
        assert live["wip_mean"] == pytest.approx(cellctl_json("simulate", *line)["wip_mean"], rel=0.15)
    assert lives[0]["parts"]["A"]["produced"] % 24 == 0
    old = lives[2]["parts"]["Old"]
    assert old["demanded"] > 1000
    assert old["produced"] == pytest.approx(old["demanded"], abs=1)
    records = cellctl_json("log", tmp_path / "dated")["records"]
    assert [it["detail"]["since"] for it in records if it["kind"] == "demand_changed"] == ["2026-01-07 12:00"]


def test_two_machines_draw_on_one_buffer_and_one_takes_over_when_the_other_stops(tmp_path):
    (cell := tmp_path / "cell.toml").write_text(f"format = 1\n{TWINS}")
    (scenario := tmp_path / "scenario.toml").write_text(
        'format = 1\nstops = [{ machine = "T1", at = "4 h", for = "1 d" }]'
    )
    common = [cell, "--speed", 4000, "--duration", "14 h", "--scenario", scenario]
    for live in side_by_side(*([*common, "--link", link] for link in ("opcua", "mqtt"))):
        assert live["violations"] == 0
        assert live["parts"]["Lid"]["produced"] > 4 * 120  # More than T1 can have made.
        assert live["parts"]["Tray"]["produced"] > 4 * 90
