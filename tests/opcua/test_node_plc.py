"""The commissioning page's steps, against a PLC on an OPC UA stack other than ours."""

import json
import os
import re
import subprocess
import textwrap
from pathlib import Path

import pytest

from cellctl.control.handshake import Answer, Code
from cellctl.links.opcua.certificates import fingerprint, read_certificate
from tests.support.commands import CELLCTL, ROOT, cellctl, cellctl_json
from tests.support.waiting import free_ports, tool, wait_for

NODE_PLC = Path(__file__).parent / "node_plc"
PASSWORD = "s3cret-of-the-press"
CELL = """
format = 1
machines.Press.setup = "0.3 s"
parts.Bracket = { demand = "4/s", route = [{ machine = "Press", time = "0.04 s" }] }
parts.Hinge = { demand = "4/s", route = [{ machine = "Press", time = "0.04 s" }] }
"""


def wrongly_refused(answered):
    """A stalled computer may make a command late, or let the owner lapse that its check value includes.

    And the last STOP waits for no answer, so a scan may find its tags under the number of the command before.
    """
    overtaken = {it["seq"] - 1 for it in answered if it["code"] == Code.STOP}
    return [
        it
        for it in answered
        if it["answer"] not in (Answer.ACCEPTED, Answer.TOO_OLD)
        and not (it["answer"] == Answer.BAD_CHECK and (it["owner"] == 0 or it["seq"] in overtaken))
    ]


@pytest.fixture
def press(tmp_path, monkeypatch):
    """The PLC's address, and a function that gives its events of one kind."""
    node = tool("node")
    if not (NODE_PLC / "node_modules").exists():
        pytest.skip(f"node-opcua is not installed: run `npm ci` in {NODE_PLC}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PRESS_PASSWORD", PASSWORD)
    cellctl("certificate", "make")
    port, output = free_ports(), tmp_path / "plc.out"

    def events(kind):
        lines = [line for line in output.read_text().split("\n")[:-1] if line.startswith('{"event"')]
        return [event for event in map(json.loads, lines) if event["event"] == kind]

    arguments = [node, NODE_PLC / "server.js", str(port), tmp_path / "plc", "pki/cellctl.der"]
    environment = os.environ | {"PLC_PASSWORD": PASSWORD, "XDG_CONFIG_HOME": str(tmp_path)}
    with output.open("w") as out, subprocess.Popen(arguments, stdin=-1, stdout=out, env=environment) as plc:
        try:
            wait_for(lambda: events("ready") or plc.poll() is not None, 120)
            assert plc.poll() is None, output.read_text()
            yield f"opc.tcp://127.0.0.1:{port}", events
        finally:
            plc.kill()


def test_a_controller_runs_a_machine_on_node_opcua_encrypted_and_logged_in(press):
    url, events = press
    theirs = read_certificate(Path(events("ready")[0]["certificate"]))
    cellctl("certificate", "trust", url, "pki/press.der", "--fingerprint", fingerprint(theirs))
    page = (ROOT / "docs" / "commissioning.md").read_text()
    site = textwrap.dedent(re.search(r"```toml\n(.*?) *```", page, re.DOTALL)[1])
    Path("site.toml").write_text(site.replace("opc.tcp://192.168.0.10:4840", url))
    Path("cell.toml").write_text(CELL)
    wiring = ("cell.toml", "--site", "site.toml", "--machine", "Press")
    found = cellctl_json("probe", *wiring, "--listen", "2 s")
    assert found["machines"]["Press"]["counts"] == {"Bracket.1": 5, "Hinge.1": 8}

    def made(recipe):
        return sum(event["made"] for event in events("ended") if event["recipe"] == recipe)

    log = Path("controller.log")
    with log.open("w") as out, subprocess.Popen([*CELLCTL, "run", *wiring], stdout=out, stderr=out) as run:
        try:
            wait_for(lambda: (made(12), made(31)) == (5, 8) or run.poll() is not None, 90)
        finally:
            run.terminate()
    assert run.returncode == 0, log.read_text()
    assert (made(12), made(31)) == (5, 8)
    assert PASSWORD not in log.read_text()
    wait_for(lambda: len(events("session_closed")) >= 2)

    answered = events("answered")
    accepted = [event for event in answered if event["answer"] == Answer.ACCEPTED]
    assert {event["recipe"] for event in accepted if event["code"] == Code.SETUP} == {12, 31}
    assert wrongly_refused(answered) == []
    journalled = {record["detail"].get("seq") for record in cellctl_json("log")["records"]}
    assert {event["seq"] for event in events("ended")[:-1]} <= journalled
