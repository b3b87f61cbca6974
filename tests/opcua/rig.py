"""A PLC whose OPC UA server has whatever fault a test gives it, and a real port connected to it."""

import asyncio
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from asyncua import ua
from asyncua.server.address_space import AttributeService
from typer.testing import CliRunner

from cellctl.cell.load import load_cell
from cellctl.cli.main import build_app
from cellctl.errors import CellctlError
from cellctl.links.image import Image
from cellctl.links.opcua.port import OpcUaPort
from cellctl.links.opcua.settings import OpcUaConnection
from cellctl.links.port import Addresses, Point
from cellctl.links.reconnect import keep_connected
from cellctl.links.tags import ALL_TAGS, CONTROLLER_TAGS, STATUS_TAGS
from cellctl.site.template import site_text
from simulators.servers.opcua_space import new_server
from tests.support.commands import CELLS
from tests.support.waiting import eventually, free_ports

LOOP = CELLS / "loop.toml"
URI = "urn:test:plc"
COUNTS = ("Count1", "Count2")
COMMAND = {
    "CmdCode": 2,
    "CmdRecipe": 3,
    "CmdQuota": 40,
    "CmdStarveMs": 70_000,
    "CmdBeat": 5,
    "CmdCheck": 99,
    "CmdSeq": 7,
}


class Services(AttributeService):
    def __init__(self, plc):
        super().__init__(plc.server.iserver.aspace)
        self.plc = plc

    def read(self, params):
        self.plc.reads += 1
        return self.plc.on_read(params, super().read)

    async def write(self, params, user=None):
        tags = {node: tag for tag, node in self.plc.nodes.items()}
        self.plc.requests.append({tags.get(item.NodeId): item.Value for item in params.NodesToWrite})
        apply = super().write
        return await self.plc.on_write(params, lambda: apply(params, user))


class Plc:
    def __init__(self, *, port=None, types=None, name=str, spare_namespaces=0, without=(), prepare=None):
        self.port = port or free_ports()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.types = dict.fromkeys((*ALL_TAGS, *COUNTS), ua.VariantType.Int32) | (types or {})
        self.name, self.spare_namespaces, self.without, self.prepare = (
            name,
            spare_namespaces,
            without,
            prepare,
        )
        self.nodes, self.requests = {}, []
        self.reads = 0
        self.beating = True
        self.stamp = None
        self.on_read = lambda params, read: read(params)
        self.on_write = lambda params, apply: apply()

    async def __aenter__(self):
        self.server = await new_server(self.url, "Test PLC")
        for spare in range(self.spare_namespaces):
            await self.server.register_namespace(f"urn:test:spare{spare}")
        self.index = await self.server.register_namespace(URI)
        self.folder = await self.server.nodes.objects.add_folder(self.index, "Line")
        for tag in self.types:
            if tag not in self.without:
                await self.add(tag)
        if self.prepare:
            await self.prepare(self.server)
        await self.server.start()
        self.server.iserver.attribute_service = Services(self)
        self.heart = asyncio.create_task(self.beat())
        return self

    async def __aexit__(self, *_):
        self.heart.cancel()
        await self.server.stop()

    async def add(self, tag):
        zero = "0" if self.types[tag] == ua.VariantType.String else 0
        services = self.server.iserver.attribute_service
        self.server.iserver.attribute_service = AttributeService(self.server.iserver.aspace)
        node = await self.folder.add_variable(
            ua.NodeId(self.name(tag), self.index), tag, zero, self.types[tag]
        )
        await node.set_writable(tag in CONTROLLER_TAGS)
        self.server.iserver.attribute_service = services
        self.nodes[tag] = node.nodeid

    async def beat(self):
        for beat in range(1, 30_000):
            if self.beating:
                await self.set("PlcBeat", beat)
            await asyncio.sleep(0.05)

    def attribute(self, tag, attribute=ua.AttributeIds.Value):
        return self.server.iserver.aspace[self.nodes[tag]].attributes[attribute]

    def get(self, tag):
        return self.attribute(tag).value.Value.Value

    def set_quietly(self, tag, value, status=ua.StatusCodes.Good):
        """As a value that the server has not sampled yet: a read sees it, a subscription doesn't."""
        variant = value if isinstance(value, ua.Variant) else ua.Variant(value, self.types[tag])
        self.attribute(tag).value = ua.DataValue(variant, ua.StatusCode(status), self.stamp, self.stamp)

    async def set(self, tag, value, status=ua.StatusCodes.Good):
        self.set_quietly(tag, value, status)
        await self.notify(tag, self.attribute(tag).value)

    async def notify(self, tag, value):
        for handle, callback in list(self.attribute(tag).datachange_callbacks.items()):
            await callback(handle, value)

    @property
    def sessions(self):
        return list(self.server.iserver._external_sessions.values())

    @property
    def subscriptions(self):
        return self.server.iserver.subscription_service.subscriptions


class Link:
    """A port to a machine's PLC, or to a source. `seen` has every state that a scan could see."""

    def __init__(self, url, *, folder=Path(), source=False, stale_after_s=5.0, ids=None, **settings):
        connection = OpcUaConnection(link="opcua", url=url, **{"prefix": f"nsu={URI};s="} | settings)
        self.signals = COUNTS if source else (*STATUS_TAGS, *COUNTS)
        ids = {signal: connection.address(signal) for signal in (*ALL_TAGS, *COUNTS)} | (ids or {})
        writes = {} if source else {tag: ids[tag] for tag in CONTROLLER_TAGS}
        addresses = Addresses([Point(signal, ids[signal]) for signal in self.signals], writes)
        self.seen = []
        self.image = Image(None if source else "PlcBeat", stale_after_s, self.look)
        self.port = OpcUaPort(connection, addresses, self.image, folder)

    def look(self):
        self.seen.append({signal: self.image.last(signal) for signal in self.signals})

    async def good(self):
        await eventually(lambda: self.image.trouble() is None)

    async def shows(self, signal, value):
        await eventually(lambda: self.image.trouble() is None and self.image.last(signal) == value)


@asynccontextmanager
async def running(coroutine):
    task = asyncio.create_task(coroutine)
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@asynccontextmanager
async def linked(url, **options):
    link = Link(url, **options)
    async with running(keep_connected("test", link.port.session, link.image.lost)):
        await link.good()
        yield link


def probe_of_a(tmp_path, port, edit=str):
    """The arguments that probe machine A of the loop, whose PLC is on that port."""
    site = tmp_path / "site.toml"
    site.write_text(edit(site_text(load_cell(LOOP), "opcua", port).replace("urn:cellctl:plc", URI)))
    return "probe", LOOP, "--site", site, "--machine", "A", "--listen", "1 s"


def remedies_in(output):
    """By signal."""
    lines = (line[5:].split(": ", 1) for line in output.splitlines() if line.startswith("MEND "))
    return {signal: remedy for signals, remedy in lines for signal in signals.split(", ")}


async def command(*arguments, status=0):
    """What a cellctl command prints, then its error. In a thread, since the PLC lives in this process."""

    def run():
        words = [str(argument) for argument in arguments]
        result = CliRunner().invoke(build_app(words), words)
        if isinstance(result.exception, CellctlError):
            return result.exception.exit_status, result.stdout + (
                "" if "--json" in words else str(result.exception)
            )
        if result.exception:
            raise result.exception
        return 0, result.stdout

    exit_status, output = await asyncio.to_thread(run)
    assert exit_status == status, output
    return output
