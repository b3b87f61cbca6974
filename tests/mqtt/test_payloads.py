"""Each gateway's format, and that nothing else becomes a count."""

import json
from pathlib import Path
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellctl.links.image import Image, Unknown
from cellctl.links.mqtt.paths import follow, leaves
from cellctl.links.mqtt.port import MqttPort
from cellctl.links.mqtt.settings import MqttConnection, PayloadName
from cellctl.links.mqtt.survey import Survey
from cellctl.links.port import Addresses
from cellctl.site.counts import Count, Counter
from tests.mqtt.sensors import JSON, client_of, site_with, watching

# A format, the tag, and a message in which @ stands for the value.
SHAPES = [
    ("bare", "", "@"),
    ("json", "", "@"),
    ("json", "line.bufs[1].n", '{"line": {"bufs": [{"n": 5}, {"n": @}]}}'),
    ("json", "tags[name=A 1].v", '{"tags": [{"name": "B", "v": 5}, {"name": "A 1", "v": @}]}'),
    ("json", 'd["a.b"]', '{"d": {"a.b": @, "a": {"b": 5}}}'),
    ("json", "DB1.Buf[2]", '{"DB1.Buf[2]": @}'),
    (
        "kepware",
        "Line.M1.BufA",
        '{"values": [{"id": "X", "v": 5, "q": true}, {"id": "Line.M1.BufA", "v": @, "q": true, "t": 1}]}',
    ),
    ("neuron", "A", '{"node": "m1", "group": "buf", "values": {"A": @}, "errors": {"B": 2014}}'),
    (
        "neuron",
        "m1.buf.A",
        '{"node": "m1", "group": "buf", "tags": [{"name": "A", "value": @}, {"name": "B", "error": 2014}]}',
    ),
    ("umh", "", '{"value": @, "timestamp_ms": 1}'),
    ("telegraf", "bufA", '{"name": "opcua", "fields": {"bufA": @, "Quality": "OK (0x0)"}, "timestamp": 1}'),
    ("telegraf", "plc.bufA", '{"metrics": [{"name": "plc", "fields": {"bufA": @}}]}'),
    ("opcua-pubsub", "BufA", '{"MessageType": "ua-data", "Messages": [{"Payload": {"BufA": {"Value": @}}}]}'),
    (
        "opcua-pubsub",
        "3.BufA",
        '{"DataSetWriterId": 3, "Payload": {"BufA": {"Value": {"Type": 6, "Body": @}}}}',
    ),
    ("opcua-pubsub", "BufA", '[{"MessageType": "ua-deltaframe", "Payload": {"BufA": @}}]'),
    ("tasmota", "C1", '{"Time": "2026-01-01T00:00:00", "COUNTER": {"C1": @}}'),
]
NOT_COUNTS = [
    "true", "false", "null", "NaN", "Infinity", "-Infinity", "1e999", "1e-999", "9" * 400, "9" * 5000,
    "-1", "12.5", "1e10", '""', '" "', '"NaN"', '"inf"', '"1_2"', '"0x0c"', '"1,2"', '"१२"', '"12 pcs"',
    '"\\ud800"', "[12]", "{}", "", "12 12", "[" * 100_000, '{"a":' * 5000 + "1" + "}" * 5000,
]  # fmt: skip


class Reader:
    """A port and a counter with no broker between them."""

    def __init__(self, payload, tag, **keys):
        self.image, self.counter = Image(None, 1e9), Counter("A.1", Count(tag=tag))
        connection = MqttConnection(link="mqtt", url="mqtt://localhost", topic="t", payload=payload, **keys)
        self.port = MqttPort(connection, Addresses(self.counter.points, {}), self.image, Path())

    def __call__(self, message):
        self.port.receive("t", message.encode() if isinstance(message, str) else message, False)
        count = self.counter.read(self.image)
        return None if isinstance(count, Unknown) else count


async def test_every_format_gives_its_count_through_a_broker(broker, cell):
    async with client_of(broker.url) as gateway:
        for number, (payload, tag, shape) in enumerate(SHAPES):
            a = f'topic = "own/{number}", payload = "{payload}"' + (f", tag = '{tag}'" if tag else "")
            async with watching(cell, site_with(broker.url, JSON, a=a)) as watch:
                await gateway.publish(f"own/{number}", shape.replace("@", "12"))
                await gateway.publish("gw", '{"B": 3}')
                await watch.shows(12, 3)


@pytest.mark.parametrize(("payload", "tag", "shape"), SHAPES)
def test_only_a_whole_number_is_a_count_and_the_one_before_it_does_not_linger(payload, tag, shape):
    read = Reader(payload, tag)
    for good in ("12", "12.0", '"12"', "1.2e1", '"0012"'):
        assert read(shape.replace("@", good)) == 12
    for bad in NOT_COUNTS:
        assert read(shape.replace("@", "0")) == 0
        assert read(shape.replace("@", bad)) is None, bad[:20]
    for bad in (b"", b"\xff12", shape.replace("@", "12").encode() + b" " * 1_000_000):
        assert read(shape.replace("@", "0")) == 0
        assert read(bad) is None


@pytest.mark.parametrize(
    ("payload", "message", "count"),
    [
        ("kepware", '{"values": [{"id": "A", "v": 0, "q": false}]}', None),
        ("kepware", '{"values": [{"id": "A", "v": 1, "q": "false"}]}', None),
        ("kepware", '{"values": [{"id": "A", "v": 1, "q": false, "q": true}]}', None),
        ("kepware", '{"values": [{"id": "B", "v": 1, "q": true}]}', 7),
        ("kepware", '{"values": [{"id": "A", "v": 2, "t": 9}, {"id": "A", "v": 1, "t": 8}]}', 2),
        ("kepware", '{"values": [{"id": "A", "v": 2, "t": 9}, {"id": "A", "v": 1, "t": 9}]}', 1),
        ("neuron", '{"values": {"A": 0}, "errors": {"A": 2014}}', None),
        ("neuron", '{"tags": [{"name": "A", "error": 2014}]}', None),
        ("neuron", '{"values": {}, "errors": {"B": 2014}}', 7),
        ("telegraf", '{"fields": {"A": 0, "Quality": "StatusBad (0x80000000)"}}', None),
        ("telegraf", '{"fields": {"Quality": "StatusBadNodeIDUnknown (0x80340000)"}}', None),
        ("telegraf", '{"fields": {"A": 1, "Quality": "The operation succeeded. StatusGood (0x0)"}}', 1),
        ("telegraf", '{"fields": {"B": 1}}', 7),
        ("opcua-pubsub", '{"Messages": [{"Payload": {"A": {"Value": 1, "Status": 1073741824}}}]}', None),
        ("opcua-pubsub", '{"Payload": {"A": {"Value": 1, "StatusCode": {"Symbol": "BadTimeout"}}}}', None),
        ("opcua-pubsub", '{"Messages": [{"Status": {"Code": 2147483648}, "Payload": {"A": 1}}]}', None),
        ("opcua-pubsub", '{"MessageType": "ua-data", "Messages": [{"MessageType": "ua-keepalive"}]}', 7),
        ("opcua-pubsub", '{"Messages": [{"MessageType": "ua-deltaframe", "Payload": {"B": 1}}]}', 7),
        ("opcua-pubsub", '{"Messages": [{"Payload": {"A": 1}}, {"Payload": {"A": 2}}]}', 2),
        ("opcua-pubsub", '{"MessageType": "ua-metadata", "MetaData": {}}', 7),
        ("json", '{"A": 1, "A": 2}', None),
        ("json", '{"B": 1}', None),
        ("json", '\ufeff{"A": 1}', 1),
        ("tasmota", '{"COUNTER": {"A": 1}, "COUNTER": {"A": 2}}', None),
    ],
)
def test_quality_repeats_and_absence_after_a_count_of_7(payload, message, count):
    read = Reader(payload, "A")
    read.image.update({"count A.1": 7})
    assert read(message) == count


def test_partial_keeps_the_tags_that_a_json_message_leaves_out():
    read = Reader("json", "A", partial=True)
    assert [read(message) for message in ('{"A": 4}', '{"B": 1}', '{"A": null}')] == [4, 4, None]


KEYS = """A A A values id v q t node group errors tags name value error fields Quality metrics timestamp
    Messages MessageType Payload Value Body Status Code COUNTER DataSetWriterId timestamp_ms ua-keepalive"""
WORDS = st.sampled_from(KEYS.split())
NO_COUNT = st.none() | st.booleans() | WORDS | st.sampled_from([-3, 0.5, float("nan"), float("inf"), 10**30])


def documents(plain, keys=WORDS):
    return st.recursive(
        plain, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=4)
    )


REPLACEMENTS = documents(NO_COUNT)


@settings(max_examples=200)
@given(REPLACEMENTS)
def test_no_document_without_a_count_in_it_gives_one(document):
    message = json.dumps(document).encode()
    for payload in get_args(PayloadName):
        assert Reader(payload, "A")(message) is None
    Survey().take("t", message, False)


@settings(max_examples=200)
@given(st.sampled_from(SHAPES), st.data())
def test_a_message_with_any_part_replaced_gives_its_own_count_or_none(shape, data):
    payload, tag, text = shape
    holder = [json.loads(text.replace("@", "12"))]
    parent, key = holder, 0
    while isinstance(parent[key], dict | list) and data.draw(st.booleans()):
        parent = parent[key]
        key = data.draw(st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent))))
    parent[key] = data.draw(REPLACEMENTS)
    assert Reader(payload, tag)(json.dumps(holder[0])) in (12, None)
    Survey().take("t", json.dumps(holder[0]).encode(), False)


@settings(max_examples=200)
@given(st.sampled_from(SHAPES), st.integers(0, 150), st.binary(max_size=20))
def test_a_message_cut_short_and_followed_by_noise_is_no_count(shape, length, noise):
    payload, tag, text = shape
    message = text.replace("@", '"12"').encode()
    assert Reader(payload, tag)(message[: min(length, len(message) - 1)] + b"\x00" + noise) is None


@settings(max_examples=50)
@given(documents(st.integers(), st.text(max_size=4)))
def test_the_path_that_the_probe_shows_leads_to_its_value(document):
    for path, value in leaves(document):
        assert follow(document, path) == value
