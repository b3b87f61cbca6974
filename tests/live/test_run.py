import json
import signal
import socket

import pytest

from cellctl.cell.load import load_cell
from cellctl.site.template import site_text
from tests.live.processes import QUICK_CELL, LiveCell
from tests.support.commands import CELLS, cellctl, cellctl_json
from tests.support.waiting import free_ports, wait_for

ONE_LONG_RUN = """
format = 1
machines.A.setup = "0 s"
parts.P = { demand = "1/s", route = [{ machine = "A", time = "0.5 s" }] }
"""
STORE = """
format = 1
machines.M.setup = "0.1 s"
parts.A = { demand = "10/s", supply = "stock", route = [{ machine = "M", time = "20 ms" }] }
parts.B = { demand = "5/s", supply = "stock", route = [{ machine = "M", time = "20 ms" }] }
"""


def test_sigterm_stops_the_run_and_a_second_controller_stands_down_until_then(tmp_path):
    with LiveCell(tmp_path, cell=ONE_LONG_RUN) as live:
        live.start()
        wait_for(lambda: [line["code"] for line in live.carried_out()] == ["SETUP", "RUN"], 60)
        second = live.start_controller("A", state="other")
        wait_for(
            lambda: "second_controller" in [r.detail["alarm"] for r in live.records("A", "alarm", "other")],
            60,
        )
        assert not live.records("A", "command", "other")
        second.kill()
        assert live.finish()["violations"] == 0
        assert [line["code"] for line in live.carried_out()] == ["SETUP", "RUN", "STOP"]
        assert live.records("A")[-1].kind == "stopped"
        assert all("event" in json.loads(line) for line in live.log("state-0").splitlines())


def test_demand_rises_in_mid_run_without_a_restart_and_a_bad_file_changes_nothing(tmp_path):
    with LiveCell(tmp_path) as live:
        live.start()
        live.wait_for_commands()

        def reload(text, kind, count, *others):
            live.cell_file.write_text(text)
            for process in (*live.controllers.values(), *others):
                process.send_signal(signal.SIGHUP)
            wait_for(lambda: all(len(live.records(machine, kind)) == count for machine in "AB"))
            return live.records("A", kind)[-1]

        assert "no unit" in reload(QUICK_CELL.replace("10/s", "11"), "cell_refused", 1).detail["problem"]
        assert "overloaded" in reload(QUICK_CELL.replace("10/s", "30/s"), "cell_refused", 2).detail["problem"]
        loaded = reload(QUICK_CELL.replace("10/s", "11/s"), "cell_loaded", 1, live.plant)

        def rate_since(at):
            runs = [r for r in live.records("A", "finished") if r.at > at and r.detail["operation"] == "P.4"]
            runs = [run for run in runs if run.detail["code"] == "RUN"]
            span_s = runs[-1].at - runs[0].at if runs else 0
            return span_s > 15 and sum(run.detail["made"] for run in runs[1:]) / span_s

        # The old rate can never get there; a busy computer only delays it.
        wait_for(lambda: 10.6 < rate_since(loaded.at + 2) < 11.6, 120)
        assert live.finish()["violations"] == 0

        decisions = live.records("A", "decision")
        assert {d.cell_version for d in decisions if d.id < loaded.id} == {loaded.detail["previous"]}
        assert {d.cell_version for d in decisions if d.id > loaded.id} == {loaded.detail["version"]}
        assert len(live.records("A", "started")) == 1
    assert cellctl_json("replay", tmp_path / "state")["same"]


def test_a_part_is_added_to_a_running_controller_with_its_wiring(tmp_path):
    with LiveCell(tmp_path) as live:
        live.start()
        live.wait_for_commands()
        live.cell_file.write_text(
            QUICK_CELL + '[parts.Q]\ndemand = "1/h"\nroute = [{ machine = "A", time = "1 s" }]'
        )
        live.controllers["A"].send_signal(signal.SIGHUP)
        assert '"Q.1": missing' in wait_for(lambda: live.records("A", "cell_refused"))[0].detail["problem"]
        live.site_file.write_text(site_text(load_cell(live.cell_file), "mqtt", live.port))
        live.controllers["A"].send_signal(signal.SIGHUP)
        wait_for(lambda: any("Q.1" in r.detail["levels"] for r in live.records("A", "decision")))
        live.wait_for_commands()
        assert live.finish()["violations"] == 0


def test_a_full_store_is_no_backlog_across_a_kill(tmp_path):
    with LiveCell(tmp_path, cell=STORE) as live:
        live.start()
        live.wait_for_commands(20)
        live.controllers.pop("M").kill()
        live.start_controller("M")
        wait_for(lambda: len(live.records("M", "started")) == 2, 60)
        live.wait_for_commands(20)
        summary = live.finish()
        longest_run = max(line["quota"] for line in live.carried_out())
        assert 0 < summary["parts"]["A"]["produced"] <= 10 * summary["measured_s"] + longest_run


@pytest.mark.parametrize("link", ["opcua", "mqtt"])
def test_an_unreachable_plc_is_said_plainly_and_waited_for(tmp_path, link):
    with LiveCell(tmp_path, link) as live:
        controller = live.start_controller("A")
        wait_for(lambda: '"the PLC of A"' in live.log("state-0"), 60)
        assert f"127.0.0.1:{live.port}" in live.log("state-0")
        controller.terminate()
        assert controller.wait(30) == 0
        assert "Traceback" not in live.log("state-0")


def test_the_controller_of_an_overloaded_machine_refuses_to_start(tmp_path):
    live = LiveCell(tmp_path, cell=QUICK_CELL.replace("10/s", "23/s"))
    said = cellctl(
        "run", live.cell_file, "--site", live.site_file, "--machine", "B", status=1, cwd=tmp_path
    ).stderr
    assert said == "B is overloaded: its work takes 104% of its time (P 104%). Cut demand by 4% or more.\n"


def test_an_unknown_machine_is_bad_input(tmp_path):
    live = LiveCell(tmp_path)
    said = cellctl(
        "run", live.cell_file, "--site", live.site_file, "--machine", "b", status=2, cwd=tmp_path
    ).stderr
    assert 'Did you mean "B"' in said


@pytest.mark.parametrize("link", ["opcua", "mqtt"])
def test_a_port_in_use_is_said_plainly(tmp_path, link):
    port = free_ports(3)
    (site := tmp_path / "site.toml").write_text(
        cellctl("site", CELLS / "loop.toml", "--link", link, "--port", port).stdout
    )
    with socket.create_server(("127.0.0.1", port)):
        said = cellctl("plant", CELLS / "loop.toml", "--site", site, "--broker", status=1).stderr
    assert str(port) in said
    assert "in use" in said
