"""The least that each library can do: when a run is done, make a controller's writes for the next one.

An echo reads no count, decides nothing, checks nothing and records nothing. Each is a process of its own,
started with the PLC's URL and the machine's name.
"""

import asyncio
import itertools
from collections.abc import Awaitable, Callable

Write = Callable[[dict[str, int]], Awaitable[object]]

FIELDS = {"CmdCode": 2, "CmdRecipe": 1, "CmdQuota": 20, "CmdStarveMs": 1, "CmdBeat": 1, "CmdCheck": 12345}


async def keep_beating(write: Write) -> None:
    for beat in itertools.cycle(range(1, 30_000)):
        await write({"CtlId": 1, "CtlBeat": beat})
        await asyncio.sleep(0.25)
