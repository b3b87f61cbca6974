"""All of one machine's connections, seen as one input image and one place to write."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module

from cellctl.cell.model import Machine
from cellctl.control.handshake import Command, PlcStatus
from cellctl.links.clients import client_name
from cellctl.links.counts import Counter
from cellctl.links.image import Image, Unknown
from cellctl.links.mqtt.settings import Broker
from cellctl.links.port import Addresses, Point, Port
from cellctl.links.reconnect import keep_connected
from cellctl.links.site import Connection, Site
from cellctl.links.tags import CONTROLLER_TAGS, PLC_HEARTBEAT_TAG, STATUS_TAGS, command_tags, read_status

# Imported when needed, so that a controller loads only its own link's library.
_PORTS = {
    "opcua": ("cellctl.links.opcua.port", "OpcUaPort"),
    "mqtt": ("cellctl.links.mqtt.port", "MqttPort"),
    "sparkplug": ("cellctl.links.mqtt.sparkplug_port", "SparkplugPort"),
}
_SOURCE_HEARTBEAT = "heartbeat"


@dataclass(frozen=True)
class Channel:
    """One connection and what is read and written through it."""

    name: str
    connection: Connection
    addresses: Addresses
    image: Image
    port: Port


@dataclass(frozen=True)
class Snapshot:
    plc: PlcStatus | None
    plc_problem: str | None
    """Why the PLC's state is unknown."""
    counts: dict[str, int | None]
    count_problems: dict[str, str]
    """Why each unknown count is unknown. Those lost with the PLC are left to `plc_problem`."""


class Wiring:
    def __init__(self, machine: Machine, site: Site, on_change: Callable[[], None] = lambda: None) -> None:
        """Reads secrets and certificates, so that a mistake in them is an `InputError` at the start."""
        wiring = site.machine(machine)
        self._commands = wiring.mode == "automatic"
        counts = {b.name: wiring.counts[b.name] for b in machine.buffers if b.name in wiring.counts}
        self._counters = {name: (count.source, Counter(name, count)) for name, count in counts.items()}
        points: dict[str | None, list[Point]] = {}
        for source, counter in self._counters.values():
            points.setdefault(source, []).extend(counter.points)

        def channel(name: str, connection: Connection, addresses: Addresses, image: Image) -> Channel:
            addresses = replace(addresses, silent=wiring.mode == "shadow")
            if isinstance(connection, Broker):
                connection = connection.for_client(client_name("controller", machine.name))
            module, port_class = _PORTS[connection.link]
            port = getattr(import_module(module), port_class)(connection, addresses, image, site.folder)
            return Channel(name, connection, addresses, image, port)

        self.channels: dict[str | None, Channel] = {}
        """By source. None is the machine's PLC."""
        if (plc := wiring.plc) is not None:
            # A machine that we do not command may not have the handshake yet; its heartbeat is enough.
            tags = STATUS_TAGS if self._commands else [PLC_HEARTBEAT_TAG]
            reads = [Point(tag, wiring.tags.get(tag, plc.address(tag))) for tag in tags]
            writes = {tag: wiring.tags.get(tag, plc.address(tag)) for tag in CONTROLLER_TAGS}
            addresses = Addresses(reads + points.get(None, []), writes if self._commands else {})
            image = Image(PLC_HEARTBEAT_TAG, wiring.timeouts.heartbeat, on_change)
            self.channels[None] = channel(f"the PLC of {machine.name}", plc, addresses, image)
        for name, reads in points.items():
            if name is not None:
                device = site.file.sources[name]
                beats = [] if device.heartbeat is None else [Point(_SOURCE_HEARTBEAT, device.heartbeat)]
                image = Image(_SOURCE_HEARTBEAT if beats else None, device.stale_after, on_change)
                self.channels[name] = channel(name, device.connection, Addresses(reads + beats, {}), image)

    async def run(self) -> None:
        """Keep every connection up until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            for channel in self.channels.values():
                tasks.create_task(keep_connected(channel.name, channel.port.session, channel.image.lost))

    def snapshot(self) -> Snapshot:
        troubles = {source: channel.image.trouble() for source, channel in self.channels.items()}
        counts: dict[str, int | None] = dict.fromkeys(self._counters)
        problems = {}
        for buffer, (source, counter) in self._counters.items():
            if troubles[source] is None:
                reading = counter.read(self.channels[source].image)
                if isinstance(reading, Unknown):
                    problems[buffer] = reading.reason
                else:
                    counts[buffer] = int(reading)
            elif source is not None:
                problems[buffer] = f"{source}: {troubles[source]}"
        plc, plc_problem = None, troubles.get(None)
        if self._commands and plc_problem is None:
            try:
                plc = self._status()
            except ValueError as error:
                plc_problem = str(error)
        return Snapshot(plc, plc_problem, counts, problems)

    def _status(self) -> PlcStatus:
        values = {}
        for tag in STATUS_TAGS:
            reading = self.channels[None].image.last(tag)
            if isinstance(reading, Unknown):
                raise ValueError(f"{tag} is unknown: {reading.reason}")
            values[tag] = reading
        return read_status(values)

    async def send(self, command: Command, controller_id: int) -> None:
        await self.channels[None].port.write_command(command_tags(command, controller_id))

    async def beat(self, controller_id: int, beat: int) -> None:
        await self.channels[None].port.write_heartbeat({"CtlId": controller_id, "CtlBeat": beat})
