"""Keep a connection up for months."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable

import structlog

from cellctl.links.port import Crowded, LinkError

_FIRST_S = 0.05
_LONGEST_S = 0.6
"""Short enough that commands resume within 2 s of a link's return."""
_LONGEST_CROWDED_S = 15.0
_SETTLED_S = 5.0

log = structlog.get_logger()


async def keep_connected(
    name: str, session: Callable[[], Awaitable[None]], on_lost: Callable[[str], None]
) -> None:
    """Run one session after another, backing off with jitter, until cancelled."""
    delay_s = _FIRST_S
    told = None
    while True:
        started_s = time.monotonic()
        longest_s = _LONGEST_S
        try:
            await session()
            problem = "the connection closed"
        except LinkError as error:
            problem = str(error)
            longest_s = _LONGEST_CROWDED_S if isinstance(error, Crowded) else _LONGEST_S
        except Exception as error:  # A library's surprise must cost one connection, not the controller.
            problem = f"{type(error).__name__}: {error}"
        task = asyncio.current_task()
        if task is not None and task.cancelling():
            raise asyncio.CancelledError  # A library turned our cancellation into an error of its own.
        on_lost(problem)
        if time.monotonic() - started_s > _SETTLED_S:
            delay_s = _FIRST_S
        if problem != told or delay_s == _FIRST_S:
            log.warning("no_connection", to=name, problem=problem)
            told = problem
        delay_s = min(delay_s * 2, longest_s)
        await asyncio.sleep(delay_s * random.uniform(0.5, 1.0))
