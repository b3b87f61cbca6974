"""Controllers read the racks that they fill straight from the next machine's PLC."""

import asyncio
import signal

import pytest

from cellctl.cell.load import parse_cell
from cellctl.deploy.rights import rights_of
from cellctl.site.file import parse_site
from cellctl.site.routes import routes_of
from cellctl.site.template import site_text
from tests.links.cable import Cable
from tests.live.processes import LiveCell
from tests.live.test_demo import side_by_side
from tests.support.commands import CELLS, cellctl, cellctl_json
from tests.support.waiting import wait_for

LOOP = (CELLS / "loop-racks.toml").read_text()
SMALL = LOOP.replace('"50 s"', '"5 s"').replace("1111", "60").replace('"1/s"', '"0.6/s"')


def test_with_a_machine_stopped_none_is_blocked_and_work_goes_on_afterwards_on_every_link(tmp_path):
    (cell := tmp_path / "cell.toml").write_text(SMALL)
    (scenario := tmp_path / "scenario.toml").write_text(
        'format = 1\nstops = [{ machine = "B", at = "100 s", for = "250 s" }]'
    )
    links = ("opcua", "mqtt", "sparkplug", "modbus")
    common = [cell, "--speed", 40, "--duration", "700 s", "--scenario", scenario]
    for live in side_by_side(*([*common, "--link", it, "--state-dir", tmp_path / it] for it in links)):
        assert [machine["blocked_s"] for machine in live["machines"].values()] == [0, 0]
        assert (live["violations"], live["deadlock"], live["buffers"]["P.2"]["max"]) == (0, None, 60)
        assert live["parts"]["P"]["produced"] > 130
    assert cellctl_json("replay", tmp_path)["same"]


async def switch_b_off(folder, link, cell, speed, at_s, for_s, until_s):
    """B's PLC falls silent without a word to anyone, and its controller is killed. Gives the summary."""
    with LiveCell(folder, link, cell, speed) as live:
        port = live.port + (link == "opcua")
        async with Cable(port) as cable:
            head, _, tail = live.site_file.read_text().partition("[machines.B.plc]")
            (site := folder / "through-cable.toml").write_text(
                f"{head}[machines.B.plc]{tail.replace(str(port), str(cable.port))}"
            )
            live.enter_context(live.broker)
            for machine in "AB":
                live.start_controller(machine, "state", "--site", site)
            live.plant = live._start("plant", "plant", "--json", "--trace", live._trace)
            await asyncio.to_thread(wait_for, lambda: live.carried_out("A") and live.carried_out("B"), 60)
            await asyncio.sleep(at_s / speed)
            cable.pull()
            live.controllers.pop("B").kill()
            await asyncio.sleep(for_s / speed)
            cable.plug()
            live.start_controller("B", "state", "--site", site)
            await asyncio.to_thread(live.wait_for_commands, 2)
            await asyncio.sleep((until_s - at_s - for_s) / speed)
            return await asyncio.to_thread(live.finish), live.records("A", "alarm")


@pytest.mark.parametrize("link", ["opcua", "mqtt"])
async def test_with_the_next_plc_and_its_controller_off_no_rack_is_overfilled(tmp_path, link):
    summary, alarms = await switch_b_off(tmp_path, link, SMALL, 40, 40, 250, 450)
    assert [machine["blocked_s"] for machine in summary["machines"].values()] == [0, 0]
    assert (summary["violations"], summary["deadlock"]) == (0, None)
    assert summary["parts"]["P"]["produced"] > 60
    assert "room_unknown" in [alarm.detail["alarm"] for alarm in alarms]


def test_a_site_file_without_the_next_machine_runs_as_before_and_says_what_it_lacks(tmp_path):
    with LiveCell(tmp_path, cell=SMALL, speed=40) as live:
        live.start()
        (own := tmp_path / "own.toml").write_text(live.site_file.read_text().partition("[machines.B]")[0])
        arguments = live.cell_file, "--machine", "A"
        assert "Buffer P.2: " in cellctl("probe", *arguments, "--site", live.site_file).stdout
        said = cellctl("probe", *arguments, "--site", own).stdout
        assert "NOTE: A may overfill P.2" in said
        assert "machines.B.counts" in said
        live.site_file.write_text(own.read_text())
        live.controllers["A"].send_signal(signal.SIGHUP)
        wait_for(lambda: "A may overfill P.2" in live.log("state-0"))
        live.wait_for_commands(2)


@pytest.mark.parametrize("link", ["mqtt", "sparkplug"])
def test_the_access_list_lets_a_controller_read_the_plc_whose_rack_it_fills(link):
    cell = parse_cell(LOOP)
    rights = [
        it for it in rights_of(cell, parse_site(site_text(cell, link, 1883))) if it.client == "controller-A"
    ]
    assert {"mqtt": "plc/B/status", "sparkplug": "spBv1.0/plant/NDATA/B"}[link] in {
        t for r in rights for t in r.reads
    }
    assert not any(topic.startswith("plc/B/") for right in rights for topic in right.writes)


def test_it_does_not_take_the_client_id_of_the_controller_whose_plc_it_reads():
    cell = parse_cell(LOOP)
    text = site_text(cell, "mqtt", 1883).replace('topic = "plc/B"', 'topic = "plc/B"\nclient_id = "line2"')
    routes = [route for m in cell.working_machines for route in routes_of(m, parse_site(text)).values()]
    ids = [route.connection.client_id for route in routes if route.connection.client_id]
    assert len(ids) == len(set(ids)) == 2
