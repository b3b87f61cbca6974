"""Gateways that leave a tag out, speak for several devices, or batch their changes."""

import asyncio
import json
import re
from pathlib import Path

import pytest

from cellctl.errors import InputError
from cellctl.links.mqtt.probe import explore
from cellctl.links.mqtt.settings import Broker
from cellctl.site.file import parse_site
from tests.mqtt.edge import COUNTS, NODE, session
from tests.mqtt.sensors import JSON, client_of, site_with, watching
from tests.mqtt.test_payloads import Reader
from tests.mqtt.test_probe import inspector, patiently
from tests.support.commands import ROOT
from tests.support.waiting import eventually

AGED = 'tag = "A", max_age = "0.3 s"'


def telegraf(fields, at=1, **tags):
    return {"name": "plc", "fields": fields, "tags": tags, "timestamp": at}


def neuron(values, node="m1"):
    return {"node": node, "group": "g", "values": values}


def pubsub(values, publisher="p1"):
    return {"PublisherId": publisher, "Messages": [{"DataSetWriterId": 1, "Payload": values}]}


def through(url, payload, **keys):
    return site_with(url, f'{JSON}, payload = "{payload}"', **keys)


@pytest.mark.parametrize("form", [telegraf, neuron])
async def test_a_tag_that_stops_coming_is_unknown_after_its_max_age_while_the_others_live(broker, cell, form):
    text = through(broker.url, form.__name__, a=AGED)
    async with client_of(broker.url) as gateway, watching(cell, text) as watch:
        await gateway.publish("gw", json.dumps(form({"A": 12, "B": 2})))
        await eventually(lambda: (12, 2) in watch.seen)
        await gateway.publish("gw", json.dumps(form({"B": 3})))
        await watch.shows(None, 3)
        assert watch.problem() == "no value has come within its max_age of 0.3 s"
        await gateway.publish("gw", json.dumps(form({"A": 13})))
        await eventually(lambda: (13, 3) in watch.seen)


async def test_max_age_holds_for_a_sparkplug_metric(broker, cell, edge):
    async with watching(cell, site_with(broker.url, NODE, a=AGED)) as watch:
        await edge.say("NBIRTH", 0, session(1), *COUNTS)
        await eventually(lambda: (1, 2) in watch.seen)
        await watch.shows(None, 2)


async def test_a_retained_value_does_not_meet_a_max_age(broker, cell):
    async with client_of(broker.url) as gateway:
        await gateway.publish("a", "12", qos=1, retain=True)
        text = site_with(broker.url, a='topic = "a", max_age = "1 h"')
        async with watching(cell, text) as watch:
            await gateway.publish("gw", '{"B": 3}')
            await watch.shows(None, 3)
            assert "retained" in watch.problem()
        found = await patiently(
            inspector(cell, text, "eye"), lambda found: "retained" in found["count A.1"].mend
        )
        assert "send it at intervals" in found["count A.1"].mend


def test_max_age_is_refused_where_values_are_not_sent_but_read(cell):
    text = site_with("opc.tcp://127.0.0.1:4840", 'link = "opcua"', a=AGED)
    with pytest.raises(InputError, match="max_age: this is for values that come through a broker"):
        parse_site(text).machine(cell.machine("Press"))


async def test_the_tasmota_example_gives_a_level_that_expires_with_its_telemetry(broker, cell):
    page = (ROOT / "docs/reference/counts.md").read_text(encoding="utf-8")
    (example,) = [it for it in re.findall(r"(?s)```toml\n(.*?)```", page) if "tasmota" in it]
    period_s, max_age_s = (
        int(re.search(it, example)[1]) for it in (r"TelePeriod (\d+)", r'max_age = "(\d+) s"')
    )
    assert 10 <= period_s < max_age_s <= 3 * period_s
    text = example.replace("mqtt://127.0.0.1", broker.url).replace(f'"{max_age_s} s"', '"0.3 s"')
    text = f'format = 1\n[machines.Press]\nmode = "operator"\n{text}'.replace("Bracket.1", "A.1")
    text = text.replace('"A.1" =', '"B.1" = { source = "eye", tag = "C1" }\n"A.1" =')
    async with client_of(broker.url) as device, watching(cell, text) as watch:
        await device.publish("tele/eye/LWT", "Online")
        await device.publish("tele/eye/SENSOR", '{"COUNTER": {"C1": 42, "C2": 30}}')
        await eventually(lambda: (12, 42) in watch.seen)
        await watch.shows(None, 42)


TWO_DEVICES = [
    ("telegraf", telegraf({"A": 12}, line="1", id="Buf[1]"), telegraf({"A": 500}, line="1", id="Buf[2]")),
    ("telegraf", telegraf({"A": 12}, line="1"), telegraf({"A": 500}, line="2")),
    ("neuron", neuron({"A": 12}), neuron({"A": 500}, "m2")),
    ("opcua-pubsub", pubsub({"A": 12}), pubsub({"A": 500}, "p2")),
]


@pytest.mark.parametrize(("payload", "ours", "theirs"), TWO_DEVICES)
async def test_two_devices_are_never_mixed_and_the_reason_says_how_to_select_one(
    broker, cell, payload, ours, theirs
):
    async def both(gateway):
        for message in (ours, theirs, ours, theirs):
            await gateway.publish("gw", json.dumps(message), qos=1)
        await gateway.publish("b", "3")

    last = 'topic = "b", payload = "bare"'
    async with client_of(broker.url) as gateway:
        async with watching(cell, through(broker.url, payload, b=last)) as watch:
            await both(gateway)
            await eventually(lambda: watch.scan()[1] == 3)
            assert [a for a, _ in watch.seen] == [None, 12, None, None]
            selected = watch.problem().partition("Select one, as in ")[2]
        async with watching(cell, through(broker.url, payload, a=selected, b=last)) as watch:
            await both(gateway)
            await watch.shows(12, 3)
            assert watch.seen == [(None, None), (12, None), (12, 3)]


async def test_exploring_lists_each_device_with_what_selects_it(broker):
    async with client_of(broker.url) as gateway:
        batch = [telegraf({"A": 12}, line="1", host="h"), telegraf({"A": 500}, line="2", host="h")]
        await gateway.publish("gw", json.dumps({"metrics": batch}), qos=1, retain=True)
    found = await patiently(lambda s: explore(Broker(url=broker.url), Path(), "gw", s), bool)
    assert [(f.signal, f.value) for f in found] == [("A[line=1]", 12), ("A[line=2]", 500)]


async def test_of_two_changes_in_one_second_of_a_batch_the_later_wins(broker, cell):
    batch = [telegraf({"A": 11, "B": 2}, at=5), telegraf({"A": 12}, at=5), telegraf({"A": 10}, at=4)]
    async with client_of(broker.url) as gateway, watching(cell, through(broker.url, "telegraf")) as watch:
        await gateway.publish("gw", json.dumps({"metrics": batch}))
        await watch.shows(12, 2)


BAD = {"Quality": "StatusBad (0x80000000)"}


@pytest.mark.parametrize(
    ("tag", "metrics", "count"),
    [
        ("plc.A[line=1]", [telegraf({"A": 12}, line="1"), telegraf({"A": 500}, line="2")], 12),
        ("A[line=1]", [telegraf({"A": 12}, line="1"), telegraf(BAD, line="2")], 12),
        ("A[line=1]", [telegraf({"A": 12}, line="1"), telegraf(BAD, line="1")], None),
        ("A[line=1]", [telegraf({"A": 12}, line="1", m="1"), telegraf({"A": 5}, line="1", m="2")], None),
        ("A[lot=*]", [telegraf({"A": 11}, lot="7"), telegraf({"A": 12}, lot="8")], 12),
        ("A", [telegraf({"A": 12}, line="1"), telegraf({"A": 12}, line="2")], 12),
        ("A", [telegraf({"A": 0}, **BAD), telegraf({"A": 12}, Quality="OK (0x0)")], 12),
        ("A[n=1]", [telegraf({"A[n=1]": 12, "A": 5}, n="1")], 12),
    ],
)
def test_a_selection_gives_the_same_count_in_a_batch_and_one_by_one(tag, metrics, count):
    read = Reader("telegraf", tag)
    assert [read(json.dumps(metric)) for metric in metrics][-1] == count
    assert Reader("telegraf", tag)(json.dumps({"metrics": metrics})) == count


def test_a_device_whose_label_has_changed_for_good_is_trusted_again():
    read, now_s = Reader("telegraf", "A"), 0
    read.image.now_s = lambda: now_s
    counts = [read(json.dumps(telegraf({"A": 1}, host="old")))]
    for now_s in (1, 601):
        counts.append(read(json.dumps(telegraf({"A": 2}, at=now_s, host="new"))))
    assert counts == [1, None, 2]


@pytest.mark.parametrize(
    ("messages", "keys", "remedy"),
    [
        (['{"B": 2}', '{"A": 1, "B": 2}'], {}, "what else is sent on its topic"),
        (['{"A": 1, "B": 2}'], {"source": 'stale_after = "0.15 s"'}, "raise stale_after"),
        (['{"A": 1, "B": 2}'], {"a": 'tag = "A", max_age = "0.15 s"'}, "raise max_age"),
    ],
)
async def test_the_probe_names_a_fault_that_comes_and_goes(broker, cell, messages, keys, remedy):
    async def publish(device):
        while True:
            await asyncio.sleep(0.17)
            for message in messages:
                await device.publish("gw", message)

    async with client_of(broker.url) as device:
        publishing = asyncio.create_task(publish(device))
        look = inspector(cell, site_with(broker.url, **keys), "eye")
        found = await patiently(lambda s: look(s + 0.3), lambda found: remedy in str(found["count A.1"].mend))
        publishing.cancel()
    assert remedy in found["count A.1"].mend
