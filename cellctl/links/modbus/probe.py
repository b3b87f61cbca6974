"""`cellctl probe` on Modbus."""

from pathlib import Path

from cellctl.links.channel import Channel
from cellctl.links.modbus.port import ModbusPort
from cellctl.links.modbus.settings import ModbusConnection
from cellctl.links.polled import probe
from cellctl.links.port import Finding


async def inspect(channel: Channel, folder: Path, listen_s: float) -> list[Finding]:
    return await probe.inspect(channel, folder, listen_s, "unit")


async def explore(
    connection: ModbusConnection, folder: Path, start: str | None, listen_s: float
) -> list[Finding]:
    return await probe.explore(ModbusPort, connection, start, listen_s, "40001-40040", lambda it: it.from_one)
