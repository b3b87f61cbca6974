"""A press whose two buffers are counted by one device on a broker, and a way to speak for that device."""

import asyncio
import socket
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import aiomqtt

from cellctl.links.mqtt.client import Dialer
from cellctl.links.mqtt.settings import Broker
from cellctl.site.file import parse_site
from tests.links.bench import running
from tests.support.waiting import eventually

JSON = 'link = "mqtt", topic = "gw"'


def site_with(url, connection=JSON, source="", a='tag = "A"', b='tag = "B"', mode="operator"):
    return f"""
format = 1
[sources.eye]
connection = {{ url = "{url}", {connection} }}
{source}
[machines.Press]
mode = "{mode}"
[machines.Press.counts]
"A.1" = {{ source = "eye", {a} }}
"B.1" = {{ source = "eye", {b} }}
"""


def session_of(url, will=None, silence_s=5, **keys):
    """Our own client."""
    return Dialer(Broker(url=url, **keys), Path()).connect("test", will, silence_s)


class _Stranger(aiomqtt.Client):
    hearing = None

    async def listen(self, topics, receiver):
        async def hear():
            with suppress(aiomqtt.MqttError):
                async for message in self.messages:
                    receiver(message.topic.value, message.payload, message.retain)

        self.hearing = asyncio.create_task(hear())
        await self.subscribe([(topic, 1) for topic in topics])


@asynccontextmanager
async def client_of(url):
    """A plain aiomqtt client, to play a device or a spy."""
    no_delay = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client = _Stranger("127.0.0.1", urlsplit(url).port, socket_options=[no_delay])
    try:
        async with client:
            yield client
    finally:
        if client.hearing is not None:
            await client.hearing


class Watch:
    def __init__(self, wiring):
        self.wiring = wiring
        self.image = wiring.channels["eye"].image
        self.seen = []
        """Every pair of counts that a scan would have met."""

    def scan(self):
        counts = tuple(self.wiring.snapshot().counts.values())
        if self.seen[-1:] != [counts]:
            self.seen.append(counts)
        return counts

    async def shows(self, a, b):
        await eventually(lambda: self.scan() == (a, b))

    def problem(self, buffer="A.1"):
        return self.wiring.snapshot().count_problems[buffer]


@asynccontextmanager
async def watching(cell, text):
    async with running(cell.machine("Press"), parse_site(text), lambda: watch.scan()) as wiring:
        watch = Watch(wiring)
        await eventually(lambda: watch.image.problem is None)
        yield watch
