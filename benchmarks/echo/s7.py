"""A python-snap7 echo: it polls the map, reads an ending twice, and writes as a controller does."""

import asyncio
import sys

from snap7 import AsyncClient

from benchmarks.echo import COUNTS, FIELDS, keep_beating, recorder
from cellctl.links.polled.register_map import MAP_BYTES, register_map
from cellctl.links.s7.settings import S7Connection


async def echo(url: str, _machine: str, file: str) -> None:
    plc = S7Connection(link="s7", url=url)
    places = register_map(plc.map_start)

    async def done_seq() -> int:
        data = await client.db_read(plc.db, 0, MAP_BYTES + 4 * COUNTS)
        return int.from_bytes(data[places["DoneSeq"].offset : places["DoneSeq"].end])

    async def write(tags: dict[str, int]) -> None:
        run = sorted((places[tag], number) for tag, number in tags.items())
        data = bytearray(byte for it, number in run for byte in it.encode(number, "high_first"))
        await client.db_write(plc.db, run[0][0].offset, data)

    record, seq = recorder(file), 0
    client = await AsyncClient().connect(plc.host, plc.rack, plc.slot, plc.port)
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(keep_beating(write))
        while True:
            if await done_seq() == seq and await done_seq() == seq:
                record(seq := seq + 1)
                await write(FIELDS)
                await write({"CmdSeq": seq})
            await asyncio.sleep(0.005)


if __name__ == "__main__":
    asyncio.run(echo(*sys.argv[1:]))
