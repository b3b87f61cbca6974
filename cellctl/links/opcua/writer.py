"""Writing the controller's tags through one session, each in its own type."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from asyncua import Client, ua

from cellctl.links.opcua.failures import explained, within
from cellctl.links.opcua.session import read, read_request
from cellctl.links.opcua.settings import OpcUaConnection
from cellctl.links.opcua.values import type_of, variant
from cellctl.links.port import LinkError

_REMEDIES = {
    "BadNotWritable": "Make the tag writable from OPC UA.",
    "BadUserAccessDenied": "Give this user the right to write it.",
    "BadWriteNotSupported": "Try the other setting of write_timestamps.",
}


class Writer:
    def __init__(
        self, client: Client, connection: OpcUaConnection, nodes: Mapping[str, ua.NodeId], timeout_s: float
    ) -> None:
        self._client = client
        self._connection = connection
        self._nodes = nodes
        self._timeout_s = timeout_s
        self._types: dict[str, ua.VariantType | None] = {}

    async def learn_types(self) -> None:
        nodes = list(self._nodes.values())
        declared = await read(self._client, read_request(nodes, ua.AttributeIds.DataType))
        values = await read(self._client, read_request(nodes))
        self._types = dict(zip(self._nodes, map(type_of, declared, values), strict=True))

    async def write(self, *requests: Mapping[str, int]) -> None:
        """One request after another, each only if every write before it was Good.

        Good does not mean that the PLC has the value, nor a time-out that it has not: its answer decides.
        """
        with explained(self._connection.url):
            async with within(self._timeout_s):
                try:
                    prepared = [
                        [self._item(tag, number) for tag, number in tags.items()] for tags in requests
                    ]
                    for tags, items in zip(requests, prepared, strict=True):
                        self._check(list(tags), await self._client.uaclient.write(ua.WriteParameters(items)))
                except LinkError:
                    await self.learn_types()  # A download may have changed or added the tag.
                    raise

    def _item(self, tag: str, number: int) -> ua.WriteValue:
        try:
            value = variant(number, self._types.get(tag))
        except ValueError as error:
            raise LinkError(f"{self._connection.url}: can't write {tag}: {error}.") from None
        stamp = datetime.now(UTC) if self._connection.write_timestamps else None
        # Many servers refuse a write that carries a status or a timestamp.
        data = ua.DataValue(value, StatusCode=None, SourceTimestamp=stamp)  # type: ignore[arg-type]
        return ua.WriteValue(NodeId=self._nodes[tag], AttributeId=ua.AttributeIds.Value, Value=data)

    def _check(self, tags: Sequence[str], statuses: Sequence[ua.StatusCode]) -> None:
        if len(statuses) != len(tags):
            raise LinkError(f"{self._connection.url}: the server did not answer every write.")
        for tag, status in zip(tags, statuses, strict=True):
            if not status.is_good():
                remedy = _REMEDIES.get(status.name, "Check the tag with `cellctl probe`.")
                raise LinkError(f"{self._connection.url}: writing {tag} failed with {status.name}. {remedy}")
