"""Sparkplug B, with every message from the node encoded, and every one to it decoded, by npm's package."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structlog.testing import capture_logs

from cellctl.control.handshake import Code, Command
from cellctl.links.image import Image, Unknown
from cellctl.links.mqtt import sparkplug_wire as wire
from cellctl.links.mqtt.settings import SparkplugConnection
from cellctl.links.mqtt.sparkplug_port import SparkplugPort
from cellctl.links.mqtt.survey import Survey
from cellctl.links.port import Addresses, LinkError, Point
from cellctl.links.tags import command_tags
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from simulators.servers import sparkplug
from tests.links.bench import PRESS, BenchPlc, cell_from, running
from tests.mqtt.edge import COUNTS, NODE, metric, session
from tests.mqtt.npm import node_program
from tests.mqtt.sensors import client_of, site_with, watching
from tests.support.commands import CELLCTL
from tests.support.waiting import eventually, wait_for


def read(payload):
    image = Image(None, 1e9)
    connection = SparkplugConnection(link="sparkplug", url="mqtt://localhost", group="g", node="n")
    port = SparkplugPort(connection, Addresses([Point("A", "A"), Point("M", "U/M")], {}), image, Path())
    for kind in ("NBIRTH", "NDATA", "DDATA", "NDEATH", "NBIRTH"):
        port.receive(f"spBv1.0/g/{kind}/n", payload, False)
    return [None if isinstance(value := image.last(signal), Unknown) else value for signal in "AM"]


@pytest.mark.parametrize(
    ("sent", "value"),
    [
        *((metric(-5, kind), -5) for kind in ("Int8", "Int16", "Int32", "Int64", "Float", "Double")),
        *((metric(200, kind), 200) for kind in ("UInt8", "UInt16", "UInt32", "UInt64")),
        (metric(0), 0),
        (metric(2**32 - 2, "UInt32"), 2**32 - 2),
        (metric(65535, "Int16"), -1),
        (metric(70000, "Int16"), None),
        (metric(-1, "UInt16"), None),
        (metric("12", "String"), 12),
        (metric("", "String"), None),
        (metric(True, "Boolean"), None),
        (metric(None), None),
        (metric(3, isHistorical=True), None),
        (metric(3, properties={"Quality": {"type": "Int32", "value": 192}}), 3),
        (metric(3, properties={"Quality": {"type": "Int32", "value": 0}}), None),
        (metric(3, properties={"Quality": {"type": "Int32", "value": 500}}), None),
    ],
)
def test_each_type_and_quality_is_read_as_it_was_meant(codec, sent, value):
    template = metric({"templateRef": "T", "metrics": [sent | {"name": "M"}]}, "Template", name="U")
    assert read(codec.encode(sent | {"name": "A"}, template, seq=0)) == [value, value]


@settings(max_examples=300)
@given(st.integers(0, 60), st.integers(0, 3), st.binary(max_size=12))
def test_no_damaged_message_stops_the_port_or_turns_null_into_a_count(at, lost, noise):
    message = wire.new_message(0)
    message.timestamp = 1
    message.metrics.add(name=b"A", datatype=3, is_null=True)
    wire.add_metric(message, "bdSeq", wire.TYPES["Int64"], 5).alias = 1
    payload = message.SerializeToString()
    damaged = payload[:at] + noise + payload[at + lost :]
    assert read(damaged) == [None, None]
    Survey().take("spBv1.0/g/NBIRTH/n", damaged, False)


def test_templates_nested_without_end_are_no_count():
    def wrapped(tag, inner):
        return tag + bytes([len(inner) & 127 | 128, len(inner) >> 7 & 127 | 128, len(inner) >> 14]) + inner

    nested = b""
    for _ in range(3000):
        nested = wrapped(b"\x92\x01", wrapped(b"\x12", nested))
    assert read(b"\x18\x00" + wrapped(b"\x12", b"\x0a\x01A" + nested)) == [None, None]


async def test_aliases_come_from_the_birth_and_a_gap_calls_for_another(broker, cell, edge):
    async with watching(cell, site_with(broker.url, NODE + ', reorder_timeout = "0 s"')) as watch:
        await eventually(lambda: edge.asked)
        await edge.say("NBIRTH", 0, session(1), *COUNTS)
        for seq in range(1, 258):
            await edge.say("NDATA", seq % 256, metric(seq, alias=0))
        await edge.say("NDATA", 2, metric(999, alias=0, isHistorical=True), metric(3, alias=1))
        await watch.shows(257, 3)
        assert (None, None) not in watch.seen[1:], "255 is followed by 0"

        edge.asked.clear()
        await edge.say("NDATA", 4, metric(5, alias=0))
        await watch.shows(None, None)
        await eventually(lambda: edge.asked)
        assert edge.asked[0] == ("spBv1.0/g/NCMD/n", "Node Control/Rebirth", True)
        await edge.say("NBIRTH", 0, session(1), metric(6, name="A", alias=1), metric(7, name="B", alias=0))
        await edge.say("NDATA", 1, metric(8, alias=0))
        await watch.shows(6, 8)


async def test_a_quiet_node_lives_until_the_death_with_its_own_number(broker, cell, edge):
    async with watching(cell, site_with(broker.url, NODE, 'stale_after = "0.4 s"')) as watch:
        await edge.say("NBIRTH", 0, session(2), *COUNTS)
        await eventually(lambda: (watch.image.age_s("count A.1") or 0) > 0.6 and watch.scan() == (1, 2))
        await edge.say("NDEATH", None, session(2))
        await eventually(lambda: watch.image.last("count A.1") == Unknown("the node has died"))
        assert watch.scan() == (None, None)


@pytest.mark.parametrize("device", ["", "d"])
async def test_a_will_with_another_number_calls_for_a_birth_and_without_one_the_counts_go(
    broker, cell, edge, device
):
    async def be_born():
        await edge.say("NBIRTH", 0, session(1), *(() if device else COUNTS))
        if device:
            await edge.say("DBIRTH", 1, *COUNTS, device=device)

    connection = NODE + ', device = "d"' * bool(device)
    async with watching(cell, site_with(broker.url, connection, 'stale_after = "1.5 s"')) as watch:
        await eventually(lambda: edge.asked)
        await be_born()
        await watch.shows(1, 2)
        edge.asked.clear()
        with capture_logs() as logged:
            await edge.say("NDEATH", None, session(0))
            await eventually(lambda: edge.asked)
        assert "bdSeq 0" in logged[0]["problem"]
        await be_born()
        await eventually(lambda: watch.image.age_s("count A.1") > 1.8)
        assert watch.seen == [(None, None), (1, 2)], "the late will of a living node costs nothing"

        await edge.say("NDEATH", None, session(0))
        await watch.shows(None, None)
        assert "bdSeq 0" in watch.image.last("count A.1").reason


async def test_a_device_is_followed_among_others_through_rebirth_and_death(broker, cell, edge):
    async with watching(cell, site_with(broker.url, NODE + ', device = "d"')) as watch:
        for _ in range(2):
            await edge.say("NBIRTH", 0, session(1), metric(50, name="A"))
            await edge.say("DBIRTH", 1, *COUNTS, device="d")
            await edge.say("DBIRTH", 2, metric(60, name="A", alias=9), device="other")
        await edge.say("DDEATH", 3, device="other")
        await edge.say("DDATA", 4, metric(None, alias=1), device="d")
        await edge.say("DDEATH", 5, device="d")
        await eventually(lambda: watch.image.last("count A.1") == Unknown("the device has died"))
    assert watch.seen == [(None, None), (1, 2), (1, None), (None, None)]


async def test_shadow_mode_asks_for_no_birth_unless_allowed_and_takes_no_retained_one(broker, cell, edge):
    await edge.say("NBIRTH", 0, session(1), *COUNTS, retain=True)
    async with watching(cell, site_with(broker.url, NODE, mode="shadow")) as watch:
        await edge.say("NDATA", 1, metric(5, alias=0), metric(6, name="B"))
        await watch.shows(None, 6)
        assert "set rebirth = true" in watch.problem()
        await edge.say("NCMD", None, metric(True, "Boolean", name="last"))
        await eventually(lambda: edge.asked)
        assert [name for _, name, _ in edge.asked] == ["last"]
    async with watching(cell, site_with(broker.url, NODE + ", rebirth = true", mode="shadow")):
        await eventually(lambda: edge.asked[-1][1] == "Node Control/Rebirth")


async def test_a_value_that_the_births_type_can_not_hold_is_not_written(broker, cell, edge):
    text = site_text(cell, "sparkplug", broker.port).replace('"plant"', '"g"').replace('= "Press"', '= "n"')
    async with running(cell.machine("Press"), parse_site(text)) as wiring:
        await eventually(lambda: edge.asked)
        with pytest.raises(LinkError, match="has not sent its birth"):
            await wiring.beat(1, 1)
        await edge.say("NBIRTH", 0, metric(0, "Int8", name="CtlId"))
        await eventually(lambda: wiring.channels[None].port.node.declared)
        with pytest.raises(LinkError, match="CtlId is Int8, which can't hold 128"):
            await wiring.beat(128, 1)
        with pytest.raises(LinkError, match="no metric CtlBeat"):
            await wiring.beat(127, 1)


@pytest.mark.parametrize("device", [False, True])
async def test_npm_reads_the_simulated_node_and_our_commands(broker, cell, codec, device):
    text = site_text(cell, "sparkplug", broker.port)
    site = parse_site(text.replace("node =", 'device = "d"\nnode =') if device else text)
    face, heard, command = BenchPlc(cell.machine("Press")), {}, Command(5, Code.RUN, 1, 2, 40.0)
    face.counts["B.1"] = -3
    own = "D" if device else "N"
    async with client_of(broker.url) as spy:
        await spy.listen(["#"], lambda topic, payload, _: heard.update({topic.split("/")[2]: payload}))
        async with sparkplug.serve([face], site), running(face.machine, site) as wiring:
            await eventually(lambda: wiring.snapshot().plc and wiring.channels[None].port.node.declared)
            await wiring.send(command, 9)
            await eventually(lambda: face.commands == [command_tags(command, 9)])
        await eventually(lambda: "NDEATH" in heard)
    values = {
        k: {m["name"]: m["value"] for m in codec.decode(payload)["metrics"]} for k, payload in heard.items()
    }
    assert values[f"{own}DATA"].items() >= {"Count1": 10, "Count2": -3, "Remote": True}.items()
    assert values["NDEATH"]["bdSeq"] == values["NBIRTH"]["bdSeq"]
    assert values[f"{own}CMD"] == command_tags(command, 9)
    assert list(values[f"{own}CMD"])[-1] == "CmdSeq"
    assert face.breaches == []


def test_cellctl_run_drives_a_plc_written_on_the_npm_package(broker, tmp_path):
    cell = cell_from(tmp_path, 'policy = "clear"' + PRESS)
    site, printed = tmp_path / "site.toml", tmp_path / "commands"
    site.write_text(site_text(cell, "sparkplug", broker.port).replace("node =", 'device = "plc"\nnode ='))
    run = [*CELLCTL, "run", cell.source, "--site", site, "--machine", "Press", "--state-dir", tmp_path]

    def commands():
        assert controller.poll() is None
        assert plc.poll() is None
        return [json.loads(line) for line in printed.read_text().split("\n")[:-1]]

    with (
        printed.open("w") as out,
        node_program("plc.js", broker.url, stdout=out) as plc,
        subprocess.Popen(run, cwd=tmp_path) as controller,
    ):
        try:
            wait_for(lambda: {c["recipe"] for c in commands() if c["code"] == Code.RUN} == {1, 2}, 60)
            obeyed = commands()
        finally:
            controller.terminate()
    assert controller.returncode == 0
    assert all(command["intact"] for command in obeyed)
    work = [(c["code"], c["recipe"]) for c in obeyed[:4]]
    assert work == [(Code.SETUP, 1), (Code.RUN, 1), (Code.SETUP, 2), (Code.RUN, 2)]
    assert len({command["seq"] for command in obeyed}) == len(obeyed)


def test_a_json_link_does_not_load_protobuf():
    check = "import sys, cellctl.links.mqtt.port, cellctl.links.mqtt.probe; print('google' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "False\n"
