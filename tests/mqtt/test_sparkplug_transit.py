"""Sparkplug messages that come compressed, out of order or twice, and the form of our commands."""

import gzip
import zlib
from random import Random

import pytest

from cellctl.links.image import Unknown
from cellctl.links.mqtt import sparkplug_wire as wire
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from tests.links.bench import running
from tests.mqtt.edge import COUNTS, NODE, metric, session
from tests.mqtt.sensors import client_of, site_with, watching
from tests.mqtt.test_probe import inspector
from tests.support.waiting import eventually

PATIENT = NODE + ', reorder_timeout = "1 min"'


def wrapper(codec, pack, algorithm=None, **keys):
    """As Tahu wraps a message."""
    named = [metric(algorithm, "String", name="algorithm")] if algorithm else []
    return lambda inner: codec.encode(*named, uuid="SPBV1.0_COMPRESSED", body=list(pack(inner)), **keys)


@pytest.mark.parametrize(
    ("pack", "algorithm"),
    [
        (zlib.compress, None),
        (gzip.compress, "GZIP"),
        (lambda data: zlib.compress(data, wbits=-15), "DEFLATE"),
    ],
)
async def test_compressed_births_data_and_deaths_are_read(broker, cell, codec, edge, pack, algorithm):
    async with watching(cell, site_with(broker.url, NODE)) as watch:
        await edge.say("NBIRTH", 0, session(1), *COUNTS, wrap=wrapper(codec, pack, algorithm))
        await edge.say("NDATA", 1, metric(5, alias=0), wrap=wrapper(codec, pack, algorithm, seq=1))
        await edge.say("NDEATH", None, session(0), wrap=wrapper(codec, pack, algorithm))
        await edge.say("NDATA", None, metric(6, alias=1), wrap=wrapper(codec, pack, algorithm, seq=2))
        await watch.shows(5, 6)
    assert watch.seen == [(None, None), (1, 2), (5, 2), (5, 6)]


@pytest.mark.parametrize(
    ("pack", "reason"),
    [
        (lambda data: zlib.compress(data + bytes(20_000_000)), "larger than 1,000,000 bytes"),
        (lambda data: zlib.compress(data)[:-6], "not with whole DEFLATE or GZIP"),
    ],
)
async def test_a_body_that_can_not_be_inflated_leaves_no_old_value(broker, cell, codec, edge, pack, reason):
    async with watching(cell, site_with(broker.url, NODE)) as watch:
        await edge.say("NBIRTH", 0, session(1), *COUNTS)
        await watch.shows(1, 2)
        await edge.say("NDATA", 1, metric(5, alias=0), wrap=wrapper(codec, pack, seq=1))
        await watch.shows(None, None)
        assert reason in watch.image.last("count A.1").reason


async def test_two_swapped_messages_void_nothing_and_ask_for_no_birth(broker, cell, edge):
    async with watching(cell, site_with(broker.url, NODE)) as watch:
        await edge.say("NBIRTH", 0, session(1), *COUNTS)
        await watch.shows(1, 2)
        await edge.say("NCMD", None, metric(True, "Boolean", name="from here"))
        for seq in (2, 1, 3):
            await edge.say("NDATA", seq, metric(10 + seq, alias=0))
        await watch.shows(13, 2)
        await edge.say("NCMD", None, metric(True, "Boolean", name="to here"))
        await eventually(lambda: edge.asked[-1][1] == "to here")
    assert watch.seen == [(None, None), (1, 2), (11, 2), (12, 2), (13, 2)]
    assert edge.asked[-2][1] == "from here"


async def test_shuffled_and_repeated_messages_are_read_in_order_across_the_wrap(broker, cell, edge):
    random, numbers = Random(0), range(1, 301)
    async with watching(cell, site_with(broker.url, PATIENT)) as watch:
        await edge.say("NBIRTH", 0, session(1), metric(0, name="A", alias=0), COUNTS[1])
        for n in sorted([*numbers, *numbers[::7]], key=lambda n: n + random.uniform(0, 6)):
            await edge.say("NDATA", n % 256, metric(n, alias=0))
        await watch.shows(300, 2)
    assert [a for a, _ in watch.seen] == [None, 0, *numbers]


async def test_a_message_that_never_comes_voids_the_values_after_the_time_out(broker, cell, edge):
    async with watching(cell, site_with(broker.url, NODE + ', reorder_timeout = "0.2 s"')) as watch:
        await edge.say("NBIRTH", 0, session(1), *COUNTS)
        await watch.shows(1, 2)
        await edge.say("NCMD", None, metric(True, "Boolean", name="from here"))
        await edge.say("NDATA", 2, metric(12, alias=0))
        await eventually(lambda: watch.image.last("count A.1") == Unknown("a message from the node was lost"))
        await eventually(lambda: edge.asked[-1][1] == "Node Control/Rebirth")
    assert watch.seen == [(None, None), (1, 2), (None, None)]


async def test_a_birth_keeps_what_overtook_it_and_drops_what_is_older(broker, cell, edge):
    async with watching(cell, site_with(broker.url, PATIENT)) as watch:
        await edge.say("NBIRTH", 0, session(1), *COUNTS, at_ms=10)
        await edge.say("NDATA", 2, metric(99, alias=0), at_ms=11)
        await edge.say("NDATA", 3, metric(13, alias=0), at_ms=21)
        await edge.say("NBIRTH", 0, session(1), *COUNTS, at_ms=20)
        for seq in (1, 2):
            await edge.say("NDATA", seq, metric(10 + seq, alias=0), at_ms=20)
        await watch.shows(13, 2)
    assert [a for a, _ in watch.seen] == [None, 1, 11, 12, 13]


def plc_site(cell, broker):
    return site_text(cell, "sparkplug", broker.port).replace('"plant"', '"g"').replace('= "Press"', '= "n"')


async def test_a_command_has_the_alias_alone_where_there_is_one(broker, cell, edge):
    sent = []
    async with (
        client_of(broker.url) as spy,
        running(cell.machine("Press"), parse_site(plc_site(cell, broker))) as wiring,
    ):
        await eventually(lambda: edge.asked)
        await edge.say("NBIRTH", 0, metric(0, name="CtlId", alias=0), metric(0, name="CtlBeat"))
        await eventually(lambda: wiring.channels[None].port.node.declared)
        await spy.listen(
            ["spBv1.0/g/NCMD/n"], lambda _, payload, __: sent.extend(wire.decode(payload).metrics)
        )
        await wiring.beat(7, 8)
        await eventually(lambda: len(sent) >= 2)
    assert [(m.HasField("name"), m.HasField("alias"), m.int_value) for m in sent[-2:]] == [
        (False, True, 7),
        (True, False, 8),
    ]


async def test_the_probe_foresees_that_a_controller_which_may_not_ask_for_a_birth_can_not_write(broker, cell):
    found = await inspector(cell, plc_site(cell, broker).replace("node =", "rebirth = false\nnode ="))(0.05)
    assert "Remove rebirth = false" in found["CmdSeq"].mend
