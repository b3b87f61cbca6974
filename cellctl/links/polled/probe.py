"""Looking at a polled device without writing to it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cellctl.errors import InputError
from cellctl.links.channel import Channel
from cellctl.links.image import Reading, Unknown
from cellctl.links.polled.port import PolledPort
from cellctl.links.polled.reader import Reader, reading
from cellctl.links.polled.registers import Register
from cellctl.links.polled.settings import PolledConnection
from cellctl.links.port import Finding, LinkError, read_twice
from cellctl.links.pulse import Pulse
from cellctl.links.tags import ALL_TAGS

_MOST_LISTED = 1000
_USUALLY_LISTED_BYTES = 80
_REQUEST_S = 3.0


def _finding(signal: str, address: str, register: Register, value: Reading) -> Finding:
    if isinstance(value, Unknown):
        mend = f"Its value can't be used: {value.reason}."
        return Finding(signal, address, type=register.type, quality="unknown", mend=mend)
    return Finding(signal, address, int(value) if value.is_integer() else value, register.type, "good")


async def inspect(channel: Channel, folder: Path, listen_s: float, picked_by: str) -> list[Finding]:
    """Each register, read as a controller would. `picked_by` names the keys that pick the device."""
    connection, addresses, pulse = channel.connection, channel.addresses, Pulse(channel.image)
    assert isinstance(connection, PolledConnection) and isinstance(channel.port, PolledPort)
    image = pulse.image
    port = type(channel.port)(connection, addresses, image, folder)
    untried = image.problem
    with suppress(TimeoutError):
        async with asyncio.timeout(listen_s):
            await port.session()
    if image.problem == untried:
        remedy = f"Check {picked_by}, or give --listen a longer time."
        raise LinkError(f"{connection.url}: no answer in {listen_s:g} s. {remedy}")
    if image.problem is not None:
        raise LinkError(image.problem)
    findings = []
    for signal, address in addresses.by_signal.items():
        register = port.registers[signal]
        finding = _finding(signal, address, register, reading(register, port.cells, connection.order))
        mend = finding.mend
        if signal not in ALL_TAGS and any(map(register.overlaps, port.map)):
            after = replace(connection.map_start, offset=port.map[-1].end)
            mend = f"This is within the handshake's map. Counts can start at {after}."
        elif signal == image.heartbeat:
            mend = mend or pulse.fault(listen_s, None)
        sharing = [other for other, it in port.registers.items() if it.overlaps(register)]
        findings.append(replace(finding, mend=mend or read_twice(signal, sharing), age_s=image.age_s(signal)))
    return findings


async def explore(
    port: type[PolledPort[Any]],
    connection: PolledConnection,
    start: str | None,
    listen_s: float,
    example: str,
    label: Callable[[Any], str],
) -> list[Finding]:
    """The registers of a range such as `example`, or forty words from one. A device can't list its own."""
    first_text, _, last_text = (start or str(connection.map_start)).partition("-")
    try:
        first = connection.register_at(first_text)
        usual = replace(first, offset=first.offset + _USUALLY_LISTED_BYTES // first.CELL_BYTES - 1)
        last = connection.register_at(last_text) if last_text else usual
    except ValueError as error:
        raise InputError(f"--registers: {error}") from None
    if last.table != first.table or not 0 <= last.offset - first.offset < _MOST_LISTED:
        raise InputError(f"--registers: give up to {_MOST_LISTED} of one table, rising, as in {example}.")
    offsets = range(first.offset, min(last.offset + 1, 2**16 + 1 - first.cells), first.cells)
    registers = [replace(first, offset=offset) for offset in offsets]
    async with port.connected(connection, max(listen_s, _REQUEST_S), lambda: None) as session:
        cells = await Reader(session, registers).read()
    findings = [_finding(label(it), str(it), it, reading(it, cells, connection.order)) for it in registers]
    if all(finding.mend for finding in findings):
        raise LinkError(f"{connection.url}, {first}: {findings[0].mend}")
    return [finding for finding in findings if last_text or not finding.mend]
