"""A download that renumbers the PLC's variables, so that the site file's ids name their neighbours."""

import asyncio
import json
import re
import subprocess
from contextlib import contextmanager

import pytest
from asyncua import ua

from cellctl.links.image import Unknown
from cellctl.links.port import LinkError
from cellctl.links.reconnect import keep_connected
from cellctl.links.tags import ALL_TAGS, CONTROLLER_TAGS
from tests.opcua.rig import (
    COMMAND,
    COUNTS,
    LOOP,
    URI,
    Link,
    Plc,
    command,
    linked,
    probe_of_a,
    remedies_in,
    running,
)
from tests.support.commands import CELLCTL, ROOT
from tests.support.waiting import eventually, free_ports

ORDER = (*ALL_TAGS, *COUNTS)
IDS = {tag: f"nsu={URI};i={100 + number}" for number, tag in enumerate(ORDER)}
BEAT = {"CtlId": 9, "CtlBeat": 1}

# The server library has this slip when a watched node is deleted.
pytestmark = pytest.mark.filterwarnings("ignore:coroutine .*datachange_callback")


def inserted(before):
    at = ORDER.index(before)
    return (*ORDER[:at], "FeedSpeed", *ORDER[at:])


def own_words(tag):
    return f"Wert{ORDER.index(tag)}" if tag in ORDER else tag


class NumberedPlc(Plc):
    """Its variables are numbered in the order of their declaration, and all can be written."""

    def __init__(self, order=ORDER, called=str, **options):
        super().__init__(without=ORDER, prepare=lambda _: self.download(order), **options)
        self.called = called

    async def download(self, order, block="Press"):
        """Sessions live on, and no request sees half of it."""
        space = self.server.iserver.aspace
        for node in [ua.NodeId(number, self.index) for number in range(99, 200)]:
            if node in space:
                await self.server.delete_nodes([self.server.get_node(node)])
        holder = await self.folder.add_object(ua.NodeId(99, self.index), block)
        self.nodes = {}
        for number, tag in enumerate(order, 100):
            self.types[tag] = ua.VariantType.Int32
            node = await holder.add_variable(
                ua.NodeId(number, self.index), self.called(tag), 0, self.types[tag]
            )
            for level in (ua.AttributeIds.AccessLevel, ua.AttributeIds.UserAccessLevel):
                space[node.nodeid].attributes[level].value = ua.DataValue(ua.Variant(3, ua.VariantType.Byte))
            self.nodes[tag] = node.nodeid
        self.requests.clear()


def wired(tmp_path, port, ids=IDS, keys=""):
    """The arguments of `probe`, for a site file of the first release."""

    def numbered(text):
        for count in COUNTS:
            text = text.replace(f"nsu={URI};s={count}", ids[count], 1)
        text = text.replace('link = "opcua"', f'link = "opcua"\n{keys}', 1)
        return text + "[machines.A.tags]\n" + "".join(f'{tag} = "{ids[tag]}"\n' for tag in ALL_TAGS)

    return (*probe_of_a(tmp_path, port, numbered), "--state-dir", tmp_path / "state")


@contextmanager
def controller(tmp_path):
    files = [LOOP, "--site", tmp_path / "site.toml", "--state-dir", tmp_path / "state"]
    with subprocess.Popen([*CELLCTL, "run", *files, "--machine", "A"], stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


async def journalled(tmp_path, kind, alarm="tags_moved"):
    """The last record of that kind about that alarm."""
    async with asyncio.timeout(20):
        while True:
            await asyncio.sleep(0.2)
            if (tmp_path / "state" / "A.journal").exists():
                log = json.loads(await command("log", "--state-dir", tmp_path / "state", "--json"))
                for record in reversed(log["records"]):
                    if (record["kind"], record["detail"].get("alarm")) == (kind, alarm):
                        return record["detail"]


@pytest.mark.parametrize("called", [str, own_words])
@pytest.mark.parametrize("before", ["PlcBeat", "CmdQuota", "CtlBeat"])
async def test_after_a_download_under_a_live_session_not_one_write_goes_astray(before, called):
    async with NumberedPlc(called=called) as plc, linked(plc.url, ids=IDS) as link:
        await link.port.write_command(COMMAND)
        await plc.download(inserted(before))
        for write in (link.port.write_heartbeat(BEAT), link.port.write_command(COMMAND)):
            with pytest.raises(LinkError, match=r"download|not connected"):
                await write
        await eventually(lambda: "node ids have shifted" in (link.image.problem or ""))
        assert plc.requests == []
        assert len(plc.sessions) == 1


async def test_a_download_between_a_commands_fields_and_its_number_stops_the_number():
    async def then_download(params, apply):
        statuses = await apply()
        await plc.download(inserted("CmdSeq"))
        return statuses

    async with NumberedPlc() as plc, linked(plc.url, ids=IDS) as link:
        plc.on_write = then_download
        with pytest.raises(LinkError, match="download"):
            await link.port.write_command(COMMAND)
        assert plc.requests == []


async def test_the_same_structure_of_another_machine_is_not_taken_for_ours():
    async with NumberedPlc() as plc, linked(plc.url, ids=IDS) as link:
        await plc.download(ORDER, block="Lathe")
        with pytest.raises(LinkError):
            await link.port.write_command(COMMAND)
        await eventually(lambda: "Line/Lathe/CmdCode, not Line/Press/CmdCode" in (link.image.problem or ""))
        assert plc.requests == []


@pytest.mark.parametrize("source", [False, True])
async def test_a_neighbours_value_is_never_taken_for_a_count(source):
    async with NumberedPlc() as plc, linked(plc.url, ids=IDS, source=source) as link:
        await plc.download(inserted("Count2"))
        await plc.set("FeedSpeed", 1500)
        await eventually(lambda: link.image.problem)
        assert isinstance(link.image.last("Count2"), Unknown)
    assert 1500 not in [seen["Count2"] for seen in link.seen]


async def test_a_download_between_connections_is_noticed_and_work_resumes_when_it_is_undone():
    port = free_ports()
    link = Link(f"opc.tcp://127.0.0.1:{port}", ids=IDS)
    async with running(keep_connected("test", link.port.session, link.image.lost)):
        async with NumberedPlc(called=own_words, port=port):
            await link.good()
        async with NumberedPlc(inserted("CmdCode"), own_words, port=port) as plc:
            await eventually(lambda: "names Line/Press/FeedSpeed" in (link.image.problem or ""))
            with pytest.raises(LinkError, match="not Line/Press/Wert16, which is at i=117"):
                await link.port.write_command(COMMAND)
            assert plc.requests == []
            await plc.download(ORDER)
            await link.good()
            await link.port.write_command(COMMAND)
            assert {tag: plc.get(tag) for tag in COMMAND} == COMMAND


async def test_a_download_while_the_controller_is_off_is_an_alarm_until_the_site_file_is_mended(tmp_path):
    async with NumberedPlc(called=own_words) as plc:
        probe = wired(tmp_path, plc.port)
        with controller(tmp_path):
            await eventually(lambda: plc.requests)
        await eventually(lambda: not plc.server.bserver.clients)
        await plc.download(order := inserted("CtlId"))
        with controller(tmp_path) as process:
            alarm = await journalled(tmp_path, "alarm")
            assert f"{IDS['CtlId']} names Line/Press/FeedSpeed, not Line/Press/Wert23" in alarm["detail"]
            remedies = remedies_in(await command(*probe, status=1))
            assert remedies.keys() == {"CtlId", "CtlBeat", "count P.1", "count P.4"}
            assert plc.requests == []

            wired(tmp_path, plc.port, {tag: f"nsu={URI};i={100 + order.index(tag)}" for tag in ORDER})
            process.send_signal(1)
            # One count now has the id that another had.
            refusal = await journalled(tmp_path, "alarm", "cell_refused")
            confirm, site = re.search(r'confirm = "\w+"', refusal["detail"])[0], tmp_path / "site.toml"
            site.write_text(site.read_text().replace("[machines.A]\n", f"[machines.A]\n{confirm}\n"))
            process.send_signal(1)
            await journalled(tmp_path, "alarm_cleared")
            await eventually(lambda: plc.requests)
    assert {tag for request in plc.requests for tag in request} <= set(CONTROLLER_TAGS)


@pytest.mark.parametrize("called", [str, lambda tag: f"PRESS_{tag.upper()}"])
async def test_ids_that_shifted_before_any_controller_saw_them_are_known_by_the_tags_names(tmp_path, called):
    async with NumberedPlc(inserted("CtlBeat"), called) as plc:
        remedies = remedies_in(await command(*wired(tmp_path, plc.port)[:-2], status=1))
        assert "not CtlBeat, which is at i=125" in remedies["CtlBeat"]
        link = Link(plc.url, ids=IDS)
        async with running(link.port.session()):
            await eventually(lambda: "node ids have shifted" in (link.image.problem or ""))


async def test_a_plcs_own_names_need_no_mending_and_the_site_file_may_state_one(tmp_path):
    def called(tag):
        return {"CmdRecipe": "Recipe", "CmdSeq": "Number", "FeedSpeed": "OldCmdSeq"}.get(tag, tag)

    async with NumberedPlc(called=called) as plc:
        assert "Nothing to mend" in await command(*wired(tmp_path, plc.port))
        await plc.download((*ORDER, "FeedSpeed"))
        assert remedies_in(await command(*wired(tmp_path, plc.port), status=1)).keys() == {"CmdSeq"}
        await command(*wired(tmp_path, plc.port, keys='names.CmdSeq = "Number"'))


@pytest.mark.parametrize(("format_", "status"), [(1, 1), (2, 0)])
async def test_names_that_were_kept_are_read_and_those_of_a_later_format_left_alone(
    tmp_path, format_, status
):
    kept = json.loads((ROOT / "tests/formats/1/A.names").read_text()) | {"format": format_}
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "A.names").write_text(json.dumps(kept))
    async with NumberedPlc() as plc:
        output = await command(*wired(tmp_path, plc.port), status=status)
        assert ("not Press/Pieces" in output) == bool(status)
        if not status:
            with controller(tmp_path):
                await eventually(lambda: plc.requests)
    assert json.loads((tmp_path / "state" / "A.names").read_text()) == kept
