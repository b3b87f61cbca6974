"""Simulated PLCs as OPC UA servers, one for each machine."""

import asyncio
import errno
import os
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from urllib.parse import urlsplit

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AttributeService

from cellctl.cell.document import problems_in
from cellctl.errors import CellctlError, KeyProblem
from cellctl.links.connection import is_loopback
from cellctl.links.opcua.namespaces import node_id
from cellctl.links.opcua.nodeid import NodeAddress, check_node_id
from cellctl.links.opcua.settings import OpcUaConnection
from cellctl.links.tags import (
    ALL_TAGS,
    CONTROLLER_TAGS,
    FIELD_TAGS,
    FLAG_TAGS,
    HEARTBEAT_TAGS,
    SEQUENCE_TAG,
    WIDE_TAGS,
)
from cellctl.site.file import Site
from cellctl.site.schema import MachineSite
from simulators.servers.opcua_space import new_server, publishing_subscriptions
from simulators.servers.own_counts import own_counts
from simulators.servers.plc_tags import PlcTags

_MOST_NAMESPACES = 1000
_ANYONE = User(role=UserRole.User)


@asynccontextmanager
async def serve(all_served: Iterable[PlcTags], site: Site) -> AsyncIterator[None]:
    """Serves those of the machines whose PLC link is OPC UA."""
    plans: dict[tuple[str, int | None], tuple[PlcTags, str, dict[str, NodeAddress]]] = {}
    with problems_in(site.source):
        for served in all_served:
            wiring = site.machine(served.machine)
            if isinstance(plc := wiring.plc, OpcUaConnection):
                place = (plc.host, urlsplit(plc.url).port)
                if place in plans:
                    message = (
                        f"{plans[place][0].machine.name} has this port too. Give each simulated PLC its own."
                    )
                    raise KeyProblem(("machines", served.machine.name, "plc", "url"), message)
                plans[place] = (served, plc.url, _layout(served, wiring, plc))
    async with AsyncExitStack() as stack:
        for served, url, layout in plans.values():
            await stack.enter_async_context(_serving(served, url, layout))
        yield


def _layout(served: PlcTags, wiring: MachineSite, plc: OpcUaConnection) -> dict[str, NodeAddress]:
    """Where each tag and count goes."""
    key = ("machines", served.machine.name)
    if not is_loopback(plc.host):
        raise KeyProblem((*key, "plc", "url"), "simulated PLCs listen on this computer only. Use 127.0.0.1.")
    for setting in ("certificate", "user"):
        if getattr(plc, setting) is not None:
            raise KeyProblem((*key, "plc", setting), "simulated PLCs have no security. Remove its settings.")
    typed = {tag: (("tags", tag), wiring.tags.get(tag, plc.address(tag))) for tag in ALL_TAGS}
    layout: dict[str, NodeAddress] = {}
    for signal, (where, text) in (typed | own_counts(served.machine, wiring)).items():
        address = check_node_id(text, (*key, *where))
        if isinstance(address.namespace, int) and not 0 < address.namespace < _MOST_NAMESPACES:
            raise KeyProblem((*key, *where), "a simulated PLC can't use that namespace. Use ns=2 or nsu=URI.")
        if address.steps:
            raise KeyProblem((*key, *where), "a simulated PLC has no arrays. Give the tag a node of its own.")
        if address in layout.values():
            raise KeyProblem((*key, *where), f"{text!r} is another tag's node id too. Give each its own.")
        layout[signal] = address
    return layout


def _type(signal: str) -> ua.VariantType:
    if signal in FLAG_TAGS:
        return ua.VariantType.Boolean
    return ua.VariantType.Int16 if signal in ALL_TAGS and signal not in WIDE_TAGS else ua.VariantType.Int32


def _variant(signal: str, number: int) -> ua.Variant:
    return ua.Variant(bool(number) if signal in FLAG_TAGS else number, _type(signal))


async def _add_tags(server: Server, name: str, layout: dict[str, NodeAddress]) -> dict[str, ua.NodeId]:
    indexes = [address.namespace for address in layout.values() if isinstance(address.namespace, int)]
    for index in range(2, max(indexes, default=0) + 1):
        await server.register_namespace(f"urn:cellctl:simulator:{index}")
    folder = await server.nodes.objects.add_folder(
        ua.NodeId.from_string("ns=1;s=cellctl PLC"), ua.QualifiedName(name, 1)
    )
    nodes = {}
    for signal, address in layout.items():
        space = address.namespace
        index = space if isinstance(space, int) else await server.register_namespace(space)
        node = await folder.add_variable(
            node_id(replace(address, namespace=index)), ua.QualifiedName(signal, index), _variant(signal, 0)
        )
        await node.set_writable(signal in CONTROLLER_TAGS)
        nodes[signal] = node.nodeid
    return nodes


class _Tags(AttributeService):
    """Carries values between one server and its PLC, and sees each write request whole."""

    def __init__(self, server: Server, served: PlcTags, nodes: dict[str, ua.NodeId]) -> None:
        super().__init__(server.iserver.aspace)
        self._server = server
        self._served = served
        self._nodes = nodes
        self._signals = {node: signal for signal, node in nodes.items()}
        self._values = dict.fromkeys(nodes, 0)

    async def write(self, params: ua.WriteParameters, user: User = _ANYONE) -> list[ua.StatusCode]:
        statuses = await super().write(params, user)
        written = set()
        for item, status in zip(params.NodesToWrite, statuses, strict=True):
            signal = self._signals.get(item.NodeId)
            number = item.Value.Value.Value if item.Value.Value else None
            if signal is not None and signal not in CONTROLLER_TAGS:
                self._served.breach(f"the controller wrote {signal}, which is the PLC's")
            elif signal is not None and status.is_good() and isinstance(number, int):
                self._values[signal] = number
                written.add(signal)
        if not written.isdisjoint(HEARTBEAT_TAGS):
            self._served.heartbeat({tag: self._values[tag] for tag in HEARTBEAT_TAGS})
        if SEQUENCE_TAG in written:
            if not written.isdisjoint(FIELD_TAGS):
                self._served.breach(f"{SEQUENCE_TAG} was written in the same request as the command's fields")
            self._served.command({tag: self._values[tag] for tag in (*FIELD_TAGS, SEQUENCE_TAG)})
        return statuses

    async def publish(self) -> None:
        """Nothing here waits for the network, so no read sees only some of the new values."""
        tags, counts = self._served.read()
        # One notification for all that changed, as from a PLC's publishing cycle, not one for the first tag.
        subscriptions = publishing_subscriptions(self._server)
        for subscription in subscriptions:
            await subscription.set_publishing_mode(False)
        for signal, number in (tags | {f"count {buffer}": n for buffer, n in counts.items()}).items():
            if self._values.get(signal, number) != number:
                self._values[signal] = number
                value = ua.DataValue(_variant(signal, number))
                await self._server.write_attribute_value(self._nodes[signal], value)
        for subscription in subscriptions:
            await subscription.set_publishing_mode(True)

    async def keep_publishing(self) -> None:
        while True:
            await self.publish()
            await self._served.changed()


@asynccontextmanager
async def _serving(served: PlcTags, url: str, layout: dict[str, NodeAddress]) -> AsyncIterator[None]:
    server = await new_server(url, f"Simulated PLC of {served.machine.name}")
    tags = _Tags(server, served, await _add_tags(server, served.machine.name, layout))
    server.iserver.attribute_service = tags
    await tags.publish()
    try:
        await server.start()
    except OSError as error:
        cause = (
            "the port is in use"
            if error.errno == errno.EADDRINUSE
            else os.strerror(error.errno or errno.EINVAL)
        )
        raise CellctlError(
            f"Can't serve {served.machine.name} at {url}: {cause}. Stop what uses it, or choose other ports"
            " with `cellctl site --port`."
        ) from None
    publishing = asyncio.create_task(tags.keep_publishing())
    try:
        yield
    finally:
        publishing.cancel()
        await server.stop()
        with suppress(asyncio.CancelledError):
            await publishing
