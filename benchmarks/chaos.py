"""Recovery from kills and restarts: `python -m benchmarks.chaos [FAULTS] [LINK ...]`."""

import statistics
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.live.chaos import chaos


def main(faults: int = 12, links: tuple[str, ...] = ("opcua", "mqtt", "sparkplug")) -> None:
    for link in links:
        with TemporaryDirectory(dir="/var/tmp") as folder:
            outcome = chaos(Path(folder), link, faults, seed=0)
        print(
            f"{link}, {faults} faults, {outcome.commands} commands: {outcome.violations} violations,"
            f" {outcome.twice} carried out twice, {outcome.unrecorded} missing from the journal,"
            f" {outcome.replay_differences} journals that replay otherwise"
        )
        for kind, times_s in outcome.resumed_s.items():
            if times_s:
                print(
                    f"  {kind}: commands resume after a median {statistics.median(times_s):.2f} s,"
                    f" at worst {max(times_s):.2f} s ({len(times_s)} timed)"
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *([tuple(sys.argv[2:])] if sys.argv[2:] else []))
