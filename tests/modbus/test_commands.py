"""Modbus in the site file, the probe and the deployment, and a machine on another implementation."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from cellctl.errors import InputError
from cellctl.links.modbus.registers import ModbusRegister
from cellctl.links.polled.register_map import register_map
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from tests.links.bench import cell_from
from tests.modbus.device import Device
from tests.opcua.rig import command
from tests.opcua.test_node_plc import CELL, wrongly_refused
from tests.support.commands import CELLCTL, ROOT, cellctl, cellctl_json
from tests.support.waiting import free_ports, tool, wait_for

NODE = Path(__file__).parent / "node"
PAGE = (ROOT / "docs" / "reference" / "modbus.md").read_text()


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("modbus://127.0.0.1", "modbus://plc.invalid", "plc.url: Modbus has no security"),
        ("modbus://127.0.0.1", "modbus://me:secret@127.0.0.1", "plc.url: this is not a Modbus TCP address"),
        ("unit = 1", 'user = "me"', "plc.user: Modbus has no logins"),
        ("unit = 1", "unit = 256", "plc.unit: 256 is too large"),
        ('"holding:0"', "30001", "plc.base: the map is in holding registers"),
        ('"holding:0"', '"holding:65520"', "plc.base: the map's 30 registers would pass"),
        ('"holding:30:int32"', '"31"', "counts.\"A.1\": '31' is not a register. Count from 0"),
        ('"holding:30:int32"', '"40000"', "counts.\"A.1\": '40000' is outside its table"),
        ('"holding:30:int32"', '"465536:int32"', "counts.\"A.1\": '465536:int32' is outside its table"),
        ('"holding:30:int32"', '"40031:dint"', "counts.\"A.1\": 'dint' is not a type"),
        (
            '"holding:30:int32"',
            '{ in = "40031", out = "40033", bits = 32, max = 9 }',
            'counts."A.1".in: .* 16 bits',
        ),
        (
            '"holding:30:int32"',
            '{ in = "40031:bcd", out = "40033:bcd", bits = 16, max = 9 }',
            'counts."A.1".in: a BCD counter',
        ),
        (
            "[machines.Press.counts]",
            '[machines.Press.tags]\nMade = "40050"\n[machines.Press.counts]',
            "tags.Made: on Modbus",
        ),
    ],
)
def test_a_mistake_in_the_site_file_is_named_with_its_key(tmp_path, old, new, said):
    cell = cell_from(tmp_path)
    with pytest.raises(InputError, match=f"site.toml, machines.Press.{said}") as refusal:
        parse_site(site_text(cell, "modbus", 5020).replace(old, new)).check(cell)
    assert "secret" not in str(refusal.value)


def test_the_manuals_map_is_the_controllers():
    rows = re.findall(r"^\| (\d+)–(\d+) \| \w+ \| (.*) \|$", PAGE, re.MULTILINE)
    registers = register_map(ModbusRegister("holding", 0))
    for first, last, holds in rows:
        own = [tag for tag, it in registers.items() if int(first) <= it.offset and it.end - 1 <= int(last)]
        assert re.findall(r"`(\w+)`", holds) == own
    assert sum(row[2].count("`") for row in rows) == 2 * len(registers)


async def test_the_probe_passes_sound_wiring_lists_registers_and_writes_nothing(tmp_path):
    async with Device(tmp_path) as device:
        found = json.loads(await command(*device.probe(), "--json"))
        assert found["machines"]["Press"]["counts"] == {"A.1": 10, "B.1": 11}
        assert re.search("can't tell.*recipe.*cellctl try", await command(*device.probe()))
        url = f"modbus://127.0.0.1:{device.port}"
        listed = json.loads(await command("probe", url, "--unit", 4, "--registers", "40031:int32", "--json"))
        assert [(it["signal"], it["address"], it["value"]) for it in listed["tags"][:2]] == [
            ("40031", "holding:30:int32", 10),
            ("40033", "holding:32:int32", 11),
        ]
        assert device.requests[-1][0] == 4
        assert "no such register" in await command("probe", url, "--registers", "30001-30004", status=1)
        assert "--registers: give up to" in await command(
            "probe", url, "--registers", "40009-30001", status=2
        )
        device.text = device.text.replace("holding:30:int32", "40033:int32")
        assert "count B.1 is read from here too" in await command(*device.probe(), status=1)
        device.text = device.text.replace("40033:int32", "40021")
        assert "within the handshake's map" in await command(*device.probe(), status=1)
        device.beat_at = 37
        assert "HEARTBEAT NOT COUNTING" in await command(*device.probe(), status=1)
    assert "can't connect" in await command(*device.probe(), status=1)
    assert device.writes == []


def test_a_controller_runs_the_manuals_machine_on_jsmodbus(tmp_path, monkeypatch):
    node = tool("node")
    if not (NODE / "node_modules").exists():
        pytest.skip(f"jsmodbus is not installed: run `npm ci` in {NODE}")
    monkeypatch.chdir(tmp_path)
    port, output = free_ports(), Path("plc.out")
    site = re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]
    Path("site.toml").write_text(site.replace("192.168.0.10:502", f"127.0.0.1:{port}"))
    Path("cell.toml").write_text(CELL)
    wiring = ("cell.toml", "--site", "site.toml", "--machine", "Press")

    def events(kind):
        return [it for it in map(json.loads, output.read_text().split("\n")[:-1]) if it["event"] == kind]

    def made():
        return [sum(it["made"] for it in events("ended") if it["recipe"] == recipe) for recipe in (12, 31)]

    with (
        output.open("w") as out,
        subprocess.Popen([node, NODE / "server.js", str(port)], stdin=-1, stdout=out),
    ):
        wait_for(lambda: events("ready"), 60)
        found = cellctl_json("probe", *wiring, "--listen", "1 s")
        assert found["machines"]["Press"]["counts"] == {"Bracket.1": 5, "Hinge.1": 8}
        with subprocess.Popen([*CELLCTL, "run", *wiring], stderr=subprocess.DEVNULL) as run:
            try:
                wait_for(lambda: made() == [5, 8] or run.poll() is not None, 90)
            finally:
                run.terminate()
    assert (run.returncode, made()) == (0, [5, 8])
    assert wrongly_refused(events("answered")) == []
    cellctl("replay", "state")
