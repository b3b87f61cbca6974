import json
import re

import pytest
from asyncua import ua

from cellctl.cell.load import load_cell
from cellctl.errors import InputError
from cellctl.links.opcua import browse
from cellctl.links.tags import ALL_TAGS
from cellctl.site.survey import connection_to
from cellctl.site.template import site_text
from simulators.servers import mqtt
from simulators.servers.broker import embedded_broker
from tests.opcua.echo import plant
from tests.opcua.rig import LOOP, URI, Plc, command, probe_of_a, remedies_in
from tests.support.waiting import free_ports


async def test_sound_wiring_shows_every_tag_and_count_and_nothing_is_written(tmp_path):
    async with Plc(types={"CmdSeq": ua.VariantType.UInt16}) as plc:
        await plc.set("Count2", 12)
        found = json.loads(await command(*probe_of_a(tmp_path, plc.port), "--json"))
        assert (plc.requests, plc.sessions) == ([], [])
    [link] = found["machines"]["A"]["links"]
    tags = {tag["signal"]: tag for tag in link["tags"]}
    assert (found["ok"], link["heartbeat"]) == (True, True)
    assert list(found["machines"]["A"]["counts"].values()) == [0, 12]
    assert tags.keys() >= set(ALL_TAGS)
    assert [tags["CmdSeq"][key] for key in ("value", "type", "quality", "writable")] == [
        0,
        "UInt16",
        "Good",
        True,
    ]
    assert tags["State"]["writable"] is False


async def test_each_fault_is_named_with_its_remedy(tmp_path):
    types = {"CmdStarveMs": ua.VariantType.Int16, "AckSeq": ua.VariantType.Byte}
    async with Plc(types=types, without=["Starved"]) as plc:
        plc.beating = False
        plc.attribute("CmdQuota", ua.AttributeIds.UserAccessLevel).value = ua.DataValue(1)
        await plc.set("Count1", 5, ua.StatusCodes.UncertainLastUsableValue)
        await plc.set("Made", -3)
        twin = f'[machines.A.tags]\nCtlId = "nsu={URI};s=CtlBeat"\nBlocked = "nsu=urn:wrong;s=Blocked"\n'
        output = await command(*probe_of_a(tmp_path, plc.port, lambda text: text + twin), status=1)
    remedies = remedies_in(output)
    expected = {
        "PlcBeat": "did not change",
        "AckSeq": "Int16 (INT)",
        "Made": "Made is -3",
        "Starved": "no such tag",
        "Blocked": "no namespace urn:wrong",
        "count P.1": "UncertainLastUsableValue",
        "CmdQuota": "Make it writable",
        "CmdStarveMs": "Int32 (DINT)",
        "CtlId": "CtlBeat has this node id too",
        "CtlBeat": "CtlId has this node id too",
    }
    assert remedies.keys() == expected.keys()
    assert all(words in remedies[tag] for tag, words in expected.items()), remedies
    assert "HEARTBEAT NOT COUNTING" in output
    assert "Buffer P.1: UNKNOWN" in output


async def test_an_impossible_count_needs_mending_though_its_tag_is_good(tmp_path):
    async with Plc() as plc:
        await plc.set("Count1", -1)
        assert "Buffer P.1: UNKNOWN (" in await command(*probe_of_a(tmp_path, plc.port), status=1)


async def test_a_plc_that_is_off_is_one_plain_problem(tmp_path):
    found = json.loads(await command(*probe_of_a(tmp_path, free_ports(3)), "--json", status=1))
    assert "connection refused" in found["machines"]["A"]["links"][0]["problem"]
    assert set(found["machines"]["A"]["counts"].values()) == {None}


async def test_browsing_lists_ids_that_survive_a_download_and_keeps_text_harmless():
    async with Plc(name=lambda tag: f'"DB 1"."{tag}"') as plc:
        await plc.set("Count2", ua.Variant("\x1b[2J[bold]"))
        await plc.set("Count1", ua.Variant(float("nan")))
        tags = json.loads(await command("probe", plc.url, "--json"))["tags"]
        assert {tag["address"] for tag in tags} == {f'nsu={URI};s="DB 1"."{tag}"' for tag in plc.types}
        one = await command("probe", plc.url, "--node", f'nsu={URI};s="DB 1"."Count2"')
        assert ("[bold]" in one, "\x1b" in one, "Count1" in one) == (True, False, False)
        assert "BadNodeIdUnknown" in await command("probe", plc.url, "--node", "ns=2;s=absent", status=1)
        assert plc.requests == []


async def test_a_server_too_large_to_list_says_where_to_go_on(monkeypatch):
    monkeypatch.setattr(browse, "_MOST_NODES", 2)
    async with Plc() as plc:
        assert "MEND Line: Too many tags" in await command("probe", plc.url)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([LOOP], "--site: missing"),
        ([LOOP, "--topic", "#"], "--topic: this goes only with"),
        (["opc.tcp://127.0.0.1:1", "--machine", "A"], "--machine: this goes only with"),
        (["opc.tcp://127.0.0.1:1", "--node", "DB1"], "--node: 'DB1' is not a node id"),
        (["opc.tcp://127.0.0.1:port"], "URL: this is not an OPC UA address"),
        (["http://127.0.0.1:1"], "URL: this protocol is not known"),
    ],
)
async def test_bad_arguments_are_named(arguments, said):
    assert said in await command("probe", *arguments, status=2)


def test_an_unsecured_probe_of_another_computer_must_be_asked_for():
    for url in ("opc.tcp://plc.invalid:4840", "mqtt://broker.invalid"):
        with pytest.raises(InputError, match="--allow-unsecured"):
            connection_to(url, None, allow_unsecured=False)
        assert connection_to(url, None, allow_unsecured=True).url == url


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (f"nsu={URI};s=Count1", "ns=3;Count1", 'machines.A.counts."P.1": .ns=3;Count1. is not a node id'),
        (f'prefix = "nsu={URI};s="', "", "machines.A.plc.prefix: missing"),
        (
            "[machines.A.counts]",
            '[machines.A.tags]\nMade = "i=x"\n[machines.A.counts]',
            "machines.A.tags.Made",
        ),
    ],
)
async def test_a_wrong_node_id_is_named_by_file_and_key(tmp_path, old, new, said):
    output = await command(
        *probe_of_a(tmp_path, free_ports(3), lambda text: text.replace(old, new)), status=2
    )
    assert re.search(f"site.toml, {said}", output)


async def test_a_broker_is_probed_by_the_same_command(tmp_path):
    faces, site, port = plant(link="mqtt")
    (tmp_path / "site.toml").write_text(site_text(load_cell(LOOP), "mqtt", port))
    async with embedded_broker(site.file.broker), mqtt.serve(faces, site):
        cell = await command("probe", LOOP, "--site", tmp_path / "site.toml", "--listen", "1 s", "--json")
        heard = await command("probe", site.file.broker.url, "--topic", "plc/B/#", "--listen", "1 s")
    counts = {name: machine["counts"] for name, machine in json.loads(cell)["machines"].items()}
    assert counts == {face.machine.name: face.counts for face in faces}
    assert ("plc/B/status" in heard, "plc/A/status" in heard) == (True, False)
