"""Brokers with limits of their own, and site files whose connections would get in each other's way."""

import asyncio
import re
import subprocess
from contextlib import asynccontextmanager

import pytest

from cellctl.control.handshake import Code, Command
from cellctl.errors import InputError
from cellctl.links.port import LinkError
from cellctl.links.tags import command_tags
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from simulators.servers import mqtt, sparkplug
from tests.links.bench import PRESS, BenchPlc, cell_from, running
from tests.links.cable import Cable
from tests.mqtt.sensors import client_of, session_of
from tests.support.commands import CELLCTL, cellctl
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually, free_ports

SETUP = Command(1, Code.SETUP, 1)
TOPIC = 'topic = "plc/Press"'


class Doorkeeper(Cable):
    """Stands before a broker, and refuses each client id that `allows` does not."""

    def __init__(self, port, allows):
        super().__init__(port)
        self.allows, self.ids = allows, []

    async def _relay(self, near_reader, near, era):
        login = await near_reader.read(1000)
        self.ids.append(client_id := login[14 : 14 + int.from_bytes(login[12:14])].decode())
        if self.allows(client_id):
            near_reader.feed_data(login)
            await super()._relay(near_reader, near, era)
        else:
            near.write(b"\x20\x02\x00\x02")
            near.close()


@asynccontextmanager
async def controller(cell, text, folder):
    (folder / "site.toml").write_text(text)
    arguments = ("run", cell.source, "--site", "site.toml", "--machine", "Press")
    run = await asyncio.create_subprocess_exec(*CELLCTL, *arguments, cwd=folder, stderr=subprocess.DEVNULL)
    try:
        yield
    finally:
        run.terminate()
        await run.wait()


async def probe(cell, text, folder, status):
    (folder / "site.toml").write_text(text)
    arguments = ("probe", cell.source, "--site", folder / "site.toml", "--listen", "1 s")
    result = await asyncio.to_thread(cellctl, *arguments, status=status)
    return result.stdout + result.stderr


def with_sources(text, url, *names):
    """Each buffer's count comes through a connection of its own."""
    for number, name in enumerate(names, 1):
        text = text.replace(f'"Count{number}"', f'{{ source = "{name}", tag = "n" }}')
        text += f'[sources.{name}.connection]\nlink = "mqtt"\nurl = "{url}"\ntopic = "{name}"\n'
    return text


async def test_a_broker_without_qos_1_carries_commands_and_records(cell, tmp_path):
    plc, topics = BenchPlc(cell.machine("Press")), set()
    with Mosquitto(tmp_path, "max_qos 0") as broker:
        text = site_text(cell, "mqtt", broker.port)
        async with client_of(broker.url) as spy, mqtt.serve([plc], parse_site(text)):
            await spy.listen(["#"], lambda topic, *_: topics.add(topic))
            async with controller(cell, text, tmp_path):
                await eventually(lambda: len(plc.heartbeats) > 2 and "cellctl/Press/records" in topics)
    assert broker.log.read_text().count("New client connected") == 4


async def test_a_broker_that_hangs_up_on_a_message_is_asked_about_that_message(tmp_path):
    with (
        Mosquitto(tmp_path, "max_packet_size 200") as broker,
        pytest.raises(LinkError, match="its limit on size allow our message on big"),
    ):
        async with session_of(broker.url) as client:
            client.send("big", bytes(300), qos=0)
            await client.until_lost()


async def test_all_of_a_controllers_connections_have_ids_that_any_broker_must_take(broker, cell, tmp_path):
    async with Doorkeeper(broker.port, lambda it: True) as door:
        text = with_sources(site_text(cell, "mqtt", door.port), f"mqtt://127.0.0.1:{door.port}", "a", "b")
        async with controller(cell, text, tmp_path):
            await eventually(lambda: len(door.ids) >= 4)
    assert len(set(door.ids)) == len(door.ids)
    assert all(re.fullmatch("[A-Za-z0-9]{1,23}", client_id) for client_id in door.ids), door.ids


async def test_a_refused_id_is_named_and_client_id_mends_it(broker, cell, tmp_path):
    plc = BenchPlc(cell.machine("Press"))
    async with (
        Doorkeeper(broker.port, {"press-1", "controller-Press"}.__contains__) as door,
        mqtt.serve([plc], parse_site(site_text(cell, "mqtt", broker.port))),
    ):
        text = site_text(cell, "mqtt", door.port).replace(TOPIC, f'{TOPIC}\nclient_id = "press-1"')
        said = await probe(cell, text, tmp_path, status=1)
        assert re.search("MEND: the HMI will hear nothing: .* refused the client id .* Set client_id", said)
        assert "heartbeat counts" in said and "password" not in said
        text = text.replace("[broker]", '[broker]\nclient_id = "{client}"')
        assert "Nothing to mend" in await probe(cell, text, tmp_path, status=0)
        async with running(plc.machine, parse_site(text)) as wiring:
            await eventually(lambda: wiring.snapshot().plc)
            await wiring.send(SETUP, 9)
            await eventually(lambda: plc.commands == [command_tags(SETUP, 9)])


async def test_a_simulated_plc_leaves_the_controller_its_id(broker, cell):
    site = parse_site(site_text(cell, "mqtt", broker.port).replace(TOPIC, f'{TOPIC}\nclient_id = "press-1"'))
    plc = BenchPlc(cell.machine("Press"))
    async with mqtt.serve([plc], site), running(plc.machine, site) as wiring:
        await eventually(lambda: wiring.snapshot().plc)
    assert broker.log.read_text().count("as press-1") == 1


async def test_being_thrown_off_by_a_client_with_our_id_is_explained(broker):
    with pytest.raises(LinkError, match='no other client has the id "twin"'):
        async with (
            session_of(broker.url, client_id="twin") as first,
            session_of(broker.url, client_id="twin"),
        ):
            await first.until_lost()


async def test_the_probe_notes_an_absent_broker_but_stops_at_a_secret_that_would_stop_run(
    broker, cell, tmp_path
):
    text = site_text(cell, "mqtt", broker.port)
    async with mqtt.serve([BenchPlc(cell.machine("Press"))], parse_site(text)):
        text = text.replace(broker.url, f"mqtt://127.0.0.1:{free_ports()}", 1)
        assert "NOTE: the HMI will hear nothing" in await probe(cell, text, tmp_path, status=0)
    text = text.replace("[broker]", '[broker]\nuser = "u"\npassword = { env = "NEVER_SET" }')
    assert "NEVER_SET is not set" in await probe(cell, text, tmp_path, status=2)


async def test_the_probe_says_when_it_could_not_check_a_sparkplug_nodes_command_tags(broker, cell, tmp_path):
    text = site_text(cell, "sparkplug", broker.port)
    async with sparkplug.serve([BenchPlc(cell.machine("Press"))], parse_site(text)):
        assert "the controller's tags are unchecked" in await probe(cell, text, tmp_path, status=0)


URL = "mqtt://127.0.0.1:1883"
TWO = PRESS.replace("[parts.A]", 'Saw = { setup = "1 s" }\n[parts.A]') + (
    '[parts.C]\ndemand = "1/min"\nroute = [{ machine = "Saw", time = "1 s" }]'
)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {TOPIC: 'topic = "cellctl/Press"'},
            "Press.plc: cellctl/Press/status is written by controller-Press",
        ),
        ({TOPIC: 'topic = "cellctl/Saw"'}, "cellctl/Saw/status is written by controller-Saw"),
        ({"format = 1": 'format = 1\nprefix = "plc"', URL: "mqtts://localhost"}, "or change prefix"),
        ({TOPIC: 'topic = "plc/Saw"'}, "writes plc/Saw/command too"),
        ({TOPIC: f'{TOPIC}\nheartbeat_topic = "plc/Press/heartbeat"'}, "would be read as the device's"),
        ({'topic = "a"': 'topic = "cellctl/Press/status"'}, "sources.a.connection: cellctl/Press/status is"),
        ({"[broker]": '[broker]\nclient_id = "x"'}, "broker.client_id: .* Put {client} in it"),
        (
            {
                TOPIC: f'{TOPIC}\nclient_id = "{{client}}"',
                'topic = "a"': 'topic = "a"\nclient_id = "{client}"',
            },
            "Give each connection its own",
        ),
        ({TOPIC: 'topic = "cellctl/Press"', URL: "mqtt://127.0.0.1:1884"}, None),
        ({TOPIC: 'topic = "cellctl/PressPLC"'}, None),
        ({'topic = "a"': 'topic = "cellctl/Saw/status"'}, None),
    ],
)
def test_a_site_file_is_refused_where_connections_clash_and_only_there(tmp_path, changes, message):
    cell = cell_from(tmp_path, TWO)
    text = with_sources(site_text(cell, "mqtt", 1883), URL, "a")
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new, 1)
    if message is None:
        assert parse_site(text).machine(cell.machine("Press")).plc is not None
    else:
        with pytest.raises(InputError, match=message):
            parse_site(text).machine(cell.machine("Press"))


async def test_a_controllers_status_on_the_plcs_topic_is_named_where_the_urls_hid_the_clash(broker, cell):
    async with (
        client_of(broker.url) as other,
        running(cell.machine("Press"), parse_site(site_text(cell, "mqtt", broker.port))) as wiring,
    ):
        await eventually(lambda: wiring.channels[None].image.problem is None)
        await other.publish(
            "plc/Press/status", '{"machine": "P", "session": "s", "beat": 1, "cell_version": "v"}'
        )
        await eventually(lambda: "this is a controller's status" in wiring.snapshot().plc_problem)
