"""The simulated plant as a process of its own, with signals for the faults that a scenario can't stage."""

import asyncio
import signal
import sys
from pathlib import Path

from cellctl.cell.load import load_cell
from cellctl.errors import CellctlError
from simulators.live.plant import LivePlant
from simulators.live.serving import end_task, on_the_network

_OUTAGE_S = 1.0


async def run_plant(live: LivePlant, cell_file: Path, with_broker: bool) -> None:
    def reload() -> None:
        try:
            live.follow_demand(load_cell(cell_file, live.cell.for_orders))
            print(f"The plant follows the demands in {cell_file}.", file=sys.stderr)
        except CellctlError as error:
            print(f"{error}\nThe plant goes on as it was.", file=sys.stderr)

    running = asyncio.create_task(live.run())
    outage = asyncio.Event()
    running.add_done_callback(lambda _: outage.set())
    for number, action in (
        (signal.SIGTERM, running.cancel),
        (signal.SIGINT, running.cancel),
        (signal.SIGHUP, reload),
        (signal.SIGUSR1, outage.set),
        (signal.SIGUSR2, live.restart_plcs),
    ):
        asyncio.get_running_loop().add_signal_handler(number, action)
    started = False
    try:
        while not running.done():
            outage.clear()
            async with on_the_network(live, with_broker):
                if not started:
                    live.start()
                    started = True
                print(f"The simulated PLCs are up: {', '.join(live.plcs)}.", file=sys.stderr, flush=True)
                await outage.wait()
            await asyncio.wait([running], timeout=_OUTAGE_S)
    finally:
        await end_task(running)
