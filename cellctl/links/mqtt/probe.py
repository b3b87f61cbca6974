"""What `cellctl probe` finds on a broker. It publishes nothing, unless a connection says rebirth = true."""

import json
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import aiomqtt

from cellctl.control.handshake import LARGEST_NUMBER
from cellctl.errors import InputError, suggestion
from cellctl.links.channel import Channel
from cellctl.links.image import Image, Unknown
from cellctl.links.mqtt.base import BrokerPort
from cellctl.links.mqtt.client import Absent, Dialer
from cellctl.links.mqtt.port import MqttPort
from cellctl.links.mqtt.settings import Broker, MqttConnection, SparkplugConnection
from cellctl.links.mqtt.signals import is_plc
from cellctl.links.mqtt.survey import Heard, Survey
from cellctl.links.port import NO_BIRTH, Finding, LinkError, Point
from cellctl.links.tags import WIDE_TAGS

_AN_HOUR_MS = 3_600_000
_TOO_SELDOM = "It comes less often than {0} allows. Have the device send it more often, or raise {0}."


async def inspect(channel: Channel, folder: Path, listen_s: float) -> list[Finding]:
    """Each tag of the channel, read into its image by the port that a controller would use."""
    connection, addresses = channel.connection, replace(channel.addresses, writes={}, silent=True)
    image, survey = channel.image, Survey()
    port: BrokerPort
    if isinstance(connection, MqttConnection):
        port = MqttPort(connection, addresses, image, folder)
        topics = {p.signal: t for t, formats in port.points.items() for ps in formats.values() for p in ps}
    elif isinstance(connection, SparkplugConnection):
        from cellctl.links.mqtt.sparkplug_port import SparkplugPort

        port = SparkplugPort(connection, addresses, image, folder)
        place = "/".join(filter(None, (connection.group, connection.node, connection.device)))
        topics = {point.signal: place for point in addresses.reads}
    else:
        raise TypeError(f"{channel.name} is not reached through a broker")
    lapses = _Lapses(image, addresses.reads)
    await port.session(listen_s, survey.take, lapses.look)
    found = [_read(point, topics[point.signal], image, survey, connection) for point in addresses.reads]
    return [replace(f, mend=lapses.found.get(f.signal, f.mend)) for f in found] + [*_written(channel, port)]


class _Lapses:
    """What came and went while the probe listened, and would come and go for a controller too."""

    def __init__(self, image: Image, points: Sequence[Point]) -> None:
        self.found: dict[str, str] = {}
        self._image, self._points = image, points
        self._received_s: dict[str, float] = {}
        """Of each signal's last good value."""
        self._alive_s: float | None = None

    def look(self) -> None:
        image = self._image
        for point in self._points:
            signal, value = point.signal, image.last(point.signal, point.max_age_s)
            if not isinstance(value, Unknown):
                before_s = self._received_s.get(signal, math.inf)
                self._received_s[signal] = image.now_s() - (image.age_s(signal) or 0)
                if point.max_age_s is not None and self._received_s[signal] - before_s > point.max_age_s:
                    self.found[signal] = _TOO_SELDOM.format("max_age")
            elif signal in self._received_s:
                self.found[signal] = f"At times {value.reason}. Check what else is sent on its topic."
        if image.trouble() is None:
            before_s, self._alive_s = self._alive_s or math.inf, image.now_s() - image.silent_s()
            if self._alive_s - before_s > image.stale_after_s:
                key = "timeouts.heartbeat" if is_plc(image) else "stale_after"
                self.found[image.heartbeat or self._points[0].signal] = _TOO_SELDOM.format(key)


def _read(point: Point, place: str, image: Image, survey: Survey, connection: Broker) -> Finding:
    address = f"{place}: {point.tag}" if point.tag else place
    value = image.last(point.signal, point.max_age_s)
    there = {heard.tag: heard for heard in survey.values.values() if heard.place == place}
    heard = there.get(point.tag) or (
        next(iter(there.values())) if len(there) == 1 and not point.tag else None
    )
    finding = Finding(point.signal, address, type=heard.type if heard else None)
    if isinstance(value, Unknown):
        remedy = _remedy(point, place, there, connection)
        if not isinstance(image.last(point.signal), Unknown):
            remedy = "Have the device send it at intervals, and listen for longer than one."
        return replace(finding, quality="unknown", mend=f"{value.reason}. {remedy}")
    finding = replace(finding, value=int(value) if value == int(value) else value, quality="good")
    finding = replace(finding, age_s=image.age_s(point.signal))
    if point.signal == image.heartbeat and heard is not None:
        finding = replace(finding, value=heard.value)
    if image.trouble() is None:
        return finding
    quality = "retained" if heard is not None and heard.retained else "stale"
    mend = None  # Where there is a heartbeat, its own line says it once.
    if image.heartbeat is None:
        mend = "The device showed no sign of life. Listen for longer, or have it publish regularly."
    elif point.signal == image.heartbeat:
        mend = "It did not change. Check that the device's program is running, or listen for longer."
    return replace(finding, quality=quality, mend=mend)


def _remedy(point: Point, place: str, there: dict[str, Heard], connection: Broker) -> str:
    if isinstance(connection, MqttConnection):
        if not there:
            return f"Nothing readable came on {place}. Check the topic and its access list, or listen longer."
        seen = next(iter(there.values())).payload
        if seen != (point.payload or connection.payload) and seen != "json":
            return f'The messages look like payload = "{seen}".'
    elif not there:
        return "Check group, node and device."
    if point.tag in there:
        return "Mend the value at the device."
    return suggestion(point.tag, (json.dumps(t)[1:-1] if not t.isprintable() else t for t in there))


def _written(channel: Channel, port: BrokerPort) -> Iterator[Finding]:
    """A broker does not say who may publish, so write access stays open; a birth does give types."""
    for tag, name in channel.addresses.writes.items():
        if isinstance(port, MqttPort):
            yield Finding(tag, f"{port.topic_of(tag)}: {name}")
            continue
        from cellctl.links.mqtt.sparkplug_port import SparkplugPort

        finding = Finding(tag, name)
        if isinstance(port, SparkplugPort) and port.node.declared is not None:
            try:
                _, kind = port.writable(name, _AN_HOUR_MS if tag in WIDE_TAGS else LARGEST_NUMBER)
                finding = replace(finding, type=kind.name)
            except LinkError as error:
                finding = replace(finding, writable=False, mend=str(error))
        else:
            deaf = isinstance(channel.connection, SparkplugConnection) and channel.connection.rebirth is False
            mend = "A controller can't write before a birth, and may not ask for one. Remove rebirth = false."
            finding = replace(finding, quality=NO_BIRTH, mend=mend if deaf else None)
        yield finding


async def try_hmi_broker(dialer: Dialer, request_topic: str) -> tuple[str | None, bool]:
    """What a controller's connection to the site's [broker] would meet, and whether that needs mending.

    A machine runs without the HMI, and is often commissioned before there is a broker.
    """
    try:
        async with dialer.connect("probe") as session:
            await session.listen([request_topic], lambda *_: None)
    except LinkError as error:
        return str(error), not isinstance(error, Absent)
    return None, False


async def explore(connection: Broker, folder: Path, start: str | None, listen_s: float) -> list[Finding]:
    """Every value heard under the topic filter `start`, addressed as the site file wants it."""
    wanted = start or "#"
    try:
        aiomqtt.Wildcard(wanted)
        wanted.encode()
    except ValueError:
        raise InputError(
            f"{wanted!r} is not a topic filter. + stands for one whole level, and # for all the rest."
        ) from None
    survey = Survey()
    async with Dialer(connection, folder).connect("probe") as session:
        await session.listen([wanted], survey.take)
        await session.stay(listen_s)
    now_s = time.monotonic()
    findings = [
        Finding(
            heard.tag or heard.place,
            heard.address,
            None if isinstance(heard.value, Unknown) else heard.value,
            heard.type,
            "unknown" if isinstance(heard.value, Unknown) else "retained" if heard.retained else "good",
            now_s - heard.at_s,
            mend=heard.value.reason if isinstance(heard.value, Unknown) else None,
        )
        for heard in sorted(survey.values.values(), key=lambda heard: heard.place)
    ]
    if survey.overflowed:
        findings.append(Finding("more", wanted, mend="There are more values than these. Narrow the filter."))
    return findings
