import socket

import pytest
from asyncua import Client, ua

from cellctl.control.handshake import Code, Command
from cellctl.errors import CellctlError, InputError
from cellctl.links.tags import command_tags
from cellctl.site.wiring import Wiring
from simulators.servers.opcua import serve
from tests.opcua.echo import plant
from tests.opcua.rig import running
from tests.support.waiting import eventually


async def test_nine_servers_each_serve_their_own_plc():
    faces, site, _ = plant("nine-machines")
    async with serve(faces, site):
        for face in faces:
            wiring = Wiring(face.machine, site)
            async with running(wiring.run()):
                await eventually(lambda w=wiring: w.snapshot().plc)
                assert wiring.snapshot().counts == face.counts


@pytest.mark.parametrize("prefix", ["nsu=urn:cellctl:plc;s=", "ns=4;s=Line."])
async def test_a_command_and_a_heartbeat_reach_the_plc_and_its_answer_comes_back(prefix):
    faces, site, _ = plant(edit=lambda text: text.replace("nsu=urn:cellctl:plc;s=", prefix))
    wiring = Wiring(faces[0].machine, site)
    command = Command(9, Code.RUN, recipe=2, quota=30, starve_s=90, beat=4, boots=1)
    async with running(wiring.run()):
        for _ in range(2):  # The servers can be closed and opened again.
            async with serve(faces, site):
                await eventually(lambda: wiring.snapshot().plc)
                await wiring.beat(55, 3)
                await wiring.send(command, 55)
                await eventually(lambda: wiring.snapshot().plc.ack_seq == 9)
            await eventually(lambda: wiring.snapshot().plc is None)
    assert faces[0].commands == [command_tags(command, 55)] * 2
    assert faces[0].beats == [{"CtlId": 55, "CtlBeat": 3}] * 2
    assert faces[0].breaches == []


async def test_writing_a_plcs_tag_or_the_number_with_the_fields_is_a_breach():
    faces, site, port = plant()
    one = ua.Variant(1, ua.VariantType.Int16)
    async with serve(faces, site), Client(f"opc.tcp://127.0.0.1:{port}") as client:
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await client.get_node("ns=2;s=DoneSeq").write_value(one)
        assert await client.get_node("ns=2;s=DoneSeq").read_value() == 0
        await client.write_values(
            [client.get_node(f"ns=2;s={tag}") for tag in ("CmdCode", "CmdSeq")], [one, one]
        )
    assert ["DoneSeq" in faces[0].breaches[0], "same request" in faces[0].breaches[1]] == [True, True]


async def test_there_is_no_administrator_and_only_loopback_listens():
    faces, site, port = plant()
    async with serve(faces, site):
        with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
            await Client(f"opc.tcp://admin@127.0.0.1:{port}").connect()
        with socket.socket() as other_address:
            other_address.bind(("127.0.0.2", port))


async def test_a_port_in_use_is_said_plainly_and_frees_the_others():
    faces, site, port = plant()
    with socket.create_server(("127.0.0.1", port + 1)), pytest.raises(CellctlError, match="port is in use"):
        async with serve(faces, site):
            pass
    async with serve(faces, site):
        pass


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            'url = "opc.tcp://127.0.0.1',
            'allow_unsecured = true\nurl = "opc.tcp://plc.invalid',
            "this computer only",
        ),
        ('link = "opcua"', 'link = "opcua"\nuser = "a"\npassword = { env = "B" }', "plc.user: .*no security"),
        ("s=Count2", "s=Count1", "counts.*another tag's node id"),
        ("nsu=urn:cellctl:plc;s=Count1", "Count1", "counts.*not a node id"),
        ("nsu=urn:cellctl:plc;s=Count1", "i=2255", "counts.*namespace"),
    ],
)
async def test_a_site_file_that_cannot_be_served_is_refused_by_key(old, new, said):
    faces, site, _ = plant(edit=lambda text: text.replace(old, new))
    with pytest.raises(InputError, match=f"site.toml, machines.*{said}"):
        async with serve(faces, site):
            pass
