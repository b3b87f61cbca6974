"""The shipped Mosquitto configuration, with generated rules and logins, on a real Mosquitto over TLS."""

import asyncio
import getpass
import ssl
import subprocess
from types import SimpleNamespace

import aiomqtt
import pytest

from tests.deploy.fleet import deployed
from tests.deploy.rig import DEPLOY, Processes, get, numbered, printed_site, value, write_cell
from tests.support.waiting import free_ports, tool, wait_for

JSON, SPARKPLUG, SHADOW = "Paint line/2", "Press", "Saw"
PAINT = "Paint%20line%2F2"
PAINT_PLC = "plc/paint line"
# Each login, with what it may write and what it may read.
EXPECTED = {
    "hmi": (
        {f"cellctl/{name}/request" for name in (PAINT, "Press", "Saw")},
        {f"cellctl/{name}/{leaf}" for name in (PAINT, "Press", "Saw") for leaf in ("status", "records")},
    ),
    f"controller-{PAINT}": (
        {
            f"cellctl/{PAINT}/status",
            f"cellctl/{PAINT}/records",
            f"{PAINT_PLC}/command",
            f"{PAINT_PLC}/heartbeat",
        },
        {f"cellctl/{PAINT}/request", f"{PAINT_PLC}/status", "rack/q", "rack/alive"},
    ),
    f"plc-{PAINT}": ({f"{PAINT_PLC}/status"}, {f"{PAINT_PLC}/command", f"{PAINT_PLC}/heartbeat"}),
    "source-rack": ({"rack/q", "rack/alive"}, set()),
    "controller-Press": (
        {"cellctl/Press/status", "cellctl/Press/records", "spBv1.0/g/DCMD/n/d", "spBv1.0/g/NCMD/n"},
        {"cellctl/Press/request", "spBv1.0/g/NBIRTH/n", "spBv1.0/g/NDEATH/n", "spBv1.0/g/DDATA/n/d"},
    ),
    "plc-Press": (
        {"spBv1.0/g/NBIRTH/n", "spBv1.0/g/NDEATH/n", "spBv1.0/g/DDATA/n/d"},
        {"spBv1.0/g/NCMD/n", "spBv1.0/g/DCMD/n/d", "spBv1.0/g/DCMD/n/other"},
    ),
    "controller-Saw": (
        {"cellctl/Saw/status", "cellctl/Saw/records"},
        {"cellctl/Saw/request", "plc/Saw/status"},
    ),
    "plc-Saw": ({"plc/Saw/status"}, {"plc/Saw/command", "plc/Saw/heartbeat"}),
}
TOPICS = sorted({"elsewhere"}.union(*(writes | reads for writes, reads in EXPECTED.values())))


def make_logins(folder):
    tool("mosquitto_passwd")
    return subprocess.check_output(["sh", folder / "out/mosquitto/make-logins.sh", folder], text=True)


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("access"), free_ports(2)
    tool("openssl")
    subprocess.run(
        ["sh", DEPLOY / "box/make-certificate.sh", folder / "certs", "broker", "127.0.0.1"], check=True
    )
    login = {"url": f"mqtts://127.0.0.1:{port}", "ca_file": "certs/ca.crt", "user": "{client}"}
    login["password"] = {"file": "secrets/{client}"}
    site = printed_site(write_cell(folder / "cell.toml", numbered(JSON, SPARKPLUG, SHADOW)), "mqtt")
    machines = site["machines"]
    site["broker"] = login
    site["sources"] = {
        "rack": {"connection": login | {"link": "mqtt", "topic": "rack", "online": {"topic": "rack/alive"}}}
    }
    machines[JSON]["plc"] |= login | {"topic": PAINT_PLC}
    machines[JSON]["counts"]["Q1.1"] = {"source": "rack", "topic": "rack/q"}
    machines[SPARKPLUG]["plc"] = login | {"link": "sparkplug", "group": "g", "node": "n", "device": "d"}
    machines[SHADOW]["plc"] |= login
    machines[SHADOW]["mode"] = "shadow"
    rules = (deployed(folder, site) / "mosquitto/cellctl.acl").read_text()
    (folder / "cellctl.acl").write_text(f"{rules}\nuser witness\ntopic readwrite #\n")
    (folder / "cellctl.passwd").write_text(make_logins(folder))
    (folder / "secrets/witness").write_text("seen")
    subprocess.run([tool("mosquitto_passwd"), "-b", folder / "cellctl.passwd", "witness", "seen"], check=True)
    shipped = (DEPLOY / "mosquitto/cellctl.conf").read_text().replace("/etc/mosquitto", str(folder))
    shipped = shipped.replace("listener 1883", f"listener  {port + 1}").replace(
        "listener 8883", f"listener {port} 127.0.0.1"
    )
    (folder / "broker.conf").write_text(f"user {getpass.getuser()}\n{shipped}")
    with Processes(folder) as processes:
        processes.start("broker", tool("mosquitto"), "-c", "broker.conf")
        wait_for(lambda: " running" in processes.log("broker"))
        yield SimpleNamespace(folder=folder, port=port)


def client(broker, user, password=None):
    tls = ssl.create_default_context(cafile=broker.folder / "certs/ca.crt")
    tls.verify_flags |= ssl.VERIFY_X509_STRICT  # The default from Python 3.13 on.
    password = password or (broker.folder / "secrets" / user).read_text().strip()
    return aiomqtt.Client(
        "127.0.0.1", broker.port, username=user, password=password, tls_context=tls, timeout=30
    )


async def delivered(writer, reader, last):
    """The topics that get from one to the other. None can arrive after the end mark that `last` sends."""
    await reader.subscribe("#")
    await asyncio.gather(*(writer.publish(topic, b"try", qos=1) for topic in TOPICS))
    await last[0].publish(last[1], b"end", qos=1)
    topics = set()
    async with asyncio.timeout(30):
        while (message := await anext(reader.messages)).payload != b"end":
            topics.add(str(message.topic))
    await reader.unsubscribe("#")
    return topics


@pytest.mark.parametrize("user", EXPECTED)
async def test_each_login_writes_and_reads_its_own_topics_and_no_others(broker, user):
    writes, reads = EXPECTED[user]
    async with client(broker, user) as own, client(broker, "witness") as witness:
        assert await delivered(own, witness, (witness, "elsewhere")) == writes
        if reads:
            assert await delivered(witness, own, (witness, min(reads))) == reads


async def test_nobody_gets_in_without_a_login_or_with_another_s_password(broker):
    borrowed = (broker.folder / "secrets/hmi").read_text().strip()
    for stranger in (
        aiomqtt.Client("127.0.0.1", broker.port + 1),
        client(broker, "controller-Press", borrowed),
    ):
        with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
            await stranger.__aenter__()


async def test_real_controllers_and_plcs_work_under_the_rules(broker):
    port = free_ports()
    with Processes(broker.folder) as processes:
        processes.plant()
        processes.controller("json", JSON, "--metrics", port)
        processes.controller("sparkplug", SPARKPLUG)
        await asyncio.to_thread(wait_for, lambda: processes.runs(JSON) and processes.runs(SPARKPLUG), 90)
        async with client(broker, "hmi") as hmi, client(broker, "source-rack") as rack, asyncio.timeout(30):
            await hmi.subscribe("cellctl/#")
            unheard = {
                f"cellctl/{name}/{leaf}" for name in (PAINT, "Press") for leaf in ("status", "records")
            }
            while unheard:
                unheard.discard(str((await anext(hmi.messages)).topic))
            while value(port, "cellctl_buffer_pieces", buffer="Q1.1") != 7:
                await rack.publish("rack/alive", b"online")
                await rack.publish("rack/q", b"7")
                await asyncio.sleep(0.1)
        assert get(port, "/readyz")[0] == 200


def test_making_logins_again_keeps_the_passwords_and_the_other_variables(tmp_path):
    site = printed_site(write_cell(tmp_path / "cell.toml", numbered("A", "B")), "opcua", 4840)
    site["broker"] |= {"user": "line-1-{client}", "password": {"env": "BROKER_PASSWORD"}}
    deployed(tmp_path, site)
    (tmp_path / "secrets").mkdir()
    (tmp_path / "secrets/controller-A.env").write_text("PLC_PASSWORD=mine")
    printed = make_logins(tmp_path)
    assert [line.split(":")[0] for line in printed.split()] == [
        "line-1-hmi",
        "line-1-controller-A",
        "line-1-controller-B",
    ]
    kept = {path.name: path.read_text().split() for path in (tmp_path / "secrets").iterdir()}
    make_logins(tmp_path)
    assert {path.name: path.read_text().split() for path in (tmp_path / "secrets").iterdir()} == kept
    passwords = {lines[-1].removeprefix("BROKER_PASSWORD=") for lines in kept.values()}
    assert len(passwords) == 3 and not any(len(word) < 32 or word in printed for word in passwords)
    assert kept["controller-A.env"][0] == "PLC_PASSWORD=mine"
    assert (tmp_path / "secrets/hmi.env").stat().st_mode & 0o077 == 0
