"""S7 PLCs as they are found, on Snap7's C server where it can play the part."""

import asyncio
import json
import struct
from contextlib import asynccontextmanager

import pytest

from cellctl.control.handshake import Code, Command
from cellctl.errors import InputError
from cellctl.links.port import LinkError
from cellctl.links.tags import status_tags
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from simulators.servers import s7
from tests.links.bench import IDLE, BenchPlc, cell_from, running
from tests.opcua.rig import command
from tests.support.snap7_c import c_server
from tests.support.waiting import eventually, free_ports

RUN = Command(7, Code.RUN, recipe=2, quota=300, starve_s=90.5, beat=12, boots=1)
A, B = "DB100.DBD60", "DB100.DBD64"


def block():
    """By the manual's table, with two counts."""
    status = map(int, status_tags(IDLE).values())
    return bytearray(struct.pack(">4s16h20x4s2i", b"CELL", *status, b"CELL", 10, 11))


class Bench:
    def __init__(self, folder):
        self.folder, self.cell, self.port = folder, cell_from(folder), free_ports(2)
        self.text = site_text(self.cell, "s7", self.port)
        self.face = BenchPlc(self.cell.machine("Press"))

    def controller(self):
        return running(self.cell.machine("Press"), parse_site(self.text))

    def probe(self, status, *more):
        (site := self.folder / "site.toml").write_text(self.text)
        return command(
            "probe", self.folder / "cell.toml", "--site", site, "--listen", "0.7 s", *more, status=status
        )

    @asynccontextmanager
    async def serving(self, blocks):
        async def beat():
            while 100 in blocks:
                blocks[100][5] = blocks[100][5] % 200 + 1
                await asyncio.sleep(0.03)

        async with c_server(self.port, blocks):
            heart = asyncio.create_task(beat())
            try:
                yield
            finally:
                heart.cancel()


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def shows(wiring, first, second):
    return eventually(lambda: wiring.snapshot().counts == {"A.1": first, "B.1": second})


async def test_a_command_lands_in_the_manuals_bytes_and_the_probe_writes_none(bench):
    async with bench.serving({100: (data := block())}):
        assert "Buffer B.1: 11" in await bench.probe(0)
        url = f"s7://127.0.0.1:{bench.port}"
        listed = await command("probe", url, "--slot", 2, "--registers", "db100.dbd60", "--json")
        assert [(it["address"], it["value"]) for it in json.loads(listed)["tags"]] == [(A, 10), (B, 11)]
        assert data[36:56] == bytes(20)
        async with bench.controller() as wiring:
            await shows(wiring, 10, 11)
            await wiring.send(RUN, 5)
            await wiring.beat(5, 6)
    assert struct.unpack_from(">4hi2x3h", data, 36) == (2, 2, 300, 12, 90_500, 7, 5, 6)


@pytest.mark.parametrize(
    ("typed", "data", "count"),
    [
        ("DB2.DBB3", b"\xc8", 200),
        ("%db2.dbw3", b"\xff\xfb", None),
        ("DB2.DBW 3:uint16", b"\x9c\x40", 40_000),
        ("DB2.DBW3:bcd", b"\x12\x09", 1209),
        ("DB2.DBD3:float32", b"\x41\x40\0\0", 12),
    ],
)
async def test_a_count_may_have_any_type_and_byte_in_any_block(bench, typed, data, count):
    bench.text = bench.text.replace(A, typed)
    async with bench.serving({100: block(), 2: bytearray(3) + data}), bench.controller() as wiring:
        await shows(wiring, count, 11)


@pytest.mark.parametrize(
    ("blocks", "said"),
    [
        ({1: block()}, "has no DB100. Check the block's number, or if it is there, untick \"Optimized"),
        ({100: block()[:40]}, "DB100 is too short or optimised: byte 41 is out of its range"),
        ({100: bytearray(8) + block()}, "Set base = 8."),
        ({100: block()[:28] + block()[34:] + bytes(6)}, "MapEnd is not in its place"),
        ({100: bytearray(68)}, "there is no map at DB100.DBW0. Check db and base"),
    ],
)
async def test_a_block_that_is_missing_short_or_misplaced_is_named_and_never_written(bench, blocks, said):
    before = {number: data[6:] for number, data in blocks.items()}
    async with bench.serving(blocks), bench.controller() as wiring:
        await eventually(lambda: said in wiring.snapshot().plc_problem)
        with pytest.raises(LinkError, match="a write failed"):
            await wiring.send(RUN, 1)
    assert before == {number: data[6:] for number, data in blocks.items()}


async def test_the_probes_json_stays_json_when_the_block_is_missing(bench):
    async with bench.serving({1: block()}):
        found = json.loads(await bench.probe(1, "--json"))
    assert "has no DB100" in found["machines"]["Press"]["links"][0]["problem"]


async def test_a_count_beyond_its_block_spoils_no_other(bench):
    async with bench.serving({100: block()[:64]}), bench.controller() as wiring:
        await shows(wiring, 10, None)
        assert "DB100 is too short" in wiring.snapshot().count_problems["B.1"]


async def test_a_cpu_without_put_and_get_is_told_what_to_tick(bench, monkeypatch):
    def refusing(cpu, request):
        return (
            answer(cpu, request) if request[10] == 0xF0 else b"\x32\2\0\0" + request[4:6] + b"\0\0\0\0\x81\4"
        )

    answer = s7.Cpu.answer
    monkeypatch.setattr(s7.Cpu, "answer", refusing)
    async with s7.serve([bench.face], parse_site(bench.text)):
        assert 'tick "Permit access with PUT/GET' in await bench.probe(1)


async def test_it_asks_for_a_basic_connection_to_its_slot_and_a_refusal_names_the_slot(bench):
    async def refuse(reader, writer):
        asked.append(await reader.read(100))
        writer.close()

    asked, bench.text = [], bench.text.replace("rack = 0", "rack = 1").replace("slot = 1", "slot = 3")
    async with await asyncio.start_server(refuse, "127.0.0.1", bench.port):
        assert "rack 1, slot 3. Set slot = 1 for an S7-1200" in await bench.probe(1)
    assert b"\xc2\x02\x03\x23" in asked[0]
    assert "can't connect" in await bench.probe(1)


async def test_no_number_is_torn_between_two_requests_and_the_map_is_read_in_one(bench, monkeypatch):
    def noting(cpu, table, offset, count, written):
        asked.add((offset, count))
        return access(cpu, table, offset, count, written)

    asked, access = set(), s7.Cpu.access
    monkeypatch.setattr(s7.Cpu, "access", noting)
    bench.text = (
        bench.text.replace("db = 100", "base = 200").replace(A, "DB100.DBD0").replace(B, "DB100.DBD420")
    )
    async with s7.serve([bench.face], parse_site(bench.text)), bench.controller() as wiring:
        await shows(wiring, 10, 11)
    assert asked == {(0, 4), (200, 60), (420, 4)}, "222 bytes fit in one request"


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("s7://127.0.0.1", "s7://plc.invalid", "plc.url: S7 has no security"),
        ("s7://127.0.0.1", "127.0.0.1", 'plc.url: this is not an S7 address. Write it as "s7://HOST:102"'),
        ("rack = 0", "base = 3", "plc.base: a block's numbers start on even bytes"),
        (A, "DB100.DBX60.0", "counts.\"A.1\": 'DB100.DBX60.0' is not the address of an S7 byte"),
        (A, "DB100.DBW60:float32", "counts.\"A.1\": 'float32' is not a type of that width"),
        (A, "DB0.DBW0", "counts.\"A.1\": 'DB0.DBW0' names no block"),
        (A, "MD65534", "counts.\"A.1\": 'MD65534' is beyond the last byte"),
    ],
)
def test_a_mistake_in_the_site_file_is_named_with_its_key(bench, old, new, said):
    with pytest.raises(InputError, match=f"site.toml, machines.Press.{said}"):
        parse_site(bench.text.replace(old, new)).check(bench.cell)
