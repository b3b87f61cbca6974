"""A pymodbus echo: it polls the map, confirms an ending by a second read, and writes as a controller does."""

import asyncio
import sys
from urllib.parse import urlsplit

from pymodbus.client import AsyncModbusTcpClient

from benchmarks.echo import COUNTS, FIELDS, keep_beating, recorder
from cellctl.links.modbus.registers import MAP_WORDS, ModbusRegister
from cellctl.links.polled.register_map import register_map

_MAP = register_map(ModbusRegister("holding", 0))


async def echo(url: str, _machine: str, file: str) -> None:
    async def done_seq() -> int:
        reply = await client.read_holding_registers(0, count=MAP_WORDS + 2 * COUNTS)
        return reply.registers[_MAP["DoneSeq"].offset]

    async def write(tags: dict[str, int]) -> None:
        run = sorted((_MAP[tag], number) for tag, number in tags.items())
        await client.write_registers(
            run[0][0].offset, [w for it, n in run for w in it.encode(n, "high_first")]
        )

    record, seq = recorder(file), 0
    async with (
        AsyncModbusTcpClient("127.0.0.1", port=urlsplit(url).port) as client,
        asyncio.TaskGroup() as tasks,
    ):
        tasks.create_task(keep_beating(write))
        while True:
            if await done_seq() == seq and await done_seq() == seq:
                record(seq := seq + 1)
                await write(FIELDS)
                await write({"CmdSeq": seq})
            await asyncio.sleep(0.005)


if __name__ == "__main__":
    asyncio.run(echo(*sys.argv[1:]))
