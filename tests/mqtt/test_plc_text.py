"""JSON as PLCs' string functions write it."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellctl.links.mqtt.values import parse
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from tests.links.bench import BenchPlc, running
from tests.mqtt.sensors import JSON, client_of, site_with, watching
from tests.mqtt.test_payloads import Reader
from tests.support.waiting import eventually

ONE_MEANING = [
    b'{"A": 12}\0',
    b'{"A": 12}' + bytes(245),
    b'{"A": 12}\0 345}\0\0',
    b'\xfe\x09{"A": 12}',
    b'\x0c\x09{"A": 12}\0\0\0',
    *('{"A": 12}\0'.encode(code) for code in ("utf-16", "utf-16-le", "utf-16-be")),
    '{"unit": "°C", "A": 12}'.encode("cp1252"),
    *(b'{"A": %b}' % n for n in (b"+12", b"00012", b"12.", b"+1.200000E+01", b".12e002", b'"  +12"')),
    b'{"on": TRUE, "off": False, "A": 12,}',
    b'{"t": T#5s, "x": -nan, "y": 1.#INF, "A": 12}',
    b"{'A': 12, 'note': 'a, +1'}",
    b'{A: 12, "note": "line\r\nbreak, +007,}"}',
]
NO_ONE_MEANING = [
    b'{"A": 12,5}',
    b'{"A": 1 200}',
    b'{"A": 16#0C}',
    b'{"A": - 12}',
    b'{"A": TRUE}',
    b'{"A": 1\x002}',
    b'{"A": 12}\0{"A": 13}\0',
    b'{"A": 12}{"A": 13}',
    b'{"A": 12',
    b'{"A": +1e-999}',
    b'{"A": +12, A: 13}',
]


async def test_whatever_has_one_meaning_is_read_and_nothing_else(broker, cell):
    async with client_of(broker.url) as plc, watching(cell, site_with(broker.url)) as watch:
        for message in ONE_MEANING + NO_ONE_MEANING:
            await plc.publish("gw", '{"A": 7, "B": 7}')
            await watch.shows(7, 7)
            await plc.publish("gw", message)
            assert await eventually(lambda: watch.scan() != (7, 7))
            assert watch.scan()[0] == (12 if message in ONE_MEANING else None), message


@pytest.mark.parametrize(
    ("message", "count"),
    [(b"12\0\0", 12), (b"  +12\r\n", 12), ("12".encode("utf-16"), 12), (b"1\x002\0", None), (b"\0", None)],
)
def test_a_bare_number_is_never_cut_at_a_zero_byte(message, count):
    assert Reader("bare", "")(message) == count


@settings(max_examples=100)
@given(st.dictionaries(st.text(), st.text() | st.integers(-(10**9), 10**9) | st.booleans()))
def test_mending_changes_nothing_that_was_right(document):
    assert parse(json.dumps(document, ensure_ascii=False).encode() + b"\0") == document


@pytest.mark.parametrize("flag", ["TRUE", '"TRUE"'])
async def test_a_plc_that_builds_its_status_from_strings_is_heard(broker, cell, flag):
    site, tags = parse_site(site_text(cell, "mqtt", broker.port)), BenchPlc(cell.machine("Press")).tags
    async with client_of(broker.url) as plc, running(cell.machine("Press"), site) as wiring:
        await eventually(lambda: wiring.channels[None].image.problem is None)
        for beat in (1, 2):
            values = {tag: f"{int(n):+06}" for tag, n in tags.items()} | {"PlcBeat": beat, "Remote": flag}
            await plc.publish(
                "plc/Press/status", "{" + "".join(f'"{t}":{v},' for t, v in values.items()) + "}\0"
            )
        assert (await eventually(lambda: wiring.snapshot().plc)).remote is True


async def test_an_online_message_may_end_in_a_zero_byte(broker, cell):
    text = site_with(broker.url, JSON + ', online = { topic = "LWT" }')
    async with client_of(broker.url) as plc, watching(cell, text) as watch:
        await plc.publish("LWT", b"Online\0")
        await plc.publish("gw", '{"A": 1, "B": 2}')
        await watch.shows(1, 2)
