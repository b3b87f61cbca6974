"""All of one machine's connections, seen as one input image and one place to write."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from pkgutil import resolve_name
from zlib import crc32

from cellctl.cell.model import Machine
from cellctl.control.handshake import Command, PlcStatus
from cellctl.errors import InputError
from cellctl.links.channel import Channel
from cellctl.links.clients import client_name
from cellctl.links.image import Image, Unknown
from cellctl.links.known_names import KnownNames
from cellctl.links.mqtt.settings import Broker
from cellctl.links.reconnect import keep_connected
from cellctl.links.tags import STATUS_TAGS, command_tags, read_status
from cellctl.site.counts import Counter
from cellctl.site.file import Site
from cellctl.site.routes import counts_of, routes_of, why_unguarded
from cellctl.site.scrap import ScrapCounter, ScrapReading

_ON_THE_WIRE_S = 0.3
"""A count may be this much older than the last sign of life that came with it."""


@dataclass(frozen=True)
class Snapshot:
    plc: PlcStatus | None
    plc_problem: str | None
    """Why the PLC's state is unknown."""
    counts: dict[str, int | None]
    count_problems: dict[str, str]
    """Why each unknown count is unknown. Those lost with the PLC are left to `plc_problem`."""
    moved: dict[str, str] = field(default_factory=dict)
    """By connection, what has become of tags that are no longer where they were."""
    dips: dict[str, int] = field(default_factory=dict)
    """The lowest count since the last snapshot, of each buffer that has risen from it again."""
    ages_s: dict[str, float] = field(default_factory=dict)
    """How old the count of a rack that the machine fills may be, unless its own PLC gives it."""
    scrap: ScrapReading | None = None


class Wiring:
    def __init__(
        self,
        machine: Machine,
        site: Site,
        on_change: Callable[[], None] = lambda: None,
        journal: Path | None = None,
    ) -> None:
        """Reads secrets and certificates, so that a mistake in them is an `InputError` at the start.

        What a connection must remember of its device is kept beside the machine's `journal`.
        """
        self._commands = site.machine(machine).mode == "automatic"
        self.counts = counts_of(machine, site)
        self._scrap = ScrapCounter(scrap) if (scrap := site.machine(machine).scrap) else None
        self._fills = machine.fills
        problems = {rack: why_unguarded(outlet, site) for rack, outlet in machine.fills.items()}
        self._counters: dict[str, tuple[str | None, Counter]] = {}
        self._lowest: dict[str, int] = {}
        self._on_change = on_change
        self.channels: dict[str | None, Channel] = {}
        """By source. None is the machine's PLC."""
        for source, route in routes_of(machine, site).items():
            suffix = ".names" if source is None else f".{crc32(source.encode()):08x}.names"
            names = KnownNames(journal and journal.with_suffix(suffix))
            connection, addresses = route.connection, replace(route.addresses, names=names)
            if isinstance(connection, Broker):
                connection = connection.for_client(client_name("controller", machine.name))
            image = Image(route.heartbeat, route.stale_after_s, self._changed)
            try:
                port = resolve_name(route.kind.port)(connection, addresses, image, site.folder)
            except InputError as error:
                if not route.for_room:
                    raise
                # Another machine's secrets need not be on this box.
                problems |= {rack: str(error) for rack, (by, _) in self.counts.items() if by == source}
                self.counts = {rack: it for rack, it in self.counts.items() if it[0] != source}
            else:
                self.channels[source] = Channel(
                    route.name, route.key, route.kind, connection, addresses, image, port
                )
        self._counters = {
            name: (source, Counter(name, count)) for name, (source, count) in self.counts.items()
        }
        self.unguarded = {
            rack: f"{machine.name} may overfill {rack}, and the cell may then lock up. {problem}"
            for rack, problem in problems.items()
            if problem is not None
        }
        """The racks that it fills and can't count, each with what that risks and why."""

    async def run(self) -> None:
        """Keep every connection up until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            for channel in self.channels.values():
                tasks.create_task(keep_connected(channel.name, channel.port.session, channel.image.lost))

    def _changed(self) -> None:
        """Several updates may arrive between two scans."""
        for buffer, (source, counter) in self._counters.items():
            if (channel := self.channels.get(source)) is not None and channel.image.trouble() is None:
                reading = counter.read(channel.image)
                if not isinstance(reading, Unknown):
                    self._lowest[buffer] = min(int(reading), self._lowest.get(buffer, int(reading)))
        self._on_change()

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
        moved = {c.name: it for c in self.channels.values() if (it := c.addresses.names.moved)}
        lowest, self._lowest = self._lowest, {}
        dips = {name: low for name, low in lowest.items() if low < (counts[name] or 0)}
        ages_s = {
            rack: self.channels[source].image.silent_s() + _ON_THE_WIRE_S
            for rack in self._fills
            if counts.get(rack) is not None and (source := self._counters[rack][0]) is not None
        }
        scrap = None
        if self._scrap is not None and troubles[self._scrap.source] is None:
            scrap = self._scrap.read(self.channels[self._scrap.source].image)
        return Snapshot(plc, plc_problem, counts, problems, moved, dips, ages_s, scrap)

    def plc_now(self) -> PlcStatus | None:
        """For a look between scans, which leaves the dips to the next snapshot."""
        with suppress(ValueError):
            if self._commands and self.channels[None].image.trouble() is None:
                return self._status()
        return None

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
