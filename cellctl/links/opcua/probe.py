"""Looking at an OPC UA server without writing to it."""

import math
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from asyncua import Client, ua

from cellctl.control.handshake import LARGEST_NUMBER
from cellctl.errors import InputError
from cellctl.links.image import Image, Unknown
from cellctl.links.opcua.failures import within
from cellctl.links.opcua.namespaces import Directory, namespaces_of
from cellctl.links.opcua.nodeid import parse_node_id
from cellctl.links.opcua.port import directory_of
from cellctl.links.opcua.session import Access, read, read_request
from cellctl.links.opcua.settings import OpcUaConnection
from cellctl.links.opcua.values import WHOLE_RANGES, reading, type_of
from cellctl.links.opcua.watch import Watch
from cellctl.links.port import Finding, LinkError
from cellctl.links.tags import WIDE_TAGS
from cellctl.links.wiring import Channel

_MOST_NODES = 2000
_NODES_A_REQUEST = 50
_LONGEST_TEXT = 200
_CURRENT_WRITE = 0b10
_NEEDS = dict.fromkeys(
    ("Boots", "Owner", "AckSeq", "ActiveSeq", "DoneSeq", "CmdBeat", "CmdCheck", "CmdSeq", "CtlId", "CtlBeat"),
    LARGEST_NUMBER,
) | dict.fromkeys(WIDE_TAGS, 3_600_000)
"""What a tag's type must hold on any machine. Recipes, quotas and counts depend on the cell."""


async def inspect(channel: Channel, folder: Path, listen_s: float) -> list[Finding]:
    """Every tag of the channel, after subscribing as a controller would."""
    connection, image = channel.connection, Image(channel.image.heartbeat, channel.image.stale_after_s)
    assert isinstance(connection, OpcUaConnection)
    typed = {point.signal: point.tag for point in channel.addresses.reads} | {**channel.addresses.writes}
    async with Access(connection, folder).session() as client:
        namespaces = await namespaces_of(client)
        nodes, missing = directory_of(connection, channel.addresses).resolve(namespaces)
        reads = {signal: node for signal, node in nodes.items() if signal not in channel.addresses.writes}
        image.update({signal: Unknown(reason) for signal, reason in missing.items()})
        image.connected()
        with suppress(TimeoutError):  # A server that has stopped answering fails the reads below too.
            async with within(listen_s):
                await Watch(client, reads, namespaces, image).run()
        found = dict(zip(nodes, await _describe(client, list(nodes.values())), strict=True))
        counting = image.trouble() is None
        ages_s = {signal: image.age_s(signal) or finding.age_s for signal, (finding, _) in found.items()}
    findings = []
    for signal, address in typed.items():
        if signal in missing:
            mend = f"Check the URI: {missing[signal]}. It has {', '.join(namespaces)}."
            findings.append(Finding(signal, address, quality="Bad", mend=mend))
            continue
        finding, value = found[signal]
        fault = _fault(signal, finding, value, written=signal in channel.addresses.writes)
        twins = [
            other
            for other in channel.addresses.writes
            if other != signal and nodes.get(other) == nodes[signal]
        ]
        if twins:
            fault = f"{twins[0]} has this node id too. Give each tag its own."
        if fault is None and signal == image.heartbeat and not counting:
            fault = f"It did not change in {listen_s:g} s. Put the PLC in RUN, and have its program count it."
        findings.append(replace(finding, signal=signal, address=address, age_s=ages_s[signal], mend=fault))
    return findings


def _fault(signal: str, finding: Finding, value: ua.DataValue, *, written: bool) -> str | None:
    if finding.quality in ("BadNodeIdUnknown", "BadNodeIdInvalid"):
        return "The server has no such tag. Find its node id with `cellctl probe URL`."
    if finding.quality == "BadAttributeIdInvalid":
        return "This is a folder or an object. Give the node id of a tag."
    if written and not finding.writable:
        return "The controller must write it. Make it writable from OPC UA, for this user."
    if isinstance(number := reading(value), Unknown) and not written:
        return f"Its value can't be used: {number.reason}. Check the tag in the PLC."
    holds = next((high for kind, (_, high) in WHOLE_RANGES.items() if kind.name == finding.type), 0)
    if holds < _NEEDS.get(signal, 1 if written else 0):
        needed = "Int32 (DINT)" if signal in WIDE_TAGS else "Int16 (INT)"
        return f"Its type can't hold the numbers that it must. Make it {needed}."
    return None


async def explore(
    connection: OpcUaConnection, folder: Path, start: str | None, listen_s: float
) -> list[Finding]:
    """The tags under the node `start`, or all of them. Browsing takes what it takes, whatever `listen_s`."""
    if start is not None:
        try:
            parse_node_id(start)
        except ValueError as error:
            raise InputError(f"--node: {error}") from None
    async with Access(connection, folder).session() as client:
        namespaces = await namespaces_of(client)
        tops, missing = Directory(connection.url, {"top": start or "i=85"}).resolve(namespaces)
        if missing:
            raise LinkError(f"{connection.url}: {missing['top']}. It has {', '.join(namespaces)}.")
        paths, unopened = await _walk(client, tops["top"])
        described = await _describe(client, list(paths))
    findings = [
        replace(finding, signal=path, address=_portable(node, namespaces))
        for (node, path), (finding, _) in zip(paths.items(), described, strict=True)
    ]
    mend = "Too many tags to show at once. Give this node id to --node."
    findings += [Finding(path, _portable(node, namespaces), mend=mend) for node, path in unopened]
    return sorted(findings, key=lambda finding: finding.signal)


async def _walk(client: Client, top: ua.NodeId) -> tuple[dict[ua.NodeId, str], list[tuple[ua.NodeId, str]]]:
    """Each variable's path, and the folders left unopened when there are too many."""
    [kind] = await read(client, read_request([top], ua.AttributeIds.NodeClass))
    if kind.StatusCode is not None:
        kind.StatusCode.check()
    variables = {top: "."} if kind.Value and kind.Value.Value == ua.NodeClass.Variable else {}
    seen, waiting = {top}, deque([(top, "")])
    while waiting and len(seen) < _MOST_NODES:
        parent, path = waiting.popleft()
        for child in await client.get_node(parent).get_children_descriptions():
            node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            # Namespace 0 is the server's own bookkeeping, and a property only describes its tag.
            is_property = child.ReferenceTypeId == ua.NodeId(ua.Int32(ua.ObjectIds.HasProperty))
            if node in seen or node.NamespaceIndex == 0 or is_property:
                continue
            seen.add(node)
            waiting.append((node, f"{path}/{child.BrowseName.Name}".removeprefix("/")))
            if child.NodeClass == ua.NodeClass.Variable:
                variables[node] = waiting[-1][1]
    return variables, [(node, path) for node, path in waiting if node not in variables]


def _portable(node: ua.NodeId, namespaces: list[str]) -> str:
    """With the namespace's URI, which a download does not change."""
    if not 0 < node.NamespaceIndex < len(namespaces):
        return node.to_string()
    uri = namespaces[node.NamespaceIndex].replace("%", "%25").replace(";", "%3B")
    return f"nsu={uri};{node.to_string().partition(';')[2]}"


async def _describe(client: Client, nodes: Sequence[ua.NodeId]) -> list[tuple[Finding, ua.DataValue]]:
    described = []
    for first in range(0, len(nodes), _NODES_A_REQUEST):
        some = nodes[first : first + _NODES_A_REQUEST]
        values = await read(client, read_request(some))
        received_s = time.monotonic()
        types = await read(client, read_request(some, ua.AttributeIds.DataType))
        levels = await read(client, read_request(some, ua.AttributeIds.UserAccessLevel))
        for value, declared, level in zip(values, types, levels, strict=True):
            kind = type_of(declared, value)
            rights = level.Value.Value if level.Value else None
            finding = Finding(
                signal="",
                address="",
                value=_plain(value.Value.Value if value.Value else None),
                type=kind.name if kind else None,
                quality=value.StatusCode.name if value.StatusCode else "Good",
                age_s=time.monotonic() - received_s,
                writable=bool(rights & _CURRENT_WRITE) if isinstance(rights, int) else None,
            )
            described.append((finding, value))
    return described


def _plain(value: object) -> object:
    if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)[:_LONGEST_TEXT]
