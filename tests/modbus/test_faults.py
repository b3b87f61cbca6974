"""What Modbus devices and gateways do, each through a socket."""

import asyncio
import struct

import pytest

from cellctl.links.port import LinkError
from tests.modbus.device import DONE_SEQ, ENDING, MARK, RUN, A, B, Device, shows
from tests.opcua.rig import command
from tests.support.waiting import eventually


async def test_the_map_and_its_counts_are_one_read_and_the_number_is_written_last_and_alone(tmp_path):
    async with Device(tmp_path) as device:
        device.text = device.text.replace("unit = 1", "unit = 17")
        async with device.controller() as wiring:
            await shows(wiring, 10, 11)
            assert set(device.requests) == {(17, 3, 0, 34)}
            await wiring.send(RUN, 5)
            await wiring.beat(5, 6)
    assert device.writes == [(18, 7), (25, 1), (26, 2)]
    written = [device.holding[at] for at in (18, 19, 20, 21, 22, 23, 25, 26, 27)]
    assert written == [2, 2, 300, 12, *divmod(90_500, 2**16), 7, 5, 6]


@pytest.mark.parametrize(
    ("typed", "order", "words", "count"),
    [
        ("30001", "high_first", [12], 12),
        ("300001:uint16", "high_first", [40_000], 40_000),
        ("input:0", "high_first", [2**16 - 5], None),
        ("Input: 0: INT32", "high_first", [1, 2], 65_538),
        ("input:0:uint32", "low_first", [1, 2], 131_073),
        ("input:0:uint32", "low_first", [0xFFFF, 0xFFFF], None),
        ("input:0:float32", "low_first", [0, 0x4140], 12),
        ("input:0:float32", "high_first", [0x7FC0, 0], None),
        ("30001:bcd", "high_first", [0x1209], 1209),
        ("30001:bcd", "high_first", [0x001A], None),
        ("30001:bcd32", "low_first", [0x3456, 0x0012], 123_456),
    ],
)
async def test_a_source_gives_counts_of_each_type_in_either_word_order(tmp_path, typed, order, words, count):
    async with Device(tmp_path) as device:
        device.input = dict(enumerate(words))
        device.text = device.text.replace(f'"{A}"', f'{{ source = "io", tag = "{typed}" }}') + (
            f'[sources.io.connection]\nlink = "modbus"\nurl = "modbus://127.0.0.1:{device.port}"\n'
            f'unit = 9\nword_order = "{order}"\n'
        )
        async with device.controller() as wiring:
            await eventually(lambda: wiring.channels["io"].image.trouble() is None)
            await shows(wiring, count, 11)
    assert {request[:2] for request in device.requests} == {(1, 3), (9, 4)}


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        (b"\x84\x04", "reports a failure"),
        (b"\x84\x0b", "gateway had no answer"),
        (b"\x84\x63", "exception 99"),
        (b"\x04\x02\x00\x00", "gave 1 registers for 2"),
        (b"\x04\x00", "gave 0 registers for 2"),
        (b"\x04\x06" + bytes(6), "gave 3 registers for 2"),
        (b"\x04\x04\x00\x00", "cut short"),
        (b"\x04\x03\x00\x00\x00", "gave 1 registers for 2"),
        (b"\x03\x04" + bytes(4), "makes no sense"),
        (None, "no answer"),
    ],
)
async def test_a_refused_short_or_missing_reply_is_an_unknown_count_until_it_ends(
    tmp_path, caplog, reply, said
):
    seen, problems = set(), set()

    def scan():
        seen.add((snapshot := wiring.snapshot()).counts["A.1"])
        problems.add(snapshot.count_problems.get("A.1") or snapshot.plc_problem or "")

    async with Device(tmp_path) as device:
        device.input = {0: 0, 1: 12}
        device.text = (
            device.text.replace(A, "input:0:int32") + '[machines.Press.timeouts]\nheartbeat = "1.6 s"\n'
        )
        async with device.controller(scan) as wiring:
            await shows(wiring, 12, 11)
            honest, device.spoil = device.spoil, lambda request, good: reply if request[1] == 4 else good
            await eventually(lambda: any(said in problem for problem in problems))
            device.spoil = honest
            await shows(wiring, 12, 11)
    assert seen == {12, None}
    assert not caplog.records, "no traceback from the event loop"


async def test_a_register_that_the_device_lacks_spoils_no_other_count_and_the_probe_names_it(tmp_path):
    async with Device(tmp_path) as device:
        device.holding[90] = 4
        device.text = device.text.replace(A, "40091").replace(B, "40061")
        async with device.controller() as wiring:
            await shows(wiring, 4, None)
            assert "no such register" in wiring.snapshot().count_problems["B.1"]
            device.holding[60] = 8
            await shows(wiring, 4, 8)
        del device.holding[60]
        assert "MEND count B.1: Its value can't be used" in await command(*device.probe(), status=1)


async def test_a_read_that_the_plcs_scan_cuts_in_two_is_not_believed(tmp_path):
    seen = set()

    def scan():
        if (snapshot := wiring.snapshot()).plc is not None:
            seen.add((snapshot.plc.done_seq, snapshot.plc.ending, snapshot.counts["A.1"]))

    def torn(request, reply):
        if device.holding[DONE_SEQ]:
            return reply
        device.holding |= {DONE_SEQ: 7, ENDING: 1, 31: 3}
        return reply[: 2 + 2 * DONE_SEQ] + struct.pack(">H", 7) + reply[4 + 2 * DONE_SEQ :]

    async with Device(tmp_path) as device, device.controller(scan) as wiring:
        await shows(wiring, 10, 11)
        device.spoil = torn
        await shows(wiring, 3, 11)
    assert seen == {(0, 0, 10), (7, 1, 3)}


@pytest.mark.parametrize(
    ("download", "said"),
    [
        (lambda words: [0, *words], 'Set base = "holding:1", which is 40002'),
        (lambda words: [*words[:20], 1500, *words[20:]], "MapEnd is not in its place"),
        (lambda words: [*MARK[::-1], *words[2:28], *MARK[::-1], *words[30:]], 'word_order = "low_first"'),
        (lambda words: [word >> 8 | word << 8 & 0xFF00 for word in words], "bytes of each register"),
        (lambda words: [7] * len(words), "no register map at holding:0"),
    ],
)
async def test_nothing_is_written_to_a_map_that_has_moved_and_the_remedy_is_named(tmp_path, download, said):
    async with Device(tmp_path) as device, device.controller() as wiring:
        await shows(wiring, 10, 11)
        before = list(device.holding.values())
        device.lay_out(download(before))
        device.beat_at = max(device.holding)
        await asyncio.sleep(0.02)
        for write in (wiring.send(RUN, 1), wiring.beat(1, 1)):
            with pytest.raises(LinkError, match=said):
                await write
        await shows(wiring, None, None)
        assert said in wiring.snapshot().moved["the PLC of Press"]
        assert said in await command(*device.probe(), status=1)
        assert device.writes == []
        device.lay_out(before)
        await shows(wiring, 10, 11)
        assert not wiring.snapshot().moved


@pytest.mark.parametrize("reply", [b"\x90\x02", b"\x10\x00\x12\x00\x03"])
async def test_the_number_does_not_follow_fields_that_were_not_all_written(tmp_path, reply):
    async with Device(tmp_path) as device, device.controller() as wiring:
        await shows(wiring, 10, 11)
        device.spoil = lambda request, good: reply if request[1] == 16 else good
        with pytest.raises(LinkError, match="a write failed"):
            await wiring.send(RUN, 1)
    assert device.writes == [(18, 7)]


async def test_a_watched_plc_needs_no_map_and_the_site_file_lowers_the_rate(tmp_path):
    async with Device(tmp_path) as device:
        device.holding, device.beat_at = {30: 0, 31: 10, 32: 0, 33: 11, 34: 0}, 34
        device.text = device.text.replace('"automatic"', '"shadow"').replace(
            "unit = 1", "max_reads_per_second = 5"
        )
        device.text += '[machines.Press.tags]\nPlcBeat = "40035"\n'
        async with device.controller() as wiring:
            began_s = (image := wiring.channels[None].image).now_s()
            await shows(wiring, 10, 11)
            await asyncio.sleep(0.5)
            assert len(device.requests) <= 5 * (image.now_s() - began_s + 0.5) + 1
