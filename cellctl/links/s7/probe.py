"""`cellctl probe` on S7."""

from pathlib import Path

from cellctl.links.channel import Channel
from cellctl.links.polled import probe
from cellctl.links.port import Finding
from cellctl.links.s7.port import S7Port
from cellctl.links.s7.settings import S7Connection


async def inspect(channel: Channel, folder: Path, listen_s: float) -> list[Finding]:
    return await probe.inspect(channel, folder, listen_s, "rack and slot")


async def explore(
    connection: S7Connection, folder: Path, start: str | None, listen_s: float
) -> list[Finding]:
    return await probe.explore(S7Port, connection, start, listen_s, "DB1.DBW0-DB1.DBW78", str)
