"""Finding and checking tags on a broker."""

import asyncio
import tomllib
from contextlib import asynccontextmanager
from importlib import import_module
from pathlib import Path

import pytest

from cellctl.errors import InputError
from cellctl.links.mqtt.probe import explore, inspect
from cellctl.links.mqtt.settings import Broker
from cellctl.links.port import LinkError
from cellctl.links.tags import ALL_TAGS
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from cellctl.site.wiring import Wiring
from tests.links.bench import BenchPlc
from tests.mqtt.sensors import client_of, site_with
from tests.mqtt.test_payloads import SHAPES, Reader
from tests.support.waiting import eventually


async def patiently(look, enough):
    """A probe listens for a fixed time, which a loaded machine may need more of."""
    for listen_s in (0.3, 2, 10):
        if enough(found := await look(listen_s)):
            break
    return found


def inspector(cell, text, source=None):
    async def look(listen_s):
        channel = Wiring(cell.machine("Press"), parse_site(text)).channels[source]
        return {finding.signal: finding for finding in await inspect(channel, Path(), listen_s)}

    return look


@asynccontextmanager
async def plant(cell, link, port):
    text = site_text(cell, link, port)
    async with import_module(f"simulators.servers.{link}").serve(
        [BenchPlc(cell.machine("Press"))], parse_site(text)
    ):
        yield text


@pytest.mark.parametrize("link", ["mqtt", "sparkplug"])
async def test_every_tag_is_shown_a_typo_is_mended_and_nothing_is_published(broker, cell, link):
    topics = set()
    async with plant(cell, link, broker.port) as text, client_of(broker.url) as spy:
        await spy.listen(["#"], lambda topic, *_: topics.add(topic))
        look = inspector(cell, text.replace("Count2", "count2"))
        found = await patiently(look, lambda found: found["PlcBeat"].quality == "good")
        await explore(Broker(url=broker.url), Path(), None, 0.05)
        await spy.publish("last")
        await eventually(lambda: "last" in topics)
    assert topics <= {"last", "plc/Press/status", "spBv1.0/plant/NDATA/Press"}
    assert found.keys() == {*ALL_TAGS, "count A.1", "count B.1"}
    assert (found["count A.1"].value, found["count A.1"].quality) == (10, "good")
    assert found["count A.1"].type == {"mqtt": "number", "sparkplug": "Int32"}[link]
    assert [signal for signal, finding in found.items() if finding.mend] == ["count B.1"]
    assert 'Did you mean "Count2"?' in found["count B.1"].mend


async def test_a_birth_shows_which_of_the_controllers_tags_can_not_be_written(broker, cell):
    async with plant(cell, "sparkplug", broker.port) as text:
        text = text.replace("node =", "rebirth = true\nnode =")
        look = inspector(cell, text + '[machines.Press.tags]\nCmdStarveMs = "CmdQuota"\nCtlId = "Id"')
        found = await patiently(look, lambda found: found["CmdSeq"].type)
    assert (found["CmdSeq"].type, found["CmdSeq"].mend) == ("Int16", None)
    assert "Make it an Int32" in found["CmdStarveMs"].mend
    assert "no metric Id" in found["CtlId"].mend


async def test_a_retained_value_a_wrong_format_and_a_silent_topic_each_get_their_remedy(broker, cell):
    async with client_of(broker.url) as device:
        await device.publish("gw", '{"values": [{"id": "A", "v": 1, "q": true}]}', qos=1, retain=True)
        await device.publish("b", "4", qos=1, retain=True)
    look = inspector(cell, site_with(broker.url, b='topic = "b"'), "eye")
    found = await patiently(look, lambda found: found["count B.1"].value)
    assert 'payload = "kepware"' in found["count A.1"].mend
    assert (found["count B.1"].value, found["count B.1"].quality) == (4, "retained")
    assert "no sign of life" in found["count B.1"].mend
    found = await inspector(cell, site_with(broker.url, b='topic = "typo"'), "eye")(0.05)
    assert "came on typo" in found["count B.1"].mend


async def test_each_address_that_exploring_shows_reads_that_value(broker):
    async with client_of(broker.url) as device:
        for number, (_, _, shape) in enumerate(SHAPES):
            await device.publish(f"gw/{number}", shape.replace("@", "12"), qos=1, retain=True)
        await device.publish("elsewhere", "12", qos=1, retain=True)

    async def look(listen_s):
        return [f for f in await explore(Broker(url=broker.url), Path(), "gw/+", listen_s) if f.value == 12]

    found = await patiently(look, lambda found: len(found) >= len(SHAPES))
    assert len(found) == len(SHAPES)
    for finding in found:
        keys = tomllib.loads(f"count = {{ {finding.address} }}")["count"]
        payload, _, shape = SHAPES[int(keys["topic"].removeprefix("gw/"))]
        assert keys.get("payload", "json") in (payload, "bare")
        assert Reader(keys.get("payload", "json"), keys.get("tag", ""))(shape.replace("@", "12")) == 12


async def test_exploring_lists_sparkplug_metrics(broker, cell):
    async with plant(cell, "sparkplug", broker.port):
        found = await patiently(lambda s: explore(Broker(url=broker.url), Path(), "spBv1.0/#", s), bool)
    assert ('group = "plant", node = "Press", tag = "Count1"', 10) in [(f.address, f.value) for f in found]


async def test_a_bad_filter_and_a_missing_broker_are_said_plainly(broker, cell):
    with pytest.raises(InputError, match="not a topic filter"):
        await explore(Broker(url=broker.url), Path(), "a/#/b", 0.1)
    await asyncio.to_thread(broker.stop)
    with pytest.raises(LinkError, match="refuses the connection"):
        await inspector(cell, site_with(broker.url), "eye")(0.1)
