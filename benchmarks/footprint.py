"""One controller's memory and idle processor use on each link.

Run `python -m benchmarks.footprint`. Each process first works, then idles while its PLC's heartbeat goes on.
"""

import asyncio
import time

import psutil

from benchmarks.rig import LINK_NAMES, open_rig
from benchmarks.verdicts import Verdicts
from simulators.live.ports import free_ports

_RUNS = 500
_SETTLE_S = 25.0
"""By then a polled link has thinned its reads out."""
_IDLE_S = 30.0


def processor_s(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


async def measure() -> tuple[dict[str, float], dict[str, float], dict[str, float]]:
    """By process: megabytes resident after work and after idling, and the percent of a core while idle."""
    async with open_rig({link: link for link in LINK_NAMES} | {"watched": "opcua"}) as rig:
        for link in LINK_NAMES:
            rig.start_controller(link)
        rig.start_controller("watched", "--metrics", free_ports())
        await rig.until_commanded()
        await asyncio.wait_for(asyncio.gather(*(plc.work(_RUNS) for plc in rig.plcs.values())), 300)
        processes = {name: psutil.Process(process.pid) for name, process in rig.processes.items()}

        def resident_mb() -> dict[str, float]:
            return {name: process.memory_info().rss / 1e6 for name, process in processes.items()}

        worked_mb = resident_mb()
        await asyncio.sleep(_SETTLE_S)
        start_s, used_s = time.monotonic(), {name: processor_s(p) for name, p in processes.items()}
        await asyncio.sleep(_IDLE_S)
        idle_s = time.monotonic() - start_s
        percent = {name: 100 * (processor_s(p) - used_s[name]) / idle_s for name, p in processes.items()}
        return worked_mb, resident_mb(), percent


def main() -> None:
    worked_mb, rested_mb, percent = asyncio.run(measure())
    verdicts = Verdicts()
    for link, name in (LINK_NAMES | {"watched": "OPC UA with --metrics"}).items():
        own_mb = max(worked_mb[link], rested_mb[link])
        verdicts.at_most(f"{name}, resident memory", own_mb, 90, " MB")
        verdicts.at_most(f"{name}, idle processor use", percent[link], 2, "% of a core")
    verdicts.finish()


if __name__ == "__main__":
    main()
