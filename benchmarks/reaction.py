"""Reaction as the PLC sees it, beside an echo that makes the same reads and writes and one fsync.

Run `python -m benchmarks.reaction [LINK]...`. The two take turns in short blocks, so that whatever else the
computer does falls on both.
"""

import asyncio
import sys

from benchmarks.rig import LINK_NAMES, open_rig
from benchmarks.verdicts import Verdicts, percentile, spread
from cellctl.links.kinds import LinkName

_ROUNDS = 80
_WARM_UP_ROUNDS = 6
_BLOCK = 25
_POLLED = {"max_reads_per_second": 200}
"""Runs are far shorter here than on a machine."""


async def measure(link: LinkName) -> dict[str, list[float]]:
    polled = link in ("modbus", "s7")
    async with open_rig({"cellctl": link, "echo": link}, plc_keys=_POLLED if polled else {}) as rig:
        for plc in rig.plcs.values():
            plc.from_first_read = polled  # The wait for a poll is the business of `gaps`.
        rig.start_controller("cellctl")
        rig.start_echo("echo")
        await rig.until_commanded()
        for number in range(-_WARM_UP_ROUNDS, _ROUNDS):
            for plc in rig.plcs.values():
                if number == 0:
                    plc.reactions.clear()
                await asyncio.wait_for(plc.work(_BLOCK), 30)
    return {name: plc.reactions_s for name, plc in rig.plcs.items()}


def main() -> None:
    verdicts = Verdicts()
    for link in [link for link in LINK_NAMES if link in sys.argv[1:]] or LINK_NAMES:
        samples_s = asyncio.run(measure(link))
        for name, reactions_s in samples_s.items():
            print(f"      {LINK_NAMES[link]}, {name:8} {spread(reactions_s)}")
        ratio = percentile(samples_s["cellctl"], 99) / percentile(samples_s["echo"], 99)
        verdicts.at_most(f"{LINK_NAMES[link]}, p99 against the echo's", ratio, 1.5, " times")
    verdicts.finish()


if __name__ == "__main__":
    main()
