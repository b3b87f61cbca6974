"""The OPC UA link."""

import asyncio
from collections.abc import Mapping
from pathlib import Path

from cellctl.links.image import Image, Unknown
from cellctl.links.opcua.failures import explained
from cellctl.links.opcua.namespaces import Directory, namespaces_of
from cellctl.links.opcua.session import Access
from cellctl.links.opcua.settings import OpcUaConnection
from cellctl.links.opcua.watch import Watch, patience_s
from cellctl.links.opcua.writer import Writer
from cellctl.links.port import Addresses, LinkError
from cellctl.links.tags import SEQUENCE_TAG


def directory_of(connection: OpcUaConnection, addresses: Addresses) -> Directory:
    return Directory(
        connection.url, {point.signal: point.tag for point in addresses.reads} | {**addresses.writes}
    )


class OpcUaPort:
    def __init__(self, connection: OpcUaConnection, addresses: Addresses, image: Image, folder: Path) -> None:
        self._connection = connection
        self._writes = addresses.writes
        self._image = image
        self._directory = directory_of(connection, addresses)
        self._access = Access(connection, folder)
        self._writer: Writer | None = None
        self._one_command = asyncio.Lock()

    async def session(self) -> None:
        async with self._access.session() as client:
            namespaces = await namespaces_of(client)
            nodes, missing = self._directory.resolve(namespaces)
            if not nodes and missing:
                raise LinkError(
                    f"{self._connection.url}: {next(iter(missing.values()))}. It has {', '.join(namespaces)}."
                )
            reads = {signal: node for signal, node in nodes.items() if signal not in self._writes}
            writes = {tag: node for tag, node in nodes.items() if tag in self._writes}
            writer = Writer(client, self._connection, writes, patience_s(self._image))
            await writer.learn_types()
            watch = Watch(client, reads, namespaces, self._image)
            self._image.update({signal: Unknown(reason) for signal, reason in missing.items()})
            for signal, value in (await watch.read_all()).items():
                if not isinstance(value, Unknown):
                    self._directory.found(signal, namespaces)
            self._writer = writer
            self._image.connected()
            try:
                with explained(self._connection.url):
                    await watch.run()
            except LinkError as error:
                self._image.lost(str(error))  # At once: closing a dead connection takes a while.
                raise
            finally:
                self._writer = None

    async def write_command(self, tags: Mapping[str, int]) -> None:
        fields = {tag: number for tag, number in tags.items() if tag != SEQUENCE_TAG}
        async with self._one_command:
            await self._connected().write(fields, {SEQUENCE_TAG: tags[SEQUENCE_TAG]})

    async def write_heartbeat(self, tags: Mapping[str, int]) -> None:
        await self._connected().write(tags)

    def _connected(self) -> Writer:
        if not self._writes:
            raise LinkError(f"{self._connection.url}: this connection only reads.")
        if self._writer is None:
            raise LinkError(f"{self._connection.url}: not connected.")
        return self._writer
