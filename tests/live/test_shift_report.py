import json
import subprocess

import psutil
import pytest

from cellctl.cell.load import parse_cell
from tests.support.commands import CELLCTL, cellctl, cellctl_json
from tests.support.waiting import wait_for

CELL = """
format = 1
machines = { Saw.setup = "2 min", Drill.setup = "3 min" }
parts.A = { demand = "50/h", route = [{ machine = "Saw", time = "25 s" }, { machine = "Drill", time = "20 s" }] }
parts.B = { demand = "25/h", route = [{ machine = "Saw", time = "30 s" }, { machine = "Drill", time = "40 s" }] }
"""  # noqa: E501
SCENARIO = """
format = 1
time_factor = { Saw = 1.2 }
rejects = { Drill = 0.1 }
stops = [{ machine = "Saw", at = "40 min", for = "12 min" }]
"""
SPAN_S = 7200


@pytest.mark.alone
def test_the_report_of_a_live_demo_with_a_killed_controller_is_the_plants_own(tmp_path):
    (tmp_path / "cell.toml").write_text(CELL)
    (tmp_path / "faults.toml").write_text(SCENARIO)
    line = ["demo", "cell.toml", "--scenario", "faults.toml", "--state-dir", "state", "--no-hmi", "--json"]
    line += ["--link", "mqtt", "--speed", "400", "--duration", f"{SPAN_S} s"]
    with subprocess.Popen([*CELLCTL, *line], stdout=subprocess.PIPE, cwd=tmp_path) as demo:
        try:
            log = tmp_path / "state" / "Drill.log"
            wait_for(lambda: log.exists() and log.read_text().count('"finished"') >= 4, 100)
            (drill,) = [it for it in psutil.Process(demo.pid).children() if "--machine=Drill" in it.cmdline()]
            drill.kill()
            plant = json.loads(demo.communicate(timeout=100)[0])
        finally:
            demo.terminate()
    machines = cellctl_json("report", tmp_path / "state")["total"]["machines"]
    for name, it in machines.items():
        for key in ("running_s", "changeover_s", "starved_s", "down_s", "idle_s"):
            # How long a controller takes to start again is up to the computer.
            short_s = plant["machines"][name][key] - it[key]
            assert -0.03 * SPAN_S <= short_s <= 0.03 * SPAN_S + it["unknown_s"], (name, key)
    saw, drill = machines["Saw"], machines["Drill"]
    assert saw["unknown_s"] < drill["unknown_s"] < SPAN_S / 2
    assert drill["pieces"] - drill["scrap"] == sum(it["produced"] for it in plant["parts"].values())
    assert drill["scrap"] >= 5
    assert saw["scrap"] is None
    learnt = parse_cell(cellctl("learn", "cell.toml", "state", cwd=tmp_path).stdout)
    assert learnt.operations["A.1"].time_s == pytest.approx(30, rel=0.04)
    cellctl("replay", tmp_path / "state")
