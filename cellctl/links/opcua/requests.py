"""One session's requests, split to fit the server's limits."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from asyncua import Client, ua

from cellctl.links.opcua.failures import within

Item = TypeVar("Item")
Result = TypeVar("Result")
Attribute = tuple[ua.NodeId, ua.AttributeIds]

_IDS = ua.ObjectIds
_STATED_LIMITS = {
    "read": _IDS.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": _IDS.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "browse": _IDS.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
    "monitor": _IDS.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
}
_OWN_LIMIT = 200
_TOO_MUCH = {
    ua.StatusCodes.BadTooManyOperations,
    ua.StatusCodes.BadRequestTooLarge,
    ua.StatusCodes.BadResponseTooLarge,
    ua.StatusCodes.BadEncodingLimitsExceeded,
}


def standard_node(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


def content(value: ua.DataValue) -> object:
    """None if the value is bad."""
    good = value.StatusCode is None or value.StatusCode.is_good()
    return value.Value.Value if good and value.Value is not None else None


class Requests:
    def __init__(self, client: Client, timeout_s: float) -> None:
        self.client = client
        self.timeout_s = timeout_s
        """For each request."""
        self.limits = dict.fromkeys(_STATED_LIMITS, _OWN_LIMIT)

    async def learn_limits(self) -> None:
        stated = await self.read_each([standard_node(number) for number in _STATED_LIMITS.values()])
        for service, limit in zip(_STATED_LIMITS, map(content, stated), strict=True):
            if isinstance(limit, int) and limit > 0:
                self.limits[service] = min(self.limits[service], limit)

    async def in_parts(
        self, service: str, items: Sequence[Item], send: Callable[[list[Item]], Awaitable[list[Result]]]
    ) -> list[Result]:
        """In order. A limit that the server has not stated is found by halving."""
        results: list[Result] = []
        while part := list(items[len(results) : len(results) + self.limits[service]]):
            try:
                async with within(self.timeout_s):
                    answers = await send(part)
                for status in (getattr(answer, "StatusCode", answer) for answer in answers):
                    if (
                        isinstance(status, ua.StatusCode)
                        and status.value == ua.StatusCodes.BadTooManyOperations
                    ):
                        status.check()
            except ua.UaStatusCodeError as error:
                if error.code not in _TOO_MUCH or len(part) == 1:
                    raise
                self.limits[service] = len(part) // 2
                continue
            if len(answers) != len(part):
                raise ua.UaError(f"the server answered a {service} of {len(part)} tags with {len(answers)}.")
            results += answers
        return results

    async def read(self, attributes: Sequence[Attribute]) -> list[ua.DataValue]:
        """Asks the device itself, not a gateway's cache. No timestamps: its clock may be off."""

        def send(part: list[Attribute]) -> Awaitable[list[ua.DataValue]]:
            items = [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node, attribute in part]
            return self.client.uaclient.read(ua.ReadParameters(0, ua.TimestampsToReturn.Neither, items))

        return await self.in_parts("read", attributes, send)

    async def read_each(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        return await self.read([(node, attribute) for node in nodes])

    async def parents(self, nodes: Sequence[ua.NodeId], by: int) -> list[list[ua.ReferenceDescription]]:
        """What refers to each node by that type of reference. Not every server can say."""
        return await self._browse(nodes, ua.BrowseDirection.Inverse, by)

    async def children(self, nodes: Sequence[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
        return await self._browse(nodes, ua.BrowseDirection.Forward, ua.ObjectIds.HierarchicalReferences)

    async def _browse(
        self, nodes: Sequence[ua.NodeId], direction: ua.BrowseDirection, by: int
    ) -> list[list[ua.ReferenceDescription]]:
        def send(part: list[ua.NodeId]) -> Awaitable[list[ua.BrowseResult]]:
            wanted = [
                ua.BrowseDescription(node, direction, standard_node(by), True, 0, ua.BrowseResultMask.All)
                for node in part
            ]
            return self.client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=wanted))

        try:
            return [result.References or [] for result in await self.in_parts("browse", nodes, send)]
        except ua.UaStatusCodeError:
            return [[] for _ in nodes]


def target(reference: ua.ReferenceDescription) -> ua.NodeId:
    return ua.NodeId(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)
