"""Looking at an OPC UA server without writing to it."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from asyncua import ua

from cellctl.links.channel import Channel
from cellctl.links.image import Unknown
from cellctl.links.opcua import identity
from cellctl.links.opcua.browse import explore
from cellctl.links.opcua.describe import describe
from cellctl.links.opcua.failures import within
from cellctl.links.opcua.layout import Changed, Layout, Spot, locate
from cellctl.links.opcua.namespaces import Directory
from cellctl.links.opcua.session import Access
from cellctl.links.opcua.settings import OpcUaConnection
from cellctl.links.opcua.values import WHOLE_RANGES, is_array
from cellctl.links.opcua.watch import Watch
from cellctl.links.opcua.writer import A_PART, AN_ARRAY
from cellctl.links.port import Addresses, Finding, LinkError, read_twice
from cellctl.links.pulse import Pulse
from cellctl.links.read_schedule import ReadSchedule, patience_s
from cellctl.links.tags import FIELD_TAGS, WIDE_TAGS

__all__ = ["explore", "inspect"]


async def inspect(channel: Channel, folder: Path, listen_s: float) -> list[Finding]:
    """Every tag of the channel, after reading as a controller would."""
    connection, addresses = channel.connection, channel.addresses
    assert isinstance(connection, OpcUaConnection)
    pulse = Pulse(channel.image)
    image, directory = pulse.image, Directory(connection.url, addresses.by_signal)
    async with Access(connection, folder).session() as requests:
        layout = await locate(requests, directory)
        strangers = await identity.strangers(requests, layout, addresses, connection.names)
        began_s = image.now_s()
        await requests.read(layout.landmarks(()))
        request_s = image.now_s() - began_s
        if request_s > patience_s(image):
            raise LinkError(f"{connection.url}: {pulse.too_slow(request_s)}")
        schedule = ReadSchedule(image, connection.max_reads_per_second)
        watch = Watch(requests, layout, [point.signal for point in addresses.reads], image, schedule)
        image.connected()
        try:
            with suppress(TimeoutError):  # A server that has stopped answering fails the reads below too.
                async with within(listen_s):
                    await watch.run(partial(locate, requests, directory))
        except Changed:
            raise LinkError(f"{connection.url}: its tags changed while it was probed. Try again.") from None
        writes = math.ceil(len(FIELD_TAGS) / requests.limits["write"]) + 1
        if any(spot.landmarks for spot in layout.spots.values()):
            writes *= 2  # Each follows a look at its nodes.
        beat_fault = pulse.fault(listen_s, writes * request_s if addresses.writes else None)
        spots = list(layout.spots.values())
        ranks = await requests.read_each([spot.node for spot in spots], ua.AttributeIds.ValueRank)
        found = dict(zip(layout.spots, zip(await describe(requests, spots), ranks, strict=True), strict=True))
    findings = []
    for signal, address in addresses.by_signal.items():
        if signal in layout.missing:
            mend = f"Check the URI: {layout.missing[signal]}. It has {', '.join(layout.namespaces)}."
            findings.append(Finding(signal, address, quality="Bad", mend=mend))
            continue
        (finding, value), rank = found[signal]
        fault = _twin(signal, layout, addresses) or _fault(
            signal, layout.spots[signal], finding, value, rank, addresses
        )
        if signal in strangers:
            fault = f"Node ids have shifted: {strangers[signal]}. {identity.remedy(addresses, signal)}"
        elif fault is None and signal == image.heartbeat:
            fault = beat_fault
        findings.append(
            replace(finding, signal=signal, address=address, mend=fault, note=layout.notes.get(signal))
        )
    return findings


def _twin(signal: str, layout: Layout, addresses: Addresses) -> str | None:
    spot = layout.spots[signal]
    sharing = [other for other, it in layout.spots.items() if other != signal and it == spot]
    if twins := [tag for tag in addresses.writes if tag in sharing]:
        return f"{twins[0]} has this node id too. Give each tag its own."
    return read_twice(signal, sharing)


def _fault(
    signal: str, spot: Spot, finding: Finding, value: ua.DataValue, rank: ua.DataValue, addresses: Addresses
) -> str | None:
    if finding.quality in ("BadNodeIdUnknown", "BadNodeIdInvalid"):
        return "The server has no such tag. Find its node id with `cellctl probe URL`."
    if spot.unreadable is not None:
        return f"It can't be used: {spot.unreadable}."
    if finding.quality == "BadAttributeIdInvalid":
        return "This is a folder or an object. Give the node id of a tag."
    if signal not in addresses.writes:
        if isinstance(number := spot.reading(value), Unknown):
            return f"Its value can't be used: {number.reason}. Check the tag in the PLC."
    elif spot.steps or is_array(rank, value):
        return f"The controller must write it, but {A_PART if spot.steps else AN_ARRAY}."
    elif not finding.writable:
        return "The controller must write it. Make it writable from OPC UA, for this user."
    holds = next((high for kind, (_, high) in WHOLE_RANGES.items() if kind.name == finding.type), 0)
    if finding.type == ua.VariantType.Boolean.name and signal not in addresses.writes:
        holds = 1
    if holds < (needs := addresses.largest.get(signal, 0)):
        needed = "Int32 (DINT)" if signal in WIDE_TAGS else "Int16 (INT)"
        instead = ", or lower max_quota" if signal in ("CmdQuota", "Made", "Used") else ""
        return f"Its type can't hold the numbers that it must, up to {needs:,}. Make it {needed}{instead}."
    return None
