"""What every link promises. Each test runs over each kind, on Mosquitto where that needs a broker."""

import asyncio
import json
import re
import socket
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace

import pytest

from cellctl.control.handshake import LARGEST_NUMBER, Code, Command, PlcStatus
from cellctl.errors import InputError
from cellctl.links.kinds import KINDS
from cellctl.links.port import LinkError
from cellctl.links.tags import command_tags, status_tags
from cellctl.site.file import parse_site
from cellctl.site.template import ports_needed, site_text
from simulators.servers.by_link import serve
from tests.links.bench import IDLE, PRESS, BenchPlc, cell_from, running
from tests.links.cable import Cable
from tests.support import snap7_c
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually, free_ports

RUN = Command(7, Code.RUN, recipe=2, quota=300, starve_s=90.5, beat=12, boots=1)


@dataclass
class Plant:
    link: str
    cell: object
    port: int
    text: str
    broker: Mosquitto | None
    faces: list
    server: Callable

    @property
    def face(self):
        return self.faces[0]

    def serve(self):
        return self.server(self.faces, parse_site(self.text))

    def controller(self, text=None, on_change=lambda: None, face=None):
        return running((face or self.face).machine, parse_site(text or self.text), on_change)


@pytest.fixture
def cell_text():
    return PRESS


@pytest.fixture(params=[*KINDS, "s7 on the C server"])
async def plant(request, tmp_path, cell_text):
    link, cell = request.param.split()[0], cell_from(tmp_path, cell_text)
    server = serve if request.param in KINDS else snap7_c.serve
    port = free_ports(ports_needed(cell, link))
    before = asyncio.all_tasks()
    with Mosquitto(tmp_path, port=port) if KINDS[link].brokered else nullcontext() as broker:
        faces = [BenchPlc(machine) for machine in cell.working_machines]
        yield Plant(link, cell, port, site_text(cell, link, port), broker, faces, server)
    assert [face.breaches for face in faces] == [[]] * len(faces)
    await eventually(lambda: not asyncio.all_tasks() - before - {asyncio.current_task()})


def known(wiring):
    snapshot = wiring.snapshot()
    return snapshot.plc is not None and None not in snapshot.counts.values()


async def test_status_counts_commands_and_heartbeats_cross_unchanged(plant):
    busy = PlcStatus(1, 2, 3, 4, 5, 6, 7, 1, 9, 10, LARGEST_NUMBER, 6, True, False, True, False)
    largest = Command(LARGEST_NUMBER, Code.RUN, LARGEST_NUMBER, LARGEST_NUMBER, 1e9, LARGEST_NUMBER, 1)
    async with plant.serve(), plant.controller() as wiring:
        await eventually(lambda: known(wiring))
        assert replace(wiring.snapshot().plc, beat=1) == IDLE
        assert wiring.snapshot().counts == {"A.1": 10, "B.1": 11}
        plant.face.tags, plant.face.counts = status_tags(busy), {"A.1": 0, "B.1": 1_000_000}
        await eventually(lambda: wiring.snapshot().counts == {"A.1": 0, "B.1": 1_000_000})
        assert replace(wiring.snapshot().plc, beat=1) == busy

        await wiring.beat(321, 5)
        for command in (RUN, RUN, largest):
            await wiring.send(command, 321)
        await eventually(lambda: len(plant.face.commands) == 3 and plant.face.heartbeats)
    assert plant.face.commands == [command_tags(command, 321) for command in (RUN, RUN, largest)]
    assert plant.face.heartbeats == [{"CtlId": 321, "CtlBeat": 5}]


async def test_done_is_never_seen_without_the_counts_that_belong_to_it(plant):
    seen = set()

    def scan():
        if (snapshot := wiring.snapshot()).plc is not None:
            seen.add((snapshot.plc.done_seq, snapshot.counts["A.1"]))

    async with plant.serve(), plant.controller(on_change=scan) as wiring:
        for done in range(8):
            plant.face.tags["DoneSeq"], plant.face.counts["A.1"] = done, 10 + done
            await eventually(lambda done=done: done in dict(seen))
    assert seen == {(done, 10 + done) for done in range(8)}


async def test_a_count_that_dips_between_two_scans_is_given_to_the_next(plant):
    async with plant.serve(), plant.controller() as wiring:
        await eventually(lambda: known(wiring))
        for count in (3, 40):
            plant.face.counts["A.1"] = count
            await eventually(lambda count=count: wiring.channels[None].image.last("count A.1") == count)
        assert (wiring.snapshot().dips, wiring.snapshot().dips) == ({"A.1": 3}, {})


async def test_a_negative_count_and_then_a_stopped_heartbeat_are_unknown_not_zero(plant):
    text = plant.text + '[machines.Press.timeouts]\nheartbeat = "0.6 s"\n'
    async with plant.serve(), plant.controller(text) as wiring:
        await eventually(lambda: known(wiring))
        plant.face.counts["A.1"] = -1
        await eventually(lambda: wiring.snapshot().counts == {"A.1": None, "B.1": 11})
        assert "-1 is not a possible count" in wiring.snapshot().count_problems["A.1"]
        plant.face.counts["A.1"], plant.face.beating = 4, False
        lost = await eventually(lambda: (snapshot := wiring.snapshot()).plc is None and snapshot)
        assert lost.counts == {"A.1": None, "B.1": None}
        assert lost.plc_problem
        assert not lost.count_problems, "one cause, one problem"
        plant.face.beating = True
        await eventually(lambda: wiring.snapshot().counts == {"A.1": 4, "B.1": 11})


async def test_the_link_returns_after_a_restart_and_nothing_sent_meanwhile_is_delivered(plant):
    async with plant.controller() as wiring:
        for life in (1, 2):
            async with plant.serve():
                await eventually(lambda: known(wiring))
                await wiring.send(replace(RUN, seq=life), 1)
                await eventually(lambda life=life: len(plant.face.commands) == life)
                if plant.broker:
                    plant.broker.stop()
            await eventually(lambda: wiring.channels[None].image.problem)
            assert wiring.snapshot().counts == {"A.1": None, "B.1": None}
            with pytest.raises(LinkError):
                await wiring.send(replace(RUN, seq=99), 1)
            if plant.broker:
                plant.broker.start()
    assert [command["CmdSeq"] for command in plant.face.commands] == [1, 2]


async def test_a_half_open_connection_is_replaced(plant):
    async with plant.serve(), Cable(plant.port) as cable:
        text = plant.text.replace(f':{plant.port}"', f':{cable.port}"')
        async with plant.controller(text) as wiring:
            await eventually(lambda: known(wiring))
            cable.pull()
            cable.plug()
            plant.face.counts["A.1"] = 77
            await eventually(lambda: known(wiring) and wiring.snapshot().counts["A.1"] == 77)
            await wiring.send(RUN, 1)
            await eventually(lambda: plant.face.commands == [command_tags(RUN, 1)])


async def test_a_slow_name_lookup_is_waited_for_and_a_failed_one_keeps_the_last_address(plant, monkeypatch):
    name, usual, lookups = f"plc-{plant.port}.localhost", socket.getaddrinfo, []

    def slow_and_then_down(host, *others, **options):
        if host != name:
            return usual(host, *others, **options)
        lookups.append(host)
        if lookups[1:]:
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        time.sleep(1.2)
        return usual("127.0.0.1", *others, **options)

    monkeypatch.setattr(socket, "getaddrinfo", slow_and_then_down)
    text = re.sub(r"(url = .*)127.0.0.1(.*)", rf"\1{name}\2\nallow_unsecured = true", plant.text)
    async with plant.serve():
        for connections in (1, 2):
            async with plant.controller(text) as wiring:
                await eventually(lambda wiring=wiring: known(wiring))
            assert len(lookups) >= connections


async def test_shadow_mode_reads_counts_and_can_not_write(plant):
    async with plant.serve(), plant.controller(plant.text.replace('"automatic"', '"shadow"')) as wiring:
        await eventually(lambda: wiring.snapshot().counts == {"A.1": 10, "B.1": 11})
        with pytest.raises(LinkError):
            await wiring.send(RUN, 1)
        with pytest.raises(LinkError):
            await wiring.beat(1, 1)
    assert plant.face.commands == plant.face.heartbeats == []


NAMES = ["Press 1.a", "a/+", "a/#", "$压机 Ø"]
AWKWARD = "format = 1\n" + "".join(
    f'[machines.{json.dumps(name)}]\nsetup = "1 s"\n[parts.{json.dumps("قطعة " + name)}]\ndemand = "1/min"\n'
    f'route = [{{ machine = {json.dumps(name)}, time = "1 s" }}]\n'
    for name in NAMES
)


@pytest.mark.parametrize("cell_text", [AWKWARD], ids=["awkward"])
async def test_any_name_works_and_each_machine_hears_only_its_own_commands(plant):
    for number, face in enumerate(plant.faces, 1):
        face.counts = dict.fromkeys(face.counts, number)

    async def command(number, face):
        async with plant.controller(face=face) as wiring:
            await eventually(lambda: known(wiring))
            assert wiring.snapshot().counts == {f"قطعة {face.machine.name}.1": number}
            await wiring.send(replace(RUN, seq=number), 1)
            await eventually(lambda: face.commands)

    async with plant.serve():
        await asyncio.gather(*(command(number, face) for number, face in enumerate(plant.faces, 1)))
    assert [[tags["CmdSeq"] for tags in face.commands] for face in plant.faces] == [[1], [2], [3], [4]]


async def test_a_tag_may_have_any_address(plant):
    prefix = "ns=2;s=" if plant.link == "opcua" else ""
    if plant.link == "modbus":  # Its map moves only as a whole.
        plant.text = plant.text.replace('"holding:0"', "41001").replace("high_first", "low_first")
    elif plant.link == "s7":
        plant.text = plant.text.replace("db = 100", "db = 7\nbase = 300").replace("DB100.DBD64", "MW11")
    else:
        plant.text += f"[machines.Press.tags]\nState = '{prefix}DB 1.St[2]'\nCmdSeq = '{prefix}In/Nr.'\n"
    async with plant.serve(), plant.controller() as wiring:
        await eventually(lambda: known(wiring))
        assert wiring.snapshot().plc.state == IDLE.state
        await wiring.send(RUN, 1)
        await eventually(lambda: plant.face.commands == [command_tags(RUN, 1)])


async def test_a_site_that_the_simulator_can_not_serve_is_refused_by_its_key(plant):
    plant.text = re.sub(r'"B.1" = (".*")', r'"B.1" = { tag = \1, scale = 2 }', plant.text)
    with pytest.raises(InputError, match=r'site.toml, machines.Press.counts."B.1": a simulated PLC'):
        async with plant.serve():
            pass
