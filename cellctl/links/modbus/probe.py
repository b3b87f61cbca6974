"""Looking at a Modbus device without writing to it."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cellctl.errors import InputError
from cellctl.links.channel import Channel
from cellctl.links.image import Reading, Unknown
from cellctl.links.modbus.port import ModbusPort
from cellctl.links.modbus.reader import Reader, reading, span_of
from cellctl.links.modbus.register_map import MAP_WORDS
from cellctl.links.modbus.registers import Register, parse_register
from cellctl.links.modbus.session import connected
from cellctl.links.modbus.settings import ModbusConnection
from cellctl.links.port import Finding, LinkError
from cellctl.links.pulse import Pulse
from cellctl.links.tags import ALL_TAGS

_MOST_LISTED = 1000
_REQUEST_S = 3.0


def _finding(signal: str, address: str, register: Register, value: Reading) -> Finding:
    if isinstance(value, Unknown):
        mend = f"Its value can't be used: {value.reason}."
        return Finding(signal, address, type=register.type, quality="unknown", mend=mend)
    return Finding(signal, address, int(value) if value.is_integer() else value, register.type, "good")


async def inspect(channel: Channel, folder: Path, listen_s: float) -> list[Finding]:
    """Each register of the channel, read by the port that a controller would use."""
    connection, addresses, pulse = channel.connection, channel.addresses, Pulse(channel.image)
    assert isinstance(connection, ModbusConnection)
    image = pulse.image
    port = ModbusPort(connection, addresses, image, folder)
    with suppress(TimeoutError):
        async with asyncio.timeout(listen_s):
            await port.session()
    if image.problem is not None:
        silence = (
            f"{connection.url}: no answer in {listen_s:g} s. Check unit, or give --listen a longer time."
        )
        raise LinkError(image.problem if port.words else silence)
    findings = []
    in_map = range(connection.base_offset, connection.base_offset + MAP_WORDS)
    for signal, address in addresses.by_signal.items():
        register = port.registers[signal]
        finding = _finding(signal, address, register, reading(register, port.words, connection.word_order))
        overlaps = register.table == "holding" and (register.offset in in_map or register.end - 1 in in_map)
        if addresses.writes and signal not in ALL_TAGS and overlaps:
            mend = f"This is within the handshake's map. Counts can start at holding:{in_map.stop}."
            finding = replace(finding, mend=mend)
        elif signal == image.heartbeat and finding.mend is None:
            finding = replace(finding, mend=pulse.fault(listen_s, None))
        findings.append(replace(finding, age_s=image.age_s(signal)))
    return findings


async def explore(
    connection: ModbusConnection, folder: Path, start: str | None, listen_s: float
) -> list[Finding]:
    """The registers of a range such as 40001-40040, or forty from one. A device can't list its own."""
    first_text, _, last_text = (start or connection.base).partition("-")
    try:
        first = parse_register(first_text)
        last = parse_register(last_text) if last_text else replace(first, offset=first.offset + 39)
    except ValueError as error:
        raise InputError(f"--registers: {error}") from None
    if last.table != first.table or not 0 <= last.offset - first.offset < _MOST_LISTED:
        raise InputError(f"--registers: give up to {_MOST_LISTED} of one table, rising, as in 40001-40040.")
    offsets = range(first.offset, min(last.offset + 1, 2**16 + 1 - first.words), first.words)
    registers = [replace(first, offset=offset) for offset in offsets]
    async with connected(connection, max(listen_s, _REQUEST_S)) as session:
        words = await Reader(session, map(span_of, registers)).read()
    findings = [
        _finding(it.from_one, str(it), it, reading(it, words, connection.word_order)) for it in registers
    ]
    if all(finding.mend for finding in findings):
        raise LinkError(f"{connection.url}, unit {connection.unit}, {first}: {findings[0].mend}")
    return [finding for finding in findings if last_text or not finding.mend]
