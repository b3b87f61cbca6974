"""What brokers, gateways and counters do in real plants, through a real Mosquitto."""

import asyncio
import json

import aiomqtt
import pytest

from cellctl.control.handshake import Code, Command
from cellctl.links.tags import command_tags
from cellctl.site.file import parse_site
from cellctl.site.template import site_text
from simulators.servers import mqtt, opcua
from tests.links.bench import BenchPlc, running
from tests.mqtt.sensors import JSON, client_of, session_of, site_with, watching
from tests.support.waiting import eventually, free_ports

SETUP = Command(1, Code.SETUP, 1)
BRIEF = 'stale_after = "0.4 s"'


async def test_commands_go_with_qos_1_and_are_not_retained(broker, cell):
    site, face = parse_site(site_text(cell, "mqtt", broker.port)), BenchPlc(cell.machine("Press"))
    async with client_of(broker.url) as spy, mqtt.serve([face], site), running(face.machine, site) as wiring:
        await spy.subscribe([("plc/Press/command", 2), ("plc/Press/heartbeat", 2)])
        await eventually(lambda: wiring.snapshot().plc)
        await wiring.send(SETUP, 9)
        await wiring.beat(9, 1)
        heard = [await anext(spy.messages) for _ in range(2)]
        assert [(m.qos, json.loads(m.payload)) for m in heard] == [
            (1, command_tags(SETUP, 9)),
            (1, {"CtlId": 9, "CtlBeat": 1}),
        ]
        await spy.subscribe([("plc/Press/command", 2), ("plc/Press/heartbeat", 2), ("last", 0)])
        await spy.publish("last")
        assert (await anext(spy.messages)).topic.value == "last"


async def test_a_simulated_plc_counts_retained_and_malformed_commands_and_obeys_neither(broker, cell):
    site, face = parse_site(site_text(cell, "mqtt", broker.port)), BenchPlc(cell.machine("Press"))
    tags = command_tags(SETUP, 9)
    async with client_of(broker.url) as stranger:
        await stranger.publish("plc/Press/command", json.dumps(tags), qos=1, retain=True)
        async with mqtt.serve([face], site):
            for bad in ("{", "[]", '{"CmdSeq": 2}', json.dumps(tags | {"CmdQuota": True})):
                await stranger.publish("plc/Press/command", bad)
            await eventually(lambda: len(face.breaches) == 5)
    assert face.breaches == ["a retained command"] + ["a malformed command"] * 4
    assert face.commands == []


async def test_both_ends_return_after_the_broker_restarts(broker, cell):
    site, face = parse_site(site_text(cell, "mqtt", broker.port)), BenchPlc(cell.machine("Press"))
    async with mqtt.serve([face], site), running(face.machine, site) as wiring:
        await eventually(lambda: wiring.snapshot().plc)
        broker.restart()
        await eventually(lambda: wiring.channels[None].image.connections == 2 and wiring.snapshot().plc)
        await wiring.send(SETUP, 9)
        await eventually(lambda: face.commands == [command_tags(SETUP, 9)])


async def test_the_retained_status_of_a_dead_plc_is_unknown(broker, cell):
    site, face = parse_site(site_text(cell, "mqtt", broker.port)), BenchPlc(cell.machine("Press"))
    async with client_of(broker.url) as plc:
        await plc.publish("plc/Press/status", json.dumps(face.tags | {"Count1": 1}), qos=1, retain=True)
        async with running(face.machine, site) as wiring:
            await eventually(lambda: wiring.channels[None].image.last("count A.1") == 1)
            assert wiring.snapshot().plc_problem == "connected, but the heartbeat is not counting"
            assert wiring.snapshot().counts["A.1"] is None


async def test_a_retained_count_is_not_fresh_until_the_device_shows_life(broker, cell):
    async with client_of(broker.url) as device:
        await device.publish("a", "12", qos=1, retain=True)
        async with watching(cell, site_with(broker.url, a='topic = "a"')) as watch:
            await eventually(lambda: watch.image.last("count A.1") == 12)
            assert watch.seen == [(None, None)]
            assert watch.problem() == "eye: connected, but the device shows no sign of life"
            await device.publish("gw", '{"B": 3}')
            await watch.shows(12, 3)


async def test_counts_go_stale_when_the_device_falls_silent(broker, cell):
    async with client_of(broker.url) as device, watching(cell, site_with(broker.url, source=BRIEF)) as watch:
        await device.publish("gw", '{"A": 1, "B": 2}')
        await eventually(lambda: (1, 2) in watch.seen)
        await watch.shows(None, None)


@pytest.mark.parametrize("beat", [lambda n: n, lambda n: n % 2 == 0, lambda n: f"12:00:{n:02}"])
async def test_an_unchanged_count_stays_good_while_the_heartbeat_changes(broker, cell, beat):
    def kepware(**values):
        return json.dumps({"values": [{"id": tag, "v": v, "q": True, "t": 1} for tag, v in values.items()]})

    text = site_with(broker.url, JSON + ', payload = "kepware"', BRIEF + '\nheartbeat = "Beat"')
    async with client_of(broker.url) as gateway, watching(cell, text) as watch:
        await gateway.publish("gw", kepware(A=1, B=2))
        number = 0
        while (watch.image.age_s("count A.1") or 0) < 0.6 or watch.scan() != (1, 2):
            await gateway.publish("gw", kepware(Beat=beat(number := number + 1)))
            await asyncio.sleep(0.05)
        # The gateway lives on, serving the last values of a PLC that is unplugged.
        while watch.scan() != (None, None):
            await gateway.publish("gw", kepware(A=1, B=2, Beat=beat(number)))
            await asyncio.sleep(0.05)
        assert "the heartbeat is not counting" in watch.problem()


async def test_a_devices_counts_hold_until_its_last_will(broker, cell):
    text = site_with(broker.url, JSON + ', online = { topic = "tele/LWT" }', BRIEF)
    async with watching(cell, text) as watch:
        async with session_of(broker.url, aiomqtt.Will("tele/LWT", "Offline", 1, True)) as device:
            await device.client.publish("tele/LWT", "Online", qos=1, retain=True)
            await device.client.publish("gw", '{"A": 1, "B": 2}', qos=1, retain=True)
            await eventually(lambda: (watch.image.age_s("count A.1") or 0) > 0.6 and watch.scan() == (1, 2))
            async with watching(cell, text) as late:
                await eventually(lambda: (late.image.age_s("count A.1") or 0) > 0.3)
                assert late.seen == [(None, None)], "a retained Online may be a dead device's"
            device.close()
        await eventually(lambda: watch.image.age_s("count A.1") is None)
        assert watch.scan() == (None, None)


async def test_16_bit_counters_on_two_topics_wrap_and_reset_without_phantom_pieces(broker, cell):
    a = 'in = { topic = "in" }, out = { topic = "out" }, bits = 16, max = 500'
    async with client_of(broker.url) as device, watching(cell, site_with(broker.url, a=a)) as watch:
        for topic, value in [("in", 65530), ("out", 65520), ("in", 3), ("out", 1), ("in", 40), ("out", 30)]:
            await device.publish(topic, value)
        for topic, value in [("in", 0), ("out", 0), ("in", 5), ("out", 1)]:
            await device.publish(topic, value)
        await watch.shows(4, None)
    assert [a for a, _ in watch.seen] == [None, 10, 19, 2, 39, 10, None, 5, 4]


async def test_no_payload_stops_the_port(broker, cell):
    async with client_of(broker.url) as device, watching(cell, site_with(broker.url)) as watch:
        for payload in (b"\xff\x00", b"[" * 500_000, b"1" * 5_000_000, b"", b'{"A": -1, "B": true}'):
            await device.publish("gw", payload, qos=1)
        for _ in range(3000):
            await device.publish("gw", b"{")
        await device.publish("gw", '{"A": 1, "B": 2}')
        await watch.shows(1, 2)
    assert watch.seen == [(None, None), (1, 2)]
    assert watch.image.connections == 1


async def test_mqtt_sensors_count_beside_an_opc_ua_machine_which_outlives_the_broker(broker, cell):
    text = site_text(cell, "opcua", free_ports(2))
    text = text[: text.index('"B.1" = "')] + '"B.1" = { source = "eye", tag = "C1", scale = 2 }\n'
    text += f'[sources.eye]\nconnection = {{ {JSON}, url = "{broker.url}", payload = "tasmota" }}\n'
    site, face = parse_site(text), BenchPlc(cell.machine("Press"))
    async with opcua.serve([face], site), running(face.machine, site) as wiring:
        await eventually(lambda: wiring.channels["eye"].image.problem is None)
        async with client_of(broker.url) as device:
            await device.publish("gw", '{"COUNTER": {"C1": 6}}', qos=1)
        await eventually(lambda: wiring.snapshot().counts == {"A.1": 10, "B.1": 12})
        broker.stop()
        await eventually(lambda: wiring.snapshot().counts == {"A.1": 10, "B.1": None})
        assert wiring.snapshot().count_problems["B.1"].startswith(f"eye: the broker at {broker.url}")
