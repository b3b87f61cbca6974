"""Habits of ordinary devices and gateways, none of which may stop a machine."""

import asyncio
from itertools import count

import pytest

from cellctl.links.port import LinkError
from tests.modbus.device import RUN, A, B, Device, shows
from tests.support.waiting import eventually

BUSY = 6
QUICKLY = "max_reads_per_second = 1000"


def refusal(request, code):
    return bytes([request[1] | 0x80, code])


def with_counts_on_unit_2(device):
    device.text = device.text.replace(f'"{A}"', f'{{ source = "io", tag = "{A}" }}') + (
        f'[sources.io.connection]\nlink = "modbus"\nurl = "modbus://127.0.0.1:{device.port}"\nunit = 2\n'
    )


class Watch:
    """Each pair of counts that a scan would have met, since the first that was known."""

    def __init__(self):
        self.wiring, self.seen = None, set()

    def __call__(self):
        if self.wiring is not None:
            self.seen.add(tuple(self.wiring.snapshot().counts.values()))

    async def begin(self, wiring):
        await shows(wiring, 10, 11)
        self.wiring = wiring


async def test_a_busy_reply_now_and_then_costs_no_value_and_no_command(tmp_path):
    watch, numbers = Watch(), count()
    async with Device(tmp_path) as device, device.controller(watch) as wiring:
        await watch.begin(wiring)
        device.spoil = lambda request, good: good if next(numbers) % 3 else refusal(request, BUSY)
        await eventually(lambda: len(device.requests) > 40)
        assert watch.seen == {(10, 11)}
        for _ in range(3):
            await wiring.send(RUN, 1)


async def test_the_values_of_a_device_that_stays_busy_go_stale_as_usual_and_return_in_one_read(tmp_path):
    async with Device(tmp_path) as device, device.controller() as wiring:
        await shows(wiring, 10, 11)
        honest, device.spoil = device.spoil, lambda request, _: refusal(request, BUSY)
        image = wiring.channels[None].image
        began_s = image.now_s()
        await shows(wiring, None, None)
        assert image.now_s() - began_s > image.stale_after_s / 2
        await eventually(lambda: "busy" in wiring.snapshot().plc_problem)
        device.spoil = honest
        await shows(wiring, 10, 11)
        await eventually(lambda: device.requests[-3:] == [(1, 3, 0, 34)] * 3)


async def test_a_device_that_is_deaf_at_first_is_asked_again_on_the_same_connection(tmp_path):
    async with Device(tmp_path) as device:
        device.deaf_s = 0.5
        async with device.controller() as wiring:
            await shows(wiring, 10, 11)
    assert device.connections == 1


async def test_units_behind_a_gateway_share_its_one_connection_and_a_silent_one_spoils_no_other(tmp_path):
    watch = Watch()
    async with Device(tmp_path) as device:
        device.most_connections = 1
        with_counts_on_unit_2(device)
        device.text = device.text.replace("[sources.io.", '[sources.io]\nstale_after = "4 s"\n[sources.io.')
        async with device.controller(watch) as wiring:
            await watch.begin(wiring)
            honest, device.spoil = device.spoil, lambda request, good: None if request[0] == 2 else good
            await eventually(lambda: "unit 2" in wiring.snapshot().count_problems.get("A.1", ""))
            await wiring.send(RUN, 1)
            device.spoil = honest
            await shows(wiring, 10, 11)
    assert (device.connections, watch.seen) == (1, {(10, 11), (None, 11)})


async def test_a_device_that_needs_a_gap_has_the_setting_named_and_then_works(tmp_path):
    async with Device(tmp_path) as device:
        device.gap_s = 0.25  # So long that a busy computer can't leave it by chance.
        async with device.controller() as wiring:
            await eventually(lambda: "min_gap" in wiring.channels[None].image.trouble())
        device.gap_s, before = 0.01, device.connections
        device.text = device.text.replace("unit = 1", 'min_gap = "15 ms"')
        async with device.controller() as wiring:
            await shows(wiring, 10, 11)
            await asyncio.gather(wiring.send(RUN, 1), wiring.beat(1, 1))
    assert (device.connections - before, len(device.writes)) == (1, 3)


@pytest.mark.parametrize("reply", [b"\x83\x04", b"\x83\x06", b"\x83", b"\x03\xfa\x00", b"\x04\x00"])
@pytest.mark.parametrize(
    "too_much", [lambda at, n: at < 50 < at + n, lambda at, n: n > 16], ids=["over a gap", "long"]
)
async def test_a_read_that_is_too_much_for_the_device_is_made_in_parts_from_then_on(
    tmp_path, reply, too_much
):
    async with Device(tmp_path) as device:
        device.holding |= dict.fromkeys(range(38, 60), 0) | {60: 11}
        device.text = device.text.replace(B, "holding:60").replace("unit = 1", QUICKLY)
        device.spoil = lambda request, good: reply if too_much(*request[2:]) else good
        async with device.controller() as wiring:
            await shows(wiring, 10, 11)
            await wiring.send(RUN, 1)
            await eventually(lambda: not any(too_much(*it[2:]) for it in device.requests[-20:]))
    assert device.writes == [(18, 7), (25, 1)]


async def test_a_reply_that_is_shorter_than_its_header_says_is_asked_for_in_parts_too(tmp_path):
    async with Device(tmp_path) as device:
        device.header = lambda number, length, unit: (number, length + 9 * (length > 64), unit)
        async with device.controller() as wiring:
            await shows(wiring, 10, 11)


async def test_a_device_without_function_16_is_written_by_function_6_with_the_number_last(tmp_path):
    async with Device(tmp_path) as device, device.controller() as wiring:
        device.functions = {3, 6}
        await shows(wiring, 10, 11)
        await wiring.send(RUN, 5)
        await wiring.beat(5, 6)
        assert device.writes == [(at, 1) for at in range(18, 28)]
        assert [device.holding[at] for at in (20, 22, 23, 25, 27)] == [300, *divmod(90_500, 2**16), 7, 6]
        assert sum(request[1] == 16 for request in device.requests) == 1
        device.functions = {3}
        with pytest.raises(LinkError, match="write protection"):
            await wiring.send(RUN, 5)


@pytest.mark.parametrize(
    ("header", "said"),
    [
        (lambda number, length, unit: (number, length, 255), "unit 255"),
        (lambda number, length, unit: (number + 1000, length, unit), "transaction id"),
        (lambda number, length, unit: (1, length, unit), "transaction id 1,"),
    ],
)
async def test_a_reply_with_another_id_is_not_used_and_the_mismatch_is_named(tmp_path, header, said):
    async with Device(tmp_path) as device:
        device.header = header
        async with device.controller() as wiring:
            await eventually(lambda: said in wiring.snapshot().plc_problem)
            assert wiring.snapshot().counts == {"A.1": None, "B.1": None}


async def test_a_late_reply_is_not_taken_for_the_next_ones_nor_called_a_mismatch(tmp_path):
    async with Device(tmp_path) as device, device.controller() as wiring:
        device.delay_s = 1.5
        await eventually(lambda: "it answers later" in wiring.snapshot().plc_problem)


async def test_a_device_that_leaves_the_transaction_id_at_zero_is_still_read(tmp_path):
    async with Device(tmp_path) as device, device.controller() as wiring:
        device.header = lambda number, length, unit: (0, length, unit)
        await shows(wiring, 10, 11)
