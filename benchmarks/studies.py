"""Whole commands, start-up included, beside the first release as git has it.

Run `python -m benchmarks.studies`. Times are by the wall clock, the best of three, taken in turns.
"""

import math

from benchmarks.releases import checked_out, run_in
from benchmarks.rig import ROOT
from benchmarks.verdicts import Verdicts

FIRST_RELEASE = "1a0fe13"
NINE = ROOT / "examples" / "cells" / "nine-machines.toml"
CASES = (
    ("compare", NINE, "10 d", 1 / 3),
    ("simulate", ROOT / "benchmarks" / "fab-like.toml", "6 d", 1 / 3),
    ("simulate", NINE, "60 d", 1.0),
)
"""Each with the most of the first release's time that it may take."""


def main() -> None:
    verdicts = Verdicts()
    with checked_out(FIRST_RELEASE) as release:
        for command, cell, duration, most in CASES:
            best_s = [math.inf, math.inf]
            for _ in range(3):
                for at, tree in enumerate((release, ROOT)):
                    best_s[at] = min(best_s[at], run_in(tree, command, cell, "--duration", duration).wall_s)
            what, (first_s, now_s) = f"{command} {cell.stem}, {duration}", best_s
            print(f"{what}: {now_s:.1f} s against {first_s:.1f} s, {first_s / now_s:.2f} times as fast")
            verdicts.at_most(f"{what}, time over the first release's", now_s / first_s, most, "")
    verdicts.finish()


if __name__ == "__main__":
    main()
