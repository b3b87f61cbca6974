"""What the simulated PLCs that talk through a broker have alike, in JSON and Sparkplug."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import NoReturn

import aiomqtt

from cellctl.cell.document import key_text
from cellctl.errors import CellctlError, InputError
from cellctl.links.clients import PLACEHOLDER, client_name
from cellctl.links.mqtt.client import Dialer, silence_for
from cellctl.links.mqtt.session import Session
from cellctl.links.mqtt.settings import MqttConnection, SparkplugConnection
from cellctl.links.reconnect import keep_connected
from cellctl.links.tags import ALL_TAGS, FIELD_TAGS, HEARTBEAT_TAGS, SEQUENCE_TAG
from cellctl.site.file import Site
from cellctl.site.scrap import SCRAP
from simulators.servers.plc_tags import PlcTags

COMMAND_TAGS = (*FIELD_TAGS, SEQUENCE_TAG)
_FIRST_CONNECTION_S = 10.0


class BrokerPlc(ABC):
    """One simulated PLC as a client of the broker."""

    def __init__(self, served: PlcTags, site: Site) -> None:
        self.served = served
        self._source = site.source
        wiring = site.machine(served.machine)
        plc = wiring.plc
        if not isinstance(plc, MqttConnection | SparkplugConnection):
            self.cannot_serve(("plc",), "it has no broker")
        self.connection = plc
        self.addresses = {tag: wiring.tags.get(tag, plc.address(tag)) for tag in ALL_TAGS}
        self.count_addresses: dict[str, str] = {}
        for buffer in served.machine.buffers:
            count = wiring.counts.get(buffer.name)
            if count is not None and count.source is None:
                if count.model_fields_set - {"max"} != {"tag"}:
                    self.cannot_serve(("counts", buffer.name), "it gives each count as one plain tag")
                if count.tag in (*self.addresses.values(), *self.count_addresses.values()):
                    self.cannot_serve(("counts", buffer.name), "another value already has this tag")
                self.count_addresses[buffer.name] = count.tag
        if (scrap := wiring.scrap) is not None and scrap.source is None:
            if scrap.topic or scrap.payload or scrap.tag in self.addresses.values():
                self.cannot_serve(("scrap",), "it gives its scrap in a plain tag of its own")
            self.count_addresses[SCRAP] = scrap.tag
        if len(set(self.addresses.values())) < len(self.addresses):
            self.cannot_serve(("tags",), "two tags have one address")
        if PLACEHOLDER not in (plc.client_id or ""):
            plc = plc.model_copy(update={"client_id": None})  # That id is the controller's.
        self._dialer = Dialer(plc, site.folder, client_name("plc", served.machine.name))
        self._silence_s = silence_for(wiring.timeouts.heartbeat)
        self.serving = asyncio.Event()
        self.problem = f"the broker at {plc.url} does not answer."

    def cannot_serve(self, key: tuple[str, ...], cause: str) -> NoReturn:
        raise InputError(
            f"{self._source}, {key_text(('machines', self.served.machine.name, *key))}: a simulated PLC"
            f" can't serve this, because {cause}. Start from the file that `cellctl site` prints."
        )

    @abstractmethod
    def place(self) -> tuple[str, ...]:
        """What no two PLCs on one broker may share."""

    @abstractmethod
    async def greet(self, session: Session) -> None:
        """Subscribe to the controller's messages."""

    @abstractmethod
    def publish(self, session: Session) -> None:
        """Send the PLC's values."""

    def will(self) -> aiomqtt.Will | None:
        return None

    def values(self) -> dict[str, int]:
        """By address, from one instant."""
        tags, counts = self.served.read()
        return {self.addresses[tag]: value for tag, value in tags.items()} | {
            address: counts[buffer] for buffer, address in self.count_addresses.items() if buffer in counts
        }

    def take(self, what: str, written: Mapping[str, object] | None, retained: bool) -> None:
        """Hand a "command" or a "heartbeat" to the PLC. `written` is by address, or None if unreadable."""
        wanted = COMMAND_TAGS if what == "command" else HEARTBEAT_TAGS
        found = {tag: (written or {}).get(self.addresses[tag]) for tag in wanted}
        tags = {tag: value for tag, value in found.items() if type(value) is int and 0 <= value < 2**31}
        if retained:
            self.served.breach(f"a retained {what}")
        elif len(tags) < len(wanted):
            self.served.breach(f"a malformed {what}")
        elif what == "command":
            self.served.command(tags)
        else:
            self.served.heartbeat(tags)

    async def session(self) -> None:
        name = f"plc-{self.served.machine.name}"
        async with self._dialer.connect(name, self.will(), self._silence_s) as session:
            await self.greet(session)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(session.until_lost())
                while True:
                    self.publish(session)
                    self.serving.set()
                    await self.served.changed()

    def lost(self, problem: str) -> None:
        self.problem = problem


def on_link(link: str, all_served: Iterable[PlcTags], site: Site) -> list[PlcTags]:
    """One site may mix links; each server takes its own machines."""
    return [served for served in all_served if (plc := site.machine(served.machine).plc) and plc.link == link]


@asynccontextmanager
async def serving(plcs: Sequence[BrokerPlc]) -> AsyncIterator[None]:
    """Opens once every PLC is connected. After that each reconnects by itself."""
    places: dict[tuple[object, ...], str] = {}
    for plc in plcs:
        name = plc.served.machine.name
        other = places.setdefault((plc.connection.host, plc.connection.port, *plc.place()), name)
        if other != name:
            plc.cannot_serve(("plc",), f"{other} has the same topics")
    tasks = [
        asyncio.create_task(keep_connected(f"the broker of {plc.served.machine.name}", plc.session, plc.lost))
        for plc in plcs
    ]
    try:
        try:
            async with asyncio.timeout(_FIRST_CONNECTION_S):
                for plc in plcs:
                    await plc.serving.wait()
        except TimeoutError:
            raise CellctlError(
                f"The simulated PLC of {plc.served.machine.name} can't start: {plc.problem}"
            ) from None
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
